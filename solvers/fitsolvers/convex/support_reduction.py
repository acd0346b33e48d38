"""Least squares by growing the knots from a coarse fit. Their number can double each round."""

import numpy as np

from fitsolvers.arrays import Indices
from fitsolvers.budget import Budget
from fitsolvers.convex.active_set import Line, Squares1D, drop_until_convex
from fitsolvers.convex.problem import ConvexProblem, ConvexSolution

_FIRST_SEGMENTS = 32
_BIN, _MOST_UNBINNED = 16, 40_000


def solve_support_reduction(problem: ConvexProblem, budget: Budget) -> ConvexSolution:
    """Iterations are rounds, each a few passes over the data."""
    squares = Squares1D(problem, budget)
    return squares.solution(_best_line(squares), "support reduction")


def _best_line(squares: Squares1D) -> Line:
    knots = _first_knots(squares)
    kept, values = drop_until_convex(squares.whole.on(knots), squares.increasing)
    return squares.improve(Line(knots[kept], values))


def _first_knots(squares: Squares1D) -> Indices:
    """Evenly spread; for long data those of the fit to its bins, so that rounds do not grow."""
    last = len(squares.x) - 1
    if last < _MOST_UNBINNED:
        return np.unique(last * np.arange(_FIRST_SEGMENTS + 1) // _FIRST_SEGMENTS)
    firsts = np.arange(0, last - _BIN, _BIN)
    weights, total = (np.add.reduceat(v, firsts) for v in (squares.w, squares.whole.rhs))
    middles, trend = firsts + _BIN // 2, int(squares.increasing)
    x, y = squares.x[middles, None], total / weights
    binned = ConvexProblem(x, y, squares.problem.loss, weights, False, trend)
    line = _best_line(Squares1D(binned, Budget(0.0, squares.budget.seconds_left)))
    inner = line.knots[(line.knots > 0) & (line.knots < len(middles) - 1)]
    return np.concatenate([[0], middles[inner], [last]])
