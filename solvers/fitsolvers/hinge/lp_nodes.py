"""The relaxation of a node for the linear losses, by the dual simplex method on a dense table.

The variables are the heights r and s of the fitted values above the planes, the parts α and β
of the error above and below the data, and for L∞ their common bound. Branching fixes a variable at
zero, which leaves the parent's multipliers feasible, so the bound only rises and can stop early.

Row i says: basic variable ``order[i]`` is the last entry less the row times the non-basic
variables, which follow in `order`. The last two rows hold the reduced costs of the loss and of a
second objective, the total height. That one breaks the many ties, towards complementary points.
"""

import numpy as np
from scipy.linalg import qr

from fitsolvers.arrays import Floats, Indices, Mask
from fitsolvers.jit import helper, integer
from fitsolvers.linalg.dense import add_multiple
from fitsolvers.losses import Loss

_FEASIBILITY = 1e-11
_PIVOT = 1e-10
_TIE = 1e-13


def root_table(A: Floats, b: Floats, loss: Loss, pieces: int) -> tuple[Floats, Indices]:
    """A table whose basis holds only heights, which cost nothing."""
    n, m = A.shape
    pivots = qr(A.T, mode="r", pivoting=True)[1]
    touched, rest = pivots[:m], pivots[m:]
    Nt = np.zeros((n - m, n))
    Nt[:, rest], Nt[:, touched] = np.eye(n - m), -np.linalg.solve(A[touched].T, A[rest].T).T
    size, basis = pieces * n, (n * np.arange(pieces)[:, None] + rest).ravel()
    # The fitted values are b + α − β; less r, or less s, they lie in the span of A.
    pattern = np.hstack([np.eye(pieces), np.tile([-1, 1], (pieces, 1))])
    rows, rhs = np.kron(pattern, Nt), np.tile(Nt @ b, pieces)
    if loss.is_additive:
        cost = np.repeat([*[0.0] * pieces, *loss.slopes], n)
    else:
        # With α = t for every row, β runs from 0 to 2 t. The place of α goes to β's slack.
        t = rows[:, size : size + n].sum(axis=1, keepdims=True)
        rows[:, size : size + n] = 0.0
        limits = np.hstack([np.zeros((n, size)), np.eye(n), np.eye(n), np.full((n, 1), -2.0)])
        rows, rhs = np.block([[rows, t], [limits]]), np.append(rhs, np.zeros(n))
        basis, cost = np.append(basis, size + np.arange(n)), np.append(np.zeros(size + 2 * n), 1.0)
    second = np.random.default_rng(0).uniform(1.0, 1.1, len(cost))
    second[size:] *= 1e-3
    others = np.setdiff1d(np.arange(len(cost)), basis)
    body = np.column_stack([rows[:, others], rhs])
    second_row = np.append(second[others], 0.0) - second[basis] @ body
    # Where the loss does not price a variable, the second objective must not reward it.
    second_row[:-1] = np.where(cost[others] > 0, second_row[:-1], np.abs(second_row[:-1]))
    table = np.vstack([body, np.append(cost[others], 0.0), second_row])
    return table, np.append(basis, others)


@helper
def solve(
    table: Floats, order: Indices, fixed: Mask, cutoff: float, values: Floats, duals: Floats
) -> bool:
    """Pivot to the optimum, or until the objective passes the cutoff. Returns whether it did."""
    rows, last, size = len(table) - 2, len(table[0]) - 1, len(fixed)
    passed = False
    for _ in range(50 + 10 * size):
        passed = -table[rows, last] > cutoff
        leaving, worst = integer(-1), _FEASIBILITY
        for i in range(rows):
            value = table[i, last]
            excess = abs(value) if order[i] < size and fixed[order[i]] else -value
            if excess > worst:
                leaving, worst = i, excess
        if passed or leaving < 0:
            break
        entering = _ratio_test(table, order, fixed, leaving)
        if entering < 0:
            table[leaving, last] = 0.0  # every node is feasible, so this is rounding
            continue
        _pivot(table, leaving, entering)
        order[leaving], order[rows + entering] = order[rows + entering], order[leaving]
    for i in range(rows):
        values[order[i]] = table[i, last]
        duals[order[i]] = 0.0
    for j in range(last):
        values[order[rows + j]] = 0.0
        duals[order[rows + j]] = table[rows, j]
    return passed


@helper
def _ratio_test(table: Floats, order: Indices, fixed: Mask, leaving: int) -> int:
    """Harris's two passes; among the ties, the second objective decides."""
    rows, last = len(table) - 2, len(table[0]) - 1
    row, costs, seconds = table[leaving], table[rows], table[rows + 1]
    sign, limit = 1.0 if row[last] > 0 else -1.0, np.inf
    for j in range(last):
        rate, variable = sign * row[j], order[rows + j]
        if rate > _PIVOT and max(costs[j], 0.0) + _TIE < limit * rate:  # noqa: SIM102
            if variable >= len(fixed) or not fixed[variable]:
                limit = (max(costs[j], 0.0) + _TIE) / rate
    best, least = integer(-1), np.inf
    for j in range(last):
        rate, variable = sign * row[j], order[rows + j]
        if rate > _PIVOT and costs[j] <= limit * rate:  # noqa: SIM102
            if variable >= len(fixed) or not fixed[variable]:
                ratio = (abs(seconds[j]) + 1e-6) / rate
                if ratio < least:
                    best, least = j, ratio
    return best


@helper
def _pivot(table: Floats, leaving: int, entering: int) -> None:
    row = table[leaving]
    inverse = 1 / row[entering]
    row[entering] = 1.0
    for j in range(len(row)):
        row[j] *= inverse
    for i in range(len(table)):
        factor = table[i, entering]
        if i != leaving and factor != 0:
            table[i, entering] = 0.0
            add_multiple(table[i], -factor, row)
