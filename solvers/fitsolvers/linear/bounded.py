"""A linear fit with limits on its few coefficients."""

from typing import Any

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.linear.methods import fit_plane
from fitsolvers.losses import Loss

_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
"""The least that HiGHS takes. Its default of 1e-7 would blur a gap of 1e-8."""
_LEAST_UNIT = 1e-6
"""As a share of b, so that an exact fit's rounding does not become the unit. Empirical."""
_BVLS_TOL = 1e-15
"""A few roundings, so that BVLS ends on its optimal active set and not before."""
_STATIONARY = 1e-9
"""The gradient per row below which BVLS's value counts as a bound: a tenth of the default gap."""


def fit_within_bounds(
    A: Floats, b: Floats, loss: Loss, limits: Floats, seconds: float = np.inf
) -> tuple[Floats, float]:
    """The best coefficients within limits of shape (columns, 2), and a bound on their loss."""
    low, high = limits.T
    coef, lengths = np.zeros(len(low)).clip(low, high), np.sqrt((A * A).sum(axis=0))
    free = (low < high) & (lengths > 0)
    if not free.all():
        A, b = A[:, free], b - A[:, ~free] @ coef[~free]
    coef[free], bound = fit_plane(A, b, loss, seconds)
    if ((coef < low) | (coef > high)).any():
        # From the free fit, in units of its residual, so that tolerances mean something.
        r = b - A @ coef[free]
        unit = max(np.abs(r).mean(), _LEAST_UNIT * np.abs(b).mean()) or 1.0
        scale = lengths[free] / unit / len(b) ** 0.5
        step_limits = (limits - coef[:, None])[free] * scale[:, None]
        solve = _least_squares if loss.is_quadratic else _linear_program
        step, value = solve(A / (scale * unit), r / unit, loss, step_limits)
        coef[free] += step / scale
        bound = max(bound, value * unit**loss.degree)
    return coef.clip(low, high), bound


def _least_squares(A: Floats, b: Floats, _: Loss, limits: Floats) -> tuple[Floats, float]:
    from scipy.optimize import lsq_linear

    low, high = limits[:, 0], np.maximum(limits[:, 1], np.nextafter(limits[:, 0], np.inf))
    found = lsq_linear(A, b, (low, high), "bvls", _BVLS_TOL, max_iter=10 * len(low))
    stationary = found.optimality <= _STATIONARY * len(b) * (1 + np.abs(found.fun).max())
    return found.x, 2 * found.cost if stationary else 0.0


def _linear_program(A: Floats, b: Floats, loss: Loss, limits: Floats) -> tuple[Floats, float]:
    """The dual, which has one row for each coefficient."""
    from scipy.optimize import linprog

    n, sides = len(b), np.append(limits[:, 1], -limits[:, 0])
    identity, finite = np.eye(len(limits)), np.isfinite(sides)
    rows, cost = np.hstack([-identity, identity])[:, finite], sides[finite]
    if loss.is_additive:
        below, above = loss.slopes
        rows, cost = np.hstack([A.T, rows]), np.append(-b, cost)
        bounds = [(-below, above)] * n
        budget: tuple[Any, Any] = None, None
    else:
        budget = np.append(np.ones(2 * n), 0 * cost)[None], np.ones(1)
        rows, cost = np.hstack([A.T, -A.T, rows]), np.r_[-b, b, cost]
        bounds = []
    bounds += [(0, np.inf)] * (len(cost) - len(bounds))
    found = linprog(cost, *budget, rows, np.zeros(len(rows)), bounds, options=_TIGHT)
    return (-found.eqlin.marginals, -found.fun) if found.success else (np.zeros(len(rows)), 0.0)
