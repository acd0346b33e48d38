"""The small linear program of one cell, by the dual simplex method on a dense dictionary."""

import math
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices
from fitsolvers.jit import helper, kernel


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
    names: Indices


def program(rows: int, columns: int) -> Program:
    """Room for a program of that size."""
    return Program(
        np.zeros((rows, columns)),
        np.zeros(rows),
        np.zeros((columns, 2)),
        np.zeros(columns),
        np.zeros(rows),
        np.zeros((rows + columns, columns + 1)),
        np.zeros(rows),
        np.zeros(rows + 2 * columns, np.int64),
    )


@helper
def solve(lp: Program, rows: int, columns: int) -> bool:
    """Set the point and the multipliers. If it is infeasible, row 0 gets none and they prove it."""
    table, names, height = lp.table, lp.names, rows + columns
    _start(lp, rows, columns)
    proof = 0
    for _ in range(4 * height):
        row, entering, worst, ratio = 0, -1, -1e-13, math.inf
        for i in range(1, height):
            if table[i, columns] < worst:
                row, worst = i, table[i, columns]
        if row == 0:
            break
        for j in range(columns):
            if table[row, j] < -1e-10 and table[0, j] / -table[row, j] < ratio:
                entering, ratio = j, table[0, j] / -table[row, j]
        if entering < 0:
            proof = row
            break
        _pivot(table, height, columns, row, entering)
        names[row], names[height + entering] = names[height + entering], names[row]

    for i in range(rows):
        lp.multipliers[i] = 1.0 if i == names[proof] else 0.0
    for j in range(columns):
        if names[height + j] < rows:
            lp.multipliers[names[height + j]] = max(table[proof, j], 0.0)
    for i in range(rows):
        lp.multipliers[i] *= (1.0 if proof else lp.scales[0]) / lp.scales[i]
    for i in range(1, height):
        if names[i] >= height:
            j = names[i] - height
            lp.point[j] += min(max(table[i, columns], 0.0), 1.0) * _stride(lp, j)
    if proof == 0:
        lp.multipliers[0] = 1.0
    return proof == 0


@helper
def _stride(lp: Program, j: int) -> float:
    """From the end of a variable's range that costs least to the other."""
    width = lp.limits[j, 1] - lp.limits[j, 0]
    return width if lp.rows[0, j] >= 0 else -width


@helper
def _start(lp: Program, rows: int, columns: int) -> None:
    """At the cheapest vertex, with variables from 0 to 1 whose upper limits are further rows."""
    table = lp.table
    for j in range(columns):
        lp.point[j] = lp.limits[j, 0] if lp.rows[0, j] >= 0 else lp.limits[j, 1]
        for k in range(columns + 1):
            table[rows + j, k] = 1.0 if k in (j, columns) else 0.0
    for i in range(rows):
        table[i, columns], size = -lp.constants[i], 0.0
        for j in range(columns):
            table[i, j] = lp.rows[i, j] * _stride(lp, j)
            table[i, columns] -= lp.rows[i, j] * lp.point[j]
            size = max(size, abs(table[i, j]))
        lp.scales[i] = size if size > 1e-150 else 1.0
        for j in range(columns + 1):
            table[i, j] /= lp.scales[i]
    for i in range(rows + 2 * columns):
        lp.names[i] = i


@helper
def _pivot(table: Floats, height: int, columns: int, row: int, entering: int) -> None:
    inverse, table[row, entering] = 1 / table[row, entering], 1.0
    for j in range(columns + 1):
        table[row, j] *= inverse
    for i in range(height):
        factor = table[i, entering]
        if i != row and factor != 0:
            table[i, entering] = 0.0
            for j in range(columns + 1):
                table[i, j] -= factor * table[row, j]


def solve_many(values: Floats, slopes: Floats, limits: Floats, steps: Floats) -> None:
    """Set each cell's best step, or NaN, from values (cells, rows) and slopes (cells, n, rows)."""
    lp = program(values.shape[1], len(limits))
    lp.limits[:] = limits
    _solve_each(lp, values, np.ascontiguousarray(slopes), steps)
    steps[~np.isfinite(values[:, 1:] + slopes[:, :, 1:].sum(axis=1)).all(axis=1)] = np.nan


@kernel
def _solve_each(lp: Program, values: Floats, slopes: Floats, steps: Floats) -> None:
    rows, columns = lp.rows.shape
    for cell in range(len(values)):
        for i in range(rows):
            lp.constants[i] = values[cell, i]
            for j in range(columns):
                lp.rows[i, j] = slopes[cell, j, i]
        solved = solve(lp, rows, columns)
        for j in range(columns):
            steps[cell, j] = lp.point[j] if solved else math.nan
