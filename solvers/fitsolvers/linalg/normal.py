"""Solvers of the normal equations (Aᵀ diag(d) A + diag(e)) x = b, for a dense or a wide A.

The matrix may be singular: columns can be dependent, and at a degenerate optimum an interior point
method leaves fewer heavy rows than columns. So its diagonal is stretched by a few roundings, or by
as much more as the factorisation needs. Callers correct for that by iterating.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy.linalg.blas import dtrsv

from fitsolvers.arrays import EPS, Floats, require_memory
from fitsolvers.linalg.cholesky import cholesky

Solve = Callable[[Floats], Floats]
Spent = Callable[[], bool]
"""Asked between the blocks of a large factorisation: whether to stop."""
Factors = TypeVar("Factors")

LEAST_STRETCH = 1e-15
"""A few roundings of the diagonal."""
_ILL_CONDITIONED = 1e-9
"""If others explain all but this share of a column's squares, weights can cost it the rest."""
_DEPENDENT = 1e-24
"""With a smaller share left it may be dependent, and QR would magnify the rounding along it."""
_LOOSE = 1e4
"""A column whose squares outweigh its e by less loses at most as many roundings if eliminated."""
_HELD = 1e-13
"""The least e of an eliminated column, as a share of its squares: its solve cancels that much."""
_WIDE, _MANY = 2, 300
"""Columns to a row, and in all."""
_BLOCK = 2**17
"""Entries that are weighted at once, and stay in the cache for their product."""


class Normal(Protocol):
    """The normal equations of one matrix."""

    def factor(self, d: Floats, e: Floats, spent: Spent, stretch: float) -> Solve:
        """Raises LinAlgError if no stretch helps, or if the time is up."""


def is_wide(rows: int, columns: int) -> bool:
    """Whether it pays to eliminate most columns."""
    return columns > max(_WIDE * rows, _MANY)


def stretched(attempt: Callable[[float], Factors], stretch: float) -> Factors:
    """The first factorisation that succeeds, with a hundred times the stretch each time."""
    while True:
        try:
            return attempt(stretch)
        except np.linalg.LinAlgError as error:
            if (stretch := stretch * 100) > 1 or error.args == ("stopped",):
                raise


def refined(roughly: Solve, times: Solve) -> Solve:
    """With a step of refinement, for a solver that loses digits to cancellation."""

    def solve(b: Floats) -> Floats:
        x = roughly(b)
        return x + roughly(b - times(x))

    return solve


def gram(A: Floats, d: Floats) -> Floats:
    """Aᵀ diag(d) A, by symmetric rank-k updates."""
    n, p = A.shape
    total, root = np.zeros((p, p)), np.sqrt(d)
    rows = max(4 * p, _BLOCK // max(p, 1))
    for first in range(0, n, rows):
        block = A[first : first + rows] * root[first : first + rows, None]
        total += block.T @ block
    return total


def _mirrored_gram(A: Floats, d: Floats, pairs: int) -> Floats:
    """The same in half the time, if A begins with the rows [B, 1] and then [−B, 1]."""
    top, plus, minus = A[:pairs], d[:pairs], d[pairs : 2 * pairs]
    total = gram(top, plus + minus)
    total[-1, :-1] = total[:-1, -1] = ((plus - minus) @ top)[:-1]
    return total + gram(A[2 * pairs :], d[2 * pairs :])


def positive_solver(matrix: Floats, sizes: Floats, stretch: float, spent: Spent) -> Solve:
    """For a symmetric matrix whose diagonal has the rounding of `sizes`. It is overwritten."""
    return _by_triangle(_root(matrix, sizes, stretch, spent)) if len(matrix) else np.copy


def _root(matrix: Floats, sizes: Floats, stretch: float, spent: Spent) -> Floats:
    diagonal = matrix.diagonal() + (sizes == 0)

    def attempt(stretch: float) -> Floats:
        np.fill_diagonal(matrix, diagonal + stretch * sizes)
        return cholesky(matrix, spent)

    return stretched(attempt, stretch)


def _by_triangle(R: Floats) -> Solve:
    R = np.asfortranarray(R)
    return lambda b: dtrsv(R, dtrsv(R, b, trans=1))


class TallNormal:
    """By Cholesky's method; or by QR, if the first matrix has barely independent columns."""

    def __init__(self, A: Floats, pairs: int = 0) -> None:
        self.A, self.pairs = A, pairs
        self.needs_qr: bool | None = None

    def factor(self, d: Floats, e: Floats, spent: Spent, stretch: float) -> Solve:
        if self.needs_qr:
            return _by_triangle(self._triangle(d, e, spent))
        matrix = _mirrored_gram(self.A, d, self.pairs) if self.pairs else gram(self.A, d)
        np.fill_diagonal(matrix, sizes := matrix.diagonal() + e)
        if self.needs_qr is None and len(e):
            self.needs_qr = False
            if _is_ill_conditioned(matrix, sizes, spent):
                R = self._triangle(d, e, spent)
                self.needs_qr = bool((R.diagonal() ** 2 >= _DEPENDENT * sizes).all())
                if self.needs_qr:
                    return _by_triangle(R)
        return positive_solver(matrix, sizes, stretch, spent)

    def _triangle(self, d: Floats, e: Floats, spent: Spent) -> Floats:
        sizes = np.einsum("i,ij,ij->j", d, self.A, self.A)
        R = np.diag(np.sqrt(e + EPS**2 * sizes + (sizes + e == 0)))
        rows = max(16 * len(e), _BLOCK // len(e))
        for first in range(0, len(d), rows):
            if spent():
                raise np.linalg.LinAlgError("stopped")
            block = self.A[first : first + rows] * np.sqrt(d[first : first + rows, None])
            R = np.asarray(np.linalg.qr(np.vstack([block, R]), mode="r"))
        return R


def _is_ill_conditioned(matrix: Floats, sizes: Floats, spent: Spent) -> bool:
    try:
        pivots = cholesky(matrix + np.diag(sizes == 0), spent).diagonal() ** 2
    except np.linalg.LinAlgError:
        return True
    return bool((pivots < _ILL_CONDITIONED * sizes).any())


class WideNormal:
    """For many more columns than rows, dense or sparse, in time linear in the columns.

    The columns H that e holds firmly are eliminated: with K = diag(1 / d) + H diag(1 / e) Hᵀ, the
    others, L, are left with diag(e) + Lᵀ K⁻¹ L. They are at most as many as the rows, and include
    all that are loose at a vertex, whose tiny e would wreck K.
    """

    def __init__(self, A: Any) -> None:
        require_memory(6 * A.shape[0] ** 2, "the normal equations of that many rows")
        self.is_dense = isinstance(A, np.ndarray)
        self.A = A if self.is_dense else A.tocsc()

    def factor(self, d: Floats, e: Floats, spent: Spent, stretch: float) -> Solve:
        weighted = self.A * np.sqrt(d)[:, None]
        weighted = weighted if self.is_dense else weighted.tocsc()
        sizes = (weighted**2).sum(axis=0)
        e = e + stretch * sizes + (sizes + e == 0)
        order = np.argsort(-sizes / e)
        loose, held = np.split(order, [min(int((sizes > _LOOSE * e).sum()), len(d))])
        firm = np.maximum(e[held], _HELD * sizes[held])
        L, H = weighted[:, loose], weighted[:, held]
        if self.is_dense:
            K = gram(H.T, 1 / firm)
        else:
            L, K = L.toarray(), (H * (1 / firm) @ H.T).toarray()
        np.fill_diagonal(K, diagonal := K.diagonal() + 1)
        R = np.asfortranarray(_root(K, diagonal, stretch, spent))
        white = np.linalg.solve(np.triu(R).T, L) if len(loose) else L
        schur = white.T @ white + np.diag(e[loose])
        solve_loose = positive_solver(schur, schur.diagonal().copy(), stretch, spent)

        def roughly(b: Floats) -> Floats:
            x, free = np.empty(len(b)), b[held] / firm
            reach = dtrsv(R, H @ free, trans=1)
            x[loose] = solve_loose(b[loose] - reach @ white)
            x[held] = free - H.T @ dtrsv(R, reach + white @ x[loose]) / firm
            return x

        return refined(roughly, lambda x: weighted.T @ (weighted @ x) + e * x)
