"""Minimise ∫ (x − target)² over x ≥ 0 with ∫ aᵢ x = bᵢ, or ≥ bᵢ. Then x = (target + Σ λᵢ aᵢ)₊."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from fitsolvers.arrays import EPS, Floats, norm
from fitsolvers.certificates import MomentCertificate
from fitsolvers.errors import InfeasibleError
from fitsolvers.moments.centring import Centring
from fitsolvers.moments.quadrature import Panels

FEASIBILITY = 1e-9
"""The miss of a moment that counts as none, relative to the size of its terms."""
_SPIKE = 3e3
"""A solution this many times larger than its moments is a spike 1e-7 of the interval wide, on which
the Jacobian is singular to rounding."""
ARMIJO = 1e-4
"""The share of the predicted progress that a step must achieve: the customary one."""
_CONVERGED, _SLOWED, _STALLED = 1e-15, 1e-11, 1e-7
"""The residual to stop at, relative to ‖x‖: while it halves at each step, once it does not, and
after ten such steps. The first is a few roundings; the others are empirical."""
_LARGEST_RESIDUAL = 1e-4
"""Keeps a diverging ‖x‖ from excusing a residual that is large beside the moments. Empirical."""
_DEPENDENT = 1e-12
"""A singular value of the unit functions this small is near the error of their quadrature."""
_PRODUCT_ROUNDING = 1e3 * EPS
"""Of λ·b, relative to its terms. Generous, since a smaller λ·b must not prove infeasibility."""
_LP_SECONDS = 0.7
"""The search for a conflict cannot be interrupted, so it gets less than a time limit's leeway."""
_NAMED = 1e-3
"""The share of the largest multiplier from which a value is named in a conflict. Empirical."""
_CANCELLED = 1e-4
"""The share of x's terms that counts in its size. Times `FEASIBILITY`, it is the panels' error."""
_FLOOR = 1e-6
"""Of the gap, in standard form: times the default gap, it is some tens of roundings."""


@dataclass(frozen=True, kw_only=True)
class MomentSolution(MomentCertificate):
    """With the objective and the moments of the multipliers' function.

    If the basis was centred, `centred_factors` multiply the target and the basis less `levels`.
    """

    objective: float
    moments: Floats
    centred_factors: Floats | None = None
    levels: Floats | None = None


class Point(NamedTuple):
    """F(λ) and its Jacobian V; and ∫ x² for x = (target + Σ λᵢ aᵢ)₊."""

    moments: Floats
    jacobian: Floats
    energy: float


class Convergence:
    """Says when Newton's residual has reached rounding, which for a poor basis is coarse."""

    def __init__(self) -> None:
        self._least, self._idle = np.inf, 0

    def reached(self, size: float, point: Point) -> bool:
        """Given the residual's length at each iterate in turn."""
        self._idle += 1
        if size < self._least / 2:
            self._least, self._idle = size, 0
        level = _CONVERGED if not self._idle else _SLOWED if self._idle < 10 else _STALLED
        return size <= level * max(point.energy**0.5, 1.0) and size <= _LARGEST_RESIDUAL


class MomentProblem:
    """In standard form the functions have norm one, and the target and moments a size near one.

    For equations the functions are also made orthogonal, which inequalities do not allow.

    Parameters
    ----------
    functions : callable
        Takes points to a matrix whose columns are the target and then the basis.
    edges : array
        The interval's ends, and any points between at which to cut it.
    """

    def __init__(
        self, functions: Callable[[Floats], Floats], values: Floats, edges: Floats, at_least: bool
    ) -> None:
        self.centring = Centring.of(functions, edges, at_least)
        self.panels = Panels(lambda t: self.centring.samples(functions(t)), edges)
        self.values = values = self.centring.values(values)
        self.at_least = at_least
        samples, weights = self.panels.whole()
        weighted = samples * np.sqrt(weights)[:, None]
        self.target_norm, lengths = norm(weighted[:, 0]), np.linalg.norm(weighted[:, 1:], axis=0)
        self.lengths = np.where(lengths > 0, lengths, 1.0)
        self.to_user = np.diag(1 / self.lengths)
        scaled = values / self.lengths
        self.unit = max(self.target_norm, norm(scaled.clip(min=0) if at_least else scaled)) or 1.0
        if not at_least:
            _, singular, Vt = np.linalg.svd(weighted[:, 1:] / self.lengths, full_matrices=False)
            kept = singular > _DEPENDENT
            if norm(Vt[~kept] @ scaled) > FEASIBILITY * self.unit:
                raise InfeasibleError(
                    "the basis functions are linearly dependent, and the values contradict that"
                )
            self.to_user = self.to_user @ Vt[kept].T / singular[kept]
        self.b = values @ self.to_user / self.unit
        self.target, self.basis = samples[:, 0] / self.unit, samples[:, 1:] @ self.to_user
        self.weights = weights

    def at(self, multipliers: Floats) -> Point:
        """The moments of λ's function, in standard form."""
        factors = np.append(1 / self.unit, self.to_user @ multipliers)
        samples, weights = self.panels.where_positive(factors)
        x, basis = samples @ factors, samples[:, 1:] @ self.to_user
        return Point((weights * x) @ basis, (basis.T * weights) @ basis, float(weights @ x**2))

    def dual(self, multipliers: Floats, energy: float) -> float:
        """A lower bound on the objective, in standard form; for inequalities, if λ ≥ 0."""
        return 2 * float(multipliers @ self.b) - energy + (self.target_norm / self.unit) ** 2

    def refuse_if_proved_infeasible(self, direction: Floats | None = None) -> None:
        """Any x that has the moments has ``‖x‖ ≥ λ·b / ‖(Σ λᵢ aᵢ)₊‖``, for every admissible λ.

        Without a direction to try, a linear program looks for one on the sample points.
        """
        if direction is None:
            some = self.basis[:: 1 + self.basis.size // 200_000]
            box = (0 if self.at_least else -1, 1)
            limit = {"time_limit": _LP_SECONDS}
            direction = linprog(-self.b, some, np.zeros(len(some)), bounds=box, options=limit).x
        if direction is None:
            return
        direction = direction.clip(min=0) if self.at_least else direction
        factors = np.append(0.0, self.to_user @ direction)
        samples, weights = self.panels.where_positive(factors)
        reach = float(weights @ (samples @ factors) ** 2) ** 0.5
        rounding = _PRODUCT_ROUNDING * np.abs(factors[1:]) @ np.abs(self.values) / self.unit
        if direction @ self.b > max(_SPIKE * reach, rounding, FEASIBILITY * norm(direction)):
            shares = np.abs(factors[1:]) * self.lengths
            named = np.flatnonzero(shares > _NAMED * shares.max()).tolist()
            raise InfeasibleError(
                f"no non-negative function has these moments: values {named} conflict, or could "
                "only be met by a point mass (a spike under 1e-7 of the interval wide)"
            )

    def solution(self, method: str, multipliers: Floats, doubt: str = "") -> MomentSolution:
        """In the user's terms, with the objective and the moments integrated afresh."""
        multipliers = multipliers.clip(min=0) if self.at_least else multipliers
        factors = np.append(1.0, self.to_user @ multipliers * self.unit)
        on, weights = self.panels.where_positive(factors)
        off, off_weights = self.panels.where_positive(-factors)
        x = on @ factors
        moments = (weights * x) @ on[:, 1:]
        objective = float(weights @ (on[:, 1:] @ factors[1:]) ** 2 + off_weights @ off[:, 0] ** 2)
        excess = moments - self.values
        misses = -excess if self.at_least else np.abs(excess)
        sizes = self.lengths * max(float(weights @ x**2) ** 0.5, self.unit)
        # A basis function may be huge where x is not, so the moment's own terms count too.
        terms = (weights * (x + _CANCELLED * np.abs(on) @ np.abs(factors))) @ np.abs(on[:, 1:])
        sizes = np.where(self.values, np.minimum(sizes, terms + np.abs(self.values)), sizes)
        return MomentSolution(
            method=method,
            lower_bound=max(objective - 2 * float(factors[1:] @ excess), 0.0),
            floor=_FLOOR * self.unit**2,
            feasible=bool((misses <= FEASIBILITY * sizes).all()),
            doubt=doubt,
            multipliers=self.centring.user_multipliers(factors[1:]),
            centred_factors=None if self.centring.levels is None else factors,
            levels=self.centring.levels,
            objective=objective,
            moments=self.centring.user_moments(moments),
            edges=np.union1d(self.panels.low, self.panels.high),
        )
