"""Kernels for broken lines on sorted nodes x, written in the hat functions of their knots.

`knots` are indices into x, and include the last. If they leave out the first, the line is flat up
to its first knot: that is how an increasing fit holds its least slope at zero.
"""

from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices
from fitsolvers.jit import kernel


class Quadratic(NamedTuple):
    """vᵀ H v − 2 rhs · v in the values v at nodes x, for a tridiagonal H."""

    x: Floats
    diagonal: Floats
    upper: Floats  # its last entry is unused; empty for a diagonal H
    rhs: Floats

    def on(self, knots: Indices) -> "Quadratic":
        """The same function of the broken lines with these knots."""
        coarse = Quadratic(self.x[knots], *np.zeros((3, len(knots))))
        _coarsen(self, knots, coarse)
        return coarse

    def times(self, v: Floats) -> Floats:
        """H @ v."""
        product = self.diagonal * v
        product[:-1] += self.upper[:-1] * v[1:]
        product[1:] += self.upper[:-1] * v[:-1]
        return product

    def minimiser(self) -> Floats:
        """The v with H @ v = rhs."""
        if len(self.upper) == 0:
            return self.rhs / self.diagonal
        v = self.rhs.copy()
        _solve(self.diagonal.copy(), self.upper, v)
        return v


def interpolate(x: Floats, knots: Indices, values: Floats) -> Floats:
    """The broken line at all of x."""
    return np.interp(x, x[knots], values)


def bends(x: Floats, values: Floats, increasing: bool) -> Floats:
    """How far each value lies below the chord of its neighbours; infinite where nothing is asked.

    Unlike a difference of slopes, this keeps its accuracy between nearly tied x.
    """
    out = np.empty(len(x))
    out[0] = out[-1] = np.inf
    gaps, rises = x[1:] - x[:-1], values[1:] - values[:-1]
    out[1:-1] = (rises[1:] * gaps[:-1] - rises[:-1] * gaps[1:]) / (gaps[:-1] + gaps[1:])
    if increasing and len(x) > 1:
        out[0] = rises[0]
    return out


@kernel
def _coarsen(fine: Quadratic, knots: Indices, coarse: Quadratic) -> None:
    x, diagonal, upper, rhs = fine
    for i in range(knots[0]):
        coarse.diagonal[0] += diagonal[i] + (2 * upper[i] if len(upper) else 0.0)
        coarse.rhs[0] += rhs[i]
    for k in range(len(knots) - 1):
        start, end = knots[k], knots[k + 1]
        places, weights, pulls = x[start : end + 1], diagonal[start:end], rhs[start:end]
        low, high, inverse = x[start], x[end], 1 / (x[end] - x[start])
        left = both = right = left_rhs = right_rhs = 0.0
        for i in range(len(weights)):
            falling, rising = (high - places[i]) * inverse, (places[i] - low) * inverse
            left += weights[i] * falling * falling
            right += weights[i] * rising * rising
            both += weights[i] * falling * rising
            left_rhs += falling * pulls[i]
            right_rhs += rising * pulls[i]
        for i, link in enumerate(upper[start:end]):
            falling, rising = (high - places[i]) * inverse, (places[i] - low) * inverse
            next_falling, next_rising = (
                (high - places[i + 1]) * inverse,
                (places[i + 1] - low) * inverse,
            )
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
def _solve(diagonal: Floats, upper: Floats, v: Floats) -> None:
    for i in range(1, len(v)):
        factor = upper[i - 1] / diagonal[i - 1]
        diagonal[i] = max(diagonal[i] - factor * upper[i - 1], 1e-16 * diagonal[i])
        v[i] -= factor * v[i - 1]
    v[-1] /= diagonal[-1]
    for i in range(len(v) - 2, -1, -1):
        v[i] = (v[i] - upper[i] * v[i + 1]) / diagonal[i]


@kernel
def multipliers(x: Floats, u: Floats, knots: Indices, out: Floats) -> None:
    """The multiplier of the bend at each node, for a u that is orthogonal to the knots' hats.

    It is −Σ uᵢ (xᵢ − xⱼ)₊, but taken from two running sums within each segment, so that it keeps
    its relative accuracy next to a knot. A convex fit is optimal if none is negative.
    """
    total, out[0] = 0.0, 0.0
    for i in range(knots[0] + 1):
        out[i] = 0.0
    for i in range(knots[0]):
        total += u[i]
        out[i] = total * (x[i + 1] - x[i])
    for i in range(knots[0] - 2, -1, -1):
        out[i] += out[i + 1]
    for k in range(len(knots) - 1):
        start, end = knots[k], knots[k + 1]
        low, high, inverse = x[start], x[end], 1 / (x[end] - x[start])
        places, pulls, prices = x[start + 1 : end], u[start + 1 : end], out[start + 1 : end]
        total = out[end] = 0.0
        for i in range(len(places)):
            total += pulls[i] * (places[i] - low)
            prices[i] = total * (high - places[i])
        places, pulls, prices, total = places[::-1], pulls[::-1], prices[::-1], 0.0
        for i in range(len(places)):
            prices[i] = (prices[i] + total * (places[i] - low)) * inverse
            total += pulls[i] * (high - places[i])
