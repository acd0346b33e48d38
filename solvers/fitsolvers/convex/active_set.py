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
        self.problem, self.budget, self.increasing = problem, budget, problem.increasing
        self.x, self.w = problem.nodes[:, 0], problem.pooled(problem.weights)
        tied = len(self.x) < len(problem.y)
        self.y = problem.pooled(problem.weights * problem.y) / self.w if tied else problem.y
        self.within = problem.objective(self.y) if tied else 0.0
        self.whole = Quadratic(self.x, self.w, np.empty(0), self.w * self.y)

    def improve(self, line: Line) -> Line:
        """Run rounds from a convex line that is the best on its own knots."""
        x, budget = self.x, self.budget
        pull, prices = np.empty(len(x)), np.empty(len(x))
        running = np.cumsum(self.w) - self.w
        while True:
            loss = _weighted_residuals(x, self.y, self.w, *line, pull)
            budget.record((loss + self.within) * self.problem.loss_unit)
            multipliers(x, pull, line.knots, prices)
            wider = np.empty(2 * len(line.knots), np.int64)
            wider = wider[: _add_knots(x, running, prices, *line, wider)]
            if len(wider) == len(line.knots) or budget.spent():
                return line
            budget.iterations += 1
            better = self._round(self.whole._replace(rhs=pull).on(wider), wider, line)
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
        kept = kept[
            corners(self.x[kept], z[kept], 8 * EPS * (np.abs(z[kept]) + np.abs(values).mean()))
        ]
        return problem.solution(
            method, kept, z[kept], problem.bound(dual, sums), heuristic=heuristic
        )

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
            if move @ (2 * change.rhs - change.times(move)) > 0 and not np.array_equal(
                wider[kept], line.knots
            ):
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
        knots, current, loss = knots[kept], current[kept], loss.on(kept)
    return Line(knots, current)


@kernel
def _weighted_residuals(
    x: Floats, y: Floats, w: Floats, knots: Indices, values: Floats, out: Floats
) -> float:
    """Returns the loss."""
    loss = 0.0
    for k in range(len(knots)):
        end = knots[k]
        first = knots[k - 1] + 1 if k else 0
        slope = (values[k] - values[k - 1]) / (x[end] - x[first - 1]) if k else 0.0
        places, data, weights = x[first : end + 1], y[first : end + 1], w[first : end + 1]
        pulls, value, high = out[first : end + 1], values[k], x[end]
        for i in range(len(places)):
            r = data[i] - value + slope * (high - places[i])
            pulls[i] = weights[i] * r
            loss += pulls[i] * r
    return loss


@kernel
def _add_knots(
    x: Floats, running: Floats, prices: Floats, knots: Indices, values: Floats, out: Indices
) -> int:
    """List the knots, and before each the most negative multiplier that is more than rounding."""
    count = 0
    for k in range(len(knots)):
        first, end = knots[k - 1] + 1 if k else 0, knots[k]
        weight, best, least = running[end] - running[first], -1, 0.0
        noise = 2 * EPS * weight * (abs(values[k]) + abs(values[max(k - 1, 0)]))
        for place, price in enumerate(prices[first:end]):
            if price < least:
                i = first + place
                reach = min(x[end] - x[i], x[i] - x[first - 1]) if k else x[end] - x[i]
                if prices[i] < -noise * reach:
                    best, least = i, prices[i]
        if best >= 0:
            out[count] = best
            count += 1
        out[count] = end
        count += 1
    return count
