"""L1, quantile and L∞ fits in one feature, by an interior point method with O(n) steps.

The slacks are the changes of slope. A Newton step is then a smoothing problem with the state
(value, slope), which a backward and a forward pass solve with sums of positive terms only, so that
neither nearly tied x nor the huge weights of the last iterations cost accuracy.
"""

from collections.abc import Callable

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.budget import Budget
from fitsolvers.convex.polar import into_polar_cone
from fitsolvers.convex.problem import ConvexProblem, ConvexSolution
from fitsolvers.engines.interior import InteriorPoint, Step
from fitsolvers.jit import kernel
from fitsolvers.linalg.hats import interpolate, multipliers

_MOST_ITERATIONS = 3000
_PATIENCE = 5


def solve_chain(problem: ConvexProblem, budget: Budget) -> ConvexSolution:
    """Goes on past the tolerance while that is cheap, so that the knots stand out."""
    cone = _Chain(problem)
    method = InteriorPoint(problem, cone)
    z = problem.y[problem.firsts]  # the first incumbent is exact if the data is convex
    hull = simplest_knots(problem, z, 0.0)
    z = interpolate(cone.x, hull, z[hull])
    objective, proof, idle = problem.objective(z), prove(problem, method.dual), 0
    while (gap := problem.gap(objective, proof[2])) > min(budget.tol / 10, 1e-12):
        exact = budget.iterations == 0 and problem.gap(objective, 0.0) <= budget.tol / 100
        if exact or idle >= _PATIENCE or budget.iterations >= _MOST_ITERATIONS or budget.spent():
            break
        with np.errstate(all="ignore"):
            if not method.step() > 0:
                break
        budget.iterations += 1
        if (value := problem.objective(cone.z)) < objective:
            z, objective = cone.z.copy(), value
        if problem.gap(objective, objective - method.complementarity) < 0.1:
            proof = max(proof, prove(problem, method.dual), key=lambda found: found[2])
        budget.record(value * problem.loss_unit, min(proof[2], objective) * problem.loss_unit)
        ending = problem.gap(objective, objective - method.complementarity) < 1e-9
        idle = idle + 1 if ending and problem.gap(objective, proof[2]) > gap / 2 else 0
    knots = simplest_knots(problem, z, budget.tol)
    return problem.solution("interior point", knots, z[knots], proof)


def prove(
    problem: ConvexProblem, dual: Floats, force: Floats | float = 0.0, offset: float = 0.0
) -> tuple[Floats, float, float]:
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

    def __init__(self, problem: ConvexProblem) -> None:
        self.problem, self.x, self.increasing = problem, problem.nodes[:, 0], problem.increasing
        self.gaps = np.diff(self.x)

    def start(self, weights: Floats, level: float) -> Floats:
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
        self.prices = prices[0 if self.increasing else 1 : -1].clip(min=1e-300)
        # Where a multiplier is tiny, the central bend would throw z so far that digits are lost.
        first, level_at = (0, 0) if self.increasing else (1, max(len(x) - 2, 0) // 2)
        bent = np.arange(first, len(x) - 1)
        reach = np.where(bent < (level_at + 1) * first, x[bent] - x[0], x[-1] - x[bent])
        self.s = s = np.minimum(level / self.prices, 4 / (len(x) ** 0.5 * reach))
        self.z = np.zeros(len(x))
        if len(s):  # summed outwards from a level place, so that steep ends cost no digits
            right = np.cumsum(s if self.increasing else np.append(0.0, s[level_at:]))
            self.z[level_at + 1 :] = np.cumsum(right * self.gaps[level_at:])
            left = np.cumsum(s[:level_at][::-1])
            self.z[:level_at] = np.cumsum(left * self.gaps[:level_at][::-1])[::-1]
        return lean

    def imbalance(self, pull: Floats) -> tuple[Floats, Floats]:
        return np.zeros(len(self.z)), np.zeros(len(self.s))

    def factor(self, stiffness: Floats, e: Floats) -> Callable[[Floats, Floats, bool], Step]:
        free = [] if self.increasing else [0.0]  # the first slope, as a slack that costs nothing

        def solve(pull: Floats, push: Floats, _: bool) -> Step:
            z, s = np.empty(len(self.x)), np.empty(len(self.gaps))
            room = np.empty((len(self.gaps), 5))
            _smooth(
                self.gaps,
                stiffness,
                pull / stiffness,
                np.append(free, e),
                np.append(free, push / e),
                room,
                z,
                s,
            )
            return z, s[len(free) :], np.empty(0)

        return solve

    def move(self, step: Step, length: float) -> None:
        self.z, self.s = self.z + length * step[0], self.s + length * step[1]


@kernel
def _smooth(
    gaps: Floats,
    d: Floats,
    goals: Floats,
    e: Floats,
    aims: Floats,
    room: Floats,
    z: Floats,
    s: Floats,
) -> None:
    """Minimise Σ d (z − goals)² + Σ e (s − aims)², where s are the changes of z's slope.

    The cost from a node on, for value v and slope b there, is held as
    ``weight * (v + lever * b - value)**2 + spread * (b - slope)**2``.
    """
    weight, lever, value, spread, slope = d[-1], 0.0, goals[-1], 0.0, 0.0
    for j in range(len(gaps) - 1, -1, -1):
        lever += gaps[j]
        old, new = weight / (weight + d[j]), d[j] / (weight + d[j])
        tension = old * d[j] * lever
        slope = (spread * slope + tension * (value - goals[j])) / (spread + tension * lever)
        spread += tension * lever
        weight, lever, value = weight + d[j], lever * old, old * value + new * goals[j]
        room[j, 0], room[j, 1], room[j, 2] = weight * lever, lever, value
        room[j, 3], room[j, 4] = spread, slope
        rigid, loose = e[j] / (spread + e[j]), spread / (spread + e[j])
        weight = 1 / (1 / weight + lever**2 / (spread + e[j]))
        value -= lever * (loose * slope + rigid * aims[j])
        lever, spread, slope = lever * rigid, spread * rigid, slope - aims[j]
    z[0], b = value, 0.0
    for j in range(len(gaps)):
        moment, lever, value = room[j, 0], room[j, 1], room[j, 2]
        spread, slope = room[j, 3], room[j, 4]
        force = e[j] * aims[j] + spread * (slope - b) + moment * (value - z[j] - lever * b)
        s[j] = force / (e[j] + spread + moment * lever)
        # Not b + s, which would cancel after a steep start between nearly tied x.
        b = e[j] * (b + aims[j]) + spread * slope + moment * (value - z[j])
        b /= e[j] + spread + moment * lever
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
