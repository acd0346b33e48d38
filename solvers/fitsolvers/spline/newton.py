"""The semismooth Newton method for convex splines."""

from fitsolvers.budget import Budget, non_negative
from fitsolvers.errors import UnsupportedError
from fitsolvers.options import one_of
from fitsolvers.spline.interpolation import interpolate
from fitsolvers.spline.problem import SplineProblem, SplineSolution


def solve_newton(
    problem: SplineProblem, budget: Budget, *, damping: str = "scaled", start: float | None = None
) -> SplineSolution:
    """Iterations are Newton steps. Each `Step` of the history has the equation's ``residual``.

    Parameters
    ----------
    damping : {"scaled", "paper", "none"}
        ``"scaled"`` shifts V only where it is singular, by an amount free of units, and searches
        along the step. ``"paper"`` is Algorithm 4.17, whose shift ‖F − d‖ depends on the units;
        it is for interpolation. ``"none"`` is the plain iteration (26).
    start : float, optional
        For interpolation, the size of every multiplier at first. By default each starts at its
        second divided difference.
    """
    one_of("damping", damping, ("scaled", "paper", "none"))
    if not problem.smoothing:
        start = None if start is None else non_negative("start", start)
        return interpolate(problem, budget, damping, start)
    if damping == "paper" or start is not None:
        raise UnsupportedError("damping='paper' and start are for interpolation, not smoothing")

    from fitsolvers.spline.smoothing import Smoother

    smoother = Smoother(problem, budget, damping == "scaled")
    if isinstance(problem.smoothing, str):
        from fitsolvers.spline.gcv import smooth_by_gcv

        return smooth_by_gcv(smoother)
    return smoother.solution(smoother.solve(problem.smoothing))
