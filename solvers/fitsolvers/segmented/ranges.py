"""Branch and bound over the breakpoints' ranges, for the linear losses.

A *place* 2 p is point p, and 2 p + 1 is the gap after it. A node gives each breakpoint a range of
places and, on a continuous line, the sign of its bend.
"""

import math
from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np

from fitsolvers.arrays import Floats, Indices
from fitsolvers.engines.search import branch_and_bound
from fitsolvers.segmented.fixed import fit_at, fit_segment
from fitsolvers.segmented.hull import Hull
from fitsolvers.segmented.problem import BestLine

_CLOSEST = 1e-8
"""Closer points than this share of the range slip through the linear program's tolerances."""
_CLOSEST_AND_LIGHTEST = 1e-10
"""So do close points that are light, if the two shares' product is below this. Empirical."""
_ANY_RANGE = 1e-9
"""A share of the objective that lets the widest range be split when no relaxation gains at all."""

_Node = tuple[Indices, tuple[int, ...]]  # the ranges, and the signs of the bends


def is_searchable(best: BestLine) -> bool:
    """Whether the search can hope to raise the bound."""
    sample, k = best.sample, best.segments
    if not best.rules.continuous:
        return True
    gap, share = np.diff(sample.points).min(), sample.w.min() / sample.w.max()
    resolved = min(gap, share) > _CLOSEST and gap * share > _CLOSEST_AND_LIGHTEST
    return bool(k <= 9 and k * len(sample.x) <= 20_000 and resolved)


def search_ranges(best: BestLine) -> Iterator[float]:
    """Yields the least bound of the nodes that are left. Iterations are nodes."""
    k, places = best.segments, _Places(best)
    relax = Hull(best).relax if best.rules.continuous else _Apart(best).relax
    bends = product((1, -1), repeat=k - 1) if best.rules.continuous else [()]
    root = places.narrowed(np.tile([0, places.last], (k - 1, 1)))
    assert root is not None  # the incumbent lies in it

    def expand(node: _Node, inherited: float) -> tuple[float, list[_Node]]:
        best.budget.iterations += 1
        ranges, signs = node
        bound, knots, gains = relax(ranges, signs)
        bound = max(bound, inherited)
        if bound < best.cutoff and gains.sum() < 0.1 * best.objective:
            knots = np.sort(knots)
            if best.sample.admits(knots, best.rules):
                best.offer(fit_at(best.sample, best.rules, knots)[0])
        widths = ranges[:, 1] - ranges[:, 0]
        if bound >= best.cutoff or not widths.any():
            return bound, []
        j = int(np.argmax((gains + _ANY_RANGE * best.objective) * np.sqrt(widths)))
        upper, lower = ranges.copy(), ranges.copy()
        lower[j, 1] = ranges[j].sum() // 2
        upper[j, 0] = lower[j, 1] + 1
        halves = [(half, signs) for half in (upper, lower) if places.narrowed(half) is not None]
        return bound if halves else math.inf, halves

    return branch_and_bound(((root, signs) for signs in bends), expand, root.nbytes, known=0.0)


class _Places:
    """Which places may follow which. At most one breakpoint need lie inside any gap."""

    def __init__(self, best: BestLine) -> None:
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

    def __init__(self, best: BestLine) -> None:
        self.best, self.cost = best, cache(self._cost)

    def relax(self, ranges: Indices, _: tuple[int, ...]) -> tuple[float, Floats, Floats]:
        sample, cuts = self.best.sample, (ranges + 1) // 2
        firsts, ends = [0, *cuts[:, 1].tolist()], [*cuts[:, 0].tolist(), len(sample.points)]
        spans = zip(firsts, ends, strict=True)
        costs = [self.cost(j, first, end) for j, (first, end) in enumerate(spans)]
        bound = sample.loss.combined(costs)
        gains = np.full(len(cuts), self.best.objective * np.diff(cuts).any())
        return bound, sample.between(cuts[:, 0]), gains

    def _cost(self, j: int, first: int, end: int) -> float:
        sample, limits = self.best.sample, self.best.rules.limits[j]
        return fit_segment(sample, sample.firsts[first], sample.firsts[end], 0.0, limits)[2]
