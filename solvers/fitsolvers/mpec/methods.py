"""The solvers of a general MPEC, by name."""

from collections.abc import Callable

from fitsolvers.mpec.enumerative import solve_enumerative
from fitsolvers.mpec.problem import MpecSolution
from fitsolvers.mpec.slcp import solve_slcp

METHODS: dict[str, Callable[..., MpecSolution]] = {
    "auto": solve_enumerative,
    "enumerative": solve_enumerative,
    "slcp": solve_slcp,
}
