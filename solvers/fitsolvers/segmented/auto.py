"""Runs a search on a broken-line problem, and chooses the number of segments."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.engines.search import run
from fitsolvers.errors import InfeasibleError, InputError
from fitsolvers.segmented.fixed import design, fit_at
from fitsolvers.segmented.problem import BestLine, Rules, Sample, SegmentedSolution
from fitsolvers.status import relative_gap
from fitsolvers.tolerances import TINY

Search = Callable[[BestLine], Iterator[float]]

_ALWAYS_PROVED = 100  # points up to which every candidate for BIC is, though it cannot win
_RANK_TOL = 1e-10
"""A singular value of columns scaled to one counts as zero below this. Empirical."""
_EXACT_FIT = 1e-6
"""For BIC, losses below this share of the gap's floor are equal: rounding must not choose."""


class SegmentedProblem(NamedTuple):
    """In the user's units, but for the sample. With `choose`, `rules` has the most segments."""

    sample: Sample
    rules: Rules
    breakpoints: Floats | None
    choose: bool

    def rules_for(self, segments: int) -> Rules:
        """In the sample's units."""
        limits = self.rules.limits[:segments] * (self.sample.x_unit / self.sample.y_unit)
        least = max(self.rules.min_points, int(not self.rules.continuous))
        return self.rules._replace(limits=limits, min_points=least)


class _Outcome(NamedTuple):
    best: BestLine
    bound: float


def search_linear(best: BestLine) -> Iterator[float]:
    """A descent, then branch and bound if it has a chance. Late imports spare least squares."""
    from fitsolvers.segmented.descent import find_robust_lines
    from fitsolvers.segmented.ranges import is_searchable, search_ranges

    yield from find_robust_lines(best)
    best.hopeless = not is_searchable(best)
    if not best.hopeless:
        yield from search_ranges(best)


def solve_by(
    search: Search, method: str, problem: SegmentedProblem, budget: Budget
) -> SegmentedSolution:
    """Run a search, which offers lines and yields lower bounds, for each number of segments."""
    sample, determined = problem.sample, True
    statistics: dict[str, Any] = {}
    if problem.breakpoints is not None:
        best = BestLine(sample, problem.rules_for(len(problem.rules.limits)), budget)
        outcome, method = _fixed(best, problem.breakpoints), "fixed breakpoints"
        determined = _is_determined(best)
    elif problem.choose:
        outcome, statistics["candidates"] = _choose(search, problem, budget)
    else:
        outcome = _run(search, _start(problem, len(problem.rules.limits), budget), math.inf)
    best = outcome.best
    return SegmentedSolution(
        method="descent" if best.hopeless else method,
        lower_bound=outcome.bound * sample.loss_unit,
        floor=sample.floor * sample.loss_unit,
        heuristic=best.hopeless,
        statistics=statistics,
        line=sample.for_user(best.point, best.rules.continuous),
        level=sample.level,
        determined=determined,
    )


def _fixed(best: BestLine, breakpoints: Floats) -> _Outcome:
    sample = best.sample
    knots = (breakpoints - sample.origin) / sample.x_unit
    if not sample.admits(knots, best.rules):
        raise InfeasibleError(
            f"the breakpoints leave a segment fewer than {best.rules.min_points} point(s)"
        )
    line, bound = fit_at(sample, best.rules, knots)
    best.offer(line)
    return _Outcome(best, best.proved(bound))


def _is_determined(best: BestLine) -> bool:
    sample, starts = best.sample, best.point.starts
    free = best.rules.limits[:, 0] < best.rules.limits[:, 1]
    if not best.rules.continuous:
        counts = np.diff(np.searchsorted(sample.points, np.append(starts, np.inf)))
        return bool((counts[free] > 1).all())
    even = sample.reweighted(np.ones(len(sample.x)))
    A = design(even, starts, even.edges(starts))[0][:, np.append(True, free)]
    scaled = A / np.abs(A).max(axis=0).clip(min=TINY)
    return bool(np.linalg.matrix_rank(scaled, _RANK_TOL) == A.shape[1])


def _start(problem: SegmentedProblem, segments: int, budget: Budget) -> BestLine:
    """With even breakpoints or, if those leave a segment short, the earliest possible."""
    sample, rules = problem.sample, problem.rules_for(segments)
    n, shared = len(sample.points), int(rules.continuous and segments > 1)
    if n < segments + shared:
        raise InputError(
            f"{segments} segments need at least {segments + shared} distinct values of x, and "
            f"there are {n}; use fewer segments"
        )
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


def _run(search: Search, best: BestLine, seconds: float, show: bool = True) -> _Outcome:
    if best.segments == 1:
        return _fixed(best, np.empty(0))
    bound = run(best, best.budget, search(best), known=0.0, seconds=seconds, show_bound=show)
    return _Outcome(best, bound)


def _choose(
    search: Search, problem: SegmentedProblem, budget: Budget
) -> tuple[_Outcome, list[dict[str, Any]]]:
    """By the least BIC, until two more segments in a row have not lowered it."""
    sample, table = problem.sample, list[dict[str, Any]]()
    chosen: _Outcome | None = None
    lowest, ending = math.inf, ""
    rows = int(sample.tally[-1])
    unit, power = sample.loss_unit, 2 / sample.loss.degree
    for k in range(1, len(problem.rules.limits) + 1):
        parameters = 2 * k if problem.rules.continuous else 3 * k - 1
        if chosen and (k > chosen.best.segments + 2 or 3 * parameters > 2 * rows or budget.spent()):
            break
        try:
            best = _start(problem, k, budget)
        except (InputError, InfeasibleError):
            if chosen:
                break
            raise
        penalty, budget.cut_short = parameters * math.log(rows), ""
        if len(sample.points) > _ALWAYS_PROVED:
            best.enough = rows * math.exp((lowest - penalty) / (power * rows)) / unit
        outcome = _run(search, best, budget.seconds_left / 3, show=False)
        objective = max(best.objective, _EXACT_FIT * sample.floor)
        bic = power * rows * math.log(objective * unit / rows) + penalty
        gap = relative_gap(best.objective, outcome.bound, sample.floor)
        figures = {"objective": best.objective * unit, "lower_bound": outcome.bound * unit}
        table.append({"segments": k, **figures, "gap": gap, "bic": bic})
        if bic < lowest:
            chosen = outcome
            lowest = bic
            ending = budget.cut_short
    assert chosen is not None
    budget.cut_short = ending
    return chosen, table
