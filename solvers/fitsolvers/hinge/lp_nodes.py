"""The relaxation of a node for the linear losses, by the dual simplex method on a dense table.

The variables are the heights r and s of the fitted values above the planes, the parts α and β
of the error above and below the data, and for L∞ their common bound. Branching fixes a variable at
zero, which leaves the parent's multipliers feasible, so the bound only rises and can stop early.

The table is that of `fitsolvers.engines.simplex`. Its second objective is the total height, which
breaks the many ties towards complementary points.
"""

import numpy as np
from scipy.linalg import qr

from fitsolvers.arrays import Floats, Indices, Mask
from fitsolvers.engines.simplex import PASSED_CUTOFF, dual_simplex
from fitsolvers.jit import helper
from fitsolvers.losses import Loss

_FEASIBILITY = 1e-11
"""How negative a basic variable may be, in data of size one. Empirical; bounds are rechecked."""
_ERROR_SHARE = 1e-3
"""The errors' weight in the second objective: small, so that the heights decide. Empirical."""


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
    second[size:] *= _ERROR_SHARE
    others = np.setdiff1d(np.arange(len(cost)), basis)
    body = np.column_stack([rows[:, others], rhs])
    second_row = np.append(second[others], 0.0) - second[basis] @ body
    # Where a variable has no cost in the loss, the second objective must not reward it.
    second_row[:-1] = np.where(cost[others] > 0, second_row[:-1], np.abs(second_row[:-1]))
    table = np.vstack([body, np.append(cost[others], 0.0), second_row])
    return table, np.append(basis, others)


@helper
def solve(
    table: Floats, order: Indices, fixed: Mask, cutoff: float, values: Floats, duals: Floats
) -> bool:
    """Minimise the loss of the error α − β, with the `fixed` heights r and s at zero.

    For L1 this is the node's linear program in section 5 of Queiroz, Humes and Júdice. Sets each
    variable's value, and its reduced cost as its dual. Returns whether it stopped early, with the
    objective past the cutoff.
    """
    rows, last = len(table) - 2, len(table[0]) - 1
    most = 50 + 10 * len(fixed)
    for _ in range(most):
        outcome = dual_simplex(table, order, (rows, last), fixed, cutoff, _FEASIBILITY, most)
        if outcome < 0:
            break
        table[outcome, last] = 0.0  # every node is feasible, so this is rounding
    for i in range(rows):
        values[order[i]] = table[i, last]
        duals[order[i]] = 0.0
    for j in range(last):
        values[order[rows + j]] = 0.0
        duals[order[rows + j]] = table[rows, j]
    return outcome == PASSED_CUTOFF
