"""Turns the command line's arguments into a model."""

import inspect
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from fitmodels.cli.data import Columns
from fitmodels.cli.formulas import compile_formula
from fitmodels.models.base import Model
from fitmodels.models.linear import LinearFit
from fitmodels.models.registry import MODELS, Entry, Flag
from fitsolvers.errors import InputError
from fitsolvers.losses import NAMED, Quantile


def entries() -> dict[str, Entry]:
    """The models that fit a table, by their names after ``--model``."""
    return {entry.command: entry for entry in MODELS.values() if entry.command}


def flags() -> dict[str, Flag]:
    """Their flags by name, each once."""
    return {flag.name: flag for entry in entries().values() for flag in entry.flags}


def loss_names() -> list[str]:
    """What may follow ``--loss``: each loss that has a name, and the one that needs a level."""
    return [*NAMED, "quantile"]


def builder(args: Namespace) -> Callable[[Columns], Model[Any]]:
    """What states the model of some rows. A flag that the model would ignore is an error."""
    entry, loss = entries()[args.model], _loss(args)
    given = []
    for name, flag in flags().items():
        value = getattr(args, name.replace("-", "_"))
        if value is not None and flag not in entry.flags:
            raise InputError(f"--{name} does not apply to --model {args.model}")
        if value is not None:
            given.append((flag, value))
        elif flag.required and flag in entry.flags:
            raise InputError(f"--model {args.model} needs --{name}")
    if args.formula is not None:
        return _formula_builder(args, loss)
    takes_loss = "loss" in inspect.signature(entry.model).parameters
    if loss != "l2" and not takes_loss:
        raise InputError(f"--model {args.model} has only the l2 loss")

    def build(rows: Columns) -> Model[Any]:
        options = {"weights": rows.weights} | ({"loss": loss} if takes_loss else {})
        for flag, value in given:
            if flag.formulas:
                value = [compile_formula(formula, list(rows.X.columns)) for formula in value]
            keyword = flag.keyword or flag.name.replace("-", "_")
            options[keyword] = flag.convert(value) if flag.convert else value
        state: Callable[..., Model[Any]] = entry.model
        return state(rows.X, rows.y, **options)

    return build


def _formula_builder(args: Namespace, loss: str | Quantile) -> Callable[[Columns], Model[Any]]:
    if args.model != "linear":
        raise InputError(f"--formula does not apply to --model {args.model}")
    for name in flags():
        if getattr(args, name.replace("-", "_")) is not None:
            hint = "; end the formula with - 1" if name == "no-intercept" else ""
            raise InputError(f"--{name} does not go with --formula{hint}")
    return lambda rows: LinearFit.from_formula(
        args.formula, rows.X, loss=loss, weights=rows.weights
    )


def _loss(args: Namespace) -> str | Quantile:
    if args.quantile is None:
        if args.loss == "quantile":
            raise InputError("--loss quantile needs --quantile Q")
        return args.loss or "l2"
    if args.loss not in (None, "quantile"):
        raise InputError(f"--quantile does not go with --loss {args.loss}")
    return Quantile(args.quantile)
