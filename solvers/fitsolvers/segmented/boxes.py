"""A bound on continuous least squares, with each breakpoint confined to a box in the plane.

A box is a block of the x axis times an interval of heights. A segment costs at least the least
loss, on the points between two blocks, of a line within its slope limits that meets both boxes.
The shortest path through one box for each breakpoint is therefore a bound. Unlike the fit with
jumps it tends to the optimum as the boxes shrink, since a line can jump only within a box.
With slope limits, the loss is that of `multipliers`, less its constant.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.jit import helper, kernel
from fitsolvers.linalg.runs import Run, merge, point, run_at, runs_between
from fitsolvers.segmented.multipliers import Shifted

_WORK_PER_CALL = 2_000_000
_PADDING = 64 * EPS
"""Boxes widen by this share of the terms of a line's height, so that rounding cannot shut one."""

Span = tuple[float, float]


class Grid(NamedTuple):
    """Block i is the closed interval from ``x[i]`` to ``x[i + 1]``, two of the points.

    The first and last blocks have no width, and hold the ends of the line.

    Attributes
    ----------
    x, y, w : arrays
        The points at which blocks meet.
    before, through : int arrays
        The rows before each of those points, and up to and including it.
    runs : array
        Of each block's points, without the first.
    on_low, on_high : arrays
        The multipliers' terms of `Shifted`, summed over each block.
    widest : (float, float)
        The limits that they belong to.
    """

    x: Floats
    y: Floats
    w: Floats
    before: Indices
    through: Indices
    runs: Floats
    on_low: Floats
    on_high: Floats
    widest: Span


class Boxes(NamedTuple):
    """Where one breakpoint may lie, in order of block.

    `ahead` bounds the loss of the points from the block's right end on, for every line under the
    ceiling that has this breakpoint in the box.
    """

    block: Indices
    low: Floats
    high: Floats
    ahead: Floats

    def take(self, which: Indices) -> "Boxes":
        """Those boxes, in that order."""
        return Boxes._make(field[which] for field in self)


class Arrivals(NamedTuple):
    """The least cost behind each box, if the breakpoint before is in another block, or the same."""

    apart: Floats
    together: Floats


class _Sources(NamedTuple):
    """The boxes of the breakpoint before: block i has those from ``starts[i]`` on.

    `leaving` is the cost up to the block's right end, and `least` its minimum over each block.
    `staying` is the cost up to its left end.
    """

    starts: Indices
    low: Floats
    high: Floats
    leaving: Floats
    staying: Floats
    least: Floats
    first: int


def grid_of(x: Floats, data: Shifted, w: Floats, tally: Indices, nodes: Indices) -> Grid:
    """With blocks between those points, of which the first and the last are given twice."""
    runs = runs_between(x, data.y, w, nodes + 1)
    on_low = np.pad(np.add.reduceat(data.on_low, nodes[1:-2]), 1)
    on_high = np.pad(np.add.reduceat(data.on_high, nodes[1:-2]), 1)
    rows = tally[nodes], tally[nodes + 1]
    return Grid(x[nodes], data.y[nodes], w[nodes], *rows, runs, on_low, on_high, data.widest)


def shortest_paths(
    grid: Grid, inner: Floats, layers: list[Boxes], limits: Floats, min_points: int, ceiling: float
) -> Generator[float, None, list[Arrivals]]:
    """For each layer of boxes, from the line's start to its end. Yields zeros, to be stopped.

    `inner` bounds the loss of the points inside each block, if it holds just one breakpoint. A cost
    that reaches the ceiling, once the box's `ahead` is added, is infinite.
    """
    found, edges = [Arrivals(np.zeros(1), np.full(1, np.inf))], np.arange(len(grid.x))
    for earlier, boxes, (low, high) in zip(layers, layers[1:], limits.tolist(), strict=False):
        apart, together = found[-1]
        leaving = np.minimum(apart + inner[earlier.block], together)
        least = np.full(len(inner), np.inf)
        np.minimum.at(least, earlier.block, leaving)
        costs = leaving, np.minimum(apart, together), least, int(np.argmax(least < np.inf))
        sources = _Sources(np.searchsorted(earlier.block, edges), earlier.low, earlier.high, *costs)
        caps, done = ceiling - boxes.ahead, 0
        new = Arrivals(caps.copy(), caps.copy())
        while done < len(caps):
            done = _arrive(grid, sources, boxes, new, (low, high), min_points, done, _WORK_PER_CALL)
            yield 0.0
        found.append(Arrivals._make(np.where(cost < caps, cost, np.inf) for cost in new))
    return found


@kernel
def _arrive(
    grid: Grid,
    sources: _Sources,
    boxes: Boxes,
    new: Arrivals,
    limits: Span,
    min_points: int,
    begin: int,
    work: int,
) -> int:
    """apart[c] ← min(apart[c], leaving[i] + cost(i, c)) over the boxes i of earlier blocks.

    It takes the boxes c from `begin` on, a block at a time, and returns the next when the work is
    done. A run's loss only grows with its length, which ends the scan.
    """
    while begin < len(boxes.block) and work > 0:
        b, end, cap = boxes.block[begin], begin, -math.inf
        while end < len(boxes.block) and boxes.block[end] == b:
            if grid.through[b + 1] - grid.before[b] >= min_points:
                _within_block(grid, sources, boxes, new.together, limits, end)
            cap = max(cap, new.apart[end])
            end += 1
        between, on_low, on_high = point(0.0, 0.0, 0.0), 0.0, 0.0
        for a in range(b - 1, sources.first - 1, -1):
            work -= 1
            if between.cost >= cap:
                break
            has_rows = grid.through[b + 1] - grid.before[a] >= min_points
            if has_rows and sources.least[a] + between.cost < cap:
                run = merge(between, point(grid.w[a + 1], grid.x[a + 1], grid.y[a + 1]))
                run = _with_multipliers(run, on_low, on_high, grid.widest)
                cap = _across(grid, sources, boxes, new.apart, limits, run, a, begin, end, cap)
                work -= 2 * (end - begin)
            if a:
                between = merge(between, run_at(grid.runs, a))
                on_low += grid.on_low[a]
                on_high += grid.on_high[a]
        begin = end
    return begin


@helper
def _with_multipliers(run: Run, on_low: float, on_high: float, widest: Span) -> Run:
    """Add on_low · (s − low) + on_high · (high − s) to the cost of the slope s.

    That completes the square to another run, whose cost is lowered by what may have cancelled.
    """
    if on_low + on_high == 0 or run.spread <= 0:
        return run
    lower = on_low * (run.slope - widest[0]) if on_low else 0.0
    upper = on_high * (widest[1] - run.slope) if on_high else 0.0
    turn = (on_high - on_low) / (2 * run.spread)
    saved = run.spread * turn * turn
    sizes = abs(lower) + abs(upper) + saved + (on_low + on_high) * (abs(run.slope) + abs(turn))
    cost = run.cost + lower + upper - saved - _PADDING * sizes
    return Run(run.weight, run.x, run.y, run.spread, run.slope + turn, cost)


@helper
def _rise(slopes: Span, width: float) -> Span:
    """The least and greatest rise of a line with such a slope, over any distance up to `width`."""
    if width == 0:
        return 0.0, 0.0
    return min(slopes[0] * width, 0.0), max(slopes[1] * width, 0.0)


@helper
def _within_block(
    grid: Grid, sources: _Sources, boxes: Boxes, costs: Floats, limits: Span, c: int
) -> None:
    """Reach box c from its own block, at no cost, wherever the slope limits allow the rise."""
    b = boxes.block[c]
    fall, rise = _rise(limits, (grid.x[b + 1] - grid.x[b]) * (1 + _PADDING))
    for i in range(sources.starts[b], sources.starts[b + 1]):
        if sources.low[i] + fall <= boxes.high[c] and boxes.low[c] <= sources.high[i] + rise:
            costs[c] = min(costs[c], sources.staying[i])


@helper
def _across(
    grid: Grid,
    sources: _Sources,
    boxes: Boxes,
    costs: Floats,
    limits: Span,
    run: Run,
    a: int,
    begin: int,
    end: int,
    cap: float,
) -> float:
    """Reach one block's boxes from block a, over that run. Returns their greatest cost, `cap`.

    A line that costs less than the cap has spread · (slope − run.slope)² below what is left of it.
    That limits its rise within either block, so each box bounds its height at one end of the run.
    However steep it is, both of those heights also lie between those of its two breakpoints.
    """
    b, least = boxes.block[begin], sources.least[a] + run.cost
    excess = max(limits[0] - run.slope, run.slope - limits[1], 0.0)
    if least + run.spread * excess * excess >= cap:
        return cap
    reach = math.sqrt((cap - least) / run.spread) if run.spread > 0 else math.inf
    slopes = max(run.slope - reach, limits[0]), min(run.slope + reach, limits[1])
    fall_a, rise_a = _rise(slopes, grid.x[a + 1] - grid.x[a])
    fall_b, rise_b = _rise(slopes, grid.x[b + 1] - grid.x[b])
    left, right = run.x - grid.x[a + 1], grid.x[b] - run.x
    steepest = abs(run.slope) + excess + (reach if run.spread > 0 else 0.0)
    padding = _PADDING * (abs(run.y) + steepest * max(abs(grid.x[a]), abs(grid.x[b + 1])))
    below, above = run.y + padding, run.y - padding
    curvature = 1 / (1 / run.weight + right * right / run.spread) if run.spread > 0 else 0.0
    cap = -math.inf
    for c in range(begin, end):
        last = boxes.low[c] - rise_b - below, boxes.high[c] - fall_b - above
        miss = max(last[0] - run.slope * right, run.slope * right - last[1], 0.0)
        at_least = run.cost + max(curvature * miss * miss, run.spread * excess * excess)
        if sources.least[a] + at_least < costs[c]:
            for i in range(sources.starts[a], sources.starts[a + 1]):
                if sources.leaving[i] + at_least < costs[c]:
                    first = sources.low[i] + fall_a - below, sources.high[i] + rise_a - above
                    low = min(sources.low[i], boxes.low[c]) - below
                    high = max(sources.high[i], boxes.high[c]) - above
                    first = max(first[0], low), min(first[1], high)
                    second = max(last[0], low), min(last[1], high)
                    extra = _least_extra(run, left, right, first, second, limits)
                    costs[c] = min(costs[c], sources.leaving[i] + run.cost + extra)
        cap = max(cap, costs[c])
    return cap


@helper
def _clip(value: float, low: float, high: float) -> float:
    """The nearest number from low to high."""
    return min(max(value, low), high)


@helper
def _least_extra(
    run: Run, left: float, right: float, first: Span, last: Span, limits: Span
) -> float:
    """min of weight · u² + spread · (s − run.slope)² over the lines of slope s within the limits.

    u is the height at the run's mean x, above its mean y. The heights at its ends, u − s · left and
    u + s · right, must lie in `first` and `last`. Without limits, the minimum of a convex quadratic
    on a rectangle is on a side that the free minimum violates, so two candidates suffice. The least
    cost for given s is convex, so if that s is past a limit, the minimum is on the limit.
    """
    weight, spread, length = run.weight, run.spread, left + right
    least, slope = math.inf, run.slope
    if spread > 0:
        height = _clip(-run.slope * left, *first)
        s = (spread * run.slope - weight * height * left) / (spread + weight * left * left)
        slope = _clip(s, (last[0] - height) / length, (last[1] - height) / length)
        least = weight * (height + slope * left) ** 2 + spread * (slope - run.slope) ** 2
        height = _clip(run.slope * right, *last)
        s = (spread * run.slope + weight * height * right) / (spread + weight * right * right)
        s = _clip(s, (height - first[1]) / length, (height - first[0]) / length)
        other = weight * (height - s * right) ** 2 + spread * (s - run.slope) ** 2
        if other < least:
            least, slope = other, s
        if limits[0] <= slope <= limits[1]:
            return least
    slope = _clip(slope, *limits)
    low = max(first[0] + slope * left, last[0] - slope * right)
    high = min(first[1] + slope * left, last[1] - slope * right)
    if low > high:
        return math.inf
    return weight * max(low, -high, 0.0) ** 2 + spread * (slope - run.slope) ** 2


@kernel
def inner_costs(x: Floats, y: Floats, w: Floats, nodes: Indices, wanted: Indices) -> Floats:
    """For each wanted block, the least loss of two separate lines on the points inside it."""
    costs = np.zeros(len(nodes) - 1)
    for block in wanted:
        first, end = nodes[block] + 1, nodes[block + 1]
        heads, run = np.zeros(max(end - first, 0) + 1), point(0.0, 0.0, 0.0)
        for p in range(first, end):
            run = merge(run, point(w[p], x[p], y[p]))
            heads[p + 1 - first] = run.cost
        least, run = run.cost, point(0.0, 0.0, 0.0)
        for p in range(end - 1, first - 1, -1):
            run = merge(run, point(w[p], x[p], y[p]))
            least = min(least, heads[p - first] + run.cost)
        costs[block] = least
    return costs
