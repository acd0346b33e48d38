"""The likeliest line of one size under Student's t errors, by least-squares searches. No proof."""

import math
from collections.abc import Iterator

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.engines.search import run
from fitsolvers.segmented.fixed import fit_at
from fitsolvers.segmented.problem import BestLine, Sample
from fitsolvers.segmented.squares import find_good_lines, search_squares
from fitsolvers.segmented.student import Scored, Student, squares_of
from fitsolvers.segmented.trials import Outcome, fit_fixed

_SHARE = 0.1
"""Of the time left, for each search. Most of the time then remains for the chosen size's proof."""
_EXACT_POINTS = 100
"""Up to so many points, the exact search for least squares is about as quick as a descent."""
_MOST_ROUNDS = 30
"""Of searches with new weights or coefficients. Only nearly exact data takes more than a few."""
_WORTH_A_ROUND = 1.0
"""A lesser fall of the deviance ends those rounds. A breakpoint costs at least nine."""


def likeliest(
    student: Student, best: BestLine, smaller: Scored | None, target: float
) -> tuple[Outcome, Scored]:
    """The fit for the user's loss that was found on the way, and the likeliest line.

    `smaller` is the likeliest line of one segment fewer. A line is of interest only if its deviance
    is below `target`, so the exact search looks only for a sum of squares that much below that of
    `smaller`. The bound with jumps mostly ends it at once.
    """
    sample, rules, budget = best.sample, best.rules, best.budget
    if best.segments == 1:
        knots = np.empty(0)
        return fit_fixed(best, knots), student.refitted(rules, knots, sample.plain, budget)
    squares = best
    if not sample.is_pooled:
        coef = smaller.line.coef if smaller else best.point.coef
        squares = _begun(sample.reweighted(sample.plain, coef), best, best.point.starts[1:])
    bound = _search(squares)
    if smaller and math.isfinite(target - smaller.deviance) and not _is_quick(squares):
        share = math.exp(min(target - smaller.deviance, 0.0) / student.rows)
        squares.enough = share * squares_of(squares.sample, smaller.line)
        if squares.objective > squares.enough:  # a descent can miss a short segment
            bound = _run(squares, search_squares(squares))
        squares.enough = math.inf
    fit = student.refitted(rules, squares.point.starts[1:], sample.plain, budget)
    fit = _improved(student, best, fit, smaller)
    best.offer(fit_at(sample, rules, fit.line.starts[1:])[0])
    return Outcome(best, best.proved(bound) if squares is best else 0.0), fit


def _improved(student: Student, best: BestLine, fit: Scored, smaller: Scored | None) -> Scored:
    """Search again with the weights and coefficients of the likeliest line so far, if they matter.

    That line may be the smaller one, where a wild row has drawn the breakpoints to itself.
    """
    sample, budget = best.sample, best.budget
    for _ in range(_MOST_ROUNDS):
        guide = smaller if smaller and smaller.deviance < fit.deviance else fit
        matters = guide.has_heavy_tails or sample.has_covariates or student.dispersion > 1
        if not matters or budget.spent():
            break
        weighted = sample.reweighted(guide.weights, guide.line.coef)
        _search(squares := _begun(weighted, best, fit.line.starts[1:]))
        other = student.refitted(best.rules, squares.point.starts[1:], guide.weights, budget)
        if not other.deviance < fit.deviance - _WORTH_A_ROUND:
            return other if other.deviance < fit.deviance else fit
        fit = other
    return fit


def _begun(sample: Sample, like: BestLine, knots: Floats) -> BestLine:
    best = BestLine(sample, like.rules, like.budget)
    best.offer(fit_at(sample, like.rules, knots)[0])
    return best


def _is_quick(best: BestLine) -> bool:
    return best.segments == 2 or len(best.sample.points) <= max(_EXACT_POINTS, 4 * best.segments)


def _search(best: BestLine) -> float:
    """For least squares: exactly where that is quick, and else by descent. Returns a bound."""
    return _run(best, search_squares(best) if _is_quick(best) else find_good_lines(best))


def _run(best: BestLine, search: Iterator[float]) -> float:
    return run(best, best.budget, search, known=0.0, seconds=_SHARE * best.budget.seconds_left)
