"""The flags of the linear models on the command line."""

from argparse import ArgumentTypeError
from operator import add
from typing import Any

from fitmodels.models.registry import SWITCH_OFF, Flag
from fitsolvers.penalties import Lasso, Ridge


def _weights(given: str) -> float | list[float]:
    try:
        values = [float(cell) for cell in given.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{given!r} is neither a number nor a list such as 1,0,1") from None
    return values if len(values) > 1 else values[0]


def _limits(given: str) -> Any:
    """In a list, an empty place is no bound."""
    if "," not in given:
        return _weights(given)
    return [_weights(cell) if cell.strip() else None for cell in given.split(",")]


def _both_sides(lower: tuple[Any, None], upper: tuple[None, Any]) -> tuple[Any, Any]:
    return lower[0], upper[1]


_WEIGHTS = {"type": _weights, "metavar": "A[,A]"}
_LIMITS = {"type": _limits, "metavar": "B[,B]"}

NO_INTERCEPT = Flag("no-intercept", "fit through the origin", SWITCH_OFF, keyword="intercept")
PENALTIES = (
    Flag("lasso", "add A |coef| to the loss", _WEIGHTS, "penalty", convert=Lasso),
    Flag("ridge", "add A coef^2 to the loss", _WEIGHTS, "penalty", convert=Ridge, join=add),
)
BOUNDS = (
    Flag("lower", "the least coef", _LIMITS, "bounds", convert=lambda low: (low, None)),
    Flag(
        "upper",
        "the greatest coef",
        _LIMITS,
        "bounds",
        convert=lambda high: (None, high),
        join=_both_sides,
    ),
)
