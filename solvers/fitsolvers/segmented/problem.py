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
from fitsolvers.segmented.covariates import NO_COVARIATES, Covariates, covariates_of
from fitsolvers.status import Claim
from fitsolvers.tolerances import CONVEX_TOL, MET

_RECURSION_SHARE = 1e-3
"""The share of the tolerance that least squares uses: to its recursion a finer gap is no dearer."""
_LEAST_GAIN = 1e-10
"""A descent ends at gains below this share, which the rounding of a long sum can fake."""
_FORCE = 1e10
"""A forced point outweighs all rows by this. A bound then falls short by about its reciprocal."""
_LEAST_MISS = 1e-3
"""Added to the miss of a forced point, so that even a slight one outweighs all rows."""
_SLIVER = 1e-12
"""Of a gap. Moving a breakpoint so far changes no loss that a gap can show."""


class Line(NamedTuple):
    """Segment j begins at ``starts[j]`` with that height and slope. The first begins at min x.

    `coef` multiplies the covariates, if there are any.
    """

    starts: Floats
    heights: Floats
    slopes: Floats
    coef: Floats = np.empty(0)


class Forced(NamedTuple):
    """The points that a line must pass, in order, each with the covariates that stand for zero."""

    x: Floats
    y: Floats
    Z: Floats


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
    """A line in the user's terms, whose heights are above `level` at the covariates' origin."""

    line: Line
    level: float
    determined: bool = True
    covariates: Covariates = NO_COVARIATES


class Sample:
    """The rows in order of x, scaled by powers of two. For least squares, ties are pooled.

    Attributes
    ----------
    x, y, w, Z : arrays
        The rows, and their covariates. Those prevent pooling.
    forced : Forced
        Pooled, each is a row so heavy that the searches for least squares need no other word of it.
    plain : array
        `w` without that weight.
    points : (n,) array
        The distinct x, forced ones included. A *cut* c parts the first c of them from the rest.
    firsts : (n + 1,) int array
        Each point's first row.
    tally : (n + 1,) int array
        How many of the user's rows lie before each cut.
    within : float
        The part of the loss that pooling took out.
    wild : bool
        Whether some y are so far out that their mean is no level for the rest.
    budget : Budget or None
        That of the solve, whose time limit a single large fit must keep too.
    """

    budget: Budget | None = None

    def __init__(
        self,
        x: Floats,
        y: Floats,
        weights: Floats | None,
        loss: Loss,
        Z: Floats | None = None,
        through: Floats | None = None,
        has_free_slopes: bool = True,
    ) -> None:
        Z = np.empty((len(x), 0)) if Z is None else Z
        require_memory(30 * len(x) + 8 * Z.size, "a broken line through this many rows")
        w = np.ones(len(x)) if weights is None else weights
        if (x[1:] < x[:-1]).any():
            order = np.argsort(x, kind="stable")
            x, y, w, Z = x[order], y[order], w[order], Z[order]
        forced_x, forced_y = np.empty((2, 0)) if through is None else through.T
        zeros = np.zeros((len(forced_x), Z.shape[1]))
        self.covariates = NO_COVARIATES
        if Z.shape[1]:
            every = np.vstack([Z, zeros]), np.append(x, forced_x), np.append(y, forced_y)
            self.covariates = covariates_of(*every, has_free_slopes)
        first, last = forced_x.min(initial=x[0]), forced_x.max(initial=x[-1])
        # Only an offset that can be taken away exactly is, so that distinct x stay distinct.
        self.origin = first if abs(first) > 2 * (last - first) else 0.0
        self.level, self.loss = float(np.clip(w @ y / w.sum(), y.min(), y.max())), loss
        middle = median(y)
        self.wild = abs(self.level - middle) > WILD * typical_size(y)
        if self.wild:
            self.level = middle
        spread = np.abs(forced_y - self.level).max(initial=np.abs(y - self.level).mean())
        sizes = np.array([last - first, spread, w.mean()])
        self.x_unit, self.y_unit, weight_unit = power_of_two(sizes).tolist()
        self.loss_unit = weight_unit * self.y_unit**loss.degree
        self.floor = gap_floor(loss, y, w) / self.loss_unit
        self.x = x = (x - self.origin) / self.x_unit
        self.y, self.Z = (y - self.level) / self.y_unit, self.covariates.standard(Z)
        self.w = self.plain = w / weight_unit
        self.forced = Forced(
            (forced_x - self.origin) / self.x_unit,
            (forced_y - self.level) / self.y_unit,
            self.covariates.standard(zeros),
        )
        self.firsts = np.flatnonzero(np.r_[True, x[1:] > x[:-1], True])
        self.points = x[self.firsts[:-1]]
        if len(forced_x):
            self.points = np.union1d(self.points, self.forced.x)
            self.firsts = self.edges(self.points)
        self.tally, self.within = self.firsts, 0.0
        if self.is_pooled:
            self._pool()

    @property
    def has_covariates(self) -> bool:
        """Whether any that is kept ties the segments together."""
        return self.Z.shape[1] > 0

    @property
    def is_pooled(self) -> bool:
        """Whether each point is one row."""
        return self.loss.is_quadratic and not self.has_covariates

    def reweighted(self, w: Floats, coef: Floats) -> "Sample":
        """The same rows for least squares with other weights, less that part of the covariates."""
        other, (x, y, Z) = copy.copy(self), self.forced
        other.loss, other.forced = Squares(), Forced(x, y - Z @ coef, Z[:, :0])
        other.y, other.Z = self.y - self.Z @ coef, self.Z[:, :0]
        other.w = other.plain = w / w.mean()
        other.floor = gap_floor(other.loss, other.y, other.w)
        other.within = 0.0
        other._pool()
        other.within += self.within / float(w.mean())  # what an earlier pooling took out
        return other

    def _pool(self) -> None:
        n, (forced_x, forced_y, _) = len(self.points), self.forced
        if n == len(self.x) and not len(forced_x):
            return
        places = np.arange(n).repeat(np.diff(self.firsts))
        self.plain = np.bincount(places, self.w, n)
        forced, total = np.searchsorted(self.points, forced_x), self.plain.copy()
        total[forced] = _FORCE * self.w.sum()
        mean = np.bincount(places, self.w * self.y, n) / total
        mean[forced] = forced_y
        self.within = float(self.w @ (self.y - mean[places]) ** 2)
        self.x, self.y, self.w, self.Z = self.points, mean, total, np.empty((n, 0))
        self.firsts = np.arange(n + 1)

    def edges(self, starts: Floats) -> Indices:
        """The first row of each segment, and the end."""
        return np.append(np.searchsorted(self.x, starts), len(self.x))

    def residuals(self, line: Line) -> Floats:
        """Of the rows."""
        starts, heights, slopes = np.repeat(line[:3], np.diff(self.edges(line.starts)), axis=1)
        r = self.y - heights - slopes * (self.x - starts)
        return r - self.Z @ line.coef if self.has_covariates else r

    def miss(self, line: Line) -> float:
        """How far it is from the forced points at most; zero if it meets them."""
        x, y, Z = self.forced
        if not len(x):
            return 0.0
        j = np.searchsorted(line.starts[1:], x, "right")
        fitted = line.heights[j] + line.slopes[j] * (x - line.starts[j]) + Z @ line.coef
        return miss if (miss := float(np.abs(y - fitted).max())) > 2 * MET else 0.0

    def blur(self, line: Line, objective: float) -> float:
        """How far the rounding of a line's residuals can move its loss."""
        steepness = np.abs(line.slopes).repeat(np.diff(self.edges(line.starts)))
        terms = np.abs(self.y) + steepness * np.abs(self.x)
        if self.has_covariates:
            terms += np.abs(self.Z) @ np.abs(line.coef)
        errors = self.loss(2 * EPS * terms, self.plain)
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

    def snapped(self, knots: Floats) -> Floats:
        """On a point if within rounding of it, where a sliver of a segment could be any steep."""
        after = np.searchsorted(self.points, knots).clip(1, len(self.points) - 1)
        left, right = self.points[after - 1], self.points[after]
        nearest = np.where(knots - left < right - knots, left, right)
        return np.where(np.abs(knots - nearest) <= _SLIVER * (right - left), nearest, knots)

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
        coef = self.covariates.for_user(line.coef) * self.y_unit
        return Line(starts, heights, line.slopes * (self.y_unit / self.x_unit), coef)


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
        if self.sample.covariates.doubt:
            return 0.0
        return max(super().proved(bound) - self.blur, 0.0)

    def offer(self, line: Line) -> bool:
        """Keep the line if it is the best. Returns whether it gains more than rounding."""
        sample = self.sample
        objective = sample.loss(sample.residuals(line), sample.plain) + sample.within
        if miss := sample.miss(line):  # worse than any that meets them, yet a guide towards one
            objective += _FORCE * sample.plain.sum() * (_LEAST_MISS + miss) ** sample.loss.degree
        gains = objective < self.objective * (1 - _LEAST_GAIN) - CONVEX_TOL * sample.floor
        if self.keep(line, objective):
            self.blur = sample.blur(line, objective)
        return gains
