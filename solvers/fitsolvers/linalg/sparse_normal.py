"""Solvers of the normal equations (Aᵀ diag(d) A + diag(e)) x = b, for a sparse A.

The dummies of one factor share no row, so their block of the matrix is diagonal, and they can be
eliminated at once. What is left is usually small or fills in, and goes to LAPACK. If it is large
and would stay sparse, the whole matrix goes to a sparse LDLᵀ (Koenker and Ng, 2005).
"""

from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from fitsolvers.arrays import Floats, Indices, require_memory
from fitsolvers.jit import kernel
from fitsolvers.linalg.normal import (
    LEAST_STRETCH,
    Normal,
    Solve,
    Spent,
    WideNormal,
    is_wide,
    positive_solver,
    refined,
    stretched,
)

_ALWAYS_DENSE, _NEVER_DENSE = 400, 20_000
"""The order of a dense solve that takes a millisecond; and of one that takes ten gigabytes."""
_DENSE_SPEED = 25
"""How many more operations LAPACK does in a second than a scalar sparse factorisation."""
_MOST_LONG_ROWS = 200
_LONG_STRETCH = 1e-11
"""Without its long rows the matrix may be singular. This leaves each refinement five digits."""


def sparse_normal(A: sparse.csr_array) -> Normal:
    """The solver that suits A's pattern. Its indices must be sorted."""
    counts = np.diff(A.indptr).astype(float)
    long = np.flatnonzero((counts > _ALWAYS_DENSE) & (counts**2 > A.nnz))
    if 0 < len(long) <= min(_MOST_LONG_ROWS, len(counts) / 4):
        return _WithLongRows(A, long)
    first, end = _longest_disjoint_run(A.indptr, A.indices, A.shape[1])
    rest = A.shape[1] - (end - first)
    by_rows = is_wide(len(counts), rest)
    size = len(counts) if by_rows else rest
    if size > _ALWAYS_DENSE and (size > _NEVER_DENSE or _DENSE_SPEED * _work(A) < size**3):
        return _Sparse(A)
    return WideNormal(A) if by_rows else _Eliminating(A, first, end)


@kernel
def _longest_disjoint_run(starts: Indices, indices: Indices, columns: int) -> tuple[int, int]:
    """The longest range of columns of which no two share a row."""
    clash = np.full(columns, -1)  # the nearest earlier column that shares a row
    for i in range(len(starts) - 1):
        for k in range(starts[i] + 1, starts[i + 1]):
            clash[indices[k]] = max(clash[indices[k]], indices[k - 1])
    best_first = best_end = first = 0
    for j in range(columns):
        first = max(first, clash[j] + 1)
        if j + 1 - first > best_end - best_first:
            best_first, best_end = first, j + 1
    return best_first, best_end


def _work(A: sparse.csr_array) -> float:
    """At most three times the operations of a sparse factorisation, from a banded ordering."""
    if np.sum(np.diff(A.indptr).astype(float) ** 2) > _NEVER_DENSE**2:
        return np.inf  # even the pattern is too much work
    pattern = sparse.csr_array((np.ones(A.nnz, bool), A.indices, A.indptr), A.shape)
    graph = (pattern.T @ pattern + sparse.eye_array(A.shape[1], dtype=bool)).tocsr()
    thin = np.flatnonzero(np.diff(graph.indptr) <= A.shape[1] / 4)
    graph = graph[thin][:, thin]
    if not len(thin):
        return np.inf
    place = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    widths = place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
    crowded = float(A.shape[1] - len(thin))
    return 3 * float(np.sum((widths + crowded) ** 2)) + crowded**3


class _Compressed(NamedTuple):
    """A sparse matrix by rows, for kernels."""

    starts: Indices
    indices: Indices
    values: Floats


class _Eliminating:
    """With the factor's columns F and the rest R: w = diag(FᵀDF), C = FᵀDR, S = RᵀDR − Cᵀ C / w."""

    def __init__(self, A: sparse.csr_array, first: int, end: int) -> None:
        require_memory(3 * (A.shape[1] - end + first) ** 2, "the normal equations of these columns")
        self.dummies = slice(first, end)
        self.others = np.r_[:first, end : A.shape[1]]
        F, R = A[:, first:end], A[:, self.others]
        has_level = np.diff(F.indptr) > 0
        self.levels, self.entries = np.full(A.shape[0], -1), np.zeros(A.shape[0])
        self.levels[has_level], self.entries[has_level] = F.indices, F.data
        F.data[:] = 1.0
        self.cross = (
            F.T @ sparse.csr_array((np.ones(R.nnz), R.indices, R.indptr), R.shape)
        ).tocsr()
        self.cross.sort_indices()
        self.rest = _Compressed(R.indptr, R.indices, R.data)
        self.slots = _slots(self.rest, self.levels, self.cross.indptr, self.cross.indices)

    def factor(self, d: Floats, e: Floats, spent: Spent, stretch: float) -> Solve:
        pattern, dummies, others = self.cross, self.dummies, self.others
        C = sparse.csr_array(
            (np.zeros(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape
        )
        w, schur = e[dummies].copy(), np.diag(e[others])
        _add_cross(self.rest, self.levels, self.entries, self.slots, d, w, C.data)
        _add_outer(self.rest, d, schur)
        sizes = schur.diagonal().copy()
        w += stretch * w + (w == 0)
        _add_outer(_Compressed(C.indptr, C.indices, C.data), -1 / w, schur)
        solve_rest = positive_solver(schur, sizes, stretch, spent)

        def solve(b: Floats) -> Floats:
            x = np.empty(len(b))
            x[others] = solve_rest(b[others] - C.T @ (b[dummies] / w))
            x[dummies] = (b[dummies] - C @ x[others]) / w
            return x

        return solve


@kernel
def _slots(rest: _Compressed, levels: Indices, starts: Indices, indices: Indices) -> Indices:
    """For each entry Rᵢⱼ, the place of C[level of row i, j] among the entries of C."""
    slots = np.zeros(len(rest.indices), indices.dtype)
    for i, level in enumerate(levels):
        if level >= 0:
            own = indices[starts[level] : starts[level + 1]]
            for k in range(rest.starts[i], rest.starts[i + 1]):
                slots[k] = starts[level] + np.searchsorted(own, rest.indices[k])
    return slots


@kernel
def _add_cross(
    rest: _Compressed,
    levels: Indices,
    entries: Floats,
    slots: Indices,
    d: Floats,
    w: Floats,
    C: Floats,
) -> None:
    """For each row, with the entry f at its level g: w[g] += d f², and C[g] += d f · (its rest)."""
    for i, level in enumerate(levels):
        if level >= 0:
            weighted = d[i] * entries[i]
            w[level] += weighted * entries[i]
            for k in range(np.uint64(rest.starts[i]), np.uint64(rest.starts[i + 1])):
                C[np.uint64(slots[k])] += weighted * rest.values[k]


@kernel
def _add_outer(rows: _Compressed, d: Floats, total: Floats) -> None:
    """total += Σ dᵢ aᵢ aᵢᵀ over the rows aᵢ, in the lower triangle.

    Unsigned indices spare the test for a negative one.
    """
    starts, indices, values = rows
    for i in range(len(d)):
        first = np.uint64(starts[i])
        for k in range(first, np.uint64(starts[i + 1])):
            line, weighted = total[np.uint64(indices[k])], d[i] * values[k]
            for other in range(first, k + np.uint64(1)):
                line[np.uint64(indices[other])] += weighted * values[other]


class _Sparse:
    """By qdldl, which orders the columns by approximate minimum degree."""

    def __init__(self, A: sparse.csr_array) -> None:
        self.A, self.transposed = A, A.T.tocsr()

    def factor(self, d: Floats, e: Floats, spent: Spent, stretch: float) -> Solve:
        upper = sparse.triu(self.transposed @ (sparse.diags_array(d) @ self.A), format="csc")
        sizes = upper.diagonal() + e

        def attempt(stretch: float) -> Solve:
            matrix = upper + sparse.diags_array(e + stretch * sizes + (sizes == 0))
            try:
                solver = qdldl.Solver(sparse.csc_matrix(matrix), upper=True)
            except RuntimeError as error:  # a zero pivot
                raise np.linalg.LinAlgError from error
            if not solver.factors()[1].min() > 0:
                raise np.linalg.LinAlgError
            return solver.solve

        return stretched(attempt, stretch)


class _WithLongRows:
    """A row such as Σ coef would fill the matrix, so it enters by Woodbury's formula."""

    def __init__(self, A: sparse.csr_array, long: Indices) -> None:
        self.A, self.long = A, long
        self.short = np.delete(np.arange(A.shape[0]), long)
        self.rows, self.inner = A[long].toarray(), sparse_normal(A[self.short])

    def factor(self, d: Floats, e: Floats, spent: Spent, stretch: float) -> Solve:
        rows = self.rows * np.sqrt(d[self.long, None])
        for least in LEAST_STRETCH, _LONG_STRETCH:
            inner = self.inner.factor(d[self.short], e, spent, max(stretch, least))
            images = np.array([inner(row) for row in rows])
            small = rows @ images.T + np.eye(len(rows))
            if small.max() * _LONG_STRETCH < 1:  # else the formula would cancel all its digits
                break
        solve_small = positive_solver(small, small.diagonal().copy(), LEAST_STRETCH, bool)

        def roughly(b: Floats) -> Floats:
            x = inner(b)
            return x - solve_small(rows @ x) @ images

        return refined(roughly, lambda x: self.A.T @ (d * (self.A @ x)) + e * x)
