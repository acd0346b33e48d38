"""Fitted functions as records: each under its name in the registry, with its own fields."""

from typing import Any

from fitmodels.models.registry import Entry

_USERS_OWN: dict[str, Any] = {"functions": tuple, "f": lambda callables: callables[0]}
"""The fields that hold the user's functions, which are stored apart, and how to fill them again."""


def describe(function: Any, entry: Entry) -> Any:
    """A function or any of its parts."""
    for name, kind in entry.functions.items():
        if type(function) is kind:
            fields = (field for field in _fields(kind) if field not in _USERS_OWN)
            return {"kind": name} | {f: describe(getattr(function, f), entry) for f in fields}
    return function


def restore(record: Any, entry: Entry, callables: list[Any]) -> Any:
    """The inverse of `describe`."""
    if not isinstance(record, dict):
        return record
    kind = entry.functions[record["kind"]]
    parts = (
        _USERS_OWN[field](callables)
        if field in _USERS_OWN
        else restore(record[field], entry, callables)
        for field in _fields(kind)
        if field in _USERS_OWN or field in record or field not in vars(kind)  # else its default
    )
    return kind(*parts)


def _fields(kind: Any) -> tuple[str, ...]:
    """Those of a dataclass or a named tuple, in the order of its constructor."""
    return kind.__match_args__
