"""Chooses the smoothing weight by generalised cross-validation."""

import numpy as np
from scipy.optimize import minimize_scalar

from fitsolvers.spline.problem import SplineSolution
from fitsolvers.spline.riccati import Parts
from fitsolvers.spline.smoothing import Dual, Smoother

_HEAVIEST, _LIGHTEST = 1.0, -14.0
"""Powers of ten of the weight, in the data's own unit, so that the user's units do not matter."""
_LEAST_FREEDOM = 1e-6
"""Keeps n − df positive where the fit interpolates, and the difference is rounding. Empirical."""
_TIE = 1e-10
"""Scores this close, relatively, differ by the solves' error; the one tried first stays."""
_POWER_TOL = 1e-3
"""On the weight's power of ten: 0.2% of the weight, across which the score is flat."""


def smooth_by_gcv(smoother: Smoother) -> SplineSolution:
    """Minimise n RSS / (n − df)², on a grid and then between the best point's neighbours.

    df is the trace of the fit's derivative with respect to y, so the constraint counts in it.
    """
    problem, tried = smoother.problem, dict[float, tuple[float, float]]()
    latest: Dual | None = None
    best: Dual | None = None

    def score(power: float) -> float:
        nonlocal latest, best
        if tried and smoother.budget.stopped_by:
            return max(tried.values())[0]
        latest = smoother.solve(smoother.unit * 10**power, latest, report=False)
        parts = Parts.where_positive(problem.gaps, latest.line)
        freedom = parts.freedom(problem.w, latest.alpha) if len(problem.x) > 2 else 2.0
        squares = float(problem.w @ latest.r**2) + problem.within
        value = problem.rows * squares / max(problem.rows - freedom, _LEAST_FREEDOM) ** 2
        if not tried or value < min(tried.values())[0] * (1 - _TIE):
            best = latest
        tried[latest.alpha] = value, freedom
        return value

    lightest = max(_LIGHTEST, -3 - 4 * np.log10(len(problem.x)))
    for power in np.arange(_HEAVIEST, lightest, -0.5):
        score(power)
    assert best is not None
    latest, power = best, np.log10(best.alpha / smoother.unit)
    minimize_scalar(score, bounds=(power - 0.5, power + 0.5), options={"xatol": _POWER_TOL})
    value, freedom = tried[best.alpha]
    statistics = {"gcv": value, "degrees_of_freedom": freedom}
    return smoother.solution(smoother.solve(best.alpha, best), statistics=statistics)
