"""The user's functions in a file: as lists of operations, where those give the very same bits."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.errors import InputError, UnsupportedError
from fitsolvers.tracing import tape as t
from fitsolvers.tracing.symbols import Recorder, UntraceableError
from fitsolvers.tracing.trace import trace

_NAMES = {
    t.VARIABLE: "variable",
    t.CONSTANT: "constant",
    t.WHOLE_POWER: "whole power",
    t.POWER: "power",
}
_NAMES |= {op: ufunc.__name__ for op, ufunc in t.UFUNCS.items()}
_OPS = {name: op for op, name in _NAMES.items()}


class Stored:
    """Takes all points at once, or with `single` one vector. Without a tape it only refuses."""

    def __init__(self, name: str, tape: t.Tape | None, single: bool) -> None:
        self.__name__, self.tape, self.single = name, tape, single

    def __call__(self, x: Any) -> Any:
        if self.tape is None:
            raise UnsupportedError(
                f"the function {self.__name__} could not be saved; pass functions=[...] to load"
            )
        x = np.asanyarray(x)
        values = t.evaluate(self.tape, x[None] if self.single else x.reshape(len(x), -1))
        return values[0].squeeze()[()] if self.single else values[:, 0]


def describe_function(function: Callable[..., Any], points: Floats, single: bool) -> dict[str, Any]:
    """`points` are as the function takes them; with `single`, one to a row."""
    name, shape = getattr(function, "__name__", "<lambda>"), points.shape[1:]
    graph = Recorder(int(np.prod(shape)))
    try:
        tape = graph.tape(
            trace(function if single else lambda x: function(x.reshape(1, *shape)), graph)
        )
    except UntraceableError:
        return {"name": name, "nodes": None}
    with np.errstate(all="ignore"):
        own, stored = (
            [np.ravel(f(p.copy())) for p in points] if single else np.ravel(f(points.copy()))
            for f in (function, Stored(name, tape, single))
        )
    if not np.array_equal(np.broadcast_to(own, np.shape(stored)), stored, equal_nan=True):
        return {"name": name, "nodes": None}
    nodes = zip(map(_NAMES.get, tape.ops), *(part.tolist() for part in tape[1:4]), strict=True)
    return {"name": name, "nodes": list(nodes), "outputs": tape.outputs.tolist()}


def restore_functions(
    records: list[dict[str, Any]], single: bool, given: Sequence[Callable[..., Any]] | None
) -> list[Callable[..., Any]]:
    """Those that are given, or else those from the file."""
    if given is not None:
        if len(given) != len(records) or not all(map(callable, given)):
            raise InputError(f"functions must be a list of {len(records)} functions")
        return list(given)
    return [Stored(record["name"], _tape(record), single) for record in records]


def _tape(record: dict[str, Any]) -> t.Tape | None:
    if record["nodes"] is None:
        return None
    names, left, right, numbers = zip(*record["nodes"], strict=True)
    parts = [_OPS[name] for name in names], left, right, numbers, record["outputs"]
    return t.Tape._make(map(np.array, parts))
