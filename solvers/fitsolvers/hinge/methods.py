"""The table of this family's own solvers, for the models and the plugins alike."""

from collections.abc import Callable

from fitsolvers.hinge.auto import solve_auto, solve_multistart
from fitsolvers.hinge.enumerative import solve_enumerative
from fitsolvers.hinge.hfa import solve_damped_hfa, solve_hfa
from fitsolvers.hinge.problem import HingeSolution
from fitsolvers.hinge.slcp import solve_slcp
from fitsolvers.losses import Loss
from fitsolvers.methods import LINEAR_LOSSES, Method, taking

_TABLE = (
    Method("auto", solve_auto),
    Method("hfa", solve_hfa),
    Method("damped-hfa", solve_damped_hfa),
    Method("multistart", solve_multistart),
    Method("enumerative", solve_enumerative),
    Method("slcp", solve_slcp, LINEAR_LOSSES),
)


def methods(loss: Loss) -> dict[str, Callable[..., HingeSolution]]:
    """The solvers that take a loss. Each takes a `HingeProblem`, a budget and its options."""
    return taking(loss, _TABLE)
