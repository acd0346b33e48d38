"""Chooses the number of segments by a BIC, and then proves the best line of that many.

The score of k segments on n rows, with p parameters, is

    deviance − n ln(1 − p / n) + (p + k − 1) ln max(n, 20).

The deviance is that of Student's t errors, so that a few far rows do not decide. The next term
takes the variance over n − p, as Liu, Wu and Zidek (1997) do. The last charges each breakpoint for
one parameter more than it has, as Kim and Kim's BIC3 does.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fitsolvers.budget import Budget
from fitsolvers.segmented.jumps import blocks_of, least_costs
from fitsolvers.segmented.likeliest import likeliest
from fitsolvers.segmented.student import Scored, Student, squares_of
from fitsolvers.segmented.trials import Outcome, Search, SegmentedProblem, search_from, starts

_SHORT = 20
"""Fewer rows are charged as so many. By simulation, ln n alone bends over 5% of such lines."""
_PATIENCE = 2
"""So many sizes past the best are always tried."""
_BLOCKS = 200
"""The fit with jumps that looks further breaks only between so many blocks, to be quick."""
_LEAST_POINTS = ((50, 5), (10, 4))
"""From so many rows, so many to a segment. Twelve rows can still have three segments."""
_FEWEST_POINTS = 3
"""A segment of two rows fits them whatever they are."""


class _Trial(NamedTuple):
    """One size: a line for the user's loss, the likeliest line, and the score."""

    outcome: Outcome
    fit: Scored
    bic: float

    @property
    def segments(self) -> int:
        return self.outcome.best.segments


def usual_min_points(rows: int) -> int:
    """The fewest rows in a segment, unless the user says otherwise."""
    return next((least for start, least in _LEAST_POINTS if rows >= start), _FEWEST_POINTS)


def choose(
    search: Search, problem: SegmentedProblem, budget: Budget
) -> tuple[Outcome, dict[str, Any]]:
    """The best line of the size with the least score, and the statistics of the choice."""
    trials = list(_trials(problem, budget))
    chosen = min(trials, key=lambda trial: trial.bic)
    (best, bound), budget.cut_short = chosen.outcome, ""
    ending = {"choice_ended_by": budget.stopped_by} if budget.stopped_by else {}
    if bound < best.cutoff:
        proved = search_from(search, best, math.inf, show=False).bound
        bound = max(proved, min(bound, best.objective))
    outcome = Outcome(best, bound)
    table = [
        (outcome if trial is chosen else trial.outcome).as_candidate() | {"bic": trial.bic}
        for trial in trials
    ]
    return outcome, {"candidates": table, **ending}


def _parameters(problem: SegmentedProblem, segments: int) -> int:
    own = 2 * segments if problem.rules.continuous else 3 * segments - 1
    return own + int(problem.sample.Z.shape[1])


def _penalty(problem: SegmentedProblem, segments: int) -> float:
    n, p = int(problem.sample.tally[-1]), _parameters(problem, segments)
    return n * math.log(n / max(n - p, 1)) + (p + segments - 1) * math.log(max(n, _SHORT))


def _trials(problem: SegmentedProblem, budget: Budget) -> Iterator[_Trial]:
    """Each size in turn, until none further on has a chance."""
    student = Student(problem.sample)
    leader: _Trial | None = None
    fit: Scored | None = None
    horizon = 0.0
    for best in starts(problem, budget):
        k, penalty = best.segments, _penalty(problem, best.segments)
        if leader and math.isfinite(leader.bic):
            if 3 * _parameters(problem, k) > 2 * student.rows:
                return
            if k == leader.segments + _PATIENCE + 1:
                horizon = max(_sizes_with_a_chance(problem, student, leader))
            if k > max(leader.segments + _PATIENCE, horizon):
                return
        if leader and budget.spent():
            return
        target = leader.bic - penalty if leader else math.inf
        with budget.off_the_record():
            outcome, fit = likeliest(student, best, fit, target)
        trial = _Trial(outcome, fit, fit.deviance + penalty)
        if leader is None or trial.bic < leader.bic:
            leader = trial
        budget.record_change(leader.outcome.best.objective * best.unit, 0.0)
        yield trial


def _sizes_with_a_chance(
    problem: SegmentedProblem, student: Student, leader: _Trial
) -> Iterator[float]:
    """Zeros, then the sizes that would lead if they fitted as well as least squares with jumps."""
    sample = student.clipped(leader.fit)
    n, loss = len(sample.points), squares_of(sample, leader.fit.line)
    most = min(len(problem.rules.limits), n)
    rules, cuts = problem.rules_for(most), np.unique(n * np.arange(_BLOCKS + 1) // _BLOCKS)
    blocks = blocks_of(sample, rules, cuts, np.array([(0, 0), *[(0, n)] * most]))
    costs, _ = yield from least_costs(blocks, rules.limits, rules.min_points, loss)
    for k in range(leader.segments + 1, most + 1):
        extra = _penalty(problem, k) - _penalty(problem, leader.segments)
        if costs[k, -1] + sample.within < loss * math.exp(-extra / student.rows):
            yield k
