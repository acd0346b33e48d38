"""Chooses the fewest segments that keep within an error."""

from typing import Any

import numpy as np

from fitsolvers.budget import Budget
from fitsolvers.errors import InfeasibleError
from fitsolvers.segmented.minimax import fewest_segments, has_corridor, offer_within
from fitsolvers.segmented.problem import BestLine
from fitsolvers.segmented.trials import Outcome, Search, SegmentedProblem, search_from, starts
from fitsolvers.tolerances import MET


def fewest_within(
    search: Search, problem: SegmentedProblem, budget: Budget
) -> tuple[Outcome, list[dict[str, Any]]]:
    """Each size in turn, from the count of a corridor. It is the answer, or else a lower limit.

    The size that is found has no bound unless all before it are proved to fall short. If none
    is found, the line that came nearest is returned.
    """
    assert problem.max_error is not None
    sample, rules = problem.sample, problem.rules_for(len(problem.rules.limits))
    error, least, most = problem.max_error / sample.loss_unit, problem.least, len(rules.limits)
    if not sample.has_covariates:
        least = max(least, fewest_segments(sample, rules.continuous, error, tuple(rules.limits[0])))
    if least > most:
        raise InfeasibleError(
            f"max_error={problem.max_error:g} needs at least {least} segments, "
            f"but max_segments is {most}"
        )
    table, is_fewest, nearest = [], True, None
    for best in starts(problem._replace(least=least), budget):
        if has_corridor(sample, best.rules):
            offer_within(best, error)
        else:
            best.enough = error * (1 + MET + budget.tol) + best.gap * best.floor
        outcome = _tried(search, problem, best)
        table.append(outcome.as_candidate())
        if problem.allows(best):
            return outcome if is_fewest else outcome._replace(bound=0.0), table
        is_fewest &= outcome.bound > error
        if nearest is None or best.objective < nearest.best.objective:
            nearest = outcome
        if budget.spent():
            return nearest, table
    assert nearest is not None
    if is_fewest:
        raise InfeasibleError(
            f"no line of up to {best.segments} segments keeps within "
            f"max_error={problem.max_error:g} under these rules"
        )
    return nearest, table


def _tried(search: Search, problem: SegmentedProblem, best: BestLine) -> Outcome:
    """With half of the time left; or with all of it, if this size turns out to be the last."""
    budget, steps = best.budget, search(best)
    seconds = np.inf if has_corridor(best.sample, best.rules) else budget.seconds_left / 2
    earlier, budget.cut_short = budget.cut_short, ""
    first = search_from(lambda _: steps, best, seconds, False)
    is_last = problem.allows(best) or best.segments == len(problem.rules.limits)
    if not (budget.cut_short and is_last):
        budget.cut_short = budget.cut_short or earlier
        return first
    budget.cut_short = earlier
    second = search_from(lambda _: steps, best, np.inf, False)
    return Outcome(best, max(second.bound, best.proved(first.bound)))
