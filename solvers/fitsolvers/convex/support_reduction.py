"""Least squares by growing the knots from a coarse fit. Their number can double each round."""

import numpy as np

from fitsolvers.budget import Budget
from fitsolvers.convex.active_set import Line, Squares1D, drop_until_convex
from fitsolvers.convex.problem import ConvexProblem, ConvexSolution

_FIRST_SEGMENTS = 32


def solve_support_reduction(problem: ConvexProblem, budget: Budget) -> ConvexSolution:
    """Iterations are rounds, each a few passes over the data."""
    squares = Squares1D(problem, budget)
    ends = np.unique((len(squares.x) - 1) * np.arange(_FIRST_SEGMENTS + 1) // _FIRST_SEGMENTS)
    kept, values = drop_until_convex(squares.whole.on(ends), problem.increasing)
    return squares.solution(squares.improve(Line(ends[kept], values)), "support reduction")
