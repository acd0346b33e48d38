"""Solves a lasso on the few columns that matter.

The others are held at zero. Each is then optimal if its unit rows can balance its correlation with
the rows' multipliers; those that are furthest from it join, until none is left.
"""

from dataclasses import replace

import numpy as np

from fitsolvers.arrays import Floats, Mask
from fitsolvers.budget import Budget
from fitsolvers.linalg.stacked import Stacked
from fitsolvers.linear.faces import with_unit_duals
from fitsolvers.linear.program import Point, Program
from fitsolvers.linear.screening import solve_program

_FIRST_COLUMNS = 30
"""The least that join at once. With fewer than twice as many, all columns are taken."""


def solve_by_columns(program: Program, budget: Budget, start: Point | None = None) -> Point:
    """Like `solve_program`. The columns of `start` that are not zero are the first ones."""
    matrix, idle = program.matrix, _may_rest_at_zero(program)
    pays = np.count_nonzero(idle) >= 2 * _FIRST_COLUMNS and (
        start or 4 * matrix.width > program.data
    )
    if matrix.height > program.data or not pays:
        return solve_program(program, budget, start)
    chosen, point = ~idle, start
    if point:
        chosen |= point.beta != 0
        chosen |= _most_violated(program, point.dual, chosen)
    while True:
        part, rows = _on_columns(program, chosen)
        near = point and Point(point.beta[chosen], point.dual[rows])
        found = solve_program(part, budget, near if start or not part.is_linear else None)
        beta, dual = np.zeros(matrix.width), np.zeros(len(program.target))
        beta[chosen] = found.beta
        dual[:] = with_unit_duals(program, beta, found.dual[: matrix.height])
        dual[rows] = found.dual
        point = Point(beta, dual, found.exact)
        joining = _most_violated(program, dual, chosen)
        if budget.stopped_by or not joining.any():
            return point
        chosen |= joining


def _may_rest_at_zero(program: Program) -> Mask:
    """The columns that may be zero and have a lasso; in a wide fit, also those bounded by zero."""
    matrix, own = program.matrix, slice(program.matrix.height, None)
    (low, high, compliance), target = program.rows.take(own), program.target[own]
    corners = (compliance == 0) & (target == 0)
    if matrix.width <= program.data:
        corners &= np.isfinite(high - low)
    forbidden = (compliance == 0) & (np.where(target > 0, high, -low) == np.inf) & (target != 0)
    idle = np.zeros(matrix.width, bool)
    idle[matrix.units[corners]] = True
    idle[matrix.units[forbidden]] = False
    return idle & (program.cost == 0)


def _most_violated(program: Program, dual: Floats, chosen: Mask) -> Mask:
    """Of the other columns, up to as many as are chosen."""
    excess = np.abs(program.imbalance(dual))
    violated = np.flatnonzero(~chosen & (excess > program.matrix.rounding(dual)))
    most = max(_FIRST_COLUMNS, np.count_nonzero(chosen))
    joining = np.zeros(len(chosen), bool)
    joining[violated[np.argsort(-excess[violated], kind="stable")[:most]]] = True
    return joining


def _on_columns(program: Program, chosen: Mask) -> tuple[Program, Mask]:
    """The program in those columns, and which rows it keeps."""
    matrix, units = program.matrix, chosen[program.matrix.units]
    rows = np.append(np.ones(matrix.height, bool), units)
    places = np.cumsum(chosen) - 1
    part = replace(
        program,
        matrix=Stacked(matrix.body[:, chosen], places[matrix.units[units]], matrix.pairs),
        target=program.target[rows],
        rows=program.rows.take(rows),
        cost=program.cost[chosen],
    )
    return part, rows
