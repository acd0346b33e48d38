"""The exact least-squares hinge in one feature, in one pass over the sorted data.

The crease lies either in a gap, where the two sides' own lines happen to cross, or on a data
point (Hudson, 1966). Both cases follow from running fits from the left and from the right.
"""

from collections.abc import Iterator

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.hinge.problem import Hinge
from fitsolvers.jit import kernel
from fitsolvers.linalg.runs import FIELDS, merge, point, run_at, store_run, value_at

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
    least = _sweep(x, y, scale**2, np.empty((len(x), FIELDS)), lines)
    hinge.offer(lines @ to_coordinates)
    yield least


@kernel
def _sweep(x: Floats, y: Floats, w: Floats, suffixes: Floats, lines: Floats) -> float:
    """The least loss over all cuts i. `lines` receives each line's intercept and slope.

    A cut costs what the two sides' own lines do, if they cross in the gap after x[i]. If not, they
    are made to meet at x[i], which adds d² / (vₗ + vᵣ) for their distance d there, where each
    line's variance is v = 1 / weight + (x[i] − mean)² / spread.
    """
    left = right = point(0.0, 0.0, 0.0)
    for i in range(len(x) - 1, -1, -1):
        right = merge(right, point(w[i], x[i], y[i]))
        store_run(suffixes, i, right)
    least = right.cost
    for i in range(len(x) - 1):
        left = merge(left, point(w[i], x[i], y[i]))
        right = run_at(suffixes, i + 1)
        loss = left.cost + right.cost
        if loss >= least or x[i] == x[i + 1] or left.spread <= _ONE_POINT * left.weight:
            continue
        low, high = left.slope, right.slope
        value = other = value_at(left, x[i])
        if right.spread <= _ONE_POINT * right.weight:
            loss += high * high * right.spread
            if (right.x - x[i]) ** 2 <= _ONE_POINT:
                continue
            high = (right.y - value) / (right.x - x[i])
        else:
            other = value_at(right, x[i])
            if not (other <= value and value_at(right, x[i + 1]) >= value_at(left, x[i + 1])):
                left_covariance = (x[i] - left.x) / left.spread  # of its value and its slope
                right_covariance = (x[i] - right.x) / right.spread
                left_variance = 1 / left.weight + left_covariance * (x[i] - left.x)
                right_variance = 1 / right.weight + right_covariance * (x[i] - right.x)
                multiplier = (other - value) / (left_variance + right_variance)
                loss += multiplier * (other - value)
                low += multiplier * left_covariance
                high -= multiplier * right_covariance
                value = other = value + multiplier * left_variance
        if loss < least and high >= low:
            least = loss
            lines[0, 0], lines[0, 1] = value - low * x[i], low
            lines[1, 0], lines[1, 1] = other - high * x[i], high
    return least
