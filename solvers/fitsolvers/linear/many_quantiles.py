"""Many quantile fits to the same rows, each started from its neighbour.

The fit at one level, moved to the next, has the sign of nearly every residual right. So only a thin
band of rows is solved again (Chernozhukov, Fernández-Val and Melly, 2022).
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fitsolvers.arrays import Floats, require_memory
from fitsolvers.budget import Budget
from fitsolvers.certificates import QuantilesCertificate
from fitsolvers.linear.certificate import LinearSolution
from fitsolvers.linear.methods import solve_exactly, suits_simplex
from fitsolvers.linear.plane import Plane
from fitsolvers.linear.quantile import refine, solve_near
from fitsolvers.linear.regression import Regression, solve_regression
from fitsolvers.linear.system import LinearSystem
from fitsolvers.linear.wide import solve_by_interior_point
from fitsolvers.losses import Quantile

_BAND_WIDTH = 6.0
"""Fits Δq apart differ by noise that moves a share √(k Δq / n) of the rows across. In those."""


@dataclass(frozen=True)
class Quantiles:
    """The rows of positive weight, and the levels in increasing order."""

    X: Any
    y: Floats
    weights: Floats | None
    intercept: bool
    levels: Floats
    noncrossing: bool

    def regression(self, level: float = 0.5) -> Regression:
        """The fit at one level."""
        return Regression(self.X, self.y, Quantile(level), self.weights, self.intercept)


@dataclass(frozen=True, kw_only=True)
class QuantilesSolution(QuantilesCertificate):
    """A plane for each level. They share their origin and their `level`."""

    planes: tuple[Plane, ...]


Step = Callable[[float, LinearSolution | None, float], LinearSolution]
"""Solves at a level, given the solution at a neighbouring one, if any, and how far that is."""


def solve_apart(problem: Quantiles, budget: Budget) -> QuantilesSolution:
    """Outwards from the level nearest the median. Iterations are those of all the fits."""
    levels = problem.levels
    require_memory(4 * len(levels) * len(problem.y), "that many quantiles of that many rows")
    step = (_dense_step if isinstance(problem.X, np.ndarray) else _sparse_step)(problem, budget)
    middle = int(np.abs(levels - 0.5).argmin())
    with budget.off_the_record():
        found = {middle: step(levels[middle], None, 0.0)}
        for k in [*range(middle + 1, len(levels)), *range(middle - 1, -1, -1)]:
            near = k - 1 if k > middle else k + 1
            if budget.spent():
                found[k] = replace(found[near], lower_bound=0.0, dual=0 * found[near].dual)
            else:
                found[k] = step(levels[k], found[near], abs(levels[k] - levels[near]))
    fits = [found[k] for k in range(len(levels))]
    return QuantilesSolution(
        method=found[middle].method,
        lower_bound=sum(fit.lower_bound for fit in fits),
        floor=sum(fit.floor for fit in fits),
        doubt=max(fit.doubt for fit in fits),
        statistics=found[middle].statistics,
        planes=tuple(fit.plane for fit in fits),
        dual=np.array([fit.dual for fit in fits]),
        dependent=found[middle].dependent,
    )


def _dense_step(problem: Quantiles, budget: Budget) -> Step:
    shared = LinearSystem(problem.X, problem.y, Quantile(0.5), problem.weights, problem.intercept)
    lengths, n, k = shared.white_row_lengths(), len(problem.y), shared.rank

    def step(level: float, near: LinearSolution | None, distance: float) -> LinearSolution:
        system = copy.copy(shared)
        system.loss = loss = Quantile(level)
        if near is None:
            return solve_exactly(system, budget)
        beta = np.append(near.plane.offset, near.plane.coef)
        if (j := system.constant_column) is not None:  # the plane has moved the offset to there
            beta[j + 1] = 0.0
        if system.centred:
            beta[0] += _shift(system.residual(beta) / system.scale, problem.weights, level)
        if not suits_simplex(system):
            return solve_by_interior_point(system, budget, beta)
        share = _BAND_WIDTH * (k * distance / n) ** 0.5 + 2 * distance + 6 * k / n
        fit = partial(
            solve_near, system, lengths=lengths, share=share, slopes=loss.slopes, budget=budget
        )
        return refine(system, budget, fit, start=beta)

    return step


def _sparse_step(problem: Quantiles, budget: Budget) -> Step:
    def step(level: float, near: LinearSolution | None, _: float) -> LinearSolution:
        if near and problem.intercept:
            shift = _shift(near.plane.residuals(problem.X, problem.y), problem.weights, level)
            near = replace(near, plane=near.plane._replace(offset=near.plane.offset + shift))
        return solve_regression(problem.regression(level), budget, near)

    return step


def _shift(r: Floats, weights: Floats | None, level: float) -> float:
    """The residuals' quantile."""
    return float(np.quantile(r, level, method="inverted_cdf", weights=weights))
