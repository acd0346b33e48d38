"""The exact least-squares hinge in one feature, in one pass over the sorted data.

The crease lies either in a gap, where the two sides' own lines happen to cross, or on a data
point (Hudson, 1966). Both cases follow from running fits from the left and from the right.
"""

from collections.abc import Iterator

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.hinge.problem import Hinge
from fitsolvers.jit import helper, kernel

_WEIGHT, _X, _Y, _SPREAD, _SLOPE, _LOSS = range(6)
"""A running fit: total weight, the means, Σ w (x − mean)², and its line's slope and loss."""
_ONE_POINT = 1e-22
"""A side whose variance of x is below this is one point, up to rounding."""


def sweep_line(hinge: Hinge) -> Iterator[float]:
    """Search a problem with a constant term and one feature."""
    points, to_coordinates = hinge.problem.points()
    order = np.argsort(points[:, 0])
    scale = hinge.problem.system.scale[order]
    x, y = points[order, 0], hinge.b[order] / scale
    yield 0.0
    lines = np.zeros((2, 2))
    least = _sweep(x, y, scale**2, np.empty((len(x), 6)), lines)
    hinge.offer(lines @ to_coordinates)
    yield least


@helper
def _include(fit: Floats, x: float, y: float, w: float) -> None:
    """Add a point. The loss grows by a square, so it does not cancel as raw moments would."""
    dx, dy, share = x - fit[_X], y - fit[_Y], w / (fit[_WEIGHT] + w)
    pull = fit[_WEIGHT] * share
    spread, error = fit[_SPREAD] + pull * dx * dx, dy - fit[_SLOPE] * dx
    if spread > 0:
        fit[_LOSS] += pull * error * error * (fit[_SPREAD] / spread)
        fit[_SLOPE] += pull * dx * error / spread
    else:
        fit[_LOSS] += pull * dy * dy
    fit[_WEIGHT] += w
    fit[_X] += share * dx
    fit[_Y] += share * dy
    fit[_SPREAD] = spread


@helper
def _at(fit: Floats, x: float) -> float:
    return fit[_Y] + fit[_SLOPE] * (x - fit[_X])


@helper
def _keep(lines: Floats, x: float, left: float, right: float, low: float, high: float) -> None:
    """Store the lines with these values at x and these slopes."""
    lines[0, 0], lines[0, 1], lines[1, 0], lines[1, 1] = left - low * x, low, right - high * x, high


@kernel
def _sweep(x: Floats, y: Floats, w: Floats, suffixes: Floats, lines: Floats) -> float:
    """The least loss. `lines` receives each line's intercept and slope."""
    fit = np.zeros(6)
    for i in range(len(x) - 1, -1, -1):
        _include(fit, x[i], y[i], w[i])
        for j in range(6):
            suffixes[i, j] = fit[j]
    least, left = fit[_LOSS], np.zeros(6)
    for i in range(len(x) - 1):
        _include(left, x[i], y[i], w[i])
        right = suffixes[i + 1]
        loss = left[_LOSS] + right[_LOSS]
        if loss >= least or x[i] == x[i + 1] or left[_SPREAD] <= _ONE_POINT * left[_WEIGHT]:
            continue
        value, low, high = _at(left, x[i]), left[_SLOPE], right[_SLOPE]
        if right[_SPREAD] <= _ONE_POINT * right[_WEIGHT]:
            loss += high * high * right[_SPREAD]
            if (right[_X] - x[i]) ** 2 <= _ONE_POINT:
                continue
            other, high = value, (right[_Y] - value) / (right[_X] - x[i])
        else:
            other = _at(right, x[i])
            if not (other <= value and _at(right, x[i + 1]) >= _at(left, x[i + 1])):
                # Make the lines meet at x[i]; each gives way in proportion to its variance there.
                left_lever = (x[i] - left[_X]) / left[_SPREAD]
                right_lever = (x[i] - right[_X]) / right[_SPREAD]
                left_give = 1 / left[_WEIGHT] + left_lever * (x[i] - left[_X])
                right_give = 1 / right[_WEIGHT] + right_lever * (x[i] - right[_X])
                force = (other - value) / (left_give + right_give)
                loss += force * (other - value)
                low, high = low + force * left_lever, high - force * right_lever
                value = other = value + force * left_give
        if loss < least and high >= low:
            least = loss
            _keep(lines, x[i], value, other, low, high)
    return least
