"""A broken-line fit in standard form, the rules for its segments, and the best line so far."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices, power_of_two, require_memory
from fitsolvers.budget import Budget
from fitsolvers.engines.search import Incumbent
from fitsolvers.losses import Loss, Squares
from fitsolvers.scales import WILD, gap_floor, median, typical_size
from fitsolvers.status import Claim
from fitsolvers.tolerances import CONVEX_TOL

_RECURSION_SHARE = 1e-3
"""The share of the tolerance that least squares uses: to its recursion a finer gap is no dearer."""
_LEAST_GAIN = 1e-10
"""A descent ends at gains below this share, which the rounding of a long sum can fake."""


class Line(NamedTuple):
    """Segment j begins at ``starts[j]`` with that height and slope. The first begins at min x."""

    starts: Floats
    heights: Floats
    slopes: Floats


class Rules(NamedTuple):
    """`limits` has each segment's least and greatest slope. A segment holds `min_points` rows.

    A row on a breakpoint of a continuous line counts for both of its segments.
    """

    limits: Floats
    continuous: bool
    min_points: int

    @property
    def squeeze(self) -> bool:
        """Whether it may pay to give a segment no length, and so escape its rules."""
        return self.continuous and bool(self.min_points or np.isfinite(self.limits).any())


@dataclass(frozen=True, kw_only=True)
class SegmentedSolution(Claim):
    """A line in the user's terms, whose heights are above `level`."""

    line: Line
    level: float
    determined: bool = True


class Sample:
    """The rows in order of x, scaled by powers of two. For least squares, ties are pooled.

    Attributes
    ----------
    x, y, w : arrays
        The rows.
    points : (n,) array
        The distinct x. A *cut* c parts the first c of them from the rest.
    firsts : (n + 1,) int array
        Each point's first row.
    tally : (n + 1,) int array
        How many of the user's rows lie before each cut.
    within : float
        The part of the loss that pooling took out.
    wild : bool
        Whether some y are so far out that their mean is no level for the rest.
    """

    def __init__(self, x: Floats, y: Floats, weights: Floats | None, loss: Loss) -> None:
        require_memory(30 * len(x), "a broken line through this many rows")
        w = np.ones(len(x)) if weights is None else weights
        if (x[1:] < x[:-1]).any():
            order = np.argsort(x, kind="stable")
            x, y, w = x[order], y[order], w[order]
        # Only an offset that can be taken away exactly is, so that distinct x stay distinct.
        self.origin = x[0] if abs(x[0]) > 2 * (x[-1] - x[0]) else 0.0
        self.level, self.loss = float(np.clip(w @ y / w.sum(), y.min(), y.max())), loss
        middle = median(y)
        self.wild = abs(self.level - middle) > WILD * typical_size(y)
        if self.wild:
            self.level = middle
        sizes = np.array([x[-1] - x[0], np.abs(y - self.level).mean(), w.mean()])
        self.x_unit, self.y_unit, weight_unit = power_of_two(sizes).tolist()
        self.loss_unit = weight_unit * self.y_unit**loss.degree
        self.floor = gap_floor(loss, y, w) / self.loss_unit
        self.x = x = (x - self.origin) / self.x_unit
        self.y = (y - self.level) / self.y_unit
        self.w, self.within = w / weight_unit, 0.0
        self.tally = self.firsts = np.flatnonzero(np.r_[True, x[1:] > x[:-1], True])
        self.points = x[self.firsts[:-1]]
        if loss.is_quadratic:
            self._pool()

    def reweighted(self, w: Floats) -> "Sample":
        """The same rows for least squares with other weights."""
        other = copy.copy(self)
        other.loss, other.w = Squares(), w / w.mean()
        other.floor = gap_floor(other.loss, self.y, other.w)
        other._pool()
        return other

    def _pool(self) -> None:
        if len(self.points) < len(self.x):
            total = np.add.reduceat(self.w, self.firsts[:-1])
            mean = np.add.reduceat(self.w * self.y, self.firsts[:-1]) / total
            self.within = float(self.w @ (self.y - mean.repeat(np.diff(self.firsts))) ** 2)
            self.x, self.y, self.w = self.points, mean, total
            self.firsts = np.arange(len(mean) + 1)

    def edges(self, starts: Floats) -> Indices:
        """The first row of each segment, and the end."""
        return np.append(np.searchsorted(self.x, starts), len(self.x))

    def residuals(self, line: Line) -> Floats:
        """Of the rows."""
        starts, heights, slopes = np.repeat(line, np.diff(self.edges(line.starts)), axis=1)
        return self.y - heights - slopes * (self.x - starts)

    def blur(self, line: Line, objective: float) -> float:
        """How far the rounding of a line's residuals can move its loss."""
        steepness = np.abs(line.slopes).repeat(np.diff(self.edges(line.starts)))
        errors = self.loss(2 * EPS * (np.abs(self.y) + steepness * np.abs(self.x)), self.w)
        if self.loss.is_quadratic:
            return errors + 2 * (errors * objective) ** 0.5
        return errors * max(self.loss.slopes) / self.loss.slopes[1]

    def admits(self, knots: Floats, rules: Rules) -> bool:
        """Whether those breakpoints are in order, and leave each segment its rows."""
        ends = np.r_[self.points[0], knots, self.points[-1]]
        cuts = np.searchsorted(self.points, ends[1:], "right" if rules.continuous else "left")
        cuts[-1] = len(self.points)
        rows = self.tally[cuts] - self.tally[np.searchsorted(self.points, ends[:-1])]
        return bool((np.diff(ends) >= 0).all() and (rows >= rules.min_points).all())

    def between(self, cuts: Indices) -> Floats:
        """The middle of each cut's gap."""
        left, right = self.points[cuts - 1], self.points[cuts]
        return np.maximum((left + right) / 2, np.nextafter(left, right))

    def for_user(self, line: Line, continuous: bool) -> Line:
        """With the same lines, whatever rounding does to the breakpoints."""
        starts = self.origin + line.starts * self.x_unit
        if not continuous:
            before = self.points[np.searchsorted(self.points, line.starts[1:]) - 1]
            earliest = np.nextafter(self.origin + before * self.x_unit, np.inf)
            starts[1:] = np.maximum(starts[1:], earliest)
        moved = (starts - self.origin) / self.x_unit - line.starts
        heights = (line.heights + line.slopes * moved) * self.y_unit
        return Line(starts, heights, line.slopes * (self.y_unit / self.x_unit))


class BestLine(Incumbent[Line]):
    """The best line so far, with the problem that its searches work on."""

    blur = 0.0
    hopeless = False  # whether the search ended without trying for a proof

    def __init__(self, sample: Sample, rules: Rules, budget: Budget) -> None:
        share = _RECURSION_SHARE if sample.loss.is_quadratic else 0.5
        # An exact fit closes at half the tolerance times the floor, whatever the share.
        super().__init__(share * budget.tol, sample.floor / (2 * share), sample.loss_unit)
        self.sample = sample
        self.rules = rules
        self.budget = budget
        self.segments = len(rules.limits)

    def proved(self, bound: float) -> float:
        """Less what the rounding of the residuals can hide, beside a huge y or a steep segment."""
        return max(super().proved(bound) - self.blur, 0.0)

    def offer(self, line: Line) -> bool:
        """Keep the line if it is the best. Returns whether it gains more than rounding."""
        sample = self.sample
        objective = sample.loss(sample.residuals(line), sample.w) + sample.within
        gains = objective < self.objective * (1 - _LEAST_GAIN) - CONVEX_TOL * sample.floor
        if self.keep(line, objective):
            self.blur = sample.blur(line, objective)
        return gains
