"""The gap's floor for a minimum on a box, which exists so that a minimum of zero can be proved.

It is a share of the size of f about the best point, so it follows the units of f. That size is the
least of three, so that a penalty or a steep wall, which would raise one of them, does not count.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.engines.search import Incumbent
from fitsolvers.errors import InputError
from fitsolvers.tolerances import SEARCH_TOL, SMALLEST
from fitsolvers.tracing import tape as t

_SAMPLES = 16
"""Enough for a median that is right to a small factor, and few for a slow black box."""
_REACH = 0.01
"""The share of the box at which the change of f beside the best point is measured."""
_PARABOLA = 1e3
"""About how much more a parabola changes across the box than within that reach."""
_NEAR_ZERO = 1e-4
"""A value above this share of the size is plainly not zero, and its gap is relative."""
_LEAST_SHARE = 1e-5
"""Of the size. Times the default tolerance it is 1e-11, which leaves five digits to rounding."""
_UNDERFLOW = 1e-150
"""A range this narrow is an exact zero rounded outwards, or the square root of one."""
_ROUNDINGS = 16
"""Widths of f's enclosure at a point that the default gap spans. Cells are cut down to five."""


class Rule(NamedTuple):
    """The floor of a minimum near zero, as a `share` of the size.

    Where f changes across the box by more than `growth` times its change beside the best point,
    that is taken for a wall, and the size is a parabola's.
    """

    share: float
    growth: float


STRICT = Rule(_LEAST_SHARE, _PARABOLA)
"""For intervals, which gain a digit in a few cuts."""
RELAXED = Rule(0.1, _PARABOLA)
"""For intervals on a flat minimum or in a valley, where each digit multiplies the work."""
LIPSCHITZ = Rule(1.0, 1e6)
"""For a proof of first order, which cannot afford less; a quartic grows by about that much. The
size is under L times the box's diameter, so cells still shrink to the tolerance's share of that."""


class Floor:
    """`f` takes rows of points to values. `most` caps the size, as `least_term` does."""

    def __init__(self, f: Callable[[Floats], Floats], box: Floats, most: float = math.inf) -> None:
        self._f = f
        self._box = box
        self._most = most
        self._samples: Floats | None = None
        self._measured = math.inf
        self._overall = self._nearby = 0.0

    def at(self, point: Floats, value: float, rule: Rule, rounding: float = 0.0) -> float:
        """The floor for a best point, at which f has that value to within `rounding`."""
        if not math.isfinite(value):
            return SMALLEST
        size = self._size(rule)
        if not abs(value - self._measured) <= _NEAR_ZERO * size:
            self._measure(point, value)
            size = self._size(rule)
        share = rule.share if abs(value) <= _NEAR_ZERO * size else _LEAST_SHARE
        return max(share * size, min(_ROUNDINGS * rounding / SEARCH_TOL, size), SMALLEST)

    def _size(self, rule: Rule) -> float:
        walled = self._overall > rule.growth * self._nearby
        size = min(_PARABOLA * self._nearby if walled else self._overall, self._most)
        return size if size < math.inf else 0.0

    def _measure(self, point: Floats, value: float) -> None:
        low, high = self._box.T
        steps = np.diag(_REACH * (high - low))
        beside = np.vstack([point - steps, point + steps])
        inside = ((low <= beside) & (beside <= high)).all(axis=1) & (beside != point).any(axis=1)
        if self._samples is None:
            shares = np.random.default_rng(0).random((_SAMPLES, len(low)))
            self._samples = self._values(low + shares * (high - low))
        self._overall = _change(self._samples, value, 2)
        self._nearby = _change(self._values(beside[inside]), value, 4)
        self._measured = value

    def _values(self, points: Floats) -> Floats:
        try:
            return self._f(points)
        except InputError:  # a black box need have no value where no method asks for one
            return np.empty(0)


def set_floor(best: Incumbent[Floats], floor: float, closed: float) -> None:
    """Change a search's floor, but keep what the cells closed so far, with that bound, rest on."""
    needed = (best.objective - closed) / best.gap if best.gap and best.found else 0.0
    rests_on_it = abs(best.objective) < needed and closed >= best.cutoff
    best.floor = max(floor, min(needed, best.floor)) if rests_on_it else floor


def least_term(tape: t.Tape, ranges: Floats) -> float:
    """The least range over the box of any term of f, given each node's; infinite if none has one.

    Terms are what sums, maxima and minima join, each with its constant factors.
    """
    ops, left, right, numbers = (part.tolist() for part in tape[:4])
    goal, least = int(tape.outputs[0]), math.inf
    factors = {goal: 1.0}
    for node in range(goal, -1, -1):
        op, i, j = ops[node], left[node], right[node]
        if node not in factors or op == t.CONSTANT:
            continue
        factor = factors[node]
        if op == t.MULTIPLY and ops[i] == t.CONSTANT:
            i, j = j, i
        if op in (t.MULTIPLY, t.DIVIDE) and ops[j] == t.CONSTANT and numbers[j]:
            factor = factor * abs(numbers[j]) if op == t.MULTIPLY else factor / abs(numbers[j])
        elif op not in (t.ADD, t.SUBTRACT, t.MAXIMUM, t.MINIMUM, t.NEGATE, t.ABS):
            low, high = ranges[node].tolist()
            if high - low > max(SEARCH_TOL * abs(high), _UNDERFLOW):  # else it is a constant
                least = min(least, factor * (high - low))
            continue
        for operand in (i, j):
            factors[operand] = min(factor, factors.get(operand, math.inf))
    return least


def _change(values: Floats, level: float, parts: int) -> float:
    """The lowest of so many quantiles of |values − level|, zeros aside; infinite with none."""
    with np.errstate(over="ignore"):
        changes = np.abs(values - level)
    changes = np.sort(changes[changes > 0])
    return float(changes[(len(changes) - 1) // parts]) if len(changes) else math.inf
