"""Kernels for broken lines on sorted nodes x, written in the hat functions of their knots.

`knots` are indices into x, and include the last. If they leave out the first, the line is flat up
to its first knot: that is how an increasing fit holds its least slope at zero.
"""

from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices, Mask
from fitsolvers.jit import helper, kernel, summing_helper
from fitsolvers.linalg import tridiagonal


class Quadratic(NamedTuple):
    """vᵀ H v − 2 rhs · v in the values v at nodes x, for a tridiagonal H."""

    x: Floats
    diagonal: Floats
    upper: Floats  # its last entry is unused; empty for a diagonal H
    rhs: Floats

    def on(self, knots: Indices) -> "Quadratic":
        """The same function of the broken lines with these knots."""
        parts = np.zeros((4, len(knots)))
        _coarsen(*self, knots, parts)
        return Quadratic(parts[0], parts[1], parts[2], parts[3])

    def times(self, v: Floats) -> Floats:
        """H @ v."""
        return _multiply(self.diagonal, self.upper, v)

    def minimiser(self) -> Floats:
        """The v with H @ v = rhs."""
        if len(self.upper) == 0:
            return self.rhs / self.diagonal
        v = self.rhs.copy()
        tridiagonal.solve(self.diagonal, self.upper, 0.0, 0.0, v, np.empty(len(v)))
        return v


def interpolate(x: Floats, knots: Indices, values: Floats) -> Floats:
    """The broken line at all of x."""
    return np.interp(x, x[knots], values)


@kernel
def bends(x: Floats, values: Floats, increasing: bool) -> Floats:
    """How far each value v lies below its neighbours' chord; infinite where nothing is asked.

    That is ((vᵢ₊₁ − vᵢ) a − (vᵢ − vᵢ₋₁) b) / (a + b), for the gaps a before xᵢ and b after it: the
    left side of (3) in Gudkov, Spiridonov and Sidorov, over a + b. Unlike a difference of slopes,
    this keeps its accuracy between nearly tied x.
    """
    out = np.empty(len(x))
    out[0] = out[-1] = np.inf
    for i in range(1, len(x) - 1):
        before, after = x[i] - x[i - 1], x[i + 1] - x[i]
        turn = (values[i + 1] - values[i]) * before - (values[i] - values[i - 1]) * after
        out[i] = turn / (before + after)
    if increasing and len(x) > 1:
        out[0] = values[1] - values[0]
    return out


@kernel
def _multiply(diagonal: Floats, upper: Floats, v: Floats) -> Floats:
    """(H v)ᵢ = diagonalᵢ vᵢ + upperᵢ vᵢ₊₁ + upperᵢ₋₁ vᵢ₋₁."""
    out = np.empty(len(v))
    for i in range(len(v)):
        out[i] = diagonal[i] * v[i] + (upper[i] * v[i + 1] if i + 1 < len(v) else 0.0)
        out[i] += upper[i - 1] * v[i - 1] if i else 0.0
    return out


@summing_helper
def _sums(places: Floats, weights: Floats, rhs: Floats) -> tuple[float, float, float, float, float]:
    """Σ w f², Σ w f r, Σ w r², Σ f rhs and Σ r rhs, for a segment's falling hat f and rising r."""
    low, high = places[0], places[-1]
    inverse = 1 / (high - low)
    left = both = right = left_rhs = right_rhs = 0.0
    for i in range(len(weights)):
        falling, rising = _share(places[i], high, inverse), _share(low, places[i], inverse)
        left += weights[i] * falling * falling
        right += weights[i] * rising * rising
        both += weights[i] * falling * rising
        left_rhs += falling * rhs[i]
        right_rhs += rising * rhs[i]
    return left, both, right, left_rhs, right_rhs


@helper
def _share(start: float, end: float, inverse: float) -> float:
    """(end − start) · inverse. Apart from `_sums`, so that the difference is taken first."""
    return (end - start) * inverse


@kernel
def _coarsen(
    x: Floats, diagonal: Floats, upper: Floats, rhs: Floats, knots: Indices, out: Floats
) -> None:
    """Fill `out` with the fields of the `Quadratic` Pᵀ H P, Pᵀ rhs. Column k of P is hat k at x."""
    coarse = Quadratic(out[0], out[1], out[2], out[3])
    for k in range(len(knots)):
        coarse.x[k] = x[knots[k]]
    for i in range(knots[0]):
        coarse.diagonal[0] += diagonal[i] + (2 * upper[i] if len(upper) else 0.0)
        coarse.rhs[0] += rhs[i]
    for k in range(len(knots) - 1):
        start, end = knots[k], knots[k + 1]
        places = x[start : end + 1]
        low, high = x[start], x[end]
        inverse = 1 / (high - low)
        left, both, right, left_rhs, right_rhs = _sums(places, diagonal[start:end], rhs[start:end])
        for i, link in enumerate(upper[start:end]):
            falling, rising = (high - places[i]) * inverse, (places[i] - low) * inverse
            next_falling = (high - places[i + 1]) * inverse
            next_rising = (places[i + 1] - low) * inverse
            left += 2 * link * falling * next_falling
            right += 2 * link * rising * next_rising
            both += link * (falling * next_rising + rising * next_falling)
        coarse.diagonal[k] += left
        coarse.diagonal[k + 1] += right
        coarse.upper[k] = both
        coarse.rhs[k] += left_rhs
        coarse.rhs[k + 1] += right_rhs
    coarse.diagonal[-1] += diagonal[-1]
    coarse.rhs[-1] += rhs[-1]


@kernel
def multipliers(x: Floats, u: Floats, knots: Indices, out: Floats) -> None:
    """The multiplier of the bend at each node, for a u that is orthogonal to the knots' hats.

    It is −Σ uᵢ (xᵢ − xⱼ)₊, but taken from two running sums within each segment, so that it keeps
    its relative accuracy next to a knot. A convex fit is optimal if none is negative.
    """
    total = 0.0
    for i in range(knots[0] + 1):
        out[i] = 0.0
    for i in range(knots[0]):
        total += u[i]
        out[i] = total * (x[i + 1] - x[i])
    for i in range(knots[0] - 2, -1, -1):
        out[i] += out[i + 1]
    for k in range(len(knots) - 1):
        start, end = knots[k], knots[k + 1]
        low, high = x[start], x[end]
        inverse = 1 / (high - low)
        places, duals, inner = x[start + 1 : end], u[start + 1 : end], out[start + 1 : end]
        total = out[end] = 0.0
        for i in range(len(places)):
            total += duals[i] * (places[i] - low)
            inner[i] = total * (high - places[i])
        places, duals, inner = places[::-1], duals[::-1], inner[::-1]
        total = 0.0
        for i in range(len(places)):
            inner[i] = (inner[i] + total * (places[i] - low)) * inverse
            total += duals[i] * (high - places[i])


@kernel
def values_at(knots: Floats, heights: Floats, points: Floats) -> Floats:
    """hₖ + (hₖ₊₁ − hₖ) (x − tₖ) / (tₖ₊₁ − tₖ) for heights h and knots tₖ ≤ x, as ``np.interp``.

    Among few knots, counting finds k sooner than a search whose branches are unpredictable.
    """
    if len(knots) > 256:
        places = np.searchsorted(knots[1:], points, "right")
    else:
        places = np.zeros(len(points), np.int64)
        for first in range(0, len(points), 2048):
            counts, block = places[first : first + 2048], points[first : first + 2048]
            for knot in knots[1:]:
                for i in range(len(block)):
                    counts[i] += knot <= block[i]
    out = np.empty(len(points))
    for i, k in enumerate(places):
        out[i] = heights[k]
        if k + 1 < len(knots) and points[i] > knots[0]:
            slope = (heights[k + 1] - heights[k]) / (knots[k + 1] - knots[k])
            out[i] += slope * (points[i] - knots[k])
    return out


@kernel
def corners(x: Floats, y: Floats, rounding: Floats) -> Mask:
    """From each corner a, go on while the chord stays within rounding of all the points between.

    Point i confines the chord's slope to (yᵢ − yₐ ± (roundingᵢ + roundingₐ)) / (xᵢ − xₐ).
    """
    kept, anchor = np.ones(len(x), np.bool_), 0
    low, high = -np.inf, np.inf
    for i in range(1, len(x) - 1):
        run, slack = x[i] - x[anchor], rounding[i] + rounding[anchor]
        low = max(low, (y[i] - y[anchor] - slack) / run)
        high = min(high, (y[i] - y[anchor] + slack) / run)
        if low <= (y[i + 1] - y[anchor]) / (x[i + 1] - x[anchor]) <= high:
            kept[i] = False
        else:
            anchor, low, high = i, -np.inf, np.inf
    return kept
