"""The change of slope at each point, right to its last digits however nearly the slopes cancel.

The dual's value is linear in these, so their error would be the bound's.
"""

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.jit import helper, kernel

_SPLITTER = 2.0**27 + 1


@kernel
def bends_of(x: Floats, y: Floats) -> Floats:
    """The slope of the chord after each point less that of the chord before; zero at the ends."""
    out = np.zeros(len(x))
    for i in range(1, len(x) - 1):
        before, before_error = _slope(x[i - 1], x[i], y[i - 1], y[i])
        after, after_error = _slope(x[i], x[i + 1], y[i], y[i + 1])
        out[i] = (after - before) + (after_error - before_error)
    return out


@helper
def _slope(x0: float, x1: float, y0: float, y1: float) -> tuple[float, float]:
    """s = Δy / Δx as rounded, and its error (Δy − s Δx) / Δx, by Dekker's exact product."""
    run, run_error = _difference(x1, x0)
    rise, rise_error = _difference(y1, y0)
    slope = rise / run
    a, b = _halves(slope)
    c, d = _halves(run)
    product = slope * run
    remainder = (rise - product) - (((a * c - product) + a * d + b * c) + b * d)
    return slope, (remainder + rise_error - slope * run_error) / run


@helper
def _difference(a: float, b: float) -> tuple[float, float]:
    """a − b as rounded, and its error, by Knuth's two-sum."""
    total = a - b
    part = total - a
    return total, (a - (total - part)) - (b + part)


@helper
def _halves(a: float) -> tuple[float, float]:
    """a = high + low with 26 bits in each, by Veltkamp's split."""
    scaled = _SPLITTER * a
    high = scaled - (scaled - a)
    return high, a - high
