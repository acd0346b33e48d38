"""Branch and bound over the breakpoints' ranges, for the linear losses.

A *place* 2 p is point p, and 2 p + 1 is the gap after it. A node gives each breakpoint a range of
places and, on a continuous line, the sign of its bend.
"""

import heapq
import math
from collections.abc import Iterator
from functools import cache
from itertools import count, product

import numpy as np

from fitsolvers.arrays import Floats, Indices
from fitsolvers.segmented.fixed import fit_at, fit_segment
from fitsolvers.segmented.hull import Hull
from fitsolvers.segmented.problem import Incumbent

_MOST_WAITING = 1_000_000
_CLOSEST = 1e-8
"""Closer points than this share of the range slip through the linear program's tolerances."""


def is_searchable(best: Incumbent) -> bool:
    """Whether the search can hope to raise the bound."""
    sample, k = best.sample, best.segments
    if not best.rules.continuous:
        return True
    distinct = (
        np.diff(sample.points).min() > _CLOSEST and sample.w.min() > _CLOSEST * sample.w.max()
    )
    return bool(k <= 9 and k * len(sample.x) <= 20_000 and distinct)


def search_ranges(best: Incumbent) -> Iterator[float]:
    """Yields the least bound of the nodes that are left. Iterations are nodes."""
    k, places, ticket = best.segments, _Places(best), count(0, -1)
    relax = Hull(best).relax if best.rules.continuous else _Apart(best).relax
    bends = product((1, -1), repeat=k - 1) if best.rules.continuous else [()]
    root = places.narrowed(np.tile([0, places.last], (k - 1, 1)))
    assert root is not None  # the incumbent lies in it
    waiting, settled = [(0.0, next(ticket), root, signs) for signs in bends], math.inf
    while waiting:
        inherited, _, ranges, signs = heapq.heappop(waiting)
        bound, knots, strain = relax(ranges, signs)
        bound = max(bound, inherited)
        best.budget.iterations += 1
        if bound < best.cutoff() and strain.sum() < 0.1 * best.objective:
            knots = np.sort(knots)
            if best.sample.admits(knots, best.rules):
                best.offer(fit_at(best.sample, best.rules, knots)[0])
        widths = ranges[:, 1] - ranges[:, 0]
        if bound >= best.cutoff() or not widths.any():
            settled = min(settled, bound)
        else:
            j = int(np.argmax((strain + 1e-9 * best.objective) * np.sqrt(widths)))
            for end in (0, 1):
                part = ranges.copy()
                part[j, end] = ranges[j].sum() // 2 + 1 - end
                if places.narrowed(part) is not None:
                    heapq.heappush(waiting, (bound, next(ticket), part, signs))
        yield min(settled, waiting[0][0] if waiting else math.inf)
        if len(waiting) > _MOST_WAITING:
            best.budget.cut_short = "the memory limit of the search"
            return


class _Places:
    """Which places may follow which. At most one breakpoint need lie inside any gap."""

    def __init__(self, best: Incumbent) -> None:
        tally, rules = best.sample.tally, best.rules
        self.last = 2 * len(best.sample.points) - 2
        every = np.arange(self.last + 1)
        enough = np.searchsorted(tally, tally[(every + 1) // 2] + rules.min_points)
        self.next = np.maximum(2 * enough - 2, every + (every % 2 if rules.squeeze else 2))
        self.first, self.gaps_only = int(self.next[0]), not rules.continuous
        if self.gaps_only:
            self.next, self.first = 2 * enough - 1, 2 * int(enough[0]) - 1
        self.previous = np.searchsorted(self.next, np.arange(self.last + 2), "right") - 1

    def narrowed(self, ranges: Indices) -> Indices | None:
        """Without the places that the neighbours rule out; None if a range is left empty."""
        low, high = self.first, int(self.previous[self.last + self.gaps_only])
        for j in range(len(ranges)):
            ranges[j, 0] = max(ranges[j, 0], low) | self.gaps_only
            if ranges[j, 0] > self.last:
                return None
            low = self.next[ranges[j, 0]]
        for j in reversed(range(len(ranges))):
            ranges[j, 1] = min(ranges[j, 1], high)
            ranges[j, 1] -= self.gaps_only and ranges[j, 1] % 2 == 0
            if ranges[j, 0] > ranges[j, 1]:
                return None
            high = self.previous[ranges[j, 1]]
        return ranges


class _Apart:
    """With jumps, each segment is fitted alone to the rows that are surely its own."""

    def __init__(self, best: Incumbent) -> None:
        self.best, self.cost = best, cache(self._cost)

    def relax(self, ranges: Indices, _: tuple[int, ...]) -> tuple[float, Floats, Floats]:
        sample, cuts = self.best.sample, (ranges + 1) // 2
        spans = zip(
            [0, *cuts[:, 1].tolist()], [*cuts[:, 0].tolist(), len(sample.points)], strict=True
        )
        costs = [self.cost(j, first, end) for j, (first, end) in enumerate(spans)]
        bound = sample.loss.combined(costs)
        strain = np.full(len(cuts), self.best.objective * np.diff(cuts).any())
        return bound, sample.between(cuts[:, 0]), strain

    def _cost(self, j: int, first: int, end: int) -> float:
        sample, limits = self.best.sample, self.best.rules.limits[j]
        return fit_segment(sample, sample.firsts[first], sample.firsts[end], 0.0, limits)[2]
