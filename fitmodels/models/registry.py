"""The one list of models. Saving, the command line and the shared tests learn of a model here."""

from argparse import ArgumentTypeError
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from fitmodels.models.base import Model
from fitsolvers.arrays import Floats
from fitsolvers.status import Claim


@dataclass(frozen=True)
class Flag:
    """A flag of the command line, which sets one keyword of a model's constructor.

    Attributes
    ----------
    name : str
        Without its dashes. The keyword is the same, unless `keyword` names another.
    parsing : mapping
        For argparse's ``add_argument``.
    convert : callable, optional
        From the parsed value to the keyword's.
    join : callable, optional
        Makes one value of two, where another flag has set the same keyword.
    formulas : bool
        Whether its values are arithmetic on columns, which the model gets as functions.
    """

    name: str
    help: str
    parsing: Mapping[str, Any] = field(default_factory=dict)
    keyword: str = ""
    required: bool = False
    convert: Callable[[Any], Any] | None = None
    join: Callable[[Any, Any], Any] | None = None
    formulas: bool = False


@dataclass(frozen=True)
class Entry:
    """What the layers above need to know of a model. Saved fits know it by its class's name.

    Attributes
    ----------
    example : callable
        States a small instance, given a few dozen x and y.
    functions : mapping of str to class
        The fitted function and its parts, each under its name in a saved fit.
    certificate : class
        Its fields are what a saved fit keeps of the solver's claim.
    command : str
        Its name after ``--model``; empty if it is no fit to a table.
    only_loss : str
        The name of its loss, if its constructor takes none.
    pointwise : bool
        Whether the user's functions take one point, and not all at once.
    """

    model: type[Model[Any]]
    example: Callable[[Floats, Floats], Model[Any]]
    functions: Mapping[str, type]
    certificate: type[Claim] = Claim
    command: str = ""
    flags: tuple[Flag, ...] = ()
    only_loss: str = "l2"
    pointwise: bool = False

    def register(self) -> None:
        """A model's file ends with this call."""
        MODELS[self.model.__name__] = self


MODELS: dict[str, Entry] = {}


def count_or_auto(text: str) -> int | str:
    """A flag's type."""
    if text != "auto" and not text.isdecimal():
        raise ArgumentTypeError(f"{text!r} is neither a whole number nor auto")
    return text if text == "auto" else int(text)


SHAPE = Flag("shape", "default convex", {"choices": ["convex", "concave", "preserve"]})
MONOTONE = Flag("monotone", "default neither", {"choices": ["increasing", "decreasing"]})
SWITCH_OFF = {"action": "store_const", "const": False}
