"""The paper's method: tangents on equal cells, doubled until their error integral is small.

The doubling is Steps 1 to 3 of its section 2, and each cell's least vertex is its problem (14).
"""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fitsolvers.arrays import MEMORY, Floats, require_memory
from fitsolvers.budget import Budget
from fitsolvers.engines.search import Pace
from fitsolvers.errors import InputError
from fitsolvers.nonsmooth.floor import LIPSCHITZ
from fitsolvers.nonsmooth.grid import Grid, Tangents, tangents
from fitsolvers.nonsmooth.lipschitz import constants, least_values, refuse_if_exceeded
from fitsolvers.nonsmooth.problem import BoxProblem, Minimum
from fitsolvers.options import one_of

_ACCURACY = 1e-3
"""The default ε of the doubling. Its size is a convention, and no bound rests on it."""
_BATCH_SECONDS = 0.1
_MOST_VALUES = {True: 400_000, False: 20_000_000}  # by default; for black boxes, and for tapes


@dataclass(frozen=True, kw_only=True)
class Linearization(Minimum):
    """Also the linear model of f: in each cell of the grid, the value and then the slope."""

    grid: Grid
    planes: Floats


def solve_linearization(
    problem: BoxProblem,
    budget: Budget,
    *,
    cells: ArrayLike | None = None,
    accuracy: float | None = None,
    tangent: ArrayLike | str = "centre",
    slope: str = "derivative",
    lipschitz: ArrayLike | None = None,
) -> Linearization:
    """Iterations are cells, summed over all grids.

    Parameters
    ----------
    cells : int or list of int, optional
        How many along each axis. By default they are doubled from two.
    accuracy : float, optional
        The ε at which doubling ends, once the L1 error is at most ε to the power n + 1. By default
        it is 1e-3, and doubling also ends after about a second's work.
    tangent : "centre", float or list of float
        Where a cell's tangent touches, as a share of its width strictly between 0 and 1.
    slope : {"derivative", "weak"}
        The weak derivative over the cell is used at kinks alone, or everywhere.
    lipschitz : float or list of float, optional
        Adds a lower bound.
    """
    if cells is not None and accuracy is not None:
        raise InputError("pass cells or accuracy, not both")
    if accuracy is not None and not (isinstance(accuracy, Real) and accuracy > 0):
        raise InputError(f"accuracy must be a positive number, got {accuracy!r}")
    weak = one_of("slope", slope, ("derivative", "weak")) == "weak"
    known, grid = constants(problem, lipschitz), _first_grid(problem, cells, tangent)
    free, floats = problem.box[:, 0] < problem.box[:, 1], len(problem.box) + 1
    target = (accuracy or _ACCURACY) ** (int(free.sum()) + 1)
    most = _MOST_VALUES[bool(problem.obstacle)] if accuracy is None else math.inf
    if cells is None and grid.size * grid.samples() > most:
        grid = grid._replace(counts=np.ones_like(grid.counts))
    require_memory(grid.size * floats, f"a grid of {grid.size:,} cells", "use fewer cells")
    found = _Sweep(problem, grid, weak, known).run(budget)
    while cells is None and not budget.stopped_by and not found.errors[:, 0].max() <= target:
        grid = grid._replace(counts=grid.counts * (1 + free))
        if grid.size * grid.samples() > most or budget.spent():
            break
        if 8 * grid.size * floats > MEMORY / 2:
            budget.cut_short = "the memory that a finer grid needs"
            break
        finer = _Sweep(problem, grid, weak, known).run(budget)
        found = found if budget.stopped_by else finer
    return found.result()


def _first_grid(problem: BoxProblem, cells: Any, tangent: Any) -> Grid:
    n, counts = len(problem.box), np.asarray(2 if cells is None else cells)
    if counts.dtype.kind not in "iuO" or counts.shape not in ((), (n,)) or not (counts >= 1).all():
        raise InputError(f"cells must be a positive integer, or one for each axis, got {cells!r}")
    require_memory(float(counts.max()), f"a grid of {counts.max():,} cells", "use fewer cells")
    centred = isinstance(tangent, str) and tangent in ("centre", "center")
    at = np.asarray(0.5 if centred else tangent)
    if at.dtype.kind != "f" or at.shape not in ((), (n,)) or not ((at > 0) & (at < 1)).all():
        raise InputError(
            f"tangent must be 'centre', or shares of a cell between 0 and 1, got {tangent!r}"
        )
    counts = np.where(problem.box[:, 0] < problem.box[:, 1], counts, 1).astype(np.int64)
    return Grid(problem.box, counts, np.broadcast_to(at, n))


class _Sweep:
    """One grid: the least value of its linear model, its errors, and its best tangent point."""

    def __init__(self, problem: BoxProblem, grid: Grid, weak: bool, known: Floats | None) -> None:
        self.problem, self.grid = problem, grid
        self.weak, self.known = weak, known
        self.planes = np.empty((grid.size, len(grid.box) + 1))
        self.errors = np.zeros((len(problem.outputs), 2))
        self.least, self.point = math.inf, grid.box.mean(axis=1)
        self.done = 0
        self.bound = -math.inf if known is None else math.inf
        self.anchor: tuple[float, Floats] | None = None

    def run(self, budget: Budget) -> "_Sweep":
        pace = Pace(budget, 1 if self.problem.obstacle else 256, _BATCH_SECONDS)
        while self.done < self.grid.size and not (self.done and budget.spent()):
            with pace.batch(1 + 200_000 // self.grid.samples()) as count:
                cells = np.arange(self.done, min(self.done + count, self.grid.size))
                self._take(cells, tangents(self.problem, self.grid, cells, self.weak))
            self.done += len(cells)
            budget.iterations += len(cells)
        if self.done < self.grid.size:
            self.bound = -math.inf
        values = self.problem.values(self.point[None])[0]
        budget.record(values[0], self.bound, feasible=bool((values[1:] <= 0).all()))
        return self

    def _take(self, cells: np.ndarray, model: Tangents) -> None:
        grid, (points, values, slopes, errors) = self.grid, model
        self.planes[cells] = np.column_stack([values[:, 0], slopes[:, :, 0]])
        limits = np.column_stack([-grid.at, 1 - grid.at]) * grid.widths[:, None]
        steps = np.where(slopes[:, :, 0] >= 0, limits[:, 0], limits[:, 1])
        if len(self.errors) > 1:
            from fitsolvers.nonsmooth.cell_lp import solve_many

            solve_many(np.ascontiguousarray(values), slopes, limits, steps)
        with np.errstate(invalid="ignore"):
            least = values[:, 0] + (steps * slopes[:, :, 0]).sum(axis=1)
        self.errors += np.where(np.isnan(steps[:, :1, None]), 0, errors).sum(axis=0)
        least[~np.isfinite(least)] = np.inf
        if least.min() < self.least:
            self.least, best = float(least.min()), least.argmin()
            self.point = (points[best] + steps[best]).clip(*grid.box.T)
        feasible = np.where((values[:, 1:] <= 0).all(axis=1), values[:, 0], np.inf)
        if feasible.min() < (self.anchor[0] if self.anchor else np.inf):
            self.anchor = float(feasible.min()), points[feasible.argmin()]
        if self.known is not None:
            neighbours = (points[:-1], values[:-1]), (points[1:], values[1:])
            refuse_if_exceeded(self.problem, self.known, *neighbours)
            ends = least_values(values, np.abs(limits).max(axis=1), self.known)
            self.bound = float(ends[(ends[:, 1:] <= 0).all(axis=1), 0].min(initial=self.bound))

    def result(self) -> Linearization:
        point = self.point
        if not self._holds(point) and self.anchor:  # the linear constraints are not the true ones
            inside = self.anchor[1]
            for _ in range(60):
                middle = (inside + point) / 2
                inside, point = (middle, point) if self._holds(middle) else (inside, middle)
            point = inside
        corners = self.grid.corners(np.arange(min(self.done, 4096)))
        value = float(self.problem.values(point[None])[0, 0])
        return Linearization(
            method="linearization",
            lower_bound=self.bound if self.bound < math.inf else -math.inf,
            floor=self.problem.floor().at(point, value, LIPSCHITZ),
            heuristic=True,
            feasible=self._holds(point),
            doubt="no tangent point is feasible; use more cells",
            point=point,
            cells=np.stack([corners, corners + self.grid.widths], axis=2),
            grid=self.grid,
            planes=self.planes[: self.done],
            statistics={
                "cells": self.grid.counts.tolist(),
                "approximate_minimum": self.least,
                "error_integral": float(self.errors[0, 0]),
                "squared_error_integral": float(self.errors[0, 1]),
            },
        )

    def _holds(self, point: Floats) -> bool:
        values = self.problem.values(point[None])[0]
        return bool(np.isfinite(values[0]) and (values[1:] <= 0).all())
