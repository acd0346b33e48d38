"""L1, quantile and L∞ fits in one feature, by an interior point method with O(n) steps.

The slacks are the changes of slope. A Newton step is then a smoothing problem, which the Riccati
recursion solves so that neither nearly tied x nor the last iterations' huge weights cost accuracy.
"""

from functools import partial

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.budget import Budget
from fitsolvers.convex.polar import into_polar_cone
from fitsolvers.convex.problem import ConvexProblem, ConvexSolution, Proof
from fitsolvers.engines.interior import InteriorPoint, Solve, Stall, Step, follow_path
from fitsolvers.jit import kernel
from fitsolvers.linalg.hats import interpolate, multipliers
from fitsolvers.linalg.riccati import CostToGo, control, load, new_costs, observe, step_back, store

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
    knots = simplest_knots(problem, best.point, budget.tol)
    return problem.solution("interior point", knots, best.point[knots], proof)


def prove(
    problem: ConvexProblem, dual: Floats, force: Floats | float = 0.0, offset: float = 0.0
) -> Proof:
    """The certificate from an estimate of the rows' multipliers, beside a force on the nodes."""
    x = problem.nodes[:, 0]
    # Cancel the products with lines where there is room: on the rows that the fit touches.
    lines = np.vander(x - x[len(x) // 2], 1 if problem.increasing else 2)
    room = problem.loss.dual_slack(dual / problem.scale) * problem.scale
    imbalance = (problem.pooled(dual) - force) @ lines
    dual = dual - room * np.linalg.lstsq(problem.spread(lines).T * room, imbalance)[0]
    sums = into_polar_cone(x, problem.pooled(dual) - force, _ends(problem), problem.increasing)
    return problem.bound(dual, sums + force, offset)


def simplest_knots(problem: ConvexProblem, z: Floats, tol: float) -> Indices:
    """Few knots through nearly convex values, on a convex line whose loss is no worse to speak of.

    `z` is lowered where an increasing fit would fall.
    """
    x = problem.nodes[:, 0]
    if problem.increasing:
        z[:] = np.minimum.accumulate(z[::-1])[::-1]
    hull = np.empty(len(x), np.int64)
    hull = hull[: _lower_hull(x, z, hull)]
    objective = problem.objective(interpolate(x, hull, z[hull]))
    typical = np.median(np.abs(problem.y - problem.spread(z)))
    for allowed in (1e-7 * typical, 1e-9 * typical, 1e-11 * typical, 0.0) if tol else ():
        keep = np.zeros(len(hull), np.bool_)
        _simplify(x[hull], z[hull], allowed + 4 * EPS * np.abs(z).mean(), keep)
        loss = problem.objective(interpolate(x, hull[keep], z[hull[keep]]))
        if problem.gap(loss, objective) <= min(tol / 10, 1e-11):
            return hull[keep]
    return hull


def _ends(problem: ConvexProblem) -> Indices:
    """The knots of the fits that meet every constraint exactly: lines, or else constants."""
    last = len(problem.nodes) - 1
    return np.unique([last if problem.increasing else 0, last])


class _Chain:
    """Starts on the central path of the bends, with multipliers that balance and stay balanced."""

    balanced = True

    def __init__(self, problem: ConvexProblem) -> None:
        self.problem, self.x, self.increasing = problem, problem.nodes[:, 0], problem.increasing
        self.gaps = np.diff(self.x)

    def start(self, weights: Floats, mu: float) -> Floats:
        x, w = self.x - self.x[len(self.x) // 2], self.problem.pooled(weights)
        # Minus the first orthogonal polynomial that the fit cannot follow has positive multipliers.
        powers = np.vander(x, 2 if self.increasing else 3, increasing=True)
        lean = np.zeros(len(x))
        if len(x) >= powers.shape[1]:
            basis, triangle = np.linalg.qr(powers * np.sqrt(w)[:, None])
            lean = -np.sign(triangle[-1, -1]) * basis[:, -1] / np.sqrt(w)
            lean /= 2 * np.abs(lean).max()
        prices = np.empty(len(x))
        multipliers(self.x, w * lean, _ends(self.problem), prices)
        self.multipliers = prices[0 if self.increasing else 1 : -1].clip(min=1e-300)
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
        return self.problem.spread(lean)

    def point(self) -> tuple[Floats, float]:
        return self.z, self.problem.objective(self.z)

    def factor(self, d: Floats, e: Floats) -> Solve:
        problem = self.problem
        free = [] if self.increasing else [0.0]  # the first slope, as a slack that costs nothing
        d, penalties = problem.pooled(d), np.append(free, e)
        costs = new_costs(len(self.gaps))

        def solve(g: Floats, h: Floats, _: bool) -> Step:
            z, s = np.empty(len(self.x)), np.empty(len(self.gaps))
            _smooth(
                self.gaps, d, problem.pooled(g) / d, penalties, np.append(free, h / e), costs, z, s
            )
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
        descent = (
            e[j] * q[j] + slope_precision * (slope - b) + moment * (value - z[j] - distance * b)
        )
        s[j] = descent / curvature
        # Not b + s, which would cancel after a steep start between nearly tied x.
        b = (e[j] * (b + q[j]) + slope_precision * slope + moment * (value - z[j])) / curvature
        z[j + 1] = z[j] + gaps[j] * b


@kernel
def _lower_hull(x: Floats, z: Floats, out: Indices) -> int:
    count = 0
    for i in range(len(x)):
        while count > 1:
            a, b = out[count - 2], out[count - 1]
            if (z[i] - z[b]) * (x[b] - x[a]) > (z[b] - z[a]) * (x[i] - x[b]):
                break
            count -= 1
        out[count] = i
        count += 1
    return count


@kernel
def _simplify(x: Floats, z: Floats, allowed: float, keep: np.ndarray) -> None:
    """Douglas and Peucker: keep the point furthest below a chord, until none is far."""
    ends, start, depth = np.empty(len(x), np.int64), 0, 1
    ends[0], keep[0], keep[-1] = len(x) - 1, True, True
    while depth:
        end, furthest, deepest = ends[depth - 1], -1, allowed
        slope = (z[end] - z[start]) / (x[end] - x[start])
        for i in range(start + 1, end):
            below = z[start] + slope * (x[i] - x[start]) - z[i]
            if below > deepest:
                furthest, deepest = i, below
        if furthest < 0:
            start, depth = end, depth - 1
        else:
            ends[depth], keep[furthest], depth = furthest, True, depth + 1
