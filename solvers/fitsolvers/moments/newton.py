"""Damped semismooth Newton for the moment equations F(λ) = b (Qi, sections 4.1 and 4.5)."""

import numpy as np

from fitsolvers.arrays import norm
from fitsolvers.budget import Budget
from fitsolvers.moments.fischer_burmeister import solve_inequalities
from fitsolvers.moments.problem import ARMIJO, Convergence, MomentProblem, MomentSolution

_DEFAULT_MAX_ITER = 500
_FIRST_CAUTION, _LEAST_CAUTION = 1e-2, 1e-6
"""A step may be a hundred times the multipliers at first, and at most a million. Empirical."""
_RIDGE = 1e-15
"""A few roundings of V's trace, which keeps V invertible once the residual has vanished."""
_DUAL_ROUNDING = 1e-14
"""Some tens of roundings of the dual's terms, which must not fail a step near the optimum."""


def solve_newton(problem: MomentProblem, budget: Budget) -> MomentSolution:
    """Iterations are Newton steps. Each `Step` of the history has the equation's ``residual``."""
    if budget.max_iter is None:
        budget.max_iter = _DEFAULT_MAX_ITER
    if problem.at_least:
        return solve_inequalities(problem, budget)
    # The start ignores the sign: it is the answer if that function is non-negative.
    multipliers = problem.b - (problem.weights * problem.target) @ problem.basis
    point = problem.at(multipliers)
    convergence, caution = Convergence(), _FIRST_CAUTION
    while True:
        gradient, dual = problem.b - point.moments, problem.dual(multipliers, point.energy)
        size = norm(gradient)
        objective = (dual - 2 * float(multipliers @ gradient)) * problem.unit**2
        budget.record(objective, max(dual, 0.0) * problem.unit**2, size, feasible=False)
        if convergence.reached(size, point) or budget.spent():
            break
        budget.iterations += 1
        problem.refuse_if_proved_infeasible(None if budget.iterations == 15 else multipliers)
        # The shift keeps a step within about 1 / caution times the multipliers' own size.
        shift = caution * size / max(norm(multipliers), 1.0) + _RIDGE * np.trace(point.jacobian)
        step = np.linalg.lstsq(point.jacobian + shift * np.eye(len(gradient)), gradient, 0.0)[0]
        rounding = _DUAL_ROUNDING * (point.energy + np.abs(multipliers) @ np.abs(problem.b) + 1)
        for halvings in range(60):
            trial = multipliers + step / 2**halvings
            point = problem.at(trial)
            gain = problem.dual(trial, point.energy) - dual
            if gain >= 2 * ARMIJO * (gradient @ step) / 2**halvings - rounding:
                break
        caution = min(caution * 10, 1.0) if halvings else max(caution / 10, _LEAST_CAUTION)
        multipliers = trial
    return problem.solution("newton", multipliers)
