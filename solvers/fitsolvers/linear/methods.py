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
from fitsolvers.losses import Largest, Loss, Squares
from fitsolvers.status import CONVEX_TOL


def solve_exactly(system: LinearSystem, budget: Budget) -> LinearSolution:
    """Run the exact method for the system's loss."""
    if isinstance(system.loss, Squares):
        return solve_least_squares(system, budget)
    if isinstance(system.loss, Largest):
        return solve_minimax(system, budget)
    return solve_quantile(system, budget)


def fit_plane(A: Floats, b: Floats, loss: Loss) -> tuple[Floats, float]:
    """The best coefficients for these rows, and a lower bound on their loss."""
    if len(b) == 0:
        return np.zeros(A.shape[1]), 0.0
    system = LinearSystem(np.ascontiguousarray(A), b, loss, None, False)
    solution = solve_exactly(system, Budget(CONVEX_TOL))
    return solution.plane.coef, solution.lower_bound


def methods(loss: Loss) -> dict[str, Callable[..., LinearSolution]]:
    """The solvers that handle a loss. Each takes a system, a budget and its own options."""
    table: dict[str, Callable[..., LinearSolution]] = {
        "auto": solve_exactly,
        "subgradient": solve_subgradient,
    }
    if isinstance(loss, Squares):
        table["gradient"] = solve_gradient
    return table
