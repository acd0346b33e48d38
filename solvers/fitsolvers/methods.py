"""A family's table of methods, which says which losses each one takes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from fitsolvers.losses import Largest, Loss, Pinball, Squares
from fitsolvers.status import Claim

Solution = TypeVar("Solution", bound=Claim)

LINEAR_LOSSES = (Pinball, Largest)


@dataclass(frozen=True)
class Method(Generic[Solution]):
    """`solve` takes the family's problem, a budget, and its options by keyword."""

    name: str
    solve: Callable[..., Solution]
    losses: tuple[type[Loss], ...] = (Squares, *LINEAR_LOSSES)


def taking(loss: Loss, table: Iterable[Method[Solution]]) -> dict[str, Callable[..., Solution]]:
    """The methods that take a loss, by name."""
    return {method.name: method.solve for method in table if isinstance(loss, method.losses)}
