"""Runs a search on a broken-line problem, and states its result in the user's terms."""

import math
from typing import Any

import numpy as np

from fitsolvers.budget import Budget
from fitsolvers.errors import InfeasibleError
from fitsolvers.segmented.choice import choose
from fitsolvers.segmented.fewest import fewest_within
from fitsolvers.segmented.fixed import ramps
from fitsolvers.segmented.problem import BestLine, SegmentedSolution
from fitsolvers.segmented.trials import Search, SegmentedProblem, fit_fixed, search_from, start
from fitsolvers.tolerances import TINY

_SHORT_OF_ROWS = "it misses a point in through, which a lower min_points may let it pass"
_RANK_TOL = 1e-10
"""A singular value of columns scaled to one counts as zero below this. Empirical."""


def solve_by(
    search: Search, method: str, problem: SegmentedProblem, budget: Budget
) -> SegmentedSolution:
    """Run a search, which offers lines and yields lower bounds, for each number of segments."""
    sample, determined = problem.sample, True
    sample.budget = budget
    statistics: dict[str, Any] = dict(sample.covariates.statistics)
    if problem.breakpoints is not None:
        best = BestLine(sample, problem.rules_for(len(problem.rules.limits)), budget)
        outcome, method = fit_fixed(best, problem.breakpoints), "fixed breakpoints"
        determined = _is_determined(best)
    elif problem.max_error is not None:
        outcome, statistics["candidates"] = fewest_within(search, problem, budget)
    elif problem.choose:
        outcome, found = choose(search, problem, budget)
        statistics |= found
    else:
        outcome = search_from(search, start(problem, len(problem.rules.limits), budget), math.inf)
    best = outcome.best
    misses = bool(sample.miss(best.point))
    if misses and not problem.choose and outcome.bound >= best.cutoff:
        raise InfeasibleError("no line under these rules passes all the points in through")
    return SegmentedSolution(
        method="descent" if best.hopeless else method,
        lower_bound=outcome.bound * sample.loss_unit,
        floor=sample.floor * sample.loss_unit,
        heuristic=best.hopeless,
        statistics=statistics,
        line=sample.for_user(best.point, best.rules.continuous),
        level=sample.level,
        determined=determined,
        covariates=sample.covariates,
        feasible=not misses and problem.allows(best),
        doubt=_SHORT_OF_ROWS if misses and best.rules.min_points else sample.covariates.doubt,
    )


def _is_determined(best: BestLine) -> bool:
    sample, starts = best.sample, best.point.starts
    free = best.rules.limits[:, 0] < best.rules.limits[:, 1]
    if not best.rules.continuous:
        counts = np.diff(np.searchsorted(sample.points, np.append(starts, np.inf)))
        return bool((counts[free] > 1).all())
    x = np.append(sample.x, sample.forced.x)
    A = ramps(x, np.searchsorted(starts[1:], x, "right"), starts)[:, np.append(True, free)]
    A = np.hstack([A, np.vstack([sample.Z, sample.forced.Z])])
    scaled = A / np.abs(A).max(axis=0).clip(min=TINY)
    return bool(np.linalg.matrix_rank(scaled, _RANK_TOL) == A.shape[1])
