"""Branch and bound for black boxes, whose proof rests on Lipschitz constants from the caller."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fitsolvers.arrays import EPS, Floats
from fitsolvers.budget import Budget
from fitsolvers.engines.search import OUT_OF_MEMORY, SEARCH_BYTES, Pace, run
from fitsolvers.errors import InfeasibleError, InputError
from fitsolvers.nonsmooth.floor import LIPSCHITZ, set_floor
from fitsolvers.nonsmooth.problem import BoxProblem, Minimum, incumbent

_BATCH_SECONDS = 0.2
_ROUNDING = 1e-12
"""The relative error allowed to a black box's values and to distances: thousands of roundings."""
_EXCESS = 1e-9
"""The share by which a slope may pass its constant, so that an exact one is not refused."""


class _Cells(NamedTuple):
    centres: Floats
    radii: Floats
    values: Floats
    bounds: Floats

    def __call__(self, rows: np.ndarray) -> "_Cells":
        return _Cells(*(part[rows] for part in self))


def constants(problem: BoxProblem, given: ArrayLike | None) -> Floats | None:
    """One for each output, infinite where none is known; or None without one for f."""
    given = problem.lipschitz if given is None else given
    if given is None:
        return None
    count, values = problem.owners[-1] + 1, np.atleast_1d(given)
    valid = values.dtype.kind in "fiu" and values.shape in ((1,), (count,))
    if not (valid and (values >= 0).all() and np.isfinite(values[0])):
        raise InputError(
            "lipschitz must be a non-negative number for f, or a list with one for f and one for "
            f"each constraint, got {given!r}"
        )
    return np.append(values, np.full(count - len(values), np.inf))[problem.owners]


def least_values(values: Floats, radii: Floats, known: Floats) -> Floats:
    """Lower bounds on each output, within `radii` of the points at which it has those values."""
    with np.errstate(invalid="ignore"):
        fall = np.linalg.norm(radii, axis=-1, keepdims=True) * known
        least = values - fall * (1 + _ROUNDING) - 4 * EPS * np.abs(values)
    return np.where(np.isnan(least), -np.inf, least)


def refuse_if_exceeded(problem: BoxProblem, known: Floats, *pairs: tuple[Floats, Floats]) -> None:
    """Check the constants between two arrays of points, each with its values."""
    (here, before), (there, after) = pairs
    distance = np.linalg.norm(here - there, axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):
        change = np.abs(after - before)
        rounding = _ROUNDING * (np.abs(after) + np.abs(before) + known * np.abs(problem.box).max())
        steep = change > known * distance * (1 + _EXCESS) + rounding
    if steep.any():
        row, column = np.argwhere(steep)[0]
        raise InputError(
            f"lipschitz={known[column]:g} is too small: {problem.labels[column]} has a "
            f"slope of {change[row, column] / distance[row, 0]:.4g} near "
            f"{problem.describe(there[row])}"
        )


def solve_lipschitz(problem: BoxProblem, budget: Budget, known: Floats) -> Minimum:
    """Cut cells in three along their longest side, so that the middle one keeps its value."""
    centre, radius = problem.box.mean(axis=1)[None], np.diff(problem.box).T / 2
    pool = _bounded(problem, known, centre, radius, problem.defined_values(centre))
    best, closed = incumbent(budget.tol), math.inf
    best.point = centre[0]
    floor = problem.floor()

    def take_in(fresh: _Cells, *older: _Cells) -> float:
        """Offer the new centres, and close what cells can be. Returns the bound."""
        nonlocal pool, closed
        feasible = np.where((fresh.values[:, 1:] <= 0).all(axis=1), fresh.values[:, 0], np.inf)
        best.keep(fresh.centres[feasible.argmin()], float(feasible.min()))
        set_floor(best, floor.at(best.point, best.objective, LIPSCHITZ), float(closed))
        pool = _Cells(*map(np.concatenate, zip(*older, fresh, strict=True)))
        tiny = pool.radii.max(axis=1) <= 4 * EPS * np.abs(problem.box).max()
        done = (pool.bounds >= best.cutoff) | tiny
        closed = pool.bounds[done].min(initial=closed)
        pool = pool(~done)
        return float(pool.bounds.min(initial=closed))

    def steps() -> Iterator[float]:
        pace = Pace(budget, 16, _BATCH_SECONDS)
        while len(pool.bounds):
            if sum(part.nbytes for part in pool) > SEARCH_BYTES:
                budget.cut_short = OUT_OF_MEMORY
                return
            with pace.batch(len(pool.bounds), iterations_each=2) as count:
                order = np.argpartition(pool.bounds, count - 1)
                fresh = _thirds(problem, known, pool(order[:count]))
            budget.iterations += 2 * count
            yield take_in(fresh, pool(order[count:]))

    bound = run(best, budget, steps(), known=take_in(pool))
    if bound == math.inf:
        raise InfeasibleError("no point within the bounds satisfies all the constraints")
    return Minimum(
        method="lipschitz branch and bound",
        lower_bound=bound,
        floor=best.floor,
        point=best.point,
        cells=np.stack([pool.centres - pool.radii, pool.centres + pool.radii], axis=2)[:4096],
        feasible=best.found,
    )


def _thirds(problem: BoxProblem, known: Floats, cells: _Cells) -> _Cells:
    longest = np.eye(len(problem.box))[cells.radii.argmax(axis=1)]
    step = longest * cells.radii * (2 / 3)
    old = np.tile(cells.centres, (2, 1)), np.tile(cells.values, (2, 1))
    centres = (old[0] + np.vstack([-step, step])).clip(*problem.box.T)
    values = problem.defined_values(centres)
    refuse_if_exceeded(problem, known, old, (centres, values))
    radii = np.tile(cells.radii - step + longest * EPS * np.abs(cells.centres), (3, 1))
    centres, values = np.vstack([centres, cells.centres]), np.vstack([values, cells.values])
    return _bounded(problem, known, centres, radii, values)


def _bounded(
    problem: BoxProblem, known: Floats, centres: Floats, radii: Floats, values: Floats
) -> _Cells:
    least = least_values(values, radii, known)
    if traced := [column for column, node in enumerate(problem.outputs) if node is not None]:
        from fitsolvers.tracing.enclosures import lower_ends

        ends = lower_ends(problem.tape, np.stack([centres - radii, centres + radii], axis=2))
        least[:, traced] = np.maximum(least[:, traced], ends)
    ruled_out = (least[:, 1:] > 0).any(axis=1)
    return _Cells(centres, radii, values, np.where(ruled_out, np.inf, least[:, 0]))
