"""A bound on the loss of a stretch of points in which only a few breakpoints may lie.

Without a breakpoint the stretch costs at least its own best line. With m of them it costs at least
the best way to share m between its halves. Only the halves that hold a breakpoint are halved again,
so the bound falls short by some m log n parameters, and not by all of the rows.
"""

import numpy as np

from fitsolvers.arrays import Indices, Mask
from fitsolvers.segmented.fixed import fit_apart
from fitsolvers.segmented.problem import BestLine

_FREE = np.array([(-np.inf, np.inf)])
_FINEST = 64
"""A stretch is cut into at most so many parts: a finer bound costs more than it saves."""
_MOST_KEPT = 200_000
"""Stretches, beyond which they are forgotten."""


class Stretches:
    """The bounds of one problem. Halves meet at round numbers, so that nodes share them."""

    def __init__(self, best: BestLine) -> None:
        self.sample, self.budget = best.sample, best.budget
        self.fewest_rows = 2 * (2 + best.sample.Z.shape[1])
        self.bounds: dict[tuple[int, ...], float] = {}

    def bound(self, points: Mask, first: Indices, last: Indices) -> float:
        """Of those points, if each breakpoint lies from its `first` point to its `last`."""
        if len(self.bounds) > _MOST_KEPT:
            self.bounds.clear()
        edges = np.flatnonzero(np.diff(points, prepend=False, append=False)).reshape(-1, 2)
        parts = [0.0]
        for low, end in edges.tolist():
            breaks = int(((first < end - 1) & (last > low)).sum())
            parts.append(self._least(low, end, breaks, 2 ** (end - low).bit_length() // _FINEST))
        return self.sample.loss.combined(parts)

    def _least(self, low: int, end: int, breaks: int, finest: int) -> float:
        """Zero for a stretch with breakpoints and at most `finest` points."""
        firsts, key = self.sample.firsts, (low, end, breaks, finest if breaks else 0)
        if firsts[end] - firsts[low] < self.fewest_rows * (breaks + 1):
            return 0.0
        if breaks and end - low <= max(breaks, finest):
            return 0.0
        if (known := self.bounds.get(key)) is not None:
            return known
        if self.budget.is_late:
            return 0.0
        if not breaks:
            least = fit_apart(self.sample, np.array([[low, end]]), _FREE)[1]
        else:
            shift = (low ^ (end - 1)).bit_length() - 1
            middle = (end - 1) >> shift << shift
            least = min(
                self.sample.loss.combined(
                    [
                        self._least(low, middle, left, finest),
                        self._least(middle, end, breaks - left, finest),
                    ]
                )
                for left in range(breaks + 1)
            )
        self.bounds[key] = least
        return least
