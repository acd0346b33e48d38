"""One step of the exact recursion for continuous least squares: a segment more, up to a cut.

An optimal breakpoint is on a point, or in a gap where the fits on its two sides meet unforced
(Hudson, 1966). So each way to reach a cut is a *label* of one of two kinds:

- on the point before the cut: a cost that is a parabola in the height there, valid on an interval.
  Only the lower envelope of these is kept;
- in the gap: one last line and its cost. The next line must cross it within the gap. It is kept
  unless every such crossing can be reached for less.

A segment's slope is free, or rests on one of its limits. One that its points would leave loose can
be turned until a breakpoint meets a point, so it need not be tried.
"""

import math
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.jit import helper, integer, kernel
from fitsolvers.linalg.runs import Run, merge, merged, run_at
from fitsolvers.segmented import envelope as envelopes
from fitsolvers.segmented.envelope import PIECES, Envelope, Parabola
from fitsolvers.segmented.jumps import Blocks

COST, HEIGHT, CURVATURE, SLOPE, TURN, PARENT, CUT, LOW, HIGH = range(9)
"""A label's fields. At HEIGHT + δ it costs COST + CURVATURE δ², and its last line has the slope
SLOPE + TURN δ. A label in a gap has no curvature."""
FIELDS = 9
ON_POINT, IN_GAP, END = range(3)
"""Where a cut's labels of each kind begin, and where they end."""

_SAME_LINE = 16 * EPS
"""Lines this close, relative to their heights, differ by less than the rounding of either."""
_RECENT = 16  # labels of the next lower costs, among which a repeated line is sought

Span = tuple[float, float]


class Step(NamedTuple):
    """The data, and the labels at the cuts before and after this segment.

    Attributes
    ----------
    before, after : (cuts, 3) int arrays
        Each cut's ON_POINT, IN_GAP and END. The labels in the gap are in order of cost.
    least : array
        The least cost at each earlier cut.
    ceilings : array
        The cost from which a label at each later cut cannot win.
    squeeze : bool
        Whether a segment may have no length.
    tie : float
        Costs this close are equal but for rounding.
    """

    points: Floats
    blocks: Blocks
    labels: Floats
    before: Indices
    after: Indices
    least: Floats
    ceilings: Floats
    window: tuple[int, int]
    limits: tuple[float, float]
    min_points: int
    tally: Indices
    squeeze: bool
    tie: float
    is_last: bool


class Fit(NamedTuple):
    """A segment's best line, seen from its last point. The fields are a label's."""

    cost: float
    height: float
    curvature: float
    slope: float
    turn: float


@kernel
def extend(s: Step, env: Envelope, b: int, last: int, count: int, work: int) -> tuple[int, int]:
    """Make the labels of cuts from b on, until the work is done or an array is too small.

    The cost of reaching cut b at the height h is F(b, h) = min of F(a, ·) + loss(a, b, ℓ) over the
    earlier cuts a and the lines ℓ that end at h and join a label of a. Returns the next cut, and
    the new count of labels.
    """
    runs, (first, latest) = s.blocks.runs, s.window
    beyond, gaps = merged(runs, latest, b - 1), np.empty((len(env.breaks), FIELDS))
    while b <= last and work > 0:
        if b > latest:
            beyond = merge(beyond, run_at(runs, b - 1))
        envelopes.clear(env)
        run, found = beyond, integer(0)
        for a in range(min(b, latest), first - 1, -1):
            if a < min(b, latest):
                run = merge(run, run_at(runs, a))
            work -= 1
            if run.cost >= s.ceilings[b]:
                break
            if s.least[a] + run.cost < s.ceilings[b] and (a < b or s.squeeze):
                work -= s.before[a, END] - s.before[a, ON_POINT]
                found = _from_points(s, env, a, b, run, gaps, found)
                found = _from_gaps(s, env, a, b, run, gaps, found)
        if envelopes.is_full(env) or found > len(gaps) or count + len(gaps) + found > len(s.labels):
            break
        count = _store(s, env, b, gaps[:found], count)
        b += 1
    return b, count


@helper
def _line(s: Step, run: Run, mode: int, end: float) -> Fit:
    """The run's line with a free slope (mode 0), or on its lower or upper limit; or infinite cost.

    A free line's height at `end` has the variance 1 / weight + (end − mean x)² / spread. The
    curvature is the reciprocal, and the turn is the slope's covariance with that height, over it.
    """
    (low, high), offset = s.limits, end - run.x
    if mode == 0:
        if s.squeeze and run.spread <= 0:  # any slope will do
            return Fit(run.cost, run.y, run.weight, min(max(0.0, low), high), 0.0)
        if low == high or run.spread <= 0:
            return Fit(math.inf, 0.0, 1.0, 0.0, 0.0)
        curvature = 1 / (1 / run.weight + offset * offset / run.spread)
        turn = curvature * offset / run.spread
        return Fit(run.cost, run.y + run.slope * offset, curvature, run.slope, turn)
    slope = low if mode == 1 else high
    if math.isinf(slope) or (mode == 2 and low == high):
        return Fit(math.inf, 0.0, 1.0, 0.0, 0.0)
    cost = run.cost + run.spread * (slope - run.slope) ** 2
    return Fit(cost, run.y + slope * offset, run.weight, slope, 0.0)


@helper
def _back(fit: Fit, distance: float) -> tuple[float, float]:
    """height + δ − (slope + turn δ) · distance, the line that far back: at δ = 0, and its rate."""
    return fit.height - fit.slope * distance, 1 - fit.turn * distance


@helper
def _within(span: Span, value: float, rate: float, low: float, high: float) -> Span:
    """The part of a span of δ on which value + rate δ lies between low and high."""
    if rate == 0:
        return span if low <= value <= high else (math.inf, -math.inf)
    one, other = (low - value) / rate, (high - value) / rate
    return max(span[0], min(one, other)), min(span[1], max(one, other))


@helper
def _span(s: Step, b: int, fit: Fit) -> Span:
    """The δ at which cost + curvature δ² ≤ the ceiling, and slope + turn δ is within the limits."""
    reach = math.sqrt((s.ceilings[b] - fit.cost) / fit.curvature)
    span = -reach, reach
    return _within(span, fit.slope, fit.turn, *s.limits) if s.squeeze else span


@helper
def _end_on_point(s: Step, env: Envelope, fit: Fit, span: Span, parent: int) -> None:
    """Offer the envelope the parabola cost + curvature δ², for δ in the span."""
    if span[0] < span[1] and not s.is_last:
        low, high = fit.height + span[0], fit.height + span[1]
        row = envelopes.lower(env, Parabola(fit.cost, fit.height, fit.curvature), low, high, s.tie)
        if row >= 0:
            env.parabolas[row, SLOPE], env.parabolas[row, TURN] = fit.slope, fit.turn
            env.parabolas[row, PARENT] = parent
            env.parabolas[row, LOW], env.parabolas[row, HIGH] = low, high


@helper
def _end_in_gap(fit: Fit, parent: int, gaps: Floats, found: int) -> int:
    """List the line at δ = 0 as a label in the gap. Returns the count, even if it overflows."""
    if found < len(gaps):
        gaps[found, COST], gaps[found, PARENT] = fit.cost, parent
        gaps[found, HEIGHT], gaps[found, SLOPE] = fit.height, fit.slope
        gaps[found, CURVATURE] = gaps[found, TURN] = 0.0
    return found + 1


@helper
def _from_points(s: Step, env: Envelope, a: int, b: int, run: Run, gaps: Floats, found: int) -> int:
    """Extend the labels on the point x₀ before cut a, by a line ℓ on the run.

    A label adds COST + CURVATURE (ℓ(x₀) − HEIGHT)², which is one more weighted point of the run,
    and holds for LOW ≤ ℓ(x₀) ≤ HIGH.
    """
    cuts, labels = s.blocks.cuts, s.labels
    if a == 0 or s.tally[cuts[b]] - s.tally[cuts[a] - 1] < s.min_points:
        return found
    start, end = s.points[cuts[a] - 1], s.points[cuts[b] - 1]
    for i in range(s.before[a, ON_POINT], s.before[a, IN_GAP]):
        if labels[i, COST] + run.cost >= s.ceilings[b]:
            continue
        label = Run(labels[i, CURVATURE], start, labels[i, HEIGHT], 0.0, 0.0, labels[i, COST])
        whole = merge(run, label)
        for mode in range(3 if s.squeeze else 1):
            fit = _line(s, whole, mode, end)
            if fit.cost < s.ceilings[b]:
                height, rate = _back(fit, end - start)
                span = _within(_span(s, b, fit), height, rate, labels[i, LOW], labels[i, HIGH])
                _end_on_point(s, env, fit, span, i)
                if span[0] <= 0 <= span[1]:
                    found = _end_in_gap(fit, i, gaps, found)
    return found


@helper
def _from_gaps(s: Step, env: Envelope, a: int, b: int, run: Run, gaps: Floats, found: int) -> int:
    """Extend the labels in the gap at cut a, by a line ℓ that is fitted to the run alone.

    The costs add. ℓ must cross the label's line m in the gap: ℓ − m has opposite signs at its ends.
    """
    cuts, labels = s.blocks.cuts, s.labels
    if s.tally[cuts[b]] - s.tally[cuts[a]] < s.min_points:
        return found
    if a == b:
        for i in range(s.before[a, IN_GAP], s.before[a, END]):
            if labels[i, COST] < s.ceilings[b]:
                same = Fit(labels[i, COST], labels[i, HEIGHT], 0.0, labels[i, SLOPE], 0.0)
                found = _end_in_gap(same, i, gaps, found)
        return found
    left = s.points[max(cuts[a] - 1, 0)]
    right = s.points[cuts[a]]
    end = s.points[cuts[b] - 1]
    for mode in range(3 if s.squeeze else 1):
        own, ended = _line(s, run, mode, end), False
        at_left, left_rate = _back(own, end - left)
        _, right_rate = _back(own, end - right)
        for i in range(s.before[a, IN_GAP], s.before[a, END]):
            fit = Fit(own.cost + labels[i, COST], own.height, own.curvature, own.slope, own.turn)
            if fit.cost >= s.ceilings[b]:
                break
            near, span = at_left - labels[i, HEIGHT], _span(s, b, fit)
            far = near + (own.slope - labels[i, SLOPE]) * (right - left)
            for side in (math.inf, -math.inf):
                part = span
                if a:
                    part = _within(part, near, left_rate, min(side, 0.0), max(side, 0.0))
                    part = _within(part, far, right_rate, min(-side, 0.0), max(-side, 0.0))
                _end_on_point(s, env, fit, part, i)
                if part[0] <= 0 <= part[1] and not ended:
                    found, ended = _end_in_gap(fit, i, gaps, found), True
    return found


@kernel
def _store(s: Step, env: Envelope, b: int, gaps: Floats, count: int) -> int:
    """Append cut b's labels: the envelope's pieces, then the gap's by cost. Returns the count."""
    labels, s.after[b, ON_POINT] = s.labels, count
    for piece in range(env.counts[PIECES]):
        owner = env.owners[piece]
        if owner >= 0:
            for field in range(CUT):
                labels[count, field] = env.parabolas[owner, field]
            # Neighbours touch where they meet, so rounding moves the joint far more than the cost.
            overlap = 10 * math.sqrt(s.tie / labels[count, CURVATURE])
            labels[count, LOW] = max(env.breaks[piece] - overlap, env.parabolas[owner, LOW])
            labels[count, HIGH] = min(env.breaks[piece + 1] + overlap, env.parabolas[owner, HIGH])
            labels[count, CUT] = b
            count += 1
    s.after[b, IN_GAP] = count
    cut, kept = s.blocks.cuts[b], integer(0)
    width = s.points[min(cut, len(s.points) - 1)] - s.points[max(cut - 1, 0)]
    for row in range(len(gaps)):
        if not _is_dominated(env, gaps, row, width, s.tie):
            for field in range(CUT):
                gaps[kept, field] = gaps[row, field]
            kept += 1
    for row in np.argsort(gaps[:kept, COST].copy()):
        if _is_repeated(labels, max(s.after[b, IN_GAP], count - _RECENT), count, gaps, row, width):
            continue
        for field in range(CUT):
            labels[count, field] = gaps[row, field]
        labels[count, CUT] = b
        count += 1
    s.after[b, END] = count
    return count


@helper
def _is_dominated(env: Envelope, gaps: Floats, row: int, width: float, tie: float) -> bool:
    """Whether each point of a label's line m, across the gap, is reached for strictly less.

    No optimal line then has its breakpoint there on m. The rival is the envelope's parabola at m's
    height. Its last line meets m at the distance t into the gap if
    δ = (m(t) − HEIGHT − SLOPE t) / (1 + TURN t). As TURN ≥ 0 that is monotone in t, and the cost is
    convex in δ, so it is enough to test the two ends of the gap.
    """
    owner, rivals = env.owners[envelopes.piece_at(env, gaps[row, HEIGHT])], env.parabolas
    if owner < 0:
        return False
    near = gaps[row, HEIGHT] - rivals[owner, HEIGHT]
    far = near + (gaps[row, SLOPE] - rivals[owner, SLOPE]) * width
    far /= 1 + rivals[owner, TURN] * width
    cost = rivals[owner, COST] + rivals[owner, CURVATURE] * max(near * near, far * far)
    is_valid = rivals[owner, LOW] <= rivals[owner, HEIGHT] + far <= rivals[owner, HIGH]
    return is_valid and cost < gaps[row, COST] - tie


@helper
def _is_repeated(
    labels: Floats, first: int, end: int, gaps: Floats, row: int, width: float
) -> bool:
    """Whether one of those labels, which cost no more, has the same line across the gap.

    Two segments on one slope limit make the same line wherever the breakpoint between them is.
    """
    height, slope = gaps[row, HEIGHT], gaps[row, SLOPE]
    for i in range(first, end):
        apart = abs(labels[i, HEIGHT] - height) + abs(labels[i, SLOPE] - slope) * width
        if apart <= _SAME_LINE * abs(height):
            return True
    return False
