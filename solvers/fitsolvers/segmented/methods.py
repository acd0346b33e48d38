"""The table of this family's own solvers, and the search that suits each problem."""

from collections.abc import Callable, Iterator

from fitsolvers.budget import Budget
from fitsolvers.losses import Loss, Squares
from fitsolvers.methods import LINEAR_LOSSES, Method, taking
from fitsolvers.segmented.auto import solve_by
from fitsolvers.segmented.minimax import has_corridor, search_corridor
from fitsolvers.segmented.problem import BestLine, Rules, Sample, SegmentedSolution
from fitsolvers.segmented.squares import search_squares
from fitsolvers.segmented.trials import Search, SegmentedProblem

_FEW_ROUNDS, _ALL_ROUNDS = 2, 5
"""Of the descent, if a search follows it and if none does."""


def search_for(sample: Sample, rules: Rules) -> tuple[Search, str]:
    """The fastest exact search, and its name."""
    if sample.is_pooled:
        return search_squares, "dynamic programming"
    if has_corridor(sample, rules):
        return search_corridor, "corridor"
    if _has_sweep(sample, rules):
        return search_generally, "sweep"
    return search_generally, "branch and bound"


def _has_sweep(sample: Sample, rules: Rules) -> bool:
    return sample.loss.is_quadratic and len(rules.limits) == 2 and not len(sample.forced.x)


def search_generally(best: BestLine) -> Iterator[float]:
    """A descent, then branch and bound if it has a chance. Late imports spare least squares."""
    from fitsolvers.segmented.descent import find_robust_lines
    from fitsolvers.segmented.ranges import is_searchable, search_ranges
    from fitsolvers.segmented.sweep import search_sweep

    if _has_sweep(best.sample, best.rules):
        yield from search_sweep(best)
        return
    has_chance = is_searchable(best)
    yield from find_robust_lines(
        best, min(best.segments - 1, _FEW_ROUNDS) if has_chance else _ALL_ROUNDS
    )
    best.hopeless = not has_chance
    if has_chance:
        yield from search_ranges(best)


def _solve(problem: SegmentedProblem, budget: Budget) -> SegmentedSolution:
    return solve_by(*search_for(problem.sample, problem.rules), problem, budget)


_TABLE = (Method("auto", _solve, (Squares, *LINEAR_LOSSES)),)


def methods(loss: Loss) -> dict[str, Callable[..., SegmentedSolution]]:
    """The solvers that take a loss. Each takes a `SegmentedProblem` and a budget."""
    return taking(loss, _TABLE)
