"""Damped semismooth Newton for the moment equations F(λ) = b (Qi, sections 4.1 and 4.5)."""

import numpy as np

from fitsolvers.arrays import norm
from fitsolvers.budget import Budget
from fitsolvers.moments.fischer_burmeister import solve_inequalities
from fitsolvers.moments.problem import Convergence, MomentProblem, MomentSolution

_DEFAULT_MAX_ITER = 500


def solve_newton(problem: MomentProblem, budget: Budget) -> MomentSolution:
    """Iterations are Newton steps. Each `Step` of the history has the equation's ``residual``."""
    if budget.max_iter is None:
        budget.max_iter = _DEFAULT_MAX_ITER
    if problem.at_least:
        return solve_inequalities(problem, budget)
    # The start ignores the sign: it is the answer if that function is non-negative.
    multipliers = problem.b - (problem.weights * problem.target) @ problem.basis
    point, convergence, caution = problem.at(multipliers), Convergence(), 1e-2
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
        shift = caution * size / max(norm(multipliers), 1.0) + 1e-15 * np.trace(point.jacobian)
        step = np.linalg.lstsq(point.jacobian + shift * np.eye(len(gradient)), gradient, 0.0)[0]
        rounding = 1e-14 * (point.energy + np.abs(multipliers) @ np.abs(problem.b) + 1)
        for halvings in range(60):
            trial = multipliers + step / 2**halvings
            point = problem.at(trial)
            gain = problem.dual(trial, point.energy) - dual
            if gain >= 2e-4 * (gradient @ step) / 2**halvings - rounding:
                break
        caution = min(caution * 10, 1.0) if halvings else max(caution / 10, 1e-6)
        multipliers = trial
    return problem.solution("newton", multipliers)
