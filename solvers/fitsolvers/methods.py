"""A family's table of methods, which says which losses each one takes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Generic, TypeVar

from fitsolvers.losses import Largest, Loss, Pinball, Squares
from fitsolvers.status import Claim

Solution = TypeVar("Solution", bound=Claim)

LINEAR_LOSSES = (Pinball, Largest)


@dataclass(frozen=True, eq=False)
class Method(Generic[Solution]):
    """`solve` takes the family's problem, a budget, and its options by keyword."""

    name: str
    solve: Callable[..., Solution]
    losses: tuple[type[Loss], ...] = (Squares, *LINEAR_LOSSES)


def taking(loss: Loss, table: tuple[Method[Solution], ...]) -> dict[str, Callable[..., Solution]]:
    """The methods that take a loss, by name."""
    return _taking(type(loss), table)


@cache  # small fits would spend a twentieth of their time here
def _taking(kind: type, table: tuple[Method[Solution], ...]) -> dict[str, Callable[..., Solution]]:
    return {method.name: method.solve for method in table if issubclass(kind, method.losses)}
