"""The change of slope at each point, right to its last digits however nearly the slopes cancel.

The dual's value is linear in these, so their error would be the bound's.
"""

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.jit import helper, kernel
from fitsolvers.linalg.exact import two_product, two_sum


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
    """s = Δy / Δx as rounded, and its error (Δy − s Δx) / Δx."""
    run, run_error = two_sum(x1, -x0)
    rise, rise_error = two_sum(y1, -y0)
    slope = rise / run
    product, product_error = two_product(slope, run)
    remainder = (rise - product) - product_error
    return slope, (remainder + rise_error - slope * run_error) / run
