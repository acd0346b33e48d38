"""The table of this family's own solvers."""

from collections.abc import Callable
from functools import partial

from fitsolvers.losses import Loss, Squares
from fitsolvers.methods import LINEAR_LOSSES, Method, taking
from fitsolvers.segmented.auto import search_linear, solve_by
from fitsolvers.segmented.problem import SegmentedSolution
from fitsolvers.segmented.squares import search_squares

_TABLE = (
    Method("auto", partial(solve_by, search_squares, "dynamic programming"), (Squares,)),
    Method("auto", partial(solve_by, search_linear, "branch and bound"), LINEAR_LOSSES),
)


def methods(loss: Loss) -> dict[str, Callable[..., SegmentedSolution]]:
    """The solvers that take a loss. Each takes a `SegmentedProblem` and a budget."""
    return taking(loss, _TABLE)
