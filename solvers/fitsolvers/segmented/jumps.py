"""Least squares with jumps allowed, by dynamic programming. It bounds the continuous fit too.

On long data the points are taken in blocks. A breakpoint inside an *open* block costs that block's
points nothing, so the result is still a bound.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices, Mask
from fitsolvers.jit import kernel
from fitsolvers.linalg.runs import merge, merged, run_at, runs_between
from fitsolvers.segmented.problem import Rules, Sample

_WORK_PER_CALL = 3_000_000


class Blocks(NamedTuple):
    """The runs of points between `cuts`.

    Attributes
    ----------
    windows : (segments + 1, 2) int array
        The first and last cut at which each segment may begin; then the end.
    earliest, latest : int arrays
        The first row of a segment that begins at each cut, and the end of one that ends there, at
        their most generous.
    """

    cuts: Indices
    runs: Floats
    open: Mask
    windows: Indices
    earliest: Indices
    latest: Indices

    def mirrored(self) -> "Blocks":
        """From right to left."""
        parts = self.cuts, self.runs, self.open, len(self.runs) - self.windows[:, ::-1]
        return Blocks._make(part[::-1].copy() for part in (*parts, -self.latest, -self.earliest))


def blocks_of(
    sample: Sample, rules: Rules, cuts: Indices, spans: Indices, open: Mask | None = None
) -> Blocks:
    """`spans` are the windows, counted in points. They widen to whole blocks."""
    is_open = np.zeros(len(cuts) - 1, bool) if open is None else open & (np.diff(cuts) > 1)
    first = np.where(np.append(False, is_open), np.append(0, cuts[:-1]), cuts - rules.continuous)
    last = np.where(np.append(is_open, False), np.append(cuts[1:], 0), cuts)
    low, high = np.searchsorted(cuts, spans[:, 0], "right") - 1, np.searchsorted(cuts, spans[:, 1])
    windows = np.column_stack([low, high])
    runs = runs_between(sample.x, sample.y, sample.w, cuts)
    return Blocks(cuts, runs, is_open, windows, sample.tally[first.clip(min=0)], sample.tally[last])


def least_costs(
    blocks: Blocks, limits: Floats, min_points: int, ceiling: float
) -> Generator[float, None, tuple[Floats, Indices]]:
    """For j segments that end at cut b: the least cost, and where the last begins.

    Costs that reach the ceiling are infinite. It yields zeros, so that it can be stopped.
    """
    costs = np.full((len(limits) + 1, len(blocks.cuts)), np.inf)
    costs[0, 0], begins = 0.0, np.zeros(costs.shape, np.int64)
    for j, (low, high) in enumerate(limits):
        before, (first, last) = costs[j].copy(), blocks.windows[j + 1]
        if j:
            before[1:] = np.where(blocks.open, np.minimum(before[1:], before[:-1]), before[1:])
        stride = 1 + _WORK_PER_CALL // max(1 + blocks.windows[j, 1] - blocks.windows[j, 0], 1)
        for start in range(first, last + 1, stride):
            ends = start, min(start + stride, last + 1)
            rule = low, high, min_points, ceiling
            _extend(blocks, j, before, ends, rule, costs[j + 1], begins[j + 1])
            yield 0.0
    return costs, begins


@kernel
def _extend(
    blocks: Blocks,
    j: int,
    before: Floats,
    ends: tuple[int, int],
    rule: tuple[float, float, int, float],
    costs: Floats,
    begins: Indices,
) -> None:
    """costs[b] = min over a of before[a] + cost(a, b), for b in range(*ends); begins[b] is that a.

    cost(a, b) is the least loss of a line on the blocks from a up to b, plus spread · excess² if
    its slope is past `low` or `high` by that excess. It only grows as a falls, which ends the scan.
    """
    low, high, min_points, ceiling = rule
    first, last = blocks.windows[j, 0], blocks.windows[j, 1]
    beyond = merged(blocks.runs, last, ends[0] - 1)
    for b in range(ends[0], ends[1]):
        if b > last:
            beyond = merge(beyond, run_at(blocks.runs, b - 1))
        run, best = beyond, ceiling
        for a in range(min(b, last), first - 1, -1):
            if a < min(b, last):
                run = merge(run, run_at(blocks.runs, a))
            if run.cost >= best:
                break
            excess = max(low - run.slope, run.slope - high, 0.0)
            cost = before[a] + run.cost + run.spread * excess * excess
            if cost < best and blocks.latest[b] - blocks.earliest[a] >= min_points:
                costs[b] = best = cost
                begins[b] = a
