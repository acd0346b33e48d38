"""Newton's method for moments that are bounded from below (Qi, section 4.4).

The conditions λ ≥ 0, w = F(λ) − b ≥ 0 and λ·w = 0 are the equations W = (F − w − b, φ(λ, w)) = 0,
with Fischer and Burmeister's φ. F is monotone, so every stationary point of ½‖W‖² solves them, and
a line search on that makes the method converge from any start.
"""

import numpy as np
from scipy.linalg import lstsq

from fitsolvers.arrays import Floats, norm
from fitsolvers.budget import Budget
from fitsolvers.moments.problem import ARMIJO, Convergence, MomentProblem, MomentSolution, Point
from fitsolvers.tolerances import TINY

_SHIFT = 1e-3
"""Of V, per unit of ‖W‖ / ‖λ‖. It fades with W, so convergence stays fast. Empirical."""


def solve_inequalities(problem: MomentProblem, budget: Budget) -> MomentSolution:
    """A Newton step where it descends well, and a Levenberg–Marquardt step where it does not."""
    k, convergence = len(problem.b), Convergence()
    shortfall = problem.b - problem.at(np.zeros(k)).moments
    unknowns = np.append(shortfall.clip(min=0), (-shortfall).clip(min=0))
    point = problem.at(unknowns[:k])
    while True:
        equations = _equations(problem, unknowns, point)
        size = norm(equations)
        found = problem.solution("newton", unknowns[:k])
        budget.record(found.objective, found.lower_bound, size, feasible=False)
        if convergence.reached(size, point) or budget.spent():
            break
        budget.iterations += 1
        problem.refuse_if_proved_infeasible(None if budget.iterations % 100 == 15 else unknowns[:k])
        jacobian = _jacobian(unknowns, point)
        gradient = equations @ jacobian
        # Where x vanishes on a function's whole support, V is singular; a shift gets it moving.
        shift = np.append(np.full(k, _SHIFT * size / max(norm(unknowns[:k]), 1.0)), np.zeros(k))
        newton = lstsq(jacobian + np.diag(shift), -equations)[0]
        cautious = lstsq(jacobian.T @ jacobian + size * np.eye(2 * k), -gradient)[0]
        moved = _search(problem, unknowns, newton, gradient, size, 25)
        if (moved := moved or _search(problem, unknowns, cautious, gradient, size, 40)) is None:
            problem.refuse_if_proved_infeasible()
            break
        unknowns, point = moved
    return problem.solution("fischer-burmeister newton", unknowns[:k])


def _equations(problem: MomentProblem, unknowns: Floats, point: Point) -> Floats:
    multipliers, slacks = np.split(unknowns, 2)
    total, radius = multipliers + slacks, np.hypot(multipliers, slacks)
    # Written so that a large multiplier does not cancel a small slack.
    phi = np.divide(2 * multipliers * slacks, total + radius, out=total - radius, where=total > 0)
    return np.append(point.moments - slacks - problem.b, phi)


def _jacobian(unknowns: Floats, point: Point) -> Floats:
    multipliers, slacks = np.split(unknowns, 2)
    radius = np.maximum(np.hypot(multipliers, slacks), TINY)
    lower = [np.diag(1 - multipliers / radius), np.diag(1 - slacks / radius)]
    return np.block([[point.jacobian, -np.eye(len(slacks))], lower])


def _search(
    problem: MomentProblem, start: Floats, step: Floats, gradient: Floats, size: float, tries: int
) -> tuple[Floats, Point] | None:
    """Armijo's rule on ½‖W‖²."""
    slope = float(gradient @ step)
    for halvings in range(tries if slope < 0 else 0):
        trial = start + step / 2**halvings
        point = problem.at(trial[: len(problem.b)])
        required = size**2 + 2 * ARMIJO * slope / 2**halvings
        if norm(_equations(problem, trial, point)) ** 2 <= required:
            return trial, point
    return None
