"""The rounds that both least-squares methods share: release constraints, then restore convexity.

A constraint is active where the fit has no knot. A round puts a knot at the most negative
multiplier of each segment, and solves on the knots alone, dropping all those that bend the wrong
way until none does. That is quick, but need not lower the loss. If it does not, the round is done
again by Lawson and Hanson's rule, one knot at a time, which must; so no set of knots comes twice.
"""

from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.budget import Budget
from fitsolvers.convex.polar import into_polar_cone
from fitsolvers.convex.problem import ConvexProblem, ConvexSolution
from fitsolvers.jit import kernel
from fitsolvers.linalg.hats import Quadratic, bends, corners, interpolate, multipliers


class Line(NamedTuple):
    """A broken line: indices of its knots, and its values there."""

    knots: Indices
    values: Floats


class Squares1D:
    """A least-squares problem in one feature, with tied rows pooled under their summed weight."""

    def __init__(self, problem: ConvexProblem, budget: Budget) -> None:
        self.problem, self.budget = problem, budget
        self.increasing = problem.increasing
        self.x, self.w = problem.nodes[:, 0], problem.pooled(problem.weights)
        tied = len(self.x) < len(problem.y)
        self.y = problem.pooled(problem.weights * problem.y) / self.w if tied else problem.y
        self.within = problem.objective(self.y) if tied else 0.0
        self.whole = Quadratic(self.x, self.w, np.empty(0), self.w * self.y)

    def improve(self, line: Line) -> Line:
        """Run rounds from a convex line that is the best on its own knots."""
        x, budget = self.x, self.budget
        dual, bend_duals = np.empty(len(x)), np.empty(len(x))
        running = np.cumsum(self.w) - self.w
        while True:
            loss = _weighted_residuals(x, self.y, self.w, *line, dual)
            budget.record((loss + self.within) * self.problem.loss_unit)
            multipliers(x, dual, line.knots, bend_duals)
            wider = _add_knots(x, running, bend_duals, *line)
            if len(wider) == len(line.knots) or budget.spent():
                return line
            budget.iterations += 1
            better = self._round(self.whole._replace(rhs=dual).on(wider), wider, line)
            if better is None:
                return line
            line = better

    def solution(self, line: Line, method: str, heuristic: bool = False) -> ConvexSolution:
        """The line with its certificate."""
        problem, (knots, values) = self.problem, line
        z = interpolate(self.x, knots, values)
        dual = 2 * problem.weights * (problem.y - problem.spread(z))
        sums = into_polar_cone(self.x, problem.pooled(dual), knots, self.increasing)
        kept = np.union1d(0, knots)
        # Where the data is straight, a knot of the start may be left that no longer bends.
        rounding = 8 * EPS * (np.abs(z[kept]) + np.abs(values).mean())
        kept = kept[corners(self.x[kept], z[kept], rounding)]
        proof = problem.bound(dual, sums)
        return problem.solution(method, kept, z[kept], proof, heuristic=heuristic)

    def _round(self, change: Quadratic, wider: Indices, line: Line) -> Line | None:
        """`change` is the loss on the wider knots, as a function of the move from the line."""
        current = np.interp(change.x, self.x[line.knots], line.values)
        loss = change._replace(rhs=change.rhs + change.times(current))
        for safe in (False, True):
            if safe:
                kept, values = _drop_one_by_one(loss, current, self.increasing, self.budget)
            else:
                kept, values = drop_until_convex(loss, self.increasing)
            move = interpolate(change.x, kept, values) - current
            decrease = move @ (2 * change.rhs - change.times(move))
            if decrease > 0 and not np.array_equal(wider[kept], line.knots):
                return Line(wider[kept], values)
        return None


def drop_until_convex(loss: Quadratic, increasing: bool, budget: Budget | None = None) -> Line:
    """Minimise, make every violated constraint an equality, and repeat."""
    knots = np.arange(len(loss.x))
    while True:
        values = loss.minimiser()
        (kept,) = (bends(loss.x, values, increasing) >= 0).nonzero()
        if len(kept) == len(knots):
            return Line(knots, values)
        if budget is not None and budget.spent():  # the iterates are not convex; a line is
            kept = np.unique([0, len(knots) - 1]) if len(knots) > 2 else kept
        elif budget is not None:
            budget.iterations += 1
        knots, loss = knots[kept], loss.on(kept)


def _drop_one_by_one(loss: Quadratic, current: Floats, increasing: bool, budget: Budget) -> Line:
    """Move from convex values towards the minimum, dropping each knot as it straightens out."""
    knots = np.arange(len(loss.x))
    while not budget.spent():
        target = loss.minimiser()
        after = bends(loss.x, target, increasing)
        wrong = np.flatnonzero(after < 0)
        if len(wrong) == 0:
            return Line(knots, target)
        before = bends(loss.x, current, increasing)[wrong]
        before[before < 4 * EPS * np.abs(current[wrong])] = 0.0
        shares = before / (before - after[wrong])
        current = current + shares.min() * (target - current)
        kept = np.delete(np.arange(len(knots)), wrong[shares == shares.min()])
        knots, current = knots[kept], current[kept]
        loss = loss.on(kept)
    return Line(knots, current)


@kernel
def _weighted_residuals(
    x: Floats, y: Floats, w: Floats, knots: Indices, values: Floats, out: Floats
) -> float:
    """out = w r, for the residuals r = y − z of the broken line z. Returns the loss Σ w r²."""
    loss = 0.0
    for k in range(len(knots)):
        end = knots[k]
        first = knots[k - 1] + 1 if k else 0
        slope = (values[k] - values[k - 1]) / (x[end] - x[first - 1]) if k else 0.0
        places, data, weights = x[first : end + 1], y[first : end + 1], w[first : end + 1]
        duals = out[first : end + 1]
        value, high = values[k], x[end]
        for i in range(len(places)):
            r = data[i] - value + slope * (high - places[i])
            duals[i] = weights[i] * r
            loss += duals[i] * r
    return loss


@kernel
def _add_knots(
    x: Floats, running: Floats, bend_duals: Floats, knots: Indices, values: Floats
) -> Indices:
    """List the knots, and before each the most negative multiplier that is more than rounding.

    That is 2 EPS · (the segment's weight) · (|values| at its ends) · (the way to the nearer knot).
    """
    out, count = np.empty(2 * len(knots), np.int64), 0
    for k in range(len(knots)):
        first, end = knots[k - 1] + 1 if k else 0, knots[k]
        weight = running[end] - running[first]
        best, least = -1, 0.0
        noise = 2 * EPS * weight * (abs(values[k]) + abs(values[max(k - 1, 0)]))
        for place, multiplier in enumerate(bend_duals[first:end]):
            if multiplier < least:
                i = first + place
                reach = min(x[end] - x[i], x[i] - x[first - 1]) if k else x[end] - x[i]
                if multiplier < -noise * reach:
                    best, least = i, multiplier
        if best >= 0:
            out[count] = best
            count += 1
        out[count] = end
        count += 1
    return out[:count]
