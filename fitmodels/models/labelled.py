"""Reads a pandas Series, of one value for each column, by its labels."""

from functools import partial
from typing import Any

from fitsolvers.errors import InputError
from fitsolvers.penalties import Penalty, as_penalty, series_labels


def bounds_by_label(bounds: Any, names: tuple[str, ...]) -> Any:
    """The bounds, with each side that is a Series of the columns' names put in their order."""
    if not isinstance(bounds, tuple | list):
        return bounds
    return tuple(
        side.iloc[_places("bounds", names, labels)] if (labels := series_labels(side)) else side
        for side in bounds
    )


def penalty_by_label(penalty: object, names: tuple[str, ...]) -> Penalty | None:
    """The checked penalty, likewise."""
    checked = as_penalty(penalty)
    return checked and checked.arranged(partial(_places, "the penalty", names))


def _places(argument: str, names: tuple[str, ...], labels: tuple[str, ...]) -> list[int]:
    """Where each name is among the labels. Labels that name no column keep their order."""
    if set(labels).isdisjoint(names) or labels == tuple(names):
        return list(range(len(labels)))
    if sorted(labels) != sorted(set(names)):
        raise InputError(
            f"a Series in {argument} must name each column once; "
            f"it has {len(labels)} label(s), for {len(names)} columns"
            + "".join(f", and lacks {name!r}" for name in sorted({*names} - {*labels})[:1])
        )
    places = {label: place for place, label in enumerate(labels)}
    return [places[name] for name in names]
