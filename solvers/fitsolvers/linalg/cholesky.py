"""Cholesky's method on a matrix so large that a time limit must be able to break in.

It calls numpy alone. SciPy brings a BLAS of its own, and the threads of the two would spin against
each other when products and factorisations alternate, which triples the time.
"""

from collections.abc import Callable

import numpy as np

from fitsolvers.arrays import Floats

_WORK = 10**10
"""Rows in a block, times the order squared: a block then takes about a tenth of a second."""
_LEAST_ROWS = 64  # below this the products no longer run at full speed


def cholesky(matrix: Floats, spent: Callable[[], bool]) -> Floats:
    """R with RᵀR = matrix, in the upper triangle. Only the lower one of `matrix` is read.

    Raises LinAlgError if the matrix is not positive definite, or if `spent` says to stop.
    """
    order = len(matrix)
    rows = max(_WORK // order**2, _LEAST_ROWS)
    if rows >= order:
        return np.asarray(np.linalg.cholesky(matrix), float).T
    lower = np.zeros(matrix.shape)
    for first in range(0, order, rows):
        if spent():
            raise np.linalg.LinAlgError("stopped")
        block, rest = slice(first, first + rows), slice(first + rows, None)
        panel = matrix[first:, block] - lower[first:, :first] @ lower[block, :first].T
        lower[block, block] = corner = np.linalg.cholesky(panel[:rows])
        lower[rest, block] = np.linalg.solve(corner, panel[rows:].T).T
    return lower.T
