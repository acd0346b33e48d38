"""A broken-line problem, and its search for one number of segments."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats
from fitsolvers.budget import Budget
from fitsolvers.engines.search import run
from fitsolvers.errors import InfeasibleError, InputError
from fitsolvers.segmented.fixed import fit_at
from fitsolvers.segmented.forced import cannot_pass
from fitsolvers.segmented.minimax import has_corridor, offer_start
from fitsolvers.segmented.problem import BestLine, Rules, Sample
from fitsolvers.status import relative_gap
from fitsolvers.tolerances import CONVEX_TOL, MET

Search = Callable[[BestLine], Iterator[float]]
"""Offers lines, and yields lower bounds."""


class SegmentedProblem(NamedTuple):
    """In the user's units, but for the sample.

    With `choose`, the segments number from `least` up to those of `rules`. They are the fewest
    whose loss is within `max_error`, if that is given, and else those of the best score.
    """

    sample: Sample
    rules: Rules
    breakpoints: Floats | None
    choose: bool
    least: int = 1
    max_error: float | None = None

    def rules_for(self, segments: int) -> Rules:
        """In the sample's units."""
        limits = self.rules.limits[:segments] * (self.sample.x_unit / self.sample.y_unit)
        least = max(self.rules.min_points, int(not self.rules.continuous))
        return self.rules._replace(limits=limits, min_points=least)

    def allows(self, best: BestLine) -> bool:
        """Whether the line keeps within `max_error`, but for rounding."""
        if self.max_error is None:
            return True
        sample = self.sample
        level = EPS * abs(sample.level) / sample.y_unit * sample.w.max()
        rounding = best.blur + level + 2 * CONVEX_TOL * sample.floor
        return best.objective - rounding <= self.max_error / sample.loss_unit * (1 + MET)


class Outcome(NamedTuple):
    """The best line of one size, and a bound on the loss of any."""

    best: BestLine
    bound: float

    def as_candidate(self) -> dict[str, Any]:
        """Its row in the table of the sizes tried."""
        best, unit = self.best, self.best.sample.loss_unit
        return {
            "segments": best.segments,
            "objective": np.inf if best.sample.miss(best.point) else best.objective * unit,
            "lower_bound": self.bound * unit,
            "gap": relative_gap(best.objective, self.bound, best.sample.floor),
        }


def start(problem: SegmentedProblem, segments: int, budget: Budget) -> BestLine:
    """With even breakpoints or, if those leave a segment short, the earliest possible."""
    sample, rules = problem.sample, problem.rules_for(segments)
    n, shared = len(sample.points), int(rules.continuous and segments > 1)
    if n < segments + shared:
        raise InputError(
            f"{segments} segments need at least {segments + shared} distinct values of x, and "
            f"there are {n}; use fewer segments"
        )
    if cannot_pass(sample, rules):
        raise InfeasibleError(
            f"no line of {segments} segment(s) with the allowed slopes passes through all of the "
            f"{len(sample.forced.x)} points in through"
        )
    if has_corridor(sample, rules):
        offer_start(best := BestLine(sample, rules, budget))
        return best
    earliest = [0]
    for _ in range(segments - 1):
        enough = np.searchsorted(sample.tally, sample.tally[earliest[-1]] + rules.min_points)
        earliest.append(min(max(int(enough) - shared, earliest[-1] + (not rules.squeeze)), n - 1))
    for cuts in ((n - shared) * np.arange(1, segments) // segments, np.array(earliest[1:], int)):
        knots = sample.points[cuts] if rules.continuous else sample.between(cuts)
        if sample.admits(knots, rules):
            best = BestLine(sample, rules, budget)
            best.offer(fit_at(sample, rules, knots)[0])
            return best
    raise InfeasibleError(
        f"{sample.tally[-1]} rows cannot give {segments} segments {rules.min_points} points each; "
        "lower min_points or segments"
    )


def starts(problem: SegmentedProblem, budget: Budget) -> Iterator[BestLine]:
    """For each size in turn that the rules allow. It raises their objection if there is none."""
    most, has_begun = len(problem.rules.limits), False
    enough = len(problem.sample.forced.x) - problem.rules.continuous
    for segments in range(problem.least, most + 1):
        try:
            best = start(problem, segments, budget)
        except (InputError, InfeasibleError):
            if has_begun:
                return
            if segments < min(most, enough):
                continue  # more segments may pass the points
            raise
        has_begun = True
        yield best


def search_from(search: Search, best: BestLine, seconds: float, show: bool = True) -> Outcome:
    """Run a search for at most so long. `show` puts its bounds into the history."""
    if best.segments == 1:
        return fit_fixed(best, np.empty(0))
    bound = run(best, best.budget, search(best), known=0.0, seconds=seconds, show_bound=show)
    return Outcome(best, bound)


def fit_fixed(best: BestLine, breakpoints: Floats) -> Outcome:
    """With those breakpoints, in the user's units."""
    sample = best.sample
    knots = (breakpoints - sample.origin) / sample.x_unit
    if not sample.admits(knots, best.rules):
        raise InfeasibleError(
            f"the breakpoints leave a segment fewer than {best.rules.min_points} point(s)"
        )
    line, bound = fit_at(sample, best.rules, knots)
    if sample.miss(line):
        raise InfeasibleError("no line with those breakpoints and slopes passes through the points")
    best.offer(line)
    if best.budget.is_late:
        best.budget.spent()  # so that the status names the limit, if that cut the fit short
    return Outcome(best, best.proved(bound))
