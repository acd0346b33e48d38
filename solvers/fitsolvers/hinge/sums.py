"""Breiman's hinging hyperplanes: a sum of hinges, added one at a time and refitted. It is local."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.hinge.hfa import descend
from fitsolvers.hinge.problem import Hinge, HingeProblem, Incumbent
from fitsolvers.hinge.starts import multistart
from fitsolvers.hinge.sweep_line import sweep_line
from fitsolvers.linear.methods import fit_plane
from fitsolvers.linear.plane import Plane
from fitsolvers.status import Claim

_STARTS = 8
_SWEEPS = 12
_GAIN = 1e-4
_PATIENCE = 3
_COST = 2.0
"""What a hinge's parameter counts for in the score, since the search for the crease fits too."""


class SumProblem(NamedTuple):
    """With `choose`, `hinges` is the most that are tried."""

    single: HingeProblem
    hinges: int
    choose: bool


@dataclass(frozen=True, kw_only=True)
class SumSolution(Claim):
    """``base + Σ signs[j] * max(creases[j], 0)``."""

    base: Plane
    creases: tuple[Plane, ...]
    signs: Floats
    dependent: list[int]


class _Sum:
    """Row 0 of `planes` is the base, and the others are the creases."""

    def __init__(self, problem: HingeProblem) -> None:
        self.problem, self.A, self.b = problem, problem.columns.T, problem.target
        self.loss, self.signs, self.objective = problem.system.loss, np.empty(0), math.inf
        self.offer(fit_plane(self.A, self.b, self.loss)[0][None])

    def residuals(self, planes: Floats) -> Floats:
        values = planes @ self.A.T
        return self.b - values[0] - self.signs @ np.maximum(values[1:], 0)

    def offer(self, planes: Floats) -> bool:
        objective = self.loss.total(self.residuals(planes))
        if better := objective < self.objective:
            self.planes, self.objective = planes, objective
        return better

    def hinge_on(self, target: Floats, sign: float, best: Incumbent | None = None) -> Hinge:
        problem = copy.copy(self.problem)
        problem.target = target
        return Hinge(problem, sign, best or Incumbent(problem, 0.0), {})

    def add(self) -> Iterator[float]:
        """The best hinge of either sign on the residuals."""
        r, best = self.residuals(self.planes), None
        exact = self.loss.is_quadratic and self.A.shape[1] == 2
        self.planes, self.signs = (
            np.vstack([self.planes, 0 * self.planes[0]]),
            np.append(self.signs, 1.0),
        )
        for sign in (1.0, -1.0):
            hinge = self.hinge_on(r, sign, best)
            yield from sweep_line(hinge) if exact else multistart(hinge, _STARTS)
            best = hinge.best
        self.signs[-1] = hinge.best.sign
        self._replace(len(self.signs), hinge.best.planes)

    def refit(self) -> Iterator[float]:
        """Each hinge in turn on the others' residuals; then a damped step for all at once."""
        for _ in range(_SWEEPS):
            earlier = self.objective
            for j, sign in enumerate(self.signs, 1):
                own = np.array([self.planes[j], 0 * self.planes[j]])
                r = self.residuals(self.planes) + sign * np.maximum(self.A @ own[0], 0)
                hinge = self.hinge_on(r, sign)
                *_, (planes, _) = islice(descend(hinge.A, hinge.b, hinge.loss, own), 3)
                self._replace(j, planes)
                yield 0.0
            active = np.vstack(
                [np.ones(len(self.b)), self.signs[:, None] * (self.planes[1:] @ self.A.T > 0)]
            )
            columns = (active.T[:, :, None] * self.A[:, None]).reshape(len(self.b), -1)
            step = fit_plane(columns, self.residuals(self.planes), self.loss)[0].reshape(
                self.planes.shape
            )
            any(self.offer(self.planes + step / 2**i) for i in range(8))
            yield 0.0
            if self.objective > earlier * (1 - _GAIN):
                return

    def _replace(self, j: int, hinge: Floats) -> None:
        """max(x, y) is y + max(x − y, 0)."""
        planes = self.planes.copy()
        planes[0] += self.signs[j - 1] * hinge[1]
        planes[j] = hinge[0] - hinge[1]
        self.offer(planes)


def solve_sum(problem: SumProblem, budget: Budget) -> SumSolution:
    """Iterations are steps of descent. With ``choose`` the size has the least GCV score."""
    single, total = problem.single, _Sum(problem.single)
    (n, m), table, lowest = total.A.shape, list[dict[str, Any]](), math.inf
    kept = total.planes, total.signs
    for size in range(problem.hinges + 1):
        for steps in (total.add(), total.refit()) if size else ():
            while (
                not _is_exact(total, budget)
                and not budget.spent()
                and next(steps, None) is not None
            ):
                budget.iterations += 1
                budget.record_change(total.objective * single.loss_unit, 0.0)
        free = 1 - m * (1 + _COST * size) / n
        mean = total.objective * single.loss_unit / n
        score = mean / free**total.loss.degree if free > 0 else np.finfo(float).max
        table.append({"hinges": size, "objective": mean * n, "gcv": float(score)})
        if score < lowest or not problem.choose:
            kept, lowest = (total.planes, total.signs), score
        beyond = size >= len(kept[1]) + _PATIENCE or m * (1 + _COST * (size + 1)) >= n
        if budget.stopped_by or _is_exact(total, budget) or (problem.choose and beyond):
            break
    planes, signs = kept
    idle = 0 if problem.choose else problem.hinges - len(signs)
    stretch = single.unit * n**0.5 * single.system.whitener
    creases = np.vstack([planes[1:], np.zeros((idle, m))]) @ stretch
    return SumSolution(
        method="hinging hyperplanes",
        lower_bound=0.0,
        floor=single.floor_at(planes) * single.loss_unit,
        heuristic=True,
        statistics={"candidates": table} if problem.choose else {},
        base=single.plane(planes[0]),
        creases=tuple(single.system.plane(crease)._replace(level=0.0) for crease in creases),
        signs=np.append(signs, np.ones(idle)),
        dependent=single.system.dependent,
    )


def _is_exact(total: _Sum, budget: Budget) -> bool:
    return total.objective <= budget.tol / 2 * total.problem.floor_at(total.planes)
