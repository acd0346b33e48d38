"""Quantile fits that are in order at every row (Bondell, Reich and Wang, 2010).

Their program has a row for each level and row of data, and one for each pair of neighbouring levels
and row. The separate fits tell the sign of nearly all of them, so few are ever formed.
"""

from dataclasses import replace

import numpy as np

from fitsolvers.arrays import EPS, Floats, norm, require_memory
from fitsolvers.budget import Budget
from fitsolvers.dual_rows import DualRows
from fitsolvers.linalg.kronecker import Kronecker
from fitsolvers.linalg.stacked import Stacked
from fitsolvers.linear.many_quantiles import Quantiles, QuantilesSolution, solve_apart
from fitsolvers.linear.program import Point, Program
from fitsolvers.linear.regression import UNBALANCED
from fitsolvers.linear.screening import solve_in_bands
from fitsolvers.linear.wide import METHOD
from fitsolvers.losses import Quantile

_ROWS_PER_COEFFICIENT = 25
"""In the first band. Empirical: ordering moves a fit past few rows."""


class Joint:
    """The fits at all levels as one program, in one θ of a `Regression` after another."""

    def __init__(self, problem: Quantiles) -> None:
        self.problem = problem
        self.regression = regression = problem.regression()
        count, n = len(problem.levels), len(problem.y)
        require_memory(24 * count * n, "the joint fit")
        pairs = (count - 1) * problem.noncrossing
        mixing = np.vstack([np.eye(count), np.diff(np.eye(count), axis=0)[:pairs]])
        matrix, unit = Kronecker(mixing, Stacked(regression.body)), regression.program.unit
        losses = (Quantile(level).dual_rows(regression.weights) for level in problem.levels)
        rows = DualRows.joined(
            *(own.scaled(1 / unit, regression.unit) for own in losses),
            DualRows.alike(pairs * n, 0, np.inf),
        )
        target = np.append(np.tile(regression.target, count), np.zeros(pairs * n))
        self.program = Program(matrix, target, rows, np.zeros(matrix.width), len(target), unit)

    def crosses(self, theta: Floats) -> bool:
        """Whether some fit is above the next at some row, beyond rounding."""
        ordering = slice(len(self.problem.levels) * len(self.problem.y), None)
        return bool((self.program.residual(theta) > self.program.rounding(theta))[ordering].any())

    def solution(self, method: str, theta: Floats, dual: Floats | None) -> QuantilesSolution:
        """With the bound of a balanced dual. Intercepts are raised until nothing crosses."""
        regression, program, count = self.regression, self.program, len(self.problem.levels)
        thetas = theta.reshape(count, -1).copy()
        if regression.intercept and self.crosses(theta):
            overlaps = program.residual(theta).reshape(-1, len(self.problem.y))[count:]
            thetas[1:, 0] += overlaps.max(axis=1).clip(min=0).cumsum() / regression.body[0, 0]
        bound, doubt = 0.0, UNBALANCED if dual is None else ""
        if dual is not None:
            bound = program.value(Point(theta, dual)) - EPS * norm(dual) * norm(theta)
        duals = np.zeros(len(program.target)) if dual is None or not bound > 0 else dual
        duals = duals.reshape(-1, len(self.problem.y)) * (program.unit / regression.unit)
        return QuantilesSolution(
            method=method,
            lower_bound=max(bound, 0.0) * program.unit,
            floor=regression.floor * count,
            feasible=not self.crosses(thetas.ravel()),
            doubt=doubt,
            planes=tuple(map(regression.plane, thetas)),
            dual=duals[:count],
            ordering=duals[count:] if self.problem.noncrossing else None,
            dependent=[],
        )


def solve_ordered(problem: Quantiles, budget: Budget) -> QuantilesSolution:
    """The separate fits if they do not cross. Iterations are theirs, and then Newton steps."""
    apart, joint = solve_apart(problem, budget), Joint(problem)
    start = np.concatenate([joint.regression.theta(plane) for plane in apart.planes])
    if not joint.crosses(start):
        return apart
    program = joint.program
    point = solve_in_bands(program, start, _ROWS_PER_COEFFICIENT * len(start), budget)
    if not budget.stopped_by:
        joint.regression.drop_dependent(point.beta.reshape(len(problem.levels), -1), budget)
    found = joint.solution(
        METHOD, point.beta, point.dual if program.is_balanced(point.dual) else None
    )
    if found.lower_bound < apart.lower_bound:  # which bounds the ordered fits too
        found = replace(found, lower_bound=apart.lower_bound, dual=apart.dual, ordering=None)
    return replace(found, dependent=apart.dependent, statistics=apart.statistics)
