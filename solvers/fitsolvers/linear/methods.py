"""The table of this family's own solvers, for the models and the plugins alike."""

from collections.abc import Callable

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.linear.certificate import LinearSolution
from fitsolvers.linear.gradient import solve_gradient
from fitsolvers.linear.least_squares import solve_least_squares
from fitsolvers.linear.minimax import solve_minimax
from fitsolvers.linear.quantile import solve_quantile
from fitsolvers.linear.subgradient import solve_subgradient
from fitsolvers.linear.system import LinearSystem
from fitsolvers.losses import Largest, Loss, Pinball, Squares
from fitsolvers.methods import LINEAR_LOSSES, Method, taking
from fitsolvers.tolerances import CONVEX_TOL

_MOST_SIMPLEX_COLUMNS, _MOST_EXCHANGE_COLUMNS = 40, 130
"""Measured: beyond these the interior point method is faster, unless the rows are few."""
_SMALL = 10**7
"""Rows times columns squared, up to which the simplex method takes a few milliseconds."""


def _by_interior_point(system: LinearSystem, budget: Budget) -> LinearSolution:
    from fitsolvers.linear.wide import solve_by_interior_point  # small fits need not import it

    return solve_by_interior_point(system, budget)


def suits_simplex(system: LinearSystem) -> bool:
    """Whether pivoting is the quicker way to a quantile fit."""
    k = system.rank
    return k <= _MOST_SIMPLEX_COLUMNS or len(system.target) * k * k <= _SMALL


def _best_for_quantile(system: LinearSystem, budget: Budget) -> LinearSolution:
    return (solve_quantile if suits_simplex(system) else _by_interior_point)(system, budget)


def _best_for_minimax(system: LinearSystem, budget: Budget) -> LinearSolution:
    is_narrow = system.rank <= _MOST_EXCHANGE_COLUMNS
    return (solve_minimax if is_narrow else _by_interior_point)(system, budget)


_TABLE = (
    Method("auto", solve_least_squares, (Squares,)),
    Method("auto", _best_for_minimax, (Largest,)),
    Method("auto", _best_for_quantile, (Pinball,)),
    Method("simplex", solve_minimax, (Largest,)),
    Method("simplex", solve_quantile, (Pinball,)),
    Method("interior", _by_interior_point, LINEAR_LOSSES),
    Method("subgradient", solve_subgradient),
    Method("gradient", solve_gradient, (Squares,)),
)


def methods(loss: Loss) -> dict[str, Callable[..., LinearSolution]]:
    """The solvers that take a loss. Each takes a system, a budget and its own options."""
    return taking(loss, _TABLE)


def solve_exactly(system: LinearSystem, budget: Budget) -> LinearSolution:
    """Run the exact method for the system's loss."""
    return methods(system.loss)["auto"](system, budget)


def fit_plane(A: Floats, b: Floats, loss: Loss, seconds: float = np.inf) -> tuple[Floats, float]:
    """The best coefficients for these rows in that time, and a lower bound on their loss."""
    if len(b) == 0:
        return np.zeros(A.shape[1]), 0.0
    system = LinearSystem(np.ascontiguousarray(A), b, loss, None, False, stated=False)
    solution = solve_exactly(system, Budget(CONVEX_TOL, seconds))
    return solution.plane.coef, solution.lower_bound
