"""Quantile fits that are in order at every row (Bondell, Reich and Wang, 2010).

Their program has a row for each level and row of data, and one for each pair of neighbouring levels
and row. The separate fits tell the sign of nearly all of them, so few are ever formed.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fitsolvers.arrays import EPS, Floats, norm, require_memory
from fitsolvers.budget import Budget
from fitsolvers.dual_rows import DualRows
from fitsolvers.linalg.kronecker import Kronecker
from fitsolvers.linalg.stacked import Stacked
from fitsolvers.linear.many_quantiles import Quantiles, QuantilesSolution, solve_apart
from fitsolvers.linear.ordering import are_ordered, parted, tied
from fitsolvers.linear.plane import Plane
from fitsolvers.linear.program import Point, Program
from fitsolvers.linear.regression import UNBALANCED
from fitsolvers.linear.screening import solve_in_bands
from fitsolvers.linear.wide import METHOD
from fitsolvers.losses import Quantile

_ROWS_PER_COEFFICIENT = 25
"""In the first band. Empirical: ordering moves a fit past few rows."""
_MOST_CANDIDATES = 3
"""The bands' optima that are weighed after a stop. Each costs a few passes beyond the limit."""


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

    def holds(self, theta: Floats) -> bool:
        """Whether the fits are in order, also at rows whose terms are far smaller than θ."""
        problem = self.problem
        return not problem.noncrossing or (
            not self.crosses(theta) and are_ordered(self.planes(theta), problem.X, problem.y)
        )

    def planes(self, theta: Floats) -> tuple[Plane, ...]:
        """One for each level."""
        return tuple(map(self.regression.plane, theta.reshape(len(self.problem.levels), -1)))

    def ordered(self, theta: Floats) -> tuple[Floats, bool]:
        """θ, put in order if rounding or the intercepts can do that; and whether it is."""
        if self.holds(theta):
            return theta, True
        thetas = tied(theta.reshape(len(self.problem.levels), -1))
        if self.regression.intercept:
            thetas = parted(thetas, self.regression.body)
        return thetas.ravel(), self.holds(thetas.ravel())

    def parallel(self, theta: Floats) -> Floats:
        """The slopes of the fit nearest the median at every level, each with its best intercept."""
        regression, levels = self.regression, self.problem.levels
        middle = theta.reshape(len(levels), -1)[np.abs(levels - 0.5).argmin()]
        thetas = np.tile(middle, (len(levels), 1))
        if regression.intercept:
            r = regression.target - regression.body @ middle
            shifts = np.quantile(r, levels, method="inverted_cdf", weights=regression.weights)
            thetas[:, 0] += shifts / regression.body[0, 0]
        return thetas.ravel()

    def best(self, candidates: Sequence[Floats]) -> Floats:
        """The one of least loss once they are put in order."""
        losses = slice(len(self.problem.levels) * len(self.problem.y))
        low, high, _ = self.program.rows.take(losses)

        def rank(found: tuple[Floats, bool]) -> tuple[bool, float]:
            r = self.program.residual(found[0])[losses]
            return not found[1], float(np.maximum(low * r, high * r).sum())

        return min(map(self.ordered, candidates), key=rank)[0]

    def solution(self, method: str, theta: Floats, dual: Floats | None) -> QuantilesSolution:
        """With the bound of a balanced dual, and the fits `ordered`."""
        regression, program, count = self.regression, self.program, len(self.problem.levels)
        ordered, feasible = self.ordered(theta)
        bound, doubt = 0.0, UNBALANCED if dual is None else ""
        if dual is not None:
            bound = program.value(Point(theta, dual)) - EPS * norm(dual) * norm(theta)
        duals = np.zeros(len(program.target)) if dual is None or not bound > 0 else dual
        duals = duals.reshape(-1, len(self.problem.y)) * (program.unit / regression.unit)
        return QuantilesSolution(
            method=method,
            lower_bound=max(bound, 0.0) * program.unit,
            floor=regression.floor * count,
            feasible=feasible,
            doubt=doubt,
            planes=self.planes(ordered),
            dual=duals[:count],
            ordering=duals[count:] if self.problem.noncrossing else None,
            dependent=[],
        )


def solve_ordered(problem: Quantiles, budget: Budget) -> QuantilesSolution:
    """The separate fits if they do not cross. Iterations are theirs, and then Newton steps."""
    apart = solve_apart(problem, budget)
    kept = np.delete(np.arange(problem.X.shape[1]), apart.dependent)
    if not apart.dependent or apart.doubt or not len(kept) or not isinstance(problem.X, np.ndarray):
        return _from_apart(problem, apart, budget)
    # Beside an offset, a total differs from its parts by too much rounding for a dual to balance.
    planes = tuple(p._replace(coef=p.coef[kept], origin=p.origin[kept]) for p in apart.planes)
    narrow = replace(apart, planes=planes)
    found = _from_apart(replace(problem, X=problem.X[:, kept]), narrow, budget)
    if found is narrow:
        return apart
    origin = apart.planes[0].origin * problem.intercept
    origin[kept] = found.planes[0].origin
    coef = np.zeros((len(planes), len(origin)))
    coef[:, kept] = [plane.coef for plane in found.planes]
    pairs = zip(found.planes, coef, strict=True)
    return replace(found, planes=tuple(p._replace(coef=own, origin=origin) for p, own in pairs))


def _from_apart(problem: Quantiles, apart: QuantilesSolution, budget: Budget) -> QuantilesSolution:
    joint = Joint(problem)
    start = np.concatenate([joint.regression.theta(plane) for plane in apart.planes])
    program, visited = joint.program, [start]
    if joint.crosses(start):
        size = _ROWS_PER_COEFFICIENT * len(start)
        theta, dual, _ = solve_in_bands(program, start, size, budget, visited.append)
        if budget.stopped_by:
            latest = visited[1:][-_MOST_CANDIDATES:]
            theta = joint.best([theta, *latest, start, joint.parallel(start)])
        else:
            joint.regression.drop_dependent(theta.reshape(len(problem.levels), -1), budget)
        found = joint.solution(METHOD, theta, dual if program.is_balanced(dual) else None)
    elif are_ordered(apart.planes, problem.X, problem.y):
        return apart
    else:
        theta, feasible = joint.ordered(start)
        return replace(apart, planes=joint.planes(theta), feasible=feasible)
    if found.lower_bound < apart.lower_bound:  # which bounds the ordered fits too
        found = replace(found, lower_bound=apart.lower_bound, dual=apart.dual, ordering=None)
    return replace(found, dependent=apart.dependent, statistics=apart.statistics)
