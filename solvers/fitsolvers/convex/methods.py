"""The table of this family's own solvers, for the models and the plugins alike."""

from collections.abc import Callable
from functools import partial

from fitsolvers.budget import Budget
from fitsolvers.convex.chain import solve_chain
from fitsolvers.convex.dual_active_set import solve_dual_active_set
from fitsolvers.convex.outliers import solve_tamed
from fitsolvers.convex.problem import ConvexProblem, ConvexSolution
from fitsolvers.convex.support_reduction import solve_support_reduction
from fitsolvers.losses import Loss, Squares
from fitsolvers.methods import LINEAR_LOSSES, Method, taking


def solve_exactly(problem: ConvexProblem, budget: Budget) -> ConvexSolution:
    """Run the exact method for the problem's loss and number of features."""
    features = problem.nodes.shape[1] if len(problem.nodes) > 1 else 1
    return methods(problem.loss, features)["auto"](problem, budget)


def _solve_several(problem: ConvexProblem, budget: Budget) -> ConvexSolution:
    """A single node has no planes. Theirs is imported late, as it loads much of SciPy."""
    from fitsolvers.convex.planes import solve_planes

    return (solve_planes if len(problem.nodes) > 1 else solve_exactly)(problem, budget)


_ONE_FEATURE = (
    Method("auto", partial(solve_tamed, solve_support_reduction), (Squares,)),
    Method("auto", partial(solve_tamed, solve_chain), LINEAR_LOSSES),
    Method("dual-active-set", solve_dual_active_set, (Squares,)),
)
_SEVERAL_FEATURES = (Method("auto", partial(solve_tamed, _solve_several)),)


def methods(loss: Loss, features: int) -> dict[str, Callable[..., ConvexSolution]]:
    """The solvers that apply. Each takes a `ConvexProblem`, a budget and its own options."""
    return taking(loss, _ONE_FEATURE if features == 1 else _SEVERAL_FEATURES)
