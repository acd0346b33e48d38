"""Chooses the number of segments by a score."""

import math
from typing import Any

from fitsolvers.budget import Budget
from fitsolvers.segmented.trials import Outcome, Search, SegmentedProblem, search_from, starts

_ALWAYS_PROVED = 100  # points up to which every candidate for BIC is, though it cannot win
_EXACT_FIT = 1e-6
"""For BIC, losses below this share of the gap's floor are equal: rounding must not choose."""


def usual_min_points(rows: int) -> int:
    """The fewest rows in a segment, unless the user says otherwise."""
    return 3


def choose(
    search: Search, problem: SegmentedProblem, budget: Budget
) -> tuple[Outcome, list[dict[str, Any]]]:
    """By the least BIC, until two more segments in a row have not lowered it."""
    sample, table = problem.sample, list[dict[str, Any]]()
    chosen: Outcome | None = None
    lowest, ending = math.inf, ""
    rows = int(sample.tally[-1])
    unit, power = sample.loss_unit, 2 / sample.loss.degree
    for best in starts(problem, budget):
        k = best.segments
        parameters = (2 * k if problem.rules.continuous else 3 * k - 1) + sample.Z.shape[1]
        if chosen and (k > chosen.best.segments + 2 or 3 * parameters > 2 * rows or budget.spent()):
            break
        penalty, budget.cut_short = parameters * math.log(rows), ""
        if len(sample.points) > _ALWAYS_PROVED:
            best.enough = rows * math.exp((lowest - penalty) / (power * rows)) / unit
        outcome = search_from(search, best, budget.seconds_left / 3, show=False)
        objective = max(best.objective, _EXACT_FIT * sample.floor)
        bic = power * rows * math.log(objective * unit / rows) + penalty
        table.append(outcome.as_candidate() | {"bic": bic})
        if bic < lowest:
            chosen = outcome
            lowest = bic
            ending = budget.cut_short
    assert chosen is not None
    budget.cut_short = ending
    return chosen, table
