"""The table of this family's own solvers, for the models and the plugins alike."""

from collections.abc import Callable

from fitsolvers.budget import Budget
from fitsolvers.convex.chain import solve_chain
from fitsolvers.convex.dual_active_set import solve_dual_active_set
from fitsolvers.convex.problem import ConvexProblem, ConvexSolution
from fitsolvers.convex.support_reduction import solve_support_reduction
from fitsolvers.losses import Loss, Squares


def solve_exactly(problem: ConvexProblem, budget: Budget) -> ConvexSolution:
    """Run the exact method for the problem's loss and number of features."""
    if problem.nodes.shape[1] > 1 and len(problem.nodes) > 1:
        from fitsolvers.convex.planes import solve_planes

        return solve_planes(problem, budget)
    if isinstance(problem.loss, Squares):
        return solve_support_reduction(problem, budget)
    return solve_chain(problem, budget)


def methods(loss: Loss, features: int) -> dict[str, Callable[..., ConvexSolution]]:
    """The solvers that apply. Each takes a `ConvexProblem`, a budget and its own options."""
    table: dict[str, Callable[..., ConvexSolution]] = {"auto": solve_exactly}
    if isinstance(loss, Squares) and features == 1:
        table["dual-active-set"] = solve_dual_active_set
    return table
