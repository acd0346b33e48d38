"""Interval arithmetic, rounded outwards. Each result holds every value that the operation takes.

The four operations and the square root are correctly rounded, so one step outwards is enough. The
other functions of the C library are trusted to eight units in the last place. Signs are kept, so
that a sum of squares never seems negative. Outside its domain a function has no values.
"""

import math
import sys

from fitsolvers.arrays import EPS
from fitsolvers.jit import helper
from fitsolvers.tolerances import TINY

Interval = tuple[float, float]

ENTIRE = (-math.inf, math.inf)
ONE = (1.0, 1.0)
_HUGE = sys.float_info.max
_LIBRARY = 8 * EPS
"""The relative error allowed to the C library's functions: assumed, with a wide margin."""
_MOST_PERIODS = 1e15
"""Beyond this many periods a float has hardly a digit left for the phase."""


@helper
def widen(low: float, high: float, share: float, least: float) -> Interval:
    """Each end e moves outwards by |e| · share + least. An overflow is a finite number."""
    low, high = min(low, _HUGE), max(high, -_HUGE)
    return low - (abs(low) * share + least), high + (abs(high) * share + least)


@helper
def meet(a: Interval, b: Interval) -> Interval:
    """The intersection; or the nearest end of b, if that is empty."""
    return min(max(a[0], b[0]), b[1]), max(min(a[1], b[1]), b[0])


@helper
def add(a: Interval, b: Interval) -> Interval:
    """a + b."""
    return widen(a[0] + b[0], a[1] + b[1], EPS, 0.0)


@helper
def negate(a: Interval) -> Interval:
    """−a."""
    return -a[1], -a[0]


@helper
def subtract(a: Interval, b: Interval) -> Interval:
    """a − b."""
    return add(a, negate(b))


@helper
def _product(a: float, b: float) -> float:
    """a b, with 0 · ∞ = 0."""
    product = a * b
    return product if product == product else 0.0  # an infinite end is never reached


@helper
def multiply(a: Interval, b: Interval) -> Interval:
    """a b."""
    p, q = _product(a[0], b[0]), _product(a[0], b[1])
    r, s = _product(a[1], b[0]), _product(a[1], b[1])
    low, high = widen(min(min(p, q), min(r, s)), max(max(p, q), max(r, s)), EPS, TINY)
    can_fall = ((a[0] < 0) & (b[1] > 0)) | ((a[1] > 0) & (b[0] < 0))
    can_rise = ((a[0] < 0) & (b[0] < 0)) | ((a[1] > 0) & (b[1] > 0))
    return (low if can_fall else max(low, 0.0)), (high if can_rise else min(high, 0.0))


@helper
def _not_negative(low: float, high: float, share: float) -> Interval:
    """`widen` for a result that cannot be below zero."""
    low, high = widen(low, high, share, TINY)
    return max(low, 0.0), high


@helper
def absolute(a: Interval) -> Interval:
    """|a|."""
    return max(max(a[0], -a[1]), 0.0), max(-a[0], a[1])


@helper
def reciprocal(a: Interval) -> Interval:
    """1 / a."""
    if a[0] < 0 < a[1] or a[0] == a[1] == 0:
        return ENTIRE
    least, most = absolute(a)
    size = _not_negative(1 / most, 1 / abs(least), EPS)
    return size if a[1] > 0 else negate(size)


@helper
def square(a: Interval) -> Interval:
    """a²."""
    least, most = absolute(a)
    return _not_negative(least * least, most * most, EPS) if most > 0 else (0.0, 0.0)


@helper
def sqrt(a: Interval) -> Interval:
    """√a."""
    return widen(math.sqrt(max(a[0], 0.0)), math.sqrt(max(a[1], 0.0)), EPS, 0.0)


@helper
def power(a: Interval, exponent: float) -> Interval:
    """max(a, 0) ** exponent."""
    p, q = abs(max(a[0], 0.0)) ** exponent, abs(max(a[1], 0.0)) ** exponent
    return _not_negative(min(p, q), max(p, q), _LIBRARY)


@helper
def whole_power(a: Interval, exponent: float) -> Interval:
    """a ** exponent, for a whole exponent of at least one."""
    if exponent % 2 == 0 or a[0] >= 0:
        return power(absolute(a), exponent)
    if a[1] <= 0:
        return negate(power(negate(a), exponent))
    return widen(-((-a[0]) ** exponent), a[1] ** exponent, _LIBRARY, TINY)


@helper
def exp(a: Interval) -> Interval:
    """eᵃ."""
    low = math.exp(a[0])
    return _not_negative(low, low if a[0] == a[1] else math.exp(a[1]), _LIBRARY)


@helper
def log(a: Interval) -> Interval:
    """ln a."""
    return widen(math.log(max(a[0], 0.0)), math.log(max(a[1], 0.0)), _LIBRARY, 0.0)


@helper
def _may_hold(a: Interval, phase: float, period: float) -> bool:
    """Whether a may hold (phase + k) periods, for some whole k."""
    low, high = widen(a[0] / period, a[1] / period, 4 * EPS, 4 * EPS)
    return (
        not (abs(low) < _MOST_PERIODS and high - low < 1) or math.ceil(low - phase) <= high - phase
    )


@helper
def _wave(a: Interval, first: float, last: float, crest: float) -> Interval:
    """The range of a sinusoid with those values at a's ends, and its peak at `crest` periods."""
    low, high = widen(min(first, last), max(first, last), _LIBRARY, TINY)
    low = -1.0 if _may_hold(a, crest + 0.5, 2 * math.pi) else max(low, -1.0)
    return low, 1.0 if _may_hold(a, crest, 2 * math.pi) else min(high, 1.0)


@helper
def sin(a: Interval) -> Interval:
    """sin a."""
    return _wave(a, math.sin(a[0]), math.sin(a[1]), 0.25)


@helper
def cos(a: Interval) -> Interval:
    """cos a."""
    return _wave(a, math.cos(a[0]), math.cos(a[1]), 0.0)


@helper
def tan(a: Interval) -> Interval:
    """tan a."""
    if _may_hold(a, 0.5, math.pi):
        return ENTIRE
    return widen(math.tan(a[0]), math.tan(a[1]), _LIBRARY, TINY)


@helper
def arcsin(a: Interval) -> Interval:
    """arcsin a."""
    low, high = meet(a, (-1.0, 1.0))
    return widen(math.asin(low), math.asin(high), _LIBRARY, TINY)


@helper
def arctan(a: Interval) -> Interval:
    """arctan a."""
    return widen(math.atan(a[0]), math.atan(a[1]), _LIBRARY, TINY)


@helper
def tanh(a: Interval) -> Interval:
    """tanh a."""
    return meet(widen(math.tanh(a[0]), math.tanh(a[1]), _LIBRARY, TINY), (-1.0, 1.0))
