"""L1, quantile and L∞ fits in one feature, by an interior point method with O(n) steps.

The slacks are the changes of slope. A Newton step is then a smoothing problem, which the Riccati
recursion solves so that neither nearly tied x nor the last iterations' huge weights cost accuracy.
"""

from functools import partial

import numpy as np

from fitsolvers.arrays import Floats, Indices
from fitsolvers.budget import Budget
from fitsolvers.convex.hull import highest_minimax, simplest_knots
from fitsolvers.convex.polar import into_polar_cone
from fitsolvers.convex.problem import ConvexProblem, ConvexSolution, Proof
from fitsolvers.engines.interior import InteriorPoint, Solve, Stall, Step, follow_path
from fitsolvers.jit import kernel
from fitsolvers.linalg.hats import interpolate, multipliers
from fitsolvers.linalg.riccati import CostToGo, control, load, new_costs, observe, step_back, store
from fitsolvers.tolerances import TINY

_GOAL = 1e-12
"""The gap to go on to, past the tolerance: only there do the knots stand out from the other x."""
_STALL = Stall(ending=1e-9, patience=5, most=3000)
"""Below that complementarity the rounding of sums along x can keep the proof from following."""


def solve_chain(problem: ConvexProblem, budget: Budget) -> ConvexSolution:
    """Iterations are Newton steps."""
    chain = _Chain(problem)
    method = InteriorPoint(chain, problem.loss, problem.y, problem.weights)
    best = problem.incumbent(min(budget.tol / 10, _GOAL))
    z = problem.y[problem.firsts]
    hull = simplest_knots(problem, z, 0.0)
    z = interpolate(chain.x, hull, z[hull])
    best.keep(z, problem.objective(z))
    if best.gap_to(0.0) <= budget.tol / 100:  # the data is convex
        proof = prove(problem, method.dual)
    else:
        proof = follow_path(method, best, budget, chain.point, partial(prove, problem), _STALL)
    z = best.point if problem.loss.is_additive else highest_minimax(problem, best.point)
    knots = simplest_knots(problem, z, budget.tol)
    return problem.solution("interior point", knots, z[knots], proof)


def prove(
    problem: ConvexProblem, dual: Floats, added: Floats | float = 0.0, offset: float = 0.0
) -> Proof:
    """The certificate from an estimate of the rows' multipliers.

    `added` is what the multipliers of further constraints add at the nodes.
    """
    x = problem.nodes[:, 0]
    # Cancel the products with lines where there is slack: on the rows that the fit touches.
    lines = np.vander(x - x[len(x) // 2], 1 if problem.increasing else 2)
    slack = problem.loss.dual_slack(dual / problem.scale) * problem.scale
    imbalance = (problem.pooled(dual) - added) @ lines
    dual = dual - slack * np.linalg.lstsq(problem.spread(lines).T * slack, imbalance)[0]
    sums = into_polar_cone(x, problem.pooled(dual) - added, _ends(problem), problem.increasing)
    return problem.bound(dual, sums + added, offset)


def _ends(problem: ConvexProblem) -> Indices:
    """The knots of the fits that meet every constraint exactly: lines, or else constants."""
    last = len(problem.nodes) - 1
    return np.unique([last if problem.increasing else 0, last])


class _Chain:
    """Starts on the central path of the bends, with multipliers that balance and stay balanced."""

    balanced = True

    def __init__(self, problem: ConvexProblem) -> None:
        self.problem = problem
        self.x = problem.nodes[:, 0]
        self.increasing = problem.increasing
        self.gaps = np.diff(self.x)

    def start(self, weights: Floats, mu: float) -> Floats:
        x, w = self.x - self.x[len(self.x) // 2], self.problem.pooled(weights)
        # Minus the first orthogonal polynomial that the fit cannot follow has positive multipliers.
        powers = np.vander(x, 2 if self.increasing else 3, increasing=True)
        dual = np.zeros(len(x))
        if len(x) >= powers.shape[1]:
            basis, triangle = np.linalg.qr(powers * np.sqrt(w)[:, None])
            dual = -np.sign(triangle[-1, -1]) * basis[:, -1] / np.sqrt(w)
            dual /= 2 * np.abs(dual).max()
        bend_duals = np.empty(len(x))
        multipliers(self.x, w * dual, _ends(self.problem), bend_duals)
        self.multipliers = bend_duals[0 if self.increasing else 1 : -1].clip(min=TINY)
        # Where a multiplier is tiny, the central bend would throw z so far that digits are lost.
        first, level_at = (0, 0) if self.increasing else (1, max(len(x) - 2, 0) // 2)
        bent = np.arange(first, len(x) - 1)
        reach = np.where(bent < (level_at + 1) * first, x[bent] - x[0], x[-1] - x[bent])
        self.slacks = s = np.minimum(mu / self.multipliers, 4 / (len(x) ** 0.5 * reach))
        self.z = np.zeros(len(x))
        if len(s):  # summed outwards from a level place, so that steep ends cost no digits
            right = np.cumsum(s if self.increasing else np.append(0.0, s[level_at:]))
            self.z[level_at + 1 :] = np.cumsum(right * self.gaps[level_at:])
            left = np.cumsum(s[:level_at][::-1])
            self.z[:level_at] = np.cumsum(left * self.gaps[:level_at][::-1])[::-1]
        self.fitted = self.problem.spread(self.z)
        return self.problem.spread(dual)

    def point(self) -> tuple[Floats, float]:
        return self.z, self.problem.objective(self.z)

    def factor(self, d: Floats, e: Floats) -> Solve:
        problem = self.problem
        free = [] if self.increasing else [0.0]  # the first slope, as a slack that costs nothing
        d, penalties = problem.pooled(d), np.append(free, e)
        costs = new_costs(len(self.gaps))

        def solve(g: Floats, h: Floats, _: bool) -> Step:
            z, s = np.empty(len(self.x)), np.empty(len(self.gaps))
            targets, bend_targets = problem.pooled(g) / d, np.append(free, h / e)
            _smooth(self.gaps, d, targets, penalties, bend_targets, costs, z, s)
            return Step(problem.spread(z), s[len(free) :], z)

        return solve

    def move(self, step: Step, length: float) -> None:
        self.z = self.z + length * step.variables
        self.slacks = self.slacks + length * step.slacks
        self.fitted = self.problem.spread(self.z)


@kernel
def _smooth(
    gaps: Floats, d: Floats, p: Floats, e: Floats, q: Floats, costs: Floats, z: Floats, s: Floats
) -> None:
    """Minimise Σ d (z − p)² + Σ e (s − q)², where s[j] is the change of z's slope at node j.

    Backwards, ``costs[j]`` becomes the cost from node j on, in its value and the slope after it.
    Forwards, s[j] minimises that cost plus its own term, given the value and the slope b before.
    """
    cost = CostToGo(d[-1], 0.0, p[-1], 0.0, 0.0)
    for j in range(len(gaps) - 1, -1, -1):
        cost = observe(step_back(cost, gaps[j]), d[j], p[j])
        store(costs, j, cost)
        cost = control(cost, e[j], 1.0, q[j], 0.0)
    z[0] = cost.value
    b = 0.0
    for j in range(len(gaps)):
        precision, distance, value, slope_precision, slope = load(costs, j)
        moment = precision * distance
        curvature = e[j] + slope_precision + moment * distance
        miss = value - z[j] - distance * b
        s[j] = (e[j] * q[j] + slope_precision * (slope - b) + moment * miss) / curvature
        # Not b + s, which would cancel after a steep start between nearly tied x.
        b = (e[j] * (b + q[j]) + slope_precision * slope + moment * (value - z[j])) / curvature
        z[j + 1] = z[j] + gaps[j] * b
