"""The dual active set method of Gudkov, Spiridonov and Sidorov, as printed and made exact."""

from fitsolvers.budget import Budget
from fitsolvers.convex.active_set import Squares1D, drop_until_convex
from fitsolvers.convex.problem import ConvexProblem, ConvexSolution
from fitsolvers.options import one_of


def solve_dual_active_set(
    problem: ConvexProblem, budget: Budget, *, release: bool = True
) -> ConvexSolution:
    """Start from z = y, and make every violated constraint an equality until z is convex.

    Each round solves the paper's (2) and (3) on the active set, towards its problem (1).

    Parameters
    ----------
    release : bool
        Then release constraints whose multipliers are negative, and go on until none is. The
        paper does not, and so usually ends above the optimum.
    """
    one_of("release", release, (True, False))
    squares = Squares1D(problem, budget)
    line = drop_until_convex(squares.whole, problem.increasing, budget)
    if release:
        line = squares.improve(line)
    return squares.solution(line, "dual active set", heuristic=not release)
