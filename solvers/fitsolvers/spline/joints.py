"""Whether cubic pieces, as they are stored, join into one smooth curve.

Newton's equations can hold while the pieces do not: f'' may need a support narrower than the
spacing of floats. So the solver checks the pieces themselves, twice as strictly as `verify` does.
"""

import numpy as np

from fitsolvers.arrays import EPS, Floats
from fitsolvers.jit import kernel

_ROUNDING = 8 * EPS
"""Of the terms of a piece's value: Horner's rule, and the sums that gave its coefficients."""
_KINK = 5e-9
"""The jump of f' allowed, as a share of the turning nearby: five times what Newton leaves."""
_REACH = 2
"""The intervals on either side of a joint whose rounding and turning count."""


@kernel
def are_smooth(nodes: Floats, breaks: Floats, coefficients: Floats, summed: bool) -> bool:
    """Whether f and f' jump by no more than rounding. If `summed`, that is the largest piece's."""
    cubic, square = coefficients[0], coefficients[1]
    linear, constant = coefficients[2], coefficients[3]
    highest = steepest = 0.0
    for k in range(len(cubic) if summed else 0):
        highest = max(highest, abs(constant[k]))
        steepest = max(steepest, abs(linear[k]))
    allowed, kinks = np.zeros(len(nodes) - 1 + 2 * _REACH), np.zeros(len(nodes) - 1)
    value, slope = constant[0], linear[0]
    j, earlier = 0, 0.0
    for k in range(len(cubic)):
        j += breaks[k] >= nodes[j + 1]
        a, b, c, d = cubic[k], square[k], linear[k], constant[k]
        h = breaks[k + 1] - breaks[k]
        terms = abs(d) + highest + h * (abs(c) + steepest + h * (abs(b) + h * abs(a)))
        if not abs(d - value) <= 4 * _ROUNDING * (earlier + terms):
            return False
        kinks[j] = max(kinks[j], abs(c - slope))
        error = _ROUNDING * (terms + abs(c * breaks[k + 1])) / (nodes[j + 1] - nodes[j])
        allowed[j + _REACH] += error + _KINK * h * (abs(2 * b) + abs(2 * b + 6 * a * h))
        value = d + h * (c + h * (b + h * a))
        slope = c + h * (2 * b + 3 * a * h)
        earlier = terms
    for j in range(len(kinks)):
        total = 0.0
        for i in range(2 * _REACH + 1):
            total += allowed[j + i]
        if not kinks[j] <= total:
            return False
    return True
