"""Which points say something beyond rounding.

A point that the others imply would give an equation of pure noise, so it is left out. Where such
points span an interval that the curve would otherwise bend across, they force it to be straight.
"""

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.jit import kernel

MISS = 64
"""How many roundings a curve may pass from a point that was left out."""


def roundings(x: Floats, y: Floats, sizes: Floats) -> Floats:
    """How far up or down each point may be from where it was meant, if x has those sizes."""
    slopes = np.abs(np.diff(y) / np.diff(x))
    # The gentler side counts, or a jump between two nearly tied x would excuse itself.
    gentle = np.pad(np.minimum(slopes[:-1], slopes[1:]), 1, "edge")
    return 3 * EPS * (np.abs(y) + gentle * sizes)


def thin(x: Floats, y: Floats, rounding: Floats) -> tuple[Indices, Floats, np.ndarray]:
    """The points to keep, the bend at each, and which of their intervals must be straight."""
    kept = np.flatnonzero(_corners(x, y, rounding))
    for turn in range(6):  # a corner of the sleeve may be no more than noise itself
        gaps, bends = np.diff(x[kept]), bends_of(x[kept], y[kept])[1:-1]
        faint = np.abs(bends) / (1 / gaps[:-1] + 1 / gaps[1:]) <= rounding[kept[1:-1]] / 2
        kept = np.delete(kept, 1 + np.flatnonzero(faint & (np.arange(len(faint)) % 2 == turn % 2)))
    gaps, bends = np.diff(x[kept]), bends_of(x[kept], y[kept])
    curvature = np.abs(bends) / np.convolve(gaps, [1, 1])
    interval = np.arange(len(gaps)).repeat(np.diff(kept))
    sag = (x[:-1] - x[kept[:-1]][interval]) * (x[kept[1:]][interval] - x[:-1])
    sag *= np.maximum(curvature[:-1], curvature[1:])[interval]
    straight = np.add.reduceat(sag > MISS / 8 * rounding[:-1], kept[:-1]) > 0
    # Between opposite bends, three points on a line are an inflection and force nothing.
    turning = np.flatnonzero(straight & (np.diff(kept) == 2) & (bends[:-1] * bends[1:] < 0))
    straight[turning] = False
    kept, bends = np.insert(kept, turning + 1, kept[turning] + 1), np.insert(bends, turning + 1, 0)
    return kept, bends, np.insert(straight, turning, False)


def bends_of(x: Floats, y: Floats) -> Floats:
    """The change of slope at each point; zero at the ends."""
    return np.pad(np.diff(np.diff(y) / np.diff(x)), 1)


@kernel
def _corners(x: Floats, y: Floats, rounding: Floats) -> np.ndarray:
    """From each corner, go on while the chord stays within rounding of all the points between."""
    corners, anchor, low, high = np.ones(len(x), np.bool_), 0, -np.inf, np.inf
    for i in range(1, len(x) - 1):
        run, room = x[i] - x[anchor], rounding[i] + rounding[anchor]
        low = max(low, (y[i] - y[anchor] - room) / run)
        high = min(high, (y[i] - y[anchor] + room) / run)
        if low <= (y[i + 1] - y[anchor]) / (x[i + 1] - x[anchor]) <= high:
            corners[i] = False
        else:
            anchor, low, high = i, -np.inf, np.inf
    return corners
