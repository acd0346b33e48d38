"""The smoothing spline whose f'' may be non-zero only on given parts of the intervals.

This is the Newton step of convex smoothing. Its banded matrix is too ill-conditioned to form when
x are close, so it is solved by `fitsolvers.linalg.riccati`. Over a part of width l, a linear f''
acts like two independent controls at the part's centre: a change s of the slope, which costs
α s² / l, and a change δ of the value, which costs 12 α δ² / l³.
"""

from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.jit import kernel
from fitsolvers.linalg.riccati import CostToGo, control, load, new_costs, observe, step_back, store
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
        costs, r, line = new_costs(len(y)), np.empty(len(y)), np.empty(len(y))
        _forward(self, y, alpha, _backward(self, y, w, alpha, costs), costs, r, line)
        return r, line

    def freedom(self, w: Floats, alpha: float) -> float:
        """The trace of the matrix that takes y to the fitted values."""
        right, left = new_costs(len(w)), new_costs(len(w))
        _backward(self, w, w, alpha, right)
        from_right = self.gaps, self.widths, self.gaps - self.centres
        mirrored = Parts(*(a[::-1].copy() for a in from_right))
        backwards = w[::-1].copy()
        _backward(mirrored, backwards, backwards, alpha, left)
        (w1, c1, _, s1, _), (w2, c2, _, s2, _) = right.T, left[::-1].T
        # What the other points know of the value at a node, with the slope left free.
        slope_precision = w1 * c1**2 + w2 * c2**2 + s1 + s2
        known = (w1 * w2 * (c1 + c2) ** 2 + (w1 + w2) * (s1 + s2)) / slope_precision
        return float(np.sum(w / (w + known)))


@kernel
def _find_parts(line: Floats, gaps: Floats, widths: Floats, centres: Floats) -> None:
    """width = gap · the share on which λ > 0. The part lies against the end where λ is higher."""
    for j in range(len(gaps)):
        share, at_left = support(line[j], line[j + 1], CONVEX)
        widths[j] = share * gaps[j]
        centres[j] = widths[j] / 2 if at_left else gaps[j] - widths[j] / 2


@kernel
def _backward(parts: Parts, y: Floats, w: Floats, alpha: float, costs: Floats) -> CostToGo:
    """``costs[j]`` becomes the cost of all that lies right of node j. Returns that of all nodes.

    Across interval j: step back to its part's centre, apply both controls, step back to the node,
    and observe y[j].
    """
    store(costs, len(y) - 1, CostToGo(0.0, 0.0, 0.0, 0.0, 0.0))
    cost = CostToGo(w[-1], 0.0, y[-1], 0.0, 0.0)
    for j in range(len(y) - 2, -1, -1):
        width, centre = parts.widths[j], parts.centres[j]
        cost = step_back(cost, parts.gaps[j] - centre)
        cost = step_back(control(cost, alpha, width, 0.0, width**3 / (12 * alpha)), centre)
        store(costs, j, cost)
        cost = observe(cost, w[j], y[j])
    return cost


@kernel
def _forward(
    parts: Parts, y: Floats, alpha: float, whole: CostToGo, costs: Floats, r: Floats, line: Floats
) -> None:
    """From the state (v, b) that minimises the `whole` cost, follow the best controls.

    With C the cost to the right of a node, f'' there is −∂C/∂b / 2α, and f''' is ∂C/∂v / 2α.
    """
    b = whole.slope
    v = whole.value - whole.distance * b
    for j in range(len(y) - 1):
        cost, width, centre = load(costs, j), parts.widths[j], parts.centres[j]
        r[j] = y[j] - v
        third = cost.precision * (v - cost.value + cost.distance * b) / alpha
        second = cost.slope_precision * (cost.slope - b) / alpha - third * cost.distance
        line[j] = second if j else 0.0
        turn = width * (line[j] + third * centre)
        v += parts.gaps[j] * b + (parts.gaps[j] - centre) * turn - third * width**3 / 12
        b += turn
    r[-1] = y[-1] - v
    line[-1] = 0.0
