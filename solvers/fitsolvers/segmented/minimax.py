"""The exact L∞ broken line, by bisection on the error; and the fewest segments for an error.

Each step asks `corridor` for a path. If there is one it is offered, and scored like any other line.
If not, the bound is the error that the witnesses need, computed from their own rows and rounded
down. So neither end of the gap rests on the rounding of the test itself.
"""

import math
from collections.abc import Iterator

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.errors import InfeasibleError
from fitsolvers.jit import kernel
from fitsolvers.segmented.corridor import (
    Cone,
    Conflict,
    Gates,
    Path,
    Rows,
    find_path,
    set_gates,
    slope_conflict,
)
from fitsolvers.segmented.problem import BestLine, Line, Rules, Sample
from fitsolvers.tolerances import CONVEX_TOL, MET, TINY

_RESOLUTION = 1e-13
"""The bisection ends at this share of the error, or of the gap's floor: some hundred roundings."""
_OWN_ROUNDING = 8 * EPS
"""The share of its size by which a centred y or a gate's end is off, after a few operations."""

_FREE = (-math.inf, math.inf)


def has_corridor(sample: Sample, rules: Rules) -> bool:
    """Whether `search_corridor` solves the fit, which must be in L∞, under these rules.

    With jumps each segment needs a row, so none may be able to end up with forced points alone.
    """
    if sample.loss.is_additive or sample.has_covariates or (rules.limits != rules.limits[0]).any():
        return False
    if rules.continuous:
        return rules.min_points == 0
    bare = np.diff(sample.tally) == 0
    # A segment with a free slope takes at least two gates, unless it is the last.
    is_limited = np.isfinite(rules.limits).any()
    may_lack_rows = bare.any() if is_limited else bare[-1] or (bare[1:] & bare[:-1]).any()
    return rules.min_points <= 1 and not may_lack_rows


def offer_start(best: BestLine) -> None:
    """Offer the flattest line, in linear time. A fit at given breakpoints is dear with many.

    There must be a point for each segment, and one more for a continuous line.
    """
    sample = best.sample
    slope = np.zeros(1).clip(*best.rules.limits[0])
    line = Line(sample.points[:1].copy(), np.zeros(1), slope)
    best.offer(_split(sample, line, best.segments, best.rules.continuous))


def search_corridor(best: BestLine) -> Iterator[float]:
    """Yields lower bounds, infinite if the forced points need more segments. Iterations are tests.

    It halves the logarithm of the error, which may lie anywhere from rounding to the size of y.
    """
    sample, budget = best.sample, best.budget
    low, high = best.rules.limits[0]
    corridor = _Corridor(sample, best.rules.continuous, (low, high), best.segments)
    if not best.found:
        offer_start(best)
    bound = lower = 0.0
    upper = best.objective
    error = _RESOLUTION * sample.floor
    while upper - lower > _RESOLUTION * max(upper, sample.floor):
        budget.iterations += 1
        if (conflict := corridor.conflict(error)).first >= 0:
            bound = max(bound, conflict.error)
            lower = max(error, bound)
        elif (count := corridor.count(error)) > best.segments:
            bound = max(bound, float(corridor.path.errors.min()))
            lower = max(error, bound)
        else:
            if (line := corridor.line(count)) is not None:
                best.offer(_split(sample, line, best.segments, best.rules.continuous))
            upper = min(error, best.objective)
        error = math.sqrt(lower) * math.sqrt(upper)
        # A bound that closes the gap would end the search, a few cheap steps from the exact line.
        if best.gap_to(bound) > best.gap or budget.is_late or budget.allowance(1) < 1:
            yield bound
    yield bound


def fewest_segments(
    sample: Sample, continuous: bool, error: float, limits: tuple[float, float] = _FREE
) -> int:
    """The fewest segments that keep every w |r| within the error, up to the rounding of y.

    The error and the limits on every slope are in the sample's units.

    Raises
    ------
    InfeasibleError
        If tied x, forced points or the limits allow no such line.
    """
    return _within(sample, continuous, error, limits)[1]


def offer_within(best: BestLine, error: float) -> None:
    """Offer the path of `fewest_segments`, so that even a search cut short keeps within it."""
    sample, rules = best.sample, best.rules
    corridor, count = _within(sample, rules.continuous, error, tuple(rules.limits[0]))
    if count <= best.segments and (line := corridor.line(count)) is not None:
        best.offer(_split(sample, line, best.segments, rules.continuous))


def _within(
    sample: Sample, continuous: bool, error: float, limits: tuple[float, float]
) -> tuple["_Corridor", int]:
    corridor = _Corridor(sample, continuous, limits, len(sample.points))
    rows = corridor.rows
    rounding = _OWN_ROUNDING * np.abs(rows.y) + EPS * abs(sample.level) / sample.y_unit
    rows.margin[:] += np.where(rows.reach > 0, rounding, 0.0)
    error = error * (1 + _RESOLUTION) + CONVEX_TOL * sample.floor
    if (conflict := corridor.conflict(error)).first >= 0:
        raise InfeasibleError(_explained(sample, rows, conflict))
    return corridor, corridor.count(error)


class _Corridor:
    """The rows, and the memory that all tests share. The path holds up to `most` segments."""

    def __init__(
        self, sample: Sample, continuous: bool, limits: tuple[float, float], most: int
    ) -> None:
        n = len(sample.points)
        self.sample = sample
        self.continuous = continuous
        self.limits = np.array([limits[1], -limits[0]], float)
        self.rows = _rows(sample, limits)
        self.gates = Gates(sample.points, np.empty((2, n)), _indices(2, n))
        self.cone = Cone(
            hulls=_indices(2, n),
            fronts=_indices(2),
            backs=_indices(2),
            firsts=_indices(2),
            touched=_indices(2),
            slopes=np.empty(2),
            tightest=_indices(2),
        )
        self.path = Path(
            _indices(most), np.empty(most), np.empty(most), _indices(most), np.empty(most)
        )

    def conflict(self, error: float) -> Conflict:
        """Set the gates, and look for two rows that rule out every path."""
        found = Conflict(*set_gates(self.rows, error, self.gates))
        if found.first < 0 and self.continuous:
            return Conflict(*slope_conflict(self.rows, self.gates, self.limits))
        return found

    def count(self, error: float) -> int:
        """Find the path through gates that were set for this error, and are without conflict."""
        return find_path(
            self.rows, self.gates, self.cone, self.path, self.limits, self.continuous, error
        )

    def line(self, count: int) -> Line | None:
        """The path that was just found; None if it is too steep for floating point."""
        x = self.gates.x
        anchors, stops = self.path.anchors[:count], self.path.stops[:count]
        heights, slopes = self.path.heights[:count], self.path.slopes[:count]
        with np.errstate(all="ignore"):
            if self.continuous:
                knots = _crossings(x[anchors], heights, slopes, x[stops[:-1]])
            else:
                knots = self.sample.between(stops[:-1])
            starts = np.append(x[0], knots)
            heights = heights + slopes * (starts - x[anchors])
        if not np.isfinite(heights).all():
            return None
        if self.continuous:
            _join(starts, heights, slopes)
        return Line(starts, heights, slopes.copy())


def _indices(*shape: int) -> Indices:
    return np.empty(shape, np.int64)


def _rows(sample: Sample, limits: tuple[float, float]) -> Rows:
    forced_x, forced_y, _ = sample.forced
    places = np.searchsorted(sample.x, forced_x)
    x = np.insert(sample.x, places, forced_x)
    return Rows(
        x,
        np.insert(sample.y, places, forced_y),
        np.insert(1 / np.maximum(sample.w, TINY), places, 0.0),
        np.insert(np.zeros(len(sample.x)), places, _forced_margin(forced_x, forced_y, limits)),
        np.append(np.searchsorted(x, sample.points), len(x)),
    )


def _forced_margin(x: Floats, y: Floats, limits: tuple[float, float]) -> float:
    """Zero, unless forced points are in line, or at a slope's limit, to within `MET`.

    Then it is as much as lets one segment pass them, as it would but for their rounding.
    """
    x, firsts = np.unique(x, return_index=True)
    run, rise = np.diff(x), np.diff(y[firsts])
    bends = (rise[:-1] * run[1:] - rise[1:] * run[:-1]) / (run[:-1] + run[1:])
    misses = np.abs(np.concatenate([bends, *(rise - limit * run for limit in limits)]))
    misses = misses[misses <= MET]
    if not len(misses):
        return 0.0
    return min(len(x) * float(misses.max() + _OWN_ROUNDING * np.abs(y).max()), MET)


def _crossings(anchors: Floats, heights: Floats, slopes: Floats, stops: Floats) -> Floats:
    """Where each line meets the next: from its anchor on, and before the x that it cannot reach."""
    begins = anchors[:-1]
    before, after = (
        np.abs(heights[1:] + slopes[1:] * (x - anchors[1:]) - heights[:-1] - rise)
        for x, rise in ((begins, 0.0), (stops, slopes[:-1] * (stops - begins)))
    )
    run = (stops - begins) / np.maximum(before + after, TINY)
    knots = np.where(before <= after, begins + before * run, stops - after * run)
    return knots.clip(begins, np.nextafter(stops, -np.inf))


@kernel
def _join(starts: Floats, heights: Floats, slopes: Floats) -> None:
    """Set heights[j + 1] = heights[j] + slopes[j] · length, where it is off by more than rounding.

    A height that comes from a far anchor has the anchor's rounding. The others stay, so that a
    steep segment does not pass the rounding of its breakpoints on to all later ones.
    """
    for j in range(len(starts) - 1):
        end = heights[j] + slopes[j] * (starts[j + 1] - starts[j])
        size = abs(end) + abs((slopes[j + 1] - slopes[j]) * starts[j + 1])
        if abs(heights[j + 1] - end) > _OWN_ROUNDING * size:
            heights[j + 1] = end


def _split(sample: Sample, line: Line, segments: int, continuous: bool) -> Line:
    """The same function in that many segments. The spare breakpoints are spread over the points."""
    spare = segments - len(line.starts)
    if not spare:
        return line
    if continuous:
        free = np.ones(len(sample.points), bool)
        free[np.searchsorted(sample.points, line.starts)] = free[-1] = False
    else:  # each part keeps a row
        free = np.diff(sample.tally) > 0
        free[np.searchsorted(sample.points, sample.x[sample.edges(line.starts)[:-1]])] = False
    cuts = np.flatnonzero(free)
    cuts = cuts[len(cuts) * np.arange(1, spare + 1) // (spare + 1)]
    knots = sample.points[cuts] if continuous else sample.between(cuts)
    starts = np.sort(np.append(line.starts, knots))
    j = np.searchsorted(line.starts, starts, "right") - 1
    heights = line.heights[j] + line.slopes[j] * (starts - line.starts[j])
    return Line(starts, heights, line.slopes[j])


def _explained(sample: Sample, rows: Rows, conflict: Conflict) -> str:
    pair = [conflict.first, conflict.second]
    left, right = sample.origin + rows.x[pair] * sample.x_unit
    forced = int((rows.reach[pair] == 0).sum())
    culprits = ("the rows", "the forced point and the row", "the forced points")[forced]
    if left == right:
        cause = f"{culprits} tied at x = {left:.15g} differ in y"
    else:
        cause = f"no allowed slope joins {culprits} at x = {left:.15g} and {right:.15g}"
    if forced == len(pair):
        return f"no line passes the forced points: {cause}"
    needed = conflict.error * sample.loss_unit
    return f"no line keeps within that error: {cause}, which leaves at least {needed:.6g}"
