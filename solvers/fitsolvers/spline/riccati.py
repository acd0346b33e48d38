"""The smoothing spline whose f'' may be non-zero only on given parts of the intervals.

This is the Newton step of convex smoothing. Its banded matrix is too ill-conditioned to form when
x are close, so it is solved as a control problem in the state (value, slope). Over a part of
width l, a linear f'' acts like two independent kicks at the part's centre: one to the slope, at a
price α / l, and one to the value, at a price 12 α / l³.

The cost from a place on is ``weight * (v + lever * b - value)**2 + spread * (b - slope)**2`` for
value v and slope b there; its updates are sums of positive terms.
"""

from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.jit import kernel
from fitsolvers.spline.pieces import support
from fitsolvers.spline.problem import CONVEX


class Parts(NamedTuple):
    """Each interval's length; and the width of its part, and the way from its left end to that."""

    gaps: Floats
    widths: Floats
    centres: Floats

    @classmethod
    def where_positive(cls, gaps: Floats, line: Floats) -> "Parts":
        """The parts on which a broken line is positive."""
        parts = cls(gaps, np.empty(len(gaps)), np.empty(len(gaps)))
        _find_parts(line, *parts)
        return parts

    def smooth(self, y: Floats, w: Floats, alpha: float) -> tuple[Floats, Floats]:
        """The residuals at the nodes, and the broken line that f'' follows on the parts."""
        costs, r, line = np.empty((len(y), 5)), np.empty(len(y)), np.empty(len(y))
        _backward(*self, y, w, alpha, costs)
        _forward(*self, y, w, alpha, costs, r, line)
        return r, line

    def freedom(self, w: Floats, alpha: float) -> float:
        """The trace of the matrix that takes y to the fitted values."""
        right, left = np.empty((2, len(w), 5))
        _backward(*self, w, w, alpha, right)
        gaps, widths, centres, mirrored = (
            a[::-1].copy() for a in (self.gaps, self.widths, self.gaps - self.centres, w)
        )
        _backward(gaps, widths, centres, mirrored, mirrored, alpha, left)
        (w1, c1, _, s1, _), (w2, c2, _, s2, _) = right.T, left[::-1].T
        # What the other points know of the value at a node, with the slope left free.
        slope_precision = w1 * c1**2 + w2 * c2**2 + s1 + s2
        known = (w1 * w2 * (c1 + c2) ** 2 + (w1 + w2) * (s1 + s2)) / slope_precision
        return float(np.sum(w / (w + known)))


@kernel
def _find_parts(line: Floats, gaps: Floats, widths: Floats, centres: Floats) -> None:
    for j in range(len(gaps)):
        share, at_left = support(line[j], line[j + 1], CONVEX)
        widths[j] = share * gaps[j]
        centres[j] = widths[j] / 2 if at_left else gaps[j] - widths[j] / 2


@kernel
def _backward(
    gaps: Floats, widths: Floats, centres: Floats, y: Floats, w: Floats, alpha: float, costs: Floats
) -> None:
    """``costs[j]`` becomes the cost of all that lies right of node j, seen from it."""
    weight, lever, value, spread, slope = w[-1], 0.0, y[-1], 0.0, 0.0
    for k in range(5):
        costs[-1, k] = 0.0
    for j in range(len(gaps) - 1, -1, -1):
        lever += gaps[j] - centres[j]
        give = widths[j] / alpha
        rigid = 1 / (1 + spread * give)
        weight /= 1 + weight * give * (widths[j] ** 2 / 12 + lever * lever * rigid)
        value -= lever * slope * (spread * give * rigid)
        lever, spread = lever * rigid + centres[j], spread * rigid
        costs[j, 0], costs[j, 1], costs[j, 2] = weight, lever, value
        costs[j, 3], costs[j, 4] = spread, slope
        old, new = weight / (weight + w[j]), w[j] / (weight + w[j])
        tension = old * w[j] * lever
        slope = (spread * slope + tension * (value - y[j])) / (spread + tension * lever)
        spread += tension * lever
        weight, lever, value = weight + w[j], lever * old, old * value + new * y[j]
    costs[-1, 2], costs[-1, 4] = value - lever * slope, slope  # the best state at the first node


@kernel
def _forward(
    gaps: Floats,
    widths: Floats,
    centres: Floats,
    y: Floats,
    w: Floats,
    alpha: float,
    costs: Floats,
    r: Floats,
    line: Floats,
) -> None:
    v, b = costs[-1, 2], costs[-1, 4]
    for j in range(len(gaps)):
        r[j] = y[j] - v
        force = costs[j, 0] * (costs[j, 2] - v - costs[j, 1] * b) / alpha
        line[j] = force * costs[j, 1] + costs[j, 3] * (costs[j, 4] - b) / alpha if j else 0.0
        turn = widths[j] * (line[j] - force * centres[j])
        v += gaps[j] * b + (gaps[j] - centres[j]) * turn + force * widths[j] ** 3 / 12
        b += turn
    r[-1], line[-1] = y[-1] - v, 0.0
