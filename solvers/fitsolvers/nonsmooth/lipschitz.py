"""Branch and bound for black boxes, whose proof rests on Lipschitz constants from the caller."""

import math
from time import perf_counter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fitsolvers.arrays import EPS, Floats
from fitsolvers.budget import Budget
from fitsolvers.errors import InfeasibleError, InputError
from fitsolvers.nonsmooth.problem import BoxProblem, Minimum

_POOL_FLOATS = 30e6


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
        least = values - fall * (1 + 1e-12) - 4 * EPS * np.abs(values)
    return np.where(np.isnan(least), -np.inf, least)


def refuse_if_exceeded(problem: BoxProblem, known: Floats, *pairs: tuple[Floats, Floats]) -> None:
    """Check the constants between two arrays of points, each with its values."""
    (here, before), (there, after) = pairs
    distance = np.linalg.norm(here - there, axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):
        change = np.abs(after - before)
        rounding = 1e-12 * (np.abs(after) + np.abs(before) + known * np.abs(problem.box).max())
        steep = change > known * distance * (1 + 1e-9) + rounding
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
    fresh = _bounded(problem, known, centre, radius, problem.defined_values(centre))
    waiting, best, point, settled, batch = [fresh], math.inf, centre[0], math.inf, 16
    while True:
        feasible = np.where((fresh.values[:, 1:] <= 0).all(axis=1), fresh.values[:, 0], np.inf)
        if feasible.min(initial=np.inf) < best:
            best, point = float(feasible.min()), fresh.centres[feasible.argmin()]
        cutoff = best - 0.9 * budget.tol * max(abs(best), 1.0) if best < math.inf else best
        pool = _Cells(*map(np.concatenate, zip(*waiting, strict=True)))
        tiny = pool.radii.max(axis=1) <= 4 * EPS * np.abs(problem.box).max()
        closed = (pool.bounds >= cutoff) | tiny
        settled, pool = pool.bounds[closed].min(initial=settled), pool(~closed)
        bound = float(pool.bounds.min(initial=min(settled, best)))
        budget.record(best, bound)
        if len(pool.bounds) * (2 * len(point) + len(known) + 1) > _POOL_FLOATS:
            budget.cut_short = "the memory limit of the search"
        if not len(pool.bounds) or budget.cut_short or budget.spent():
            break
        count = min(batch, len(pool.bounds), max(budget.allowance(1 << 30) // 2, 1))
        order, start = np.argpartition(pool.bounds, count - 1), perf_counter()
        fresh = _thirds(problem, known, pool(order[:count]))
        waiting, budget.iterations = [pool(order[count:]), fresh], budget.iterations + 2 * count
        batch = max(count // 2, 1) if perf_counter() - start > 0.2 else 2 * count
    if bound == math.inf:
        raise InfeasibleError("no point within the bounds satisfies all the constraints")
    return Minimum(
        method="lipschitz branch and bound",
        lower_bound=bound,
        point=point,
        cells=np.stack([pool.centres - pool.radii, pool.centres + pool.radii], axis=2)[:4096],
        feasible=best < math.inf,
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
