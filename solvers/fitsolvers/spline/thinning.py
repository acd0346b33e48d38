"""Which points say something beyond rounding.

A point that the others imply would give an equation of pure noise, so it is left out. Where such
points span an interval that the curve would otherwise bend across, they force it to be straight.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fitsolvers.arrays import EPS, Floats, Indices, Mask
from fitsolvers.jit import kernel
from fitsolvers.linalg.hats import corners
from fitsolvers.spline.bends import bends_of

ROUNDING = 3 * EPS
"""The share by which a coordinate may be off: that of a few operations."""
MISS = 64
"""How many roundings a curve may pass from a point that was left out."""
_INFLECTION = 1e-3
"""A bend above this share of both its neighbours is real, even within the rounding of x."""


@kernel
def roundings(x: Floats, y: Floats, largest: float) -> Floats:
    """How far up or down each point may be from where it was meant; x counts up to that size."""
    out = np.empty(len(x))
    for i in range(len(x)):
        # The gentler side counts, or a jump between two nearly tied x would excuse itself.
        j = min(max(i, 1), len(x) - 2)
        before, after = (y[j] - y[j - 1]) / (x[j] - x[j - 1]), (y[j + 1] - y[j]) / (x[j + 1] - x[j])
        out[i] = ROUNDING * (abs(y[i]) + min(abs(before), abs(after)) * min(abs(x[i]), largest))
    return out


class Thinned(NamedTuple):
    """The points that are kept, the bend at each, and which intervals must be straight.

    `signs` are those of the bends, but zero at an inflection.
    """

    x: Floats
    y: Floats
    bends: Floats
    signs: NDArray[np.int8]
    straight: Mask
    left_out: Indices


def thin(x: Floats, y: Floats, rounding: Floats) -> Thinned:
    """For at least three points."""
    kept = corners(x, y, rounding)
    for _ in range(3):  # a corner of the sleeve may be no more than noise itself
        if not _drop_faint(x, y, rounding, kept):
            break
    out = np.flatnonzero(~kept)
    nodes, values = (x[kept], y[kept]) if len(out) else (x, y)
    bends, left = bends_of(nodes, values), out - np.arange(len(out)) - 1
    curvature = np.maximum(_curvature(nodes, bends, left), _curvature(nodes, bends, left + 1))
    sag = curvature * (x[out] - nodes[left]) * (nodes[left + 1] - x[out])
    forcing = sag > MISS / 8 * rounding[out]
    # Between opposite bends, three points on a line are an inflection and force nothing.
    turning = forcing & kept[out - 1] & kept[out + 1] & (bends[left] * bends[left + 1] < 0)
    straight = np.zeros(len(nodes) - 1, bool)
    straight[left[forcing & ~turning]] = True
    signs = _signs(bends)
    if turning.any():
        kept[out[turning]], places = True, left[turning] + 1
        nodes, values = x[kept], y[kept]
        bends, straight = bends_of(nodes, values), np.insert(straight, places, False)
        signs, added = _signs(bends), places + np.arange(len(places))
        beside = np.minimum(np.abs(bends[added - 1]), np.abs(bends[added + 1]))
        signs[added[np.abs(bends[added]) <= _INFLECTION * beside]] = 0
    return Thinned(nodes, values, bends, signs, straight, out[~turning])


def _signs(bends: Floats) -> NDArray[np.int8]:
    return (bends > 0).view(np.int8) - (bends < 0).view(np.int8)


def _curvature(nodes: Floats, bends: Floats, i: Indices) -> Floats:
    """The size of the second divided differences at nodes i."""
    return np.abs(bends[i]) / (nodes[np.minimum(i + 1, len(nodes) - 1)] - nodes[(i - 1).clip(0)])


@kernel
def _drop_faint(x: Floats, y: Floats, rounding: Floats, kept: Mask) -> bool:
    """Of the corners within rounding of their neighbours' chord, no two in a row."""
    first, middle, dropped = -1, 0, False
    for last in range(1, len(x)):
        if kept[last]:
            if first >= 0:
                rise = (y[last] - y[first]) * (x[middle] - x[first]) / (x[last] - x[first])
                if abs(y[middle] - y[first] - rise) <= rounding[middle] / 2:
                    kept[middle], middle, dropped = False, -1, True
            first, middle = middle, last
    return dropped
