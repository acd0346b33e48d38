"""A dense or sparse matrix, with some rows of the identity stacked below it."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices, Mask
from fitsolvers.jit import kernel
from fitsolvers.linalg.exact import two_sum
from fitsolvers.linalg.normal import (
    LEAST_STRETCH,
    Normal,
    Solve,
    Spent,
    TallNormal,
    WideNormal,
    is_wide,
)

if TYPE_CHECKING:
    from scipy import sparse

NO_UNITS = np.empty(0, np.int64)
_ROUNDINGS = 16
"""Of each term of an exact sum: those of its product, of u, and of a merged row."""


class _Columns(NamedTuple):
    """For each column of M: Σ |Mᵢⱼ uᵢ|, and the least |Mᵢⱼ| > 0."""

    terms: Floats
    least: Floats


class Stacked:
    """The matrix M = [body; I[units]]. Its unit rows are penalties and bounds.

    `pairs` may say that the body begins with that many rows [B, 1], and then [−B, 1].
    """

    def __init__(
        self, body: "Floats | sparse.csr_array", units: Indices = NO_UNITS, pairs: int = 0
    ) -> None:
        self.is_dense = isinstance(body, np.ndarray)
        self.body: Any = np.ascontiguousarray(body) if self.is_dense else body
        self.units, self.pairs = units, pairs
        self.height, self.width = body.shape

    def times(self, x: Floats) -> Floats:
        """M @ x."""
        return np.append(self.body @ x, x[self.units]) if len(self.units) else self.body @ x

    def correlate(self, u: Floats) -> Floats:
        """u @ M."""
        return self.body.T @ u[: self.height] + self._by_column(u)

    def correlate_exactly(self, u: Floats) -> Floats:
        """u @ M without the rounding of long sums, which would swamp the short columns' own."""
        total, errors = self._by_column(u), np.zeros(self.width)
        if self.is_dense:
            _add_dense(self.body, u, total, errors)
        else:
            _add_sparse(self.body.indptr, self.body.indices, self.body.data, u, total, errors)
        return total + errors

    def factor(
        self, d: Floats, spent: Spent, stretch: float = LEAST_STRETCH, shift: float = 0.0
    ) -> Solve:
        """A solver of (Mᵀ diag(d) M + shift · I) x = b."""
        return self._normal.factor(d[: self.height], self._by_column(d) + shift, spent, stretch)

    def rounding(self, u: Floats) -> Floats:
        """How far from zero rounding can leave each entry of u @ M.

        A u that comes this near is exact for a matrix that differs from M in its last bits. The
        least entry stands in where all of a column's multipliers vanish.
        """
        found = _Columns(np.zeros(self.width), np.full(self.width, np.inf))
        if self.is_dense:
            _measure_dense(self.body, u, found)
        else:
            _measure_sparse(self.body.indptr, self.body.indices, self.body.data, u, found)
        largest = np.abs(u[: self.height]).max(initial=0)
        terms = found.terms + self._by_column(np.abs(u))
        terms += np.where(found.least < np.inf, found.least, 1.0) * largest
        return EPS * _ROUNDINGS * terms

    @cached_property
    def lengths(self) -> Floats:
        """The norm of each row."""
        body = self.body
        squares = np.einsum("ij,ij->i", body, body) if self.is_dense else body.power(2).sum(axis=1)
        return np.append(np.sqrt(squares), np.ones(len(self.units)))

    @property
    def is_empty(self) -> Mask:
        """For each column, whether it is all zeros."""
        if self.is_dense:
            used = self.body.any(axis=0)
        else:
            used = np.bincount(self.body.indices, self.body.data != 0, self.width) > 0
        used[self.units] = True
        return ~used

    def take(self, rows: Indices) -> "Stacked":
        """Some rows of the body, and all unit rows."""
        return Stacked(self.body[rows], self.units)

    def _by_column(self, values: Floats) -> Floats:
        return np.bincount(self.units, values[self.height :], self.width).astype(float)

    @cached_property
    def _normal(self) -> Normal:
        if self.is_dense:
            by_rows = is_wide(*self.body.shape)
            return WideNormal(self.body) if by_rows else TallNormal(self.body, self.pairs)
        from fitsolvers.linalg.sparse_normal import sparse_normal

        self.body.sort_indices()
        return sparse_normal(self.body)


def stack(top: Any, *others: Any) -> Any:
    """The rows of several matrices, dense or sparse as the first is."""
    if isinstance(top, np.ndarray):
        return np.vstack([top, *map(_dense, others)])
    from scipy import sparse

    return sparse.vstack([top, *map(sparse.csr_array, others)], format="csr")


def with_columns(matrix: Any, columns: Any) -> Any:
    """The matrix with some more columns on its right."""
    if isinstance(matrix, np.ndarray):
        return np.hstack([matrix, _dense(columns)])
    from scipy import sparse

    return sparse.hstack([matrix, sparse.csr_array(columns)], format="csr")


def _dense(matrix: Any) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def scaled_rows(matrix: Any, factors: Floats) -> Any:
    """diag(factors) @ matrix."""
    scaled = matrix * factors[:, None]
    return scaled if isinstance(scaled, np.ndarray) else scaled.tocsr()


@kernel
def _add_dense(A: Floats, u: Floats, total: Floats, errors: Floats) -> None:
    """total += u @ A, with the error of each addition kept in `errors`."""
    for i in range(A.shape[0]):
        row, factor = A[i], u[i]
        for j in range(len(row) if factor else 0):
            total[j], error = two_sum(total[j], factor * row[j])
            errors[j] += error


@kernel
def _add_sparse(
    starts: Indices, indices: Indices, values: Floats, u: Floats, total: Floats, errors: Floats
) -> None:
    """total += u @ A, with the error of each addition kept in `errors`."""
    for i in range(len(starts) - 1):
        for k in range(starts[i], starts[i + 1]):
            total[indices[k]], error = two_sum(total[indices[k]], u[i] * values[k])
            errors[indices[k]] += error


@kernel
def _measure_dense(A: Floats, u: Floats, found: _Columns) -> None:
    """Add each row's part to the sums of `_Columns`."""
    terms, least = found
    for i in range(A.shape[0]):
        row, factor = A[i], abs(u[i])
        for j in range(len(row)):
            size = abs(row[j])
            terms[j] += size * factor
            least[j] = min(least[j], size if size else np.inf)


@kernel
def _measure_sparse(
    starts: Indices, indices: Indices, values: Floats, u: Floats, found: _Columns
) -> None:
    """Add each row's part to the sums of `_Columns`."""
    terms, least = found
    for i in range(len(starts) - 1):
        for k in range(starts[i], starts[i + 1]):
            j, size = indices[k], abs(values[k])
            terms[j] += size * abs(u[i])
            least[j] = min(least[j], size if size else np.inf)
