"""The table of this family's own solvers, for the models and the plugins alike."""

from collections.abc import Callable

from fitsolvers.hinge.auto import solve_auto, solve_multistart
from fitsolvers.hinge.enumerative import solve_enumerative
from fitsolvers.hinge.hfa import solve_damped_hfa, solve_hfa
from fitsolvers.hinge.problem import HingeSolution
from fitsolvers.hinge.slcp import solve_slcp
from fitsolvers.losses import Loss, Squares


def methods(loss: Loss) -> dict[str, Callable[..., HingeSolution]]:
    """The solvers that handle a loss. Each takes a `HingeProblem`, a budget and its options."""
    table: dict[str, Callable[..., HingeSolution]] = {
        "auto": solve_auto,
        "hfa": solve_hfa,
        "damped-hfa": solve_damped_hfa,
        "multistart": solve_multistart,
        "enumerative": solve_enumerative,
    }
    if not isinstance(loss, Squares):
        table["slcp"] = solve_slcp
    return table
