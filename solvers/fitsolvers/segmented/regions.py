"""Where the breakpoints of a line under the ceiling can lie: boxes, ruled out or halved in turn."""

from collections.abc import Generator

import numpy as np

from fitsolvers.arrays import Floats, Indices, Mask
from fitsolvers.segmented.boxes import Boxes, grid_of, inner_costs, shortest_paths
from fitsolvers.segmented.continuous import rounding
from fitsolvers.segmented.multipliers import shifted
from fitsolvers.segmented.problem import BestLine, Sample
from fitsolvers.tolerances import TINY

FIRST_BLOCKS = 100
_HEIGHTS, _HEIGHTS_IN_NOISE = 64, 8
"""A breakpoint's intervals of height are halved in the blocks where it has no more than these.

A small jump gains in proportion to the sum of the residuals beside it, which in noise is small.
"""
_NOISE_SHARE = 0.5
_OVERSHOOT = 0.25
"""Heights are told apart to this share of the range of y beyond it. The outer boxes are endless."""
_SAFETY = 100
"""Bounds are lowered by this many times the rounding of the exact recursion."""


def leaves_noise(best: BestLine) -> bool:
    """Whether the best line's residuals look independent, by von Neumann's ratio."""
    r, w = best.sample.residuals(best.point), best.sample.w
    noise = (1 / (1 / w[:-1] + 1 / w[1:])) @ np.diff(r) ** 2
    return bool(noise > _NOISE_SHARE * (best.sample.plain @ r**2))


class Regions:
    """Boxes that hold the breakpoints of every line whose cost is under the ceiling.

    A line of the exact recursion that has a breakpoint at cut c has it from point c − 1 to point c,
    and so in the block that holds that gap. The first and last cuts go with the gaps beside them.

    Attributes
    ----------
    data : Shifted
        What the boxes' heights and costs refer to.
    nodes : int array
        The points at which blocks meet; the first and the last twice.
    layers : list of Boxes
        Of the line's start, each breakpoint, and its end.
    promising : (2, breakpoints) int array
        The first and last cut of each breakpoint's block of least bound.
    """

    def __init__(self, best: BestLine) -> None:
        self.best, n = best, len(best.sample.points)
        self.data = shifted(best.sample, best.rules.limits)
        if np.isinf(best.rules.limits).all():
            self.data = self.data._replace(y=_without_trend(best.sample))
        self.heights = _HEIGHTS_IN_NOISE if leaves_noise(best) else _HEIGHTS
        even = (n - 1) * np.arange(FIRST_BLOCKS + 1) // FIRST_BLOCKS
        forced = np.searchsorted(best.sample.points, best.sample.forced.x)  # never to be dropped
        self.nodes = np.r_[0, np.union1d(even, forced), n - 1]
        inside = [np.arange(1, len(self.nodes) - 2)] * (best.segments - 1)
        blocks = np.array([0]), *inside, np.array([len(self.nodes) - 2])
        self.layers = [_whole(part) for part in blocks]
        self.promising = np.empty((2, 0), np.int64)
        for _ in range(3):
            self._halve_heights()

    @property
    def size(self) -> int:
        """The number of boxes."""
        return sum(len(boxes.block) for boxes in self.layers)

    @property
    def extent(self) -> int:
        """The number of gaps that are left, summed over the breakpoints."""
        return sum(int(np.diff(self.nodes)[np.unique(boxes.block)].sum()) for boxes in self.layers)

    @property
    def is_finest(self) -> bool:
        """Whether each block in use is one gap."""
        return bool(np.diff(self.nodes)[self._used()].max() <= 1)

    def prune(self, ceiling: float) -> Generator[float, None, float]:
        """Drop the boxes that no path under the ceiling meets. Yields zeros; returns a bound."""
        sample, rules, nodes = self.best.sample, self.best.rules, self.nodes
        x, data, w, tally = sample.x, self.data, sample.w, sample.tally
        error = _SAFETY * rounding(self.best, ceiling)
        cap = ceiling - data.constant + error
        inner, rule = inner_costs(x, data.y, w, nodes, self._used()), (rules.min_points, cap)
        grid = grid_of(x, data, w, tally, nodes)
        behind = yield from shortest_paths(grid, inner, self.layers, rules.limits, *rule)
        bound = float(behind[-1].apart[0]) + data.constant - error
        if bound >= ceiling:
            return ceiling
        flipped = [
            Boxes(len(inner) - 1 - boxes.block, boxes.low, boxes.high, np.minimum(*own))
            for boxes, own in zip(self.layers, behind, strict=True)
        ]
        flipped = [boxes.take(np.arange(len(boxes.block))[::-1]) for boxes in flipped[::-1]]
        mirror = -x[::-1], data.mirrored(), w[::-1].copy(), -tally[::-1], len(x) - 1 - nodes[::-1]
        ahead = yield from shortest_paths(
            grid_of(*mirror), inner[::-1], flipped, -rules.limits[::-1, ::-1], *rule
        )
        layers, lowest = self.layers.copy(), []
        for j in range(1, len(rules.limits)):
            boxes, left, right = layers[j], behind[j], ahead[-1 - j]
            before, after = np.minimum(*left), np.minimum(*right)[::-1]
            alone = left.apart + inner[boxes.block] + right.apart[::-1]
            shared = np.minimum(left.together + after, before + right.together[::-1])
            total = np.minimum(alone, shared)
            if total.min() >= cap:
                return ceiling
            lowest.append(boxes.block[total.argmin()])
            boxes = boxes._replace(ahead=after - error)
            layers[j] = boxes.take(np.flatnonzero(total < cap))
        self.layers = layers
        self.promising = np.array([nodes[lowest] + 1, nodes[np.add(lowest, 1)]])
        return bound

    def restrict(self, cuts: Indices, live: Mask) -> bool:
        """Keep the blocks that hold a breakpoint's live cuts. Returns whether each has any."""
        blocks = self._block_of_cut(cuts)
        for j, row in enumerate(live, 1):
            boxes = self.layers[j]
            self.layers[j] = boxes.take(np.flatnonzero(np.isin(boxes.block, blocks[row])))
        return all(len(boxes.block) for boxes in self.layers)

    def refine(self) -> None:
        """Halve the blocks in use and join the others. A box's parts keep its bounds."""
        used = self._used()[1:-1]
        first, last, n = self.nodes[used], self.nodes[used + 1], self.nodes[-1] + 1
        nodes = np.r_[0, np.unique(np.r_[0, first, (first + last) // 2, last, n - 1]), n - 1]
        earlier, self.nodes = self.nodes, nodes
        self._halve_heights()
        for j, boxes in enumerate(self.layers[1:-1], 1):
            left = self._block_of(earlier[boxes.block])
            right = self._block_of(earlier[boxes.block + 1] - 1)
            cut = np.flatnonzero(right > left)
            parents, block = np.r_[np.arange(len(left)), cut], np.r_[left, right[cut]]
            order = np.argsort(block, kind="stable")
            self.layers[j] = boxes.take(parents[order])._replace(block=block[order])
        self.layers[-1] = _whole(np.array([len(nodes) - 2]))

    def costs_ahead(self, cuts: Indices) -> Floats:
        """For each breakpoint and cut, a bound on the loss after it; infinite if ruled out."""
        costs = np.full((len(self.layers) - 2, len(self.nodes) - 1), np.inf)
        for row, boxes in zip(costs, self.layers[1:-1], strict=True):
            np.minimum.at(row, boxes.block, boxes.ahead)
        costs = costs[:, self._block_of_cut(cuts)]
        # A box counts the last point as ahead of the last cut; and multipliers move loss along x.
        is_bound = (cuts <= self.nodes[-1]) & bool(np.isinf(self.data.widest).all())
        return np.where(is_bound | (costs == np.inf), costs, 0.0)

    def cuts(self) -> Indices:
        """Those that some breakpoint may take, and the two ends."""
        is_used = np.zeros(len(self.nodes) - 1, bool)
        is_used[self._used()] = True
        gaps = is_used.repeat(np.diff(self.nodes))
        return np.flatnonzero(np.r_[True, gaps, True])

    def _block_of_cut(self, cuts: Indices) -> Indices:
        return self._block_of((cuts - 1).clip(0, self.nodes[-1] - 1))

    def _block_of(self, gaps: Indices) -> Indices:
        return np.searchsorted(self.nodes, gaps, "right") - 1

    def _used(self) -> Indices:
        return np.unique(np.concatenate([boxes.block for boxes in self.layers]))

    def _halve_heights(self) -> None:
        y = self.data.y
        bottom, top = y.min() - _OVERSHOOT * np.ptp(y), y.max() + _OVERSHOOT * np.ptp(y)
        for j, boxes in enumerate(self.layers[1:-1], 1):
            is_cut = np.bincount(boxes.block)[boxes.block] <= self.heights
            middle = (np.maximum(boxes.low, bottom) + np.minimum(boxes.high, top))[is_cut] / 2
            halves = boxes.take(np.arange(len(is_cut)).repeat(1 + is_cut))
            upper = np.cumsum(1 + is_cut)[is_cut] - 1
            halves.high[upper - 1] = halves.low[upper] = middle
            self.layers[j] = halves


def _without_trend(sample: Sample) -> Floats:
    """y less a straight line, which changes no free fit's loss. A steep line meets many boxes."""
    x = sample.x - np.average(sample.x, weights=sample.plain)
    return sample.y - x * (sample.plain @ (x * sample.y) / max(sample.plain @ x**2, TINY))


def _whole(blocks: Indices) -> Boxes:
    endless = np.full(len(blocks), np.inf)
    return Boxes(blocks, -endless, endless, np.zeros(len(blocks)))
