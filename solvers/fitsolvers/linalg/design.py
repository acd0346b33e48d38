"""A tall matrix that is centred, weighted and whitened on the fly."""

import numpy as np
from numpy.typing import NDArray

from fitsolvers.arrays import Floats, Indices
from fitsolvers.linalg import passes

_BLOCK = 2000


class Design:
    """The matrix A whose row i is ``scale[i] * [1, X[i] - origin]``.

    Q = ``A @ whitener.T`` has orthonormal columns, or nearly so in a sample. Solvers work with its
    coordinates z, and the coefficients of A are ``beta = z @ whitener``.
    """

    def __init__(self, X: Floats, origin: Floats, scale: Floats, whitener: Floats) -> None:
        self.X, self.origin, self.scale = X, origin, scale
        self.whitener, self.rank = whitener, len(whitener)

    def sample(self, indices: Indices, factors: Floats | float = 1.0) -> "Design":
        """Some of the rows, each times a factor."""
        X = self.X.take(indices, axis=0)
        return Design(X, self.origin, self.scale[indices] * factors, self.whitener)

    def subtract(self, target: Floats, beta: Floats) -> Floats:
        """target − A @ beta."""
        r = np.empty(len(target))
        passes.residuals(self.X, self.origin, self.scale, beta, target, r)
        return r

    def correlate(self, u: Floats) -> Floats:
        """u @ A."""
        total = np.zeros(len(self.origin) + 1)
        passes.correlations(self.X, self.origin, self.scale, u, total)
        return total

    def group_sums(
        self, groups: NDArray[np.uint8], count: int, target: Floats
    ) -> tuple[Floats, Floats]:
        """For each of `count` groups, the sum of its rows of Q (one to a column) and of target."""
        sums = np.zeros((count, len(self.origin) + 2))
        passes.group_sums(self.X, self.origin, self.scale, target, groups, sums)
        return self.whitener @ sums[:, :-1].T, sums[:, -1]

    def rows(self, indices: Indices | None = None) -> Floats:
        """Rows of A (all by default), one to a column."""
        indices = np.arange(len(self.X)) if indices is None else indices
        out = np.empty((len(self.origin) + 1, len(indices)))
        passes.gather(self.X, self.origin, self.scale, indices, out)
        return out

    def white_rows(self, indices: Indices | None = None) -> Floats:
        """Rows of Q (all by default), one to a column."""
        indices = np.arange(len(self.X)) if indices is None else indices
        if len(indices) <= _BLOCK:
            return self.whitener.dot(self.rows(indices))
        out = np.empty((self.rank, len(indices)))
        for start in range(0, len(indices), _BLOCK):
            out[:, start : start + _BLOCK] = self.white_rows(indices[start : start + _BLOCK])
        return out

    def white_matrix(self, factor: float) -> Floats:
        """Q times a factor."""
        out, whitener = np.empty((len(self.X), self.rank)), factor * self.whitener.T
        for start in range(0, len(out), _BLOCK):
            rows = slice(start, start + _BLOCK)
            np.matmul(self.X[rows] - self.origin, whitener[1:], out=out[rows])
            out[rows] += whitener[0]
            out[rows] *= self.scale[rows, None]
        return out

    def white_row_lengths(self) -> Floats:
        """The norm of each row of Q: the square root of its leverage."""
        squares = np.zeros(len(self.X))
        passes.row_lengths(self.X, self.origin, self.scale, self.whitener, squares)
        return np.sqrt(squares, out=squares)
