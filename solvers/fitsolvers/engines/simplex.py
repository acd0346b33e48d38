"""The dual simplex method on a dense table, for the small linear programs of a search's nodes.

All variables are non-negative, and those marked in `fixed` are held at zero. Row i of the table
says that the basic variable ``order[i]`` is

    table[i, columns] − Σⱼ table[i, j] · (the non-basic variable ``order[rows + j]``).

Rows `rows` and ``rows + 1`` say the same of minus the objective, and of minus a second objective
that breaks ties. Their entries are the reduced costs, which start and stay non-negative: so every
iterate's objective is a lower bound. The arrays may be larger than the program.
"""

import numpy as np

from fitsolvers.arrays import Floats, Indices, Mask
from fitsolvers.jit import helper, integer
from fitsolvers.linalg.dense import add_multiple

SOLVED, PASSED_CUTOFF = -1, -2

_PIVOT = 1e-10
"""The least pivot, in a table of entries near one: a smaller one would cost over ten digits."""
_TIE = 1e-13
"""Reduced costs this close are equal but for the rounding of a few hundred pivots."""
_LEAST_SECOND_COST = 1e-6
"""Added to the second reduced costs, so that among those that vanish the largest pivot wins."""


@helper
def dual_simplex(
    table: Floats,
    order: Indices,
    shape: tuple[int, int],
    fixed: Mask,
    cutoff: float,
    feasibility: float,
    most: int,
) -> int:
    """Pivot until no basic variable is off by more than `feasibility`, or `most` times.

    The row with the largest −vᵢ leaves, for the basic values v; a fixed variable counts |vᵢ|.
    Returns `SOLVED`; `PASSED_CUTOFF` as soon as the objective has; or a row that no pivot can
    repair, whose entries are then Farkas's proof that the program is infeasible.
    """
    rows, columns = shape
    for _ in range(most):
        if -table[rows, columns] > cutoff:
            return PASSED_CUTOFF
        leaving = integer(-1)
        worst = feasibility
        for i in range(rows):
            value = table[i, columns]
            excess = abs(value) if _is_fixed(fixed, order[i]) else -value
            if excess > worst:
                leaving = i
                worst = excess
        if leaving < 0:
            break
        entering = _ratio_test(table, order, shape, fixed, leaving)
        if entering < 0:
            return leaving
        _pivot(table, shape, leaving, entering)
        order[leaving], order[rows + entering] = order[rows + entering], order[leaving]
    return SOLVED


@helper
def _is_fixed(fixed: Mask, variable: int) -> bool:
    """Whether the variable is held at zero. Those beyond the mask are not."""
    return variable < len(fixed) and fixed[variable]


@helper
def _ratio_test(
    table: Floats, order: Indices, shape: tuple[int, int], fixed: Mask, leaving: int
) -> int:
    """The column j of least cⱼ / aⱼ, for reduced costs c and the leaving row's rates a > 0; or −1.

    In Harris's two passes: the first finds the least (cⱼ + tie) / aⱼ, and among the columns within
    it the second objective's ratio decides.
    """
    rows, columns = shape
    row = table[leaving]
    costs = table[rows]
    second_costs = table[rows + 1]
    sign = 1.0 if row[columns] > 0 else -1.0
    limit = np.inf
    for j in range(columns):
        rate = sign * row[j]
        cost = max(costs[j], 0.0) + _TIE
        if rate > _PIVOT and cost < limit * rate and not _is_fixed(fixed, order[rows + j]):
            limit = cost / rate
    best = integer(-1)
    least = np.inf
    for j in range(columns):
        rate = sign * row[j]
        if rate > _PIVOT and costs[j] <= limit * rate and not _is_fixed(fixed, order[rows + j]):
            ratio = (abs(second_costs[j]) + _LEAST_SECOND_COST) / rate
            if ratio < least:
                best = j
                least = ratio
    return best


@helper
def _pivot(table: Floats, shape: tuple[int, int], leaving: int, entering: int) -> None:
    """Jordan's exchange on the pivot p = T[r, s], for the leaving row r and entering column s.

    T[r, j] ← T[r, j] / p and T[i, j] ← T[i, j] − T[i, s] T[r, j] / p, with column s first replaced
    by the unit vector of row r.
    """
    rows, columns = shape
    row = table[leaving]
    inverse = 1 / row[entering]
    row[entering] = 1.0
    for j in range(columns + 1):
        row[j] *= inverse
    for i in range(rows + 2):
        factor = table[i, entering]
        if i != leaving and factor != 0:
            table[i, entering] = 0.0
            add_multiple(table[i, : columns + 1], -factor, row)
