"""Breiman's hinging hyperplanes: a sum of hinges, added one at a time and refitted. It is local."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.certificates import PlanesCertificate
from fitsolvers.engines.search import Incumbent, run
from fitsolvers.hinge.hfa import descend
from fitsolvers.hinge.problem import BestHinge, Hinge, HingeProblem
from fitsolvers.hinge.starts import multistart
from fitsolvers.hinge.sweep_line import sweep_line
from fitsolvers.linear.methods import fit_plane
from fitsolvers.linear.plane import Plane

_STARTS = 8
_SWEEPS = 12
_GAIN = 1e-4
"""Refitting ends once a sweep lowers the loss by less than this share. Empirical."""
_PATIENCE = 3
_COST = 2.0
"""What a hinge's parameter counts for in the score, since the search for the crease fits too."""


class SumProblem(NamedTuple):
    """With `choose`, `hinges` is the most that are tried."""

    single: HingeProblem
    hinges: int
    choose: bool


@dataclass(frozen=True, kw_only=True)
class SumSolution(PlanesCertificate):
    """``base + Σ signs[j] * max(creases[j], 0)``."""

    base: Plane
    creases: tuple[Plane, ...]
    signs: Floats


class _Terms(NamedTuple):
    """Row 0 of `planes` is the base, and the others are the creases, each with its sign."""

    planes: Floats
    signs: Floats


class _Sum(Incumbent[_Terms]):
    """The best sum so far. Its only bound is zero, which an exact fit reaches."""

    def __init__(self, problem: HingeProblem, tol: float) -> None:
        super().__init__(min(tol, 1.0) / 2, 0.0, problem.loss_unit)
        self.problem = problem
        self.A = problem.columns.T
        self.b = problem.target
        self.loss = problem.system.loss
        self.point = _Terms(fit_plane(self.A, self.b, self.loss)[0][None], np.empty(0))
        self.offer(self.point.planes)

    def residuals(self, planes: Floats) -> Floats:
        values = planes @ self.A.T
        return self.b - values[0] - self.point.signs @ np.maximum(values[1:], 0)

    def offer(self, planes: Floats) -> bool:
        objective = self.loss.total(self.residuals(planes))
        if better := self.keep(_Terms(planes, self.point.signs), objective):
            self.floor = self.problem.floor_at(planes, objective)
        return better

    def hinge_on(self, target: Floats, sign: float, best: BestHinge | None = None) -> Hinge:
        problem = copy.copy(self.problem)
        problem.target = target
        return Hinge(problem, sign, best or BestHinge(problem, 0.0), {})

    def grow(self, budget: Budget) -> Iterator[float]:
        """Add a hinge, and refit them all."""
        for _ in chain(self.add(), self.refit()):
            budget.iterations += 1
            yield 0.0

    def add(self) -> Iterator[float]:
        """The best hinge of either sign on the residuals."""
        r, best = self.residuals(self.point.planes), None
        exact = self.loss.is_quadratic and self.A.shape[1] == 2
        planes, signs = self.point
        self.point = _Terms(np.vstack([planes, 0 * planes[0]]), np.append(signs, 1.0))
        for sign in (1.0, -1.0):
            hinge = self.hinge_on(r, sign, best)
            yield from sweep_line(hinge) if exact else multistart(hinge, _STARTS)
            best = hinge.best
        self.point.signs[-1] = hinge.best.point.sign
        self._replace(len(self.point.signs), hinge.best.point.planes)

    def refit(self) -> Iterator[float]:
        """Each hinge in turn on the others' residuals; then a damped step for all at once."""
        for _ in range(_SWEEPS):
            earlier = self.objective
            for j, sign in enumerate(self.point.signs, 1):
                own = np.array([self.point.planes[j], 0 * self.point.planes[j]])
                r = self.residuals(self.point.planes) + sign * np.maximum(self.A @ own[0], 0)
                hinge = self.hinge_on(r, sign)
                *_, (planes, _) = islice(descend(hinge.A, hinge.b, hinge.loss, own), 3)
                self._replace(j, planes)
                yield 0.0
            planes, signs = self.point
            active = np.vstack([np.ones(len(self.b)), signs[:, None] * (planes[1:] @ self.A.T > 0)])
            columns = (active.T[:, :, None] * self.A[:, None]).reshape(len(self.b), -1)
            step = fit_plane(columns, self.residuals(planes), self.loss)[0].reshape(planes.shape)
            any(self.offer(planes + step / 2**i) for i in range(8))
            yield 0.0
            if self.objective > earlier * (1 - _GAIN):
                return

    def _replace(self, j: int, hinge: Floats) -> None:
        """max(x, y) is y + max(x − y, 0)."""
        planes = self.point.planes.copy()
        planes[0] += self.point.signs[j - 1] * hinge[1]
        planes[j] = hinge[0] - hinge[1]
        self.offer(planes)


def solve_sum(problem: SumProblem, budget: Budget) -> SumSolution:
    """Iterations are steps of descent. With ``choose`` the size has the least GCV score."""
    single, total = problem.single, _Sum(problem.single, budget.tol)
    n, m = total.A.shape
    table: list[dict[str, Any]] = []
    kept, lowest = total.point, math.inf
    for size in range(problem.hinges + 1):
        if size:
            run(total, budget, total.grow(budget), known=0.0)
        free = 1 - m * (1 + _COST * size) / n
        mean = total.objective * single.loss_unit / n
        score = mean / free**total.loss.degree if free > 0 else np.finfo(float).max
        table.append({"hinges": size, "objective": mean * n, "gcv": float(score)})
        if score < lowest or not problem.choose:
            kept, lowest = total.point, score
        beyond = size >= len(kept.signs) + _PATIENCE or m * (1 + _COST * (size + 1)) >= n
        if budget.stopped_by or total.cutoff <= 0 or (problem.choose and beyond):
            break
    planes, signs = kept
    idle = 0 if problem.choose else problem.hinges - len(signs)
    stretch = single.unit * n**0.5 * single.system.whitener
    creases = np.vstack([planes[1:], np.zeros((idle, m))]) @ stretch
    return SumSolution(
        method="hinging hyperplanes",
        lower_bound=0.0,
        floor=total.floor * single.loss_unit,
        heuristic=True,
        statistics={"candidates": table} if problem.choose else {},
        base=single.plane(planes[0]),
        creases=tuple(single.system.plane(crease)._replace(level=0.0) for crease in creases),
        signs=np.append(signs, np.ones(idle)),
        dependent=single.system.dependent,
    )
