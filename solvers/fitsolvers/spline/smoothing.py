"""Convex smoothing: the same Newton method, on the dual of Σ w r² + α ∫ f''².

For residuals r orthogonal to lines, let λ(t) = Σ wᵢ rᵢ (xᵢ − t)₊ / α. The dual maximises
Σ w r (2 y − r) − α ∫ λ₊², and at its optimum f'' = λ₊.
"""

from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats
from fitsolvers.budget import Budget
from fitsolvers.linalg.hats import multipliers
from fitsolvers.spline.pieces import curvature, energy_of, integrals, nearest_to_points
from fitsolvers.spline.problem import SplineProblem, SplineSolution
from fitsolvers.spline.riccati import Parts
from fitsolvers.status import relative_gap

_MOST_STEPS = 2000
_EASY = 1e-5
"""A weight, in the data's own unit, for which Newton's method needs few steps from any start."""
_DESCENT = 30.0
_CONVERGED = 1e-22
"""On a step's squared size, relative to the objective: the residuals then hold 11 digits."""
_ROUGHLY = 1e-10
"""The same for a solve that only starts another, or scores a weight: 5 digits."""
_NEAR = 1e-9
"""Below this, three steps that fail to halve it show that rounding has taken over. Empirical."""
_FULL_STEP = 1e-14
"""Below this the dual's rise is lost in its rounding, so a line search has nothing to go by."""
_FAR = 1e6
"""A level this many times the range of y costs the pieces' values digits that the gap can feel."""


class Dual(NamedTuple):
    """Residuals at the nodes, and their broken line λ for the weight `alpha`."""

    r: Floats
    line: Floats
    alpha: float


class Smoother:
    """Works on y less its straight-line fit, which changes nothing and spares digits."""

    def __init__(self, problem: SplineProblem, budget: Budget, damped: bool = True) -> None:
        self.problem, self.budget, self.damped = problem, budget, damped
        x, w = problem.x, problem.w
        self.centred = x - x[len(x) // 2]
        self.centred -= w @ self.centred / w.sum()
        self.y = self._off_lines(problem.heights)
        self.unit = float(w.sum() * (x[-1] - x[0]) ** 3)

    def solve(self, alpha: float, start: Dual | None = None, report: bool = True) -> Dual:
        """From a nearby solution; or from the plain spline, by way of heavier weights."""
        if start is None:
            heavier = alpha * _DESCENT
            if self.damped and heavier < _EASY * self.unit:
                start = self.solve(heavier, None, False)
            else:
                gaps = self.problem.gaps
                plain = Parts(gaps, gaps, gaps / 2)
                start = Dual(*plain.smooth(self.y, self.problem.w, alpha), alpha)
        return self._newton(Dual(start.r, start.line * (start.alpha / alpha), alpha), report)

    def solution(self, dual: Dual, **claims: object) -> SplineSolution:
        """The spline whose f'' is λ₊, which is convex wherever the iteration stopped."""
        pieces, _ = nearest_to_points(self.problem, curvature(self.problem, dual.line))
        return self.certified("newton", pieces, dual.r, dual.alpha, **claims)

    def certified(
        self, method: str, pieces: tuple[Floats, Floats], r: Floats, alpha: float, **claims: object
    ) -> SplineSolution:
        """Some pieces, with the bound that an estimate of the best residuals proves."""
        problem, line = self.problem, np.empty(len(r))
        r = self._off_lines(r)
        multipliers(problem.x, problem.w * r, np.array([0, len(r) - 1]), line)
        line /= -alpha
        bound = self._value(r, alpha * energy_of(problem, line)) - self._rounding(r)
        dual = problem.w * r
        if abs(problem.level) > _FAR * np.abs(problem.heights).max():
            claims.setdefault("doubt", "the pieces lose digits so far from y = 0; subtract a level")
        return problem.solution(method, pieces, bound, line, smoothing=alpha, pull=dual, **claims)

    def _rounding(self, r: Floats) -> float:
        """What rounding may have added to the dual's value, which is linear in y.

        Taking the line off y rounded each of the line's terms. And w r is orthogonal to lines only
        to rounding, which λ leaves to the two end nodes.
        """
        heights, w = self.problem.heights, self.problem.w
        line, dual = heights - self.y, np.abs(w * r)
        mean = w @ line / w.sum()
        terms = np.abs(heights) + abs(mean) + np.abs(line - mean) + np.abs(line - line[len(r) // 2])
        at_ends = np.abs(self.y - r)[[0, -1]].sum()
        return 2 * EPS * float(dual @ terms + dual.sum() * at_ends)

    def _newton(self, dual: Dual, report: bool) -> Dual:
        problem, budget, alpha = self.problem, self.budget, dual.alpha
        least, idle = np.inf, 0
        for _ in range(_MOST_STEPS):
            parts = Parts.where_positive(problem.gaps, dual.line)
            target = Dual(*parts.smooth(self.y, problem.w, alpha), alpha)
            # The Newton step is a spline that bends the wrong way by this much.
            wrong = Parts.where_positive(problem.gaps, target.line).widths - parts.widths
            moved = float(np.abs(wrong) @ (target.line[:-1] ** 2 + target.line[1:] ** 2))
            energy = energy_of(problem, dual.line)
            value = self._value(dual.r, alpha * energy)
            size = float(problem.w @ (target.r - dual.r) ** 2)
            if report:
                fitted = nearest_to_points(problem, curvature(problem, dual.line))[1]
                objective = problem.w @ (problem.y - fitted) ** 2 + alpha * energy + problem.within
                budget.record(float(objective), value, size**0.5)
            change = relative_gap(abs(value) + size + alpha * moved, abs(value), problem.floor)
            if change < (_CONVERGED if report else _ROUGHLY) or size == 0:
                return target
            if change < least / 2:
                least, idle = change, 0
            elif change < _NEAR:
                idle += 1
            if idle == 3:
                return target
            if budget.spent():
                break
            budget.iterations += 1
            share = self._best_share(dual, target) if self.damped and change > _FULL_STEP else 1.0
            r = dual.r + share * (target.r - dual.r)
            dual = Dual(r, dual.line + share * (target.line - dual.line), alpha)
        return dual

    def _best_share(self, dual: Dual, target: Dual) -> float:
        """Nearly the maximum of the dual on the way, by Newton's rule within a bracket."""
        problem = self.problem
        dr, dline = target.r - dual.r, target.line - dual.line
        rise, fall = float(problem.w @ (dr * (self.y - dual.r))), float(problem.w @ dr**2)
        moments, diagonal, upper = np.zeros((3, len(dr)))

        def derivatives(share: float) -> tuple[float, float]:
            line = dual.line + share * dline
            integrals(problem.gaps, problem.modes, line, moments, diagonal, upper)
            curve = diagonal @ dline**2 + 2 * upper[:-1] @ (dline[:-1] * dline[1:])
            slope = rise - share * fall - dual.alpha * float(moments @ dline)
            return slope, fall + dual.alpha * float(curve)

        first, share = derivatives(0.0)[0], 1.0
        low, high = 0.0, 1.0
        for _ in range(40 if first > 0 else 0):
            slope, curve = derivatives(share)
            if abs(slope) <= 0.2 * first or (share == 1 and slope > 0):
                break
            low, high = (share, high) if slope > 0 else (low, share)
            guess = share + slope / curve
            middle = (low * high) ** 0.5 if low else high / 4
            share = guess if low < guess < middle or (slope > 0 and low < guess < high) else middle
        return share

    def _value(self, r: Floats, penalty: float) -> float:
        return float(self.problem.w @ (r * (2 * self.y - r))) - penalty + self.problem.within

    def _off_lines(self, r: Floats) -> Floats:
        w, centred = self.problem.w, self.centred
        for _ in range(2):
            r = r - w @ r / w.sum() - centred * ((w * centred) @ r / (w @ centred**2))
        return r
