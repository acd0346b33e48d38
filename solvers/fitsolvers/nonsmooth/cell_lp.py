"""The small linear program of one cell, as a table for the dual simplex method."""

import math
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices, Mask
from fitsolvers.engines.simplex import dual_simplex
from fitsolvers.jit import helper, kernel

_FEASIBILITY = 1e-13
"""In rows scaled to one: a few hundred roundings. A bound's validity does not rest on it."""
_LEAST_SCALE = 1e-150
"""A row of smaller entries is not scaled, since products of such factors would overflow."""


class Program(NamedTuple):
    """Minimise row 0 where the other rows are at most zero, for a point within `limits`.

    Row i is ``constants[i] + rows[i] @ point``. The arrays may be larger than the problem.
    """

    rows: Floats
    constants: Floats
    limits: Floats
    point: Floats
    multipliers: Floats
    table: Floats
    scales: Floats
    order: Indices
    none_fixed: Mask


def program(rows: int, columns: int) -> Program:
    """The arrays for a program of that size."""
    return Program(
        rows=np.zeros((rows, columns)),
        constants=np.zeros(rows),
        limits=np.zeros((columns, 2)),
        point=np.zeros(columns),
        multipliers=np.zeros(rows),
        table=np.zeros((rows + columns + 1, columns + 1)),
        scales=np.zeros(rows),
        order=np.zeros(rows + 2 * columns, np.int64),
        none_fixed=np.zeros(0, np.bool_),
    )


@helper
def solve(lp: Program, rows: int, columns: int) -> bool:
    """Set the point and the multipliers. If it is infeasible, row 0 gets none and they prove it.

    Variable i is the slack of row i, from 1; those from `rows` on are the slacks of the upper
    limits, and the last `columns` are the point's own. A slack's reduced cost is its multiplier.
    """
    table, order = lp.table, lp.order
    height = rows - 1 + columns
    _start(lp, rows, columns)
    shape, most = (height, columns), 4 * height + 4
    outcome = dual_simplex(table, order, shape, lp.none_fixed, math.inf, _FEASIBILITY, most)
    solved = outcome < 0
    proof = table[height if solved else outcome]
    for i in range(rows):
        lp.multipliers[i] = 1.0 if not solved and i == order[outcome] else 0.0
    for j in range(columns):
        if order[height + j] < rows:
            lp.multipliers[order[height + j]] = max(proof[j], 0.0)
    for i in range(1, rows):
        lp.multipliers[i] *= (lp.scales[0] if solved else 1.0) / lp.scales[i]
    lp.multipliers[0] = 1.0 if solved else 0.0
    for i in range(height):
        if order[i] > height:
            j = order[i] - height - 1
            lp.point[j] += min(max(table[i, columns], 0.0), 1.0) * _stride(lp, j)
    return solved


@helper
def _stride(lp: Program, j: int) -> float:
    """From the end of a variable's range that costs least to the other."""
    width = lp.limits[j, 1] - lp.limits[j, 0]
    return width if lp.rows[0, j] >= 0 else -width


@helper
def _start(lp: Program, rows: int, columns: int) -> None:
    """The table for point = the cheapest vertex + t · stride, with 0 ≤ t ≤ 1, in scaled rows."""
    height = rows - 1 + columns
    for j in range(columns):
        lp.point[j] = lp.limits[j, 0] if lp.rows[0, j] >= 0 else lp.limits[j, 1]
        lp.table[height + 1, j] = 0.0
        for k in range(columns + 1):
            lp.table[rows - 1 + j, k] = 1.0 if k in (j, columns) else 0.0
    for i in range(rows):
        row = lp.table[i - 1 if i else height]
        row[columns] = -lp.constants[i]
        size = 0.0
        for j in range(columns):
            row[j] = lp.rows[i, j] * _stride(lp, j)
            row[columns] -= lp.rows[i, j] * lp.point[j]
            size = max(size, abs(row[j]))
        lp.scales[i] = size if size > _LEAST_SCALE else 1.0
        for j in range(columns + 1):
            row[j] /= lp.scales[i]
    for i in range(height + columns):
        lp.order[i] = i + 1


def solve_many(values: Floats, slopes: Floats, limits: Floats, steps: Floats) -> None:
    """Set each cell's best step, or NaN, from values (cells, rows) and slopes (cells, n, rows)."""
    lp = program(values.shape[1], len(limits))
    lp.limits[:] = limits
    _solve_each(lp, values, np.ascontiguousarray(slopes), steps)
    steps[~np.isfinite(values[:, 1:] + slopes[:, :, 1:].sum(axis=1)).all(axis=1)] = np.nan


@kernel
def _solve_each(lp: Program, values: Floats, slopes: Floats, steps: Floats) -> None:
    """For each cell, min v₀ + s₀ · step with vᵢ + sᵢ · step ≤ 0, for values v and slopes s."""
    rows, columns = lp.rows.shape
    for cell in range(len(values)):
        for i in range(rows):
            lp.constants[i] = values[cell, i]
            for j in range(columns):
                lp.rows[i, j] = slopes[cell, j, i]
        solved = solve(lp, rows, columns)
        for j in range(columns):
            steps[cell, j] = lp.point[j] if solved else math.nan
