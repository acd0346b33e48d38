"""Turns the command line's arguments into a model."""

import inspect
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from fitmodels.cli.data import Columns
from fitmodels.cli.formulas import compile_formula
from fitmodels.models.base import Model
from fitmodels.models.registry import MODELS, Entry, Flag
from fitsolvers.errors import InputError
from fitsolvers.losses import NAMED, Huber, Loss, Quantile


def entries() -> dict[str, Entry]:
    """The models that fit a table, by their names after ``--model``."""
    return {entry.command: entry for entry in MODELS.values() if entry.command}


def flags() -> dict[str, Flag]:
    """Their flags by name, each once."""
    return {flag.name: flag for entry in entries().values() for flag in entry.flags}


_WITH_A_NUMBER = {"quantile": (Quantile, "Q"), "huber": (Huber, "DELTA")}
"""The losses whose parameter comes in a flag of the same name."""


def loss_names() -> list[str]:
    """What may follow ``--loss``."""
    return [*NAMED, *_WITH_A_NUMBER]


def builder(args: Namespace) -> Callable[[Columns], Model[Any]]:
    """What states the model of some rows. A flag that the model would ignore is an error."""
    entry = entries()[args.model]
    state: Any = entry.model
    if args.formula is not None and not hasattr(state, "from_formula"):
        raise InputError(f"--formula does not apply to --model {args.model}")
    loss, given = _loss_options(args, entry), _given_flags(args, entry)
    if args.formula is not None and args.no_intercept is not None:
        raise InputError("--no-intercept does not go with --formula; end the formula with - 1")

    def build(rows: Columns) -> Model[Any]:
        options = {"weights": rows.weights, **loss}
        for flag, value in given:
            if flag.formulas:
                value = [compile_formula(formula, list(rows.X.columns)) for formula in value]
            keyword = flag.keyword or flag.name.replace("-", "_")
            value = flag.convert(value) if flag.convert else value
            if flag.join and keyword in options:
                value = flag.join(options[keyword], value)
            options[keyword] = value
        if args.formula is not None:
            return state.from_formula(args.formula, rows.X, **options)
        return state(rows.X, rows.y, **options)

    return build


def _given_flags(args: Namespace, entry: Entry) -> list[tuple[Flag, Any]]:
    given = []
    for name, flag in flags().items():
        value = getattr(args, name.replace("-", "_"))
        if value is not None and flag not in entry.flags:
            raise InputError(f"--{name} does not apply to --model {args.model}")
        if value is not None:
            given.append((flag, value))
        elif flag.required and flag in entry.flags:
            raise InputError(f"--model {args.model} needs --{name}")
    return given


def _loss_options(args: Namespace, entry: Entry) -> dict[str, str | Loss]:
    """The constructor's ``loss``, if it takes one."""
    named = [name for name in _WITH_A_NUMBER if getattr(args, name) is not None]
    if "loss" not in inspect.signature(entry.model).parameters:
        if named or args.loss not in (None, entry.only_loss):
            flag = f"--{named[0]}" if named else f"--loss {args.loss}"
            raise InputError(
                f"{flag} does not apply: --model {args.model} has only the {entry.only_loss} loss"
            )
        return {}
    if len(named) > 1:
        raise InputError(f"--{named[0]} does not go with --{named[1]}")
    if not named:
        if args.loss in _WITH_A_NUMBER:
            raise InputError(
                f"--loss {args.loss} needs --{args.loss} {_WITH_A_NUMBER[args.loss][1]}"
            )
        return {"loss": args.loss} if args.loss else {}
    (name,) = named
    if args.loss not in (None, name):
        raise InputError(f"--{name} does not go with --loss {args.loss}")
    return {"loss": _WITH_A_NUMBER[name][0](getattr(args, name))}
