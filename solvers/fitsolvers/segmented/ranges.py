"""Branch and bound over the breakpoints' ranges, for the linear losses and for covariates.

A *place* 2 p is point p, and 2 p + 1 is the gap after it. A node gives each breakpoint a range of
places and, on a continuous line, the sign of its bend.
"""

import math
from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices
from fitsolvers.engines.search import branch_and_bound
from fitsolvers.segmented.fixed import fit_apart, fit_at
from fitsolvers.segmented.hull import OTHER_HEAVINESS, Hull, Relaxed
from fitsolvers.segmented.problem import BestLine
from fitsolvers.segmented.stretches import Stretches

_ANY_RANGE = 1e-9
"""A share of the objective that lets the widest range be split when no relaxation gains at all."""

_NO_BENDS = np.empty((2, 0), np.int64)
_MOST_SEGMENTS = 9
_REACH = 3e7
"""Rows times 6 to the number of breakpoints, beyond which a minute raises no bound. Empirical."""


class _Node(NamedTuple):
    ranges: Indices
    signs: Floats
    bends: Indices


def is_searchable(best: BestLine) -> bool:
    """Whether the search can hope to raise the bound."""
    rows, k = len(best.sample.x), best.segments
    is_small = k * rows <= 20_000 or rows * 6.0 ** min(k - 1, _MOST_SEGMENTS) <= _REACH
    return not best.rules.continuous or (k <= _MOST_SEGMENTS and is_small)


def search_ranges(best: BestLine, windows: Indices | None = None) -> Iterator[float]:
    """Yields the least bound of the nodes that are left. Iterations are nodes.

    `windows` are the ranges to begin with, if not all places are to be searched.
    """
    k, places = best.segments, _Places(best)
    relax = Hull(best).relax if best.rules.continuous else _Apart(best).relax
    windows = np.tile([0, places.last], (1, k - 1, 1)) if windows is None else windows

    has_equations = best.rules.continuous and (
        len(best.sample.forced.x) or np.isfinite(best.rules.limits).any()
    )

    def offer(found: Relaxed) -> None:
        if found.bound < best.cutoff and best.sample.admits(
            knots := np.sort(found.knots), best.rules
        ):
            best.offer(fit_at(best.sample, best.rules, knots)[0])

    def expand(node: _Node, inherited: float) -> tuple[float, list[_Node]]:
        if inherited >= best.cutoff:
            return inherited, []
        best.budget.iterations += 1
        ranges, found = node.ranges, relax(*node)
        bound, widths = max(found.bound, inherited), ranges[:, 1] - ranges[:, 0]
        if bound < best.cutoff and (bound + found.gains.sum() < best.objective or not widths.any()):
            offer(found)
        for heaviness in OTHER_HEAVINESS if has_equations and not widths.any() else ():
            if bound < best.cutoff:
                offer(found := Hull(best, heaviness).relax(*node))
                bound = max(bound, found.bound)
        if bound >= best.cutoff or not widths.any():
            return bound, []
        j = int(np.argmax((found.gains + _ANY_RANGE * best.objective) * np.sqrt(widths)))
        upper, lower = ranges.copy(), ranges.copy()
        lower[j, 1] = ranges[j].sum() // 2
        upper[j, 0] = lower[j, 1] + 1
        halves = [half for half in (upper, lower) if places.narrowed(half) is not None]
        children = [_Node(half, node.signs, found.bends) for half in halves]
        return bound if children else math.inf, children

    signs = product((1.0, -1.0), repeat=k - 1) if best.rules.continuous else [()]
    live = [window for window in windows if places.narrowed(window) is not None]
    roots = (_Node(window, np.array(own), _NO_BENDS) for own in signs for window in live)
    return branch_and_bound(roots, expand, 128 * k, known=0.0)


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
    """With jumps, each segment is fitted to the rows that are surely its own; the rest, apart."""

    def __init__(self, best: BestLine) -> None:
        self.best, self.cost, self.stretches = best, cache(self._cost), Stretches(best)

    def relax(self, ranges: Indices, *_: object) -> Relaxed:
        sample, cuts = self.best.sample, (ranges + 1) // 2
        spans = np.column_stack(
            [np.append(0, cuts[:, 1]), np.append(cuts[:, 0], len(sample.points))]
        )
        if sample.has_covariates:
            bound = fit_apart(sample, spans, self.best.rules.limits)[1]
        else:
            bound = sample.loss.combined(
                [self.cost(j, *span) for j, span in enumerate(spans.tolist())]
            )
        unsure = np.zeros(len(sample.points), bool)
        for low, high in cuts.tolist():
            unsure[low:high] = True
        apart = self.stretches.bound(unsure, cuts[:, 0] - 1, cuts[:, 1])
        bound = sample.loss.combined([bound, apart])
        gains = np.full(len(cuts), self.best.objective * np.diff(cuts).any())
        return Relaxed(bound, sample.between(cuts[:, 0]), gains, _NO_BENDS)

    def _cost(self, j: int, first: int, end: int) -> float:
        limits = self.best.rules.limits[j : j + 1]
        return fit_apart(self.best.sample, np.array([[first, end]]), limits)[1]
