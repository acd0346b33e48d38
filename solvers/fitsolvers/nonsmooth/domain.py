"""Looks for feasible points at which a function has no value, and names what lacks a bound."""

from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.engines.search import run
from fitsolvers.errors import InputError
from fitsolvers.nonsmooth.problem import BoxProblem
from fitsolvers.nonsmooth.search import Search
from fitsolvers.tracing import tape as t
from fitsolvers.tracing.enclosures import ON_EDGE, UNDEFINED, ranges

_MOST_CELLS = 4000  # for each operation
_OUTSIDE = {
    t.LOG: "takes the logarithm of a negative number",
    t.SQRT: "takes the square root of a negative number",
    t.POWER: "raises a negative number to a fractional power",
    t.ARCSIN: "takes the arcsine or arccosine of a number beyond ±1",
}
_SINGULAR = {
    t.DIVIDE: "a division by zero",
    t.LOG: "a logarithm of zero",
    t.TAN: "a pole of the tangent",
    t.POWER: "a negative power of zero",
}
_ROUNDING = 1e-12
"""An operand may be negative by this share of its range: a few thousand roundings."""
_WIDEST_RANGE = 1e3
"""Caps that range, so that a loose or infinite enclosure excuses no more. Empirical."""
_AT_ZERO = 1e-90
"""A message gives a coordinate below this as zero: cutting ends near 1e-100 of the box."""


def check_domain(problem: BoxProblem, budget: Budget) -> bool:
    """Minimise each operand that may leave its domain, and raise `InputError` if one does.

    Returns whether all of them were proved to stay inside, but for rounding.
    """
    graph, proved = problem.graph, True
    if not any(node.op in _OUTSIDE for node in graph.nodes):
        return True
    uses = [graph.needed([output]) for output in problem.nodes]
    for place, node in enumerate(graph.nodes[:]):
        if node.op not in _OUTSIDE or not any(used[place] for used in uses):
            continue
        if budget.spent():
            return False
        margin = node.left
        if node.op == t.ARCSIN:
            margin = graph.add(t.SUBTRACT, graph.constant(1.0), graph.add(t.ABS, margin))
        guards = [g for g, used in zip(problem.nodes[1:], uses[1:], strict=True) if not used[place]]
        tape = graph.tape([margin, *guards])
        low, high = ranges(tape, problem.box)[0][tape.outputs[0]]
        if low >= 0:
            continue
        search = Search(tape, problem.box, Budget(0.0, budget.seconds_left), ceiling=0.0)
        run(search.best, search.budget, _until_negative(search))
        if search.value < 0 and ranges(tape, search.point[:, None])[0][tape.outputs[0], 1] < 0:
            label = problem.labels[[used[place] for used in uses].index(True)]
            raise InputError(
                f"{label} {_OUTSIDE[node.op]} at {problem.describe(search.point)}; "
                "narrow the bounds, or add a constraint"
            )
        proved = proved and search.bound() >= -_ROUNDING * min(high - low, _WIDEST_RANGE)
    return proved


def _until_negative(search: Search) -> Iterator[float]:
    return takewhile(lambda _: search.value >= 0 and search.bounded <= _MOST_CELLS, search.steps())


def singularity(problem: BoxProblem, cell: Floats) -> str:
    """What leaves a tiny cell without a bound, and where."""
    nodes, standing = ranges(problem.tape, cell)
    first = int(np.isinf(nodes).any(axis=1).argmax())
    cause = _SINGULAR.get(problem.tape.ops[first]) if standing > ON_EDGE else None
    place = np.where(np.abs(cell).max(axis=1) < _AT_ZERO, 0.0, cell.mean(axis=1))
    return f"{cause or 'an overflow'} near {problem.describe(place)}"


def least_near(problem: BoxProblem, cell: Floats) -> float:
    """A value that f is proved to reach at a feasible point beside a tiny cell."""
    reach = np.diag(256 * (cell[:, 1] - cell[:, 0]))
    points = np.vstack([cell.T, cell[:, 0] - reach, cell[:, 1] + reach]).clip(*problem.box.T)
    enclosed = [ranges(problem.tape, point[:, None]) for point in points]
    values = [nodes[problem.tape.outputs, 1] for nodes, where in enclosed if where != UNDEFINED]
    return min((row[0] for row in values if (row[1:] <= 0).all()), default=np.inf)
