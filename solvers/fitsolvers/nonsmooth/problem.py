"""Minimise f on a box where each constraint is at most zero."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.certificates import MinimumCertificate
from fitsolvers.engines.search import Incumbent
from fitsolvers.errors import InputError, UnsupportedError
from fitsolvers.nonsmooth.floor import Floor
from fitsolvers.tracing.symbols import Recorder, UntraceableError
from fitsolvers.tracing.tape import Graph, evaluate
from fitsolvers.tracing.trace import trace

Function = Callable[[Floats], Any]
_TRACE_RTOL, _TRACE_ATOL = 1e-6, 1e-14
"""How far a tape may differ from its function. Loose, since their sums round in other orders."""


@dataclass(frozen=True, kw_only=True)
class Minimum(MinimumCertificate):
    """What a method on a box returns."""

    floor: float = 1.0  # every method gives its own; a pickle may lack one


class BoxProblem:
    """The functions as nodes of a graph, where they can be had, and otherwise as black boxes.

    Attributes
    ----------
    box : (n, 2) array
    outputs : list of int or None
        The node of f, then of each constraint's values; None where the function was not traced.
    labels, names : list of str
        What messages call each output, and each variable.
    owners : list of int
        For each output, its function: 0 for f.
    obstacle : str
        Why some function was not traced, if so.
    """

    def __init__(
        self,
        box: Floats,
        graph: Graph,
        outputs: Sequence[int | None],
        labels: Sequence[str],
        names: Sequence[str] = (),
    ) -> None:
        self.box, self.graph, self.outputs = box, graph, list(outputs)
        self.labels = labels
        self.names = list(names) or [f"x[{i}]" for i in range(len(box))]
        self.functions: Sequence[Function] = ()
        self.owners, self.obstacle = list(range(len(outputs))), ""
        self.lipschitz: Floats | None = None
        self.nodes = [node for node in outputs if node is not None]
        self.tape = graph.tape(self.nodes or [0])

    @classmethod
    def traced(cls, functions: Sequence[Function], box: Floats) -> "BoxProblem":
        """Of f and the constraints, each traced and then checked against itself at two points."""
        graph, obstacle = Recorder(len(box)), ""
        shares = np.outer([0.6180339887, 0.2679491924], np.arange(1, len(box) + 1)) % 1
        points = box[:, 0] + shares * (box[:, 1] - box[:, 0])
        outputs: list[int | None] = []
        owners: list[int] = []
        for owner, function in enumerate(functions):
            expected = call(function, points, owner)
            try:
                nodes = trace(function, graph)
                _check(graph, nodes, points, expected)
                outputs += nodes
            except UntraceableError as error:
                outputs += [None] * expected.shape[1]
                obstacle = obstacle or f"{label(owner)} cannot be traced: {error}"
            owners += [owner] * expected.shape[1]
        problem = cls(box, graph, outputs, [label(owner) for owner in owners])
        problem.functions, problem.owners, problem.obstacle = functions, owners, obstacle
        return problem

    def values(self, points: Floats) -> Floats:
        """f, then the constraints, at each row of points."""
        if not self.obstacle:
            return evaluate(self.tape, points)
        return np.hstack([call(f, points, owner) for owner, f in enumerate(self.functions)])

    def defined_values(self, points: Floats) -> Floats:
        """The same, with an error for a NaN at any point that no constraint rules out."""
        values = self.values(points)
        bad = ~(values > -np.inf) & ~(values[:, 1:] > 0).any(axis=1, keepdims=True)
        bad[:, 1:] &= np.isnan(values[:, 1:])
        if bad.any():
            row, column = np.argwhere(bad)[0]
            raise InputError(
                f"{self.labels[column]} is {values[row, column]} at "
                f"{self.describe(points[row])}; narrow the bounds, or add a constraint"
            )
        return values

    def floor(self) -> Floor:
        """The gap's floor, for methods that know f by its values alone."""
        if self.obstacle:
            return Floor(lambda points: call(self.functions[0], points)[:, 0], self.box)
        return Floor(lambda points: self.values(points)[:, 0], self.box)

    def describe(self, point: Floats) -> str:
        """For messages."""
        return ", ".join(f"{name} = {x:.10g}" for name, x in zip(self.names, point, strict=True))


def incumbent(tol: float) -> Incumbent[Floats]:
    """For a search of a box. A tenth of the tolerance is left for rounding in f's own value."""
    return Incumbent(min(0.9 * tol, 0.5), 0.0)


def label(owner: int) -> str:
    """How messages name a function."""
    return f"constraints[{owner - 1}]" if owner else "f"


def call(function: Function, points: Floats, owner: int = 0) -> Floats:
    """The function's values, one row to a point. f must have just one."""
    results = []
    with np.errstate(all="ignore"):
        for point in points.copy():
            try:
                results.append(function(point))
            except UnsupportedError:
                raise
            except (ArithmeticError, ValueError, IndexError, TypeError) as error:
                message = f"{label(owner)} raised {error!r} at x = {point.tolist()}"
                raise InputError(message) from error
    try:
        values = np.asarray(results)
    except ValueError:
        values = np.array([np.ravel(result) for result in results], object)
    if values.dtype.kind == "b":
        raise InputError(f"{label(owner)} returns true or false; for a <= b, return a - b")
    try:
        values = values.astype(float, casting="same_kind" if values.dtype != object else "unsafe")
    except (TypeError, ValueError):
        values = np.empty(0)
    if results and (not values.size or results[0] is None or (not owner and values[0].size > 1)):
        wanted = "real numbers" if owner else "one real number"
        raise InputError(f"{label(owner)} must return {wanted}, got {results[0]!r}")
    return values.reshape(len(points), -1 if len(points) else 1)


def _check(graph: Graph, nodes: list[int], points: Floats, expected: Floats) -> None:
    found = evaluate(graph.tape(nodes), points) if len(nodes) == expected.shape[1] else None
    with np.errstate(all="ignore"):
        size = np.abs(expected).max(axis=0)
        if found is None or (np.abs(found - expected) > _TRACE_RTOL * size + _TRACE_ATOL).any():
            raise UntraceableError("it gives other values when traced, as if random or stateful")
