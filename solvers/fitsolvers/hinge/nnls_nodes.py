"""The relaxation of a least-squares node, by Lawson and Hanson's non-negative least squares.

Let r and s be the heights of the fitted values above the two planes, and N span the complement of
A's columns. The node is: minimise ‖Nᵀ(r − b)‖² with Nᵀ(r − s) = 0 and r, s ≥ 0, some fixed at
zero. The equation enters as a heavy penalty, which can only lower the bound. So the problem is
never singular or degenerate, and a child starts from its parent's table, which only ever
undergoes rotations and reflections. Each further plane adds its heights and such an equation.

The table's columns are r, s and the right-hand side. ``order[:count]`` lists the positive
variables, whose columns form a triangle; ``order[-1]`` is that count.
"""

import numpy as np

from fitsolvers.arrays import Floats, Indices, Mask
from fitsolvers.jit import helper, integer
from fitsolvers.linalg.dense import add_multiple

_PENALTY = 1e4
"""The equations' weight. Empirical: a lighter one loosens the bound, and a heavier loses digits."""
_TOLERANCE = 1e-11
"""A gradient below this share of the residual's norm lets no variable enter. Empirical."""
_EXACT_FIT = 1e-26
"""A sum of squares below this is rounding: a residual of 1e-13, in data of size one."""


def root_table(A: Floats, b: Floats, pieces: int) -> tuple[Floats, Indices]:
    """The table and order with every variable at zero."""
    m = A.shape[1]
    Nt = np.linalg.qr(A, mode="complete")[0][:, m:].T
    heavy = np.column_stack([np.ones(pieces - 1), -np.eye(pieces - 1)]) * _PENALTY
    rows = np.kron(np.vstack([heavy, np.full(pieces, 1 / pieces)]), Nt)
    target = np.append(np.zeros(len(rows) - len(Nt)), Nt @ b)
    return np.column_stack([rows, target]), np.zeros(len(rows) + 1, np.int64)


@helper
def solve(
    table: Floats, order: Indices, fixed: Mask, values: Floats, duals: Floats, work: Floats
) -> None:
    """Minimise ‖T v − t‖² over v ≥ 0 from feasible `values` v, for the table [T, t].

    This is (LB_IJ) in section 4 of Queiroz, Humes and Júdice, with its equation as a penalty.
    `duals` gets the gradient 2 Tᵀ(T v − t), whose most negative entry that is not fixed enters.
    """
    rows, size = len(table), len(fixed)
    place = order[-1] - 1
    while place >= 0:
        if fixed[order[place]]:
            values[order[place]] = 0.0
            _drop(table, order, place)
        place -= 1
    for _ in range(50 + 10 * size):
        _settle(table, order, values, work)
        squares = 0.0
        for j in range(size):
            duals[j] = 0.0
        for i in range(order[-1], rows):
            add_multiple(duals[:size], -2 * table[i, size], table[i])
            squares += table[i, size] ** 2
        entering, steepest = integer(-1), -_TOLERANCE * np.sqrt(squares)
        for j in range(size):
            if duals[j] < steepest and not fixed[j]:
                entering, steepest = j, duals[j]
        if entering < 0 or squares < _EXACT_FIT:
            return
        _add(table, order, entering, work)


@helper
def _settle(table: Floats, order: Indices, values: Floats, trial: Floats) -> None:
    """v ← v + θ (z − v), for the least-squares solution z on the positive variables v.

    θ is the least vⱼ / (vⱼ − zⱼ) over zⱼ < 0, and that j is dropped. It repeats until z ≥ 0.
    """
    last = len(table[0]) - 1
    while True:
        count = order[-1]
        blocking, share = integer(-1), 2.0
        for place in range(count - 1, -1, -1):
            total = table[place, last]
            for later in range(count - 1, place, -1):
                total -= table[place, order[later]] * trial[later]
            trial[place] = total / table[place, order[place]]
            if trial[place] < 0:
                value = values[order[place]]
                if value / (value - trial[place]) < share:
                    blocking, share = place, value / (value - trial[place])
        for place in range(count):
            value = values[order[place]]
            moved = value + share * (trial[place] - value) if blocking >= 0 else trial[place]
            values[order[place]] = max(moved, 0.0)
        if blocking < 0:
            return
        values[order[blocking]] = 0.0
        _drop(table, order, blocking)


@helper
def _add(table: Floats, order: Indices, column: int, work: Floats) -> None:
    """Make the column join the triangle, by Householder's I − 2 v vᵀ / vᵀv on the rows below."""
    top, rows = order[-1], len(table)
    squares, largest = 0.0, top
    for i in range(top, rows):
        squares += table[i, column] ** 2
        if abs(table[i, column]) > abs(table[largest, column]):
            largest = i
    sums = work[: len(table[0])]
    for j in range(len(sums)):  # the largest entry goes on top, so that light rows stay accurate
        table[top, j], table[largest, j] = table[largest, j], table[top, j]
        sums[j] = 0.0
    diagonal = -np.sqrt(squares) if table[top, column] > 0 else np.sqrt(squares)
    table[top, column] -= diagonal
    for i in range(top, rows):
        add_multiple(sums, table[i, column], table[i])
    scale = 1 / (diagonal * table[top, column])
    for i in range(top, rows):
        add_multiple(table[i], scale * table[i, column], sums)
        table[i, column] = 0.0
    table[top, column] = diagonal
    order[top], order[-1] = column, top + 1


@helper
def _drop(table: Floats, order: Indices, place: int) -> None:
    """Take a column out of the triangle, and restore its shape by Givens rotations.

    Rows u and l become c u + s l and c l − s u, with (c, s) the unit vector along their entries in
    the column that moves onto the diagonal.
    """
    order[-1] -= 1
    for i in range(place, order[-1]):
        column = order[i] = order[i + 1]
        upper, lower = table[i], table[i + 1]
        length = np.sqrt(upper[column] ** 2 + lower[column] ** 2)
        cosine, sine = upper[column] / length, lower[column] / length
        for j in range(len(upper)):
            high, low = upper[j], lower[j]
            upper[j], lower[j] = cosine * high + sine * low, cosine * low - sine * high
        lower[column] = 0.0
