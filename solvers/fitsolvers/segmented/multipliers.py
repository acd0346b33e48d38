"""The loss of a line with slope limits, rewritten by multipliers as a sum of non-negative parts.

Where a limit binds, a bound gains much from a small jump or a dropped point.
Take any multiplier Rᵢ for each gap, of width dᵢ, and let qᵢ = Rᵢ − Rᵢ₋₁, with no R beyond the ends.
Summing by parts, a continuous line f that rises by Δᵢ over gap i has the loss

    constant + Σ wᵢ (yᵢ − qᵢ / wᵢ − fᵢ)² + 2 Σ Rᵢ⁺ (Δᵢ − low · dᵢ) + 2 Σ Rᵢ⁻ (high · dᵢ − Δᵢ),
    constant = Σ qᵢ (2 yᵢ − qᵢ / wᵢ) + 2 Σ (Rᵢ⁺ low − Rᵢ⁻ high) dᵢ.

No term of the three sums is negative if the slopes lie from low to high, so a bound may drop any.
That holds for every R. With those of the best fit of any shape within the limits, the constant is
that fit's loss, which no relaxation of the rest can then undercut.
"""

import math
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats
from fitsolvers.jit import kernel
from fitsolvers.segmented.problem import Sample

_SUM_ROUNDING = 64 * EPS
"""Of the sizes of the constant's terms: it covers their own rounding, and a pairwise sum's."""
_MOST_MOVES = 50_000_000  # a few tenths of a second, in which the clock is not read


class Shifted(NamedTuple):
    """In that identity: y − q / w, the constant, each gap's 2 R⁺ d and 2 R⁻ d, and the limits."""

    y: Floats
    constant: float
    on_low: Floats
    on_high: Floats
    widest: tuple[float, float]

    def mirrored(self) -> "Shifted":
        """From right to left, which negates the slopes."""
        (low, high), y = self.widest, self.y[::-1].copy()
        return Shifted(y, self.constant, self.on_high[::-1], self.on_low[::-1], (-high, -low))


def shifted(sample: Sample, limits: Floats) -> Shifted:
    """For the widest of the segments' limits. Without any, the data is as it was."""
    x, y, w = sample.x, sample.y, sample.w
    low, high = float(limits[:, 0].min()), float(limits[:, 1].max())
    if math.isinf(low) and math.isinf(high):
        return Shifted(y, 0.0, np.zeros(len(x) - 1), np.zeros(len(x) - 1), (low, high))
    R = np.cumsum(w * (y - _projection(x, y, w, low, high, _MOST_MOVES)))[:-1]
    R = R.clip(0.0 if math.isinf(high) else -math.inf, 0.0 if math.isinf(low) else math.inf)
    q, on_slope = np.diff(R, prepend=0.0, append=0.0), 2 * R * np.diff(x)
    active = np.where(R > 0, low, np.where(R < 0, high, 0.0))
    terms = np.concatenate([2 * q * y, -q * q / w, on_slope * active])
    constant = float(terms.sum() - _SUM_ROUNDING * np.abs(terms).sum())
    return Shifted(y - q / w, constant, on_slope.clip(min=0), (-on_slope).clip(min=0), (low, high))


@kernel
def _projection(x: Floats, y: Floats, w: Floats, low: float, high: float, moves: int) -> Floats:
    """The least-squares values at x whose slopes lie from low to high; or y, if the moves run out.

    Fᵢ(h) = wᵢ (h − yᵢ)² / 2 + min of Fᵢ₋₁(h − s d) over those slopes s. Its derivative is piecewise
    linear. Each step parts it at its zero, and shifts the kinks below by low · d and those above by
    high · d. So each side is a stack, of a kink's place less that shift, and the change of the
    derivative's slope on passing it outwards. Finding the new zero moves kinks between the stacks.
    """
    n, limits = len(x), np.array([low, high])
    places, changes = np.empty((2, 2 * n)), np.empty((2, 2 * n))
    sizes, zeros, curvature = np.zeros(2, np.int64), y.copy(), w[0]
    shifts = np.zeros(2)
    for i in range(1, n):
        for side in range(2):
            if math.isinf(limits[side]):
                sizes[side] = 0
            else:
                places[side, sizes[side]] = zeros[i - 1] - shifts[side]
                changes[side, sizes[side]] = curvature
                sizes[side] += 1
                shifts[side] = limits[side] * (x[i] - x[0])
        curvature = w[i]
        side = int(y[i] > zeros[i - 1] + max(low, min(high, 0.0)) * (x[i] - x[i - 1]))
        while sizes[side]:
            top, other = sizes[side] - 1, 1 - side
            kink = places[side, top] + shifts[side]
            if (zeros[i] - kink) * (side - other) <= 0:
                break
            beyond = max(curvature + changes[side, top], w[i])
            zeros[i] = kink + (zeros[i] - kink) * curvature / beyond
            curvature = beyond
            places[other, sizes[other]] = kink - shifts[other]
            changes[other, sizes[other]] = -changes[side, top]
            sizes[side] -= 1
            sizes[other] += 1
            moves -= 1
        if moves < 0:
            return y.copy()
    for i in range(n - 2, -1, -1):
        width = x[i + 1] - x[i]
        zeros[i] = min(max(zeros[i], zeros[i + 1] - high * width), zeros[i + 1] - low * width)
    return zeros
