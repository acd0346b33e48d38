"""Turns any estimate of the dual solution into a feasible one, and so into a lower bound.

For every u with ``u @ A = 0`` and every beta, ``u @ (target - A @ beta)`` is the same number,
which `Loss.best_multiple` turns into a bound.
"""

from dataclasses import dataclass

import numpy as np

from fitsolvers.arrays import EPS, Floats, norm
from fitsolvers.certificates import LinearCertificate
from fitsolvers.linear.plane import Plane
from fitsolvers.linear.system import UNSURE_RANK, LinearSystem

_BALANCED = 1e-13
"""An imbalance this small, relative to the dual's length, is rounding."""
_SETTLED = 1e-12
"""The imbalance that is still accepted once projecting has failed to reach `_BALANCED`."""
_PROJECTION_ROUNDING = 30 * EPS
"""What is accepted beyond that, per unit of the condition number. The factor is empirical."""
_BLURRED = 1e-10
"""Rounding of this share of the bound, a hundredth of the default gap, is named as a doubt."""
_LEAST_SLACK = 1e-12
"""As a share of the largest. A dual with less is at its limit, but for rounding."""


@dataclass(frozen=True, kw_only=True)
class LinearSolution(LinearCertificate):
    """A fitted plane. The certificate scaled the multipliers that it was given by `shrink`."""

    plane: Plane
    shrink: float


def certify(
    system: LinearSystem,
    beta: Floats,
    dual: Floats,
    method: str,
    *,
    residual: Floats | None = None,
    heuristic: bool = False,
    rhs: Floats | None = None,
    slack: float = 0.0,
) -> LinearSolution:
    """Prove what can be proved about beta, from an estimate of the dual, which is overwritten.

    Constraints on beta enter through their multipliers: `rhs` is what ``dual @ A`` must equal
    in place of zero, and `slack` is the multipliers' product with the slacks at beta.
    """
    r = system.residual(beta) if residual is None else residual
    u = _balance(system, dual, rhs)
    shrink, bound = system.loss.best_multiple(u, float(u.dot(r)) - slack)
    u *= shrink
    # Nearly collinear columns cancel in A @ beta, and the objective is no surer than that sum.
    rounding = system.rounding(beta)
    uncertainty = norm(u) * rounding
    doubt = ""
    if not system.rank_is_sure:
        bound = shrink = 0.0
        u = np.zeros_like(u)
        doubt = UNSURE_RANK
    elif uncertainty > _BLURRED * max(bound, system.floor):
        doubt = "the columns are so nearly collinear that rounding blurs the objective"
    u *= system.scale
    return LinearSolution(
        method=method,
        lower_bound=max(bound - uncertainty, 0.0),
        heuristic=heuristic,
        doubt=doubt,
        plane=system.plane(beta),
        dual=u,
        shrink=shrink,
        dependent=system.dependent,
        floor=system.floor_at(rounding, bound),
        statistics=system.statistics,
    )


def steer(system: LinearSystem, dual: Floats, rhs: Floats | None = None) -> Floats:
    """Balance a rough dual by moving only its entries that have slack.

    At an optimum those belong to the rows that the fit touches, so this loses next to nothing
    of the bound, where a plain projection would lose as much as the dual is off.
    `rhs` is what ``dual @ A`` must equal in place of zero.
    """
    loss = system.loss
    u = loss.clip_dual(dual)
    slack = loss.dual_slack(u)
    free = np.flatnonzero(slack > _LEAST_SLACK * slack.max())
    if len(free) and system.rank:
        freedom = slack[free]
        rows = system.white_rows(free) * freedom
        u[free] -= freedom * np.linalg.lstsq(rows, _imbalance(system, u, rhs))[0]
    return u


def _imbalance(system: LinearSystem, u: Floats, rhs: Floats | None) -> Floats:
    total = system.correlate(u)
    return system.whitener.dot(total if rhs is None else total - rhs)


def _balance(system: LinearSystem, u: Floats, rhs: Floats | None) -> Floats:
    """Project u on the duals that satisfy the equations; Q is orthonormal only up to rounding."""
    for _ in range(3):
        imbalance = _imbalance(system, u, rhs)
        if norm(imbalance) <= _BALANCED * norm(u):
            return u
        u = system.subtract(u, imbalance @ system.whitener)
    # Beyond what rounding explains, u had no part outside the span of the columns.
    condition = np.abs(system.whitener * system.qr.lengths).max()
    allowed = _SETTLED + _PROJECTION_ROUNDING * condition
    return u if norm(_imbalance(system, u, rhs)) <= allowed * norm(u) else np.zeros_like(u)
