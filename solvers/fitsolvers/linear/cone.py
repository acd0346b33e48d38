"""A linear fit of a few free columns, and a few whose coefficients must not be negative.

It is made for the nodes of a search, so it is quick on a dozen columns and leaves the proof to its
caller. The first rows are data. The rest are equations, whose large scale makes them a penalty.
"""

from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats
from fitsolvers.budget import Budget
from fitsolvers.losses import Loss
from fitsolvers.tolerances import CONVEX_TOL, TINY

_EXPLAINED = 64 * EPS
"""What the free columns leave of another is rounding below this share, and no direction."""


class ConeFit(NamedTuple):
    """The coefficients of both kinds of column, and each row's multiplier."""

    free: Floats
    held: Floats
    dual: Floats


class Cone:
    """`free` has a row for each free column. Its first `data` entries belong to the data."""

    def __init__(self, free: Floats, target: Floats, loss: Loss, data: int) -> None:
        self.free, self.target, self.loss, self.data = free, target, loss, data
        if loss.is_quadratic:
            self.basis = np.linalg.qr(free.T)[0].T
            self.rest = self._unexplained(target)

    def fit(self, held: Floats, start: ConeFit) -> ConeFit:
        """With those further columns. The pivoting methods begin at `start`."""
        if self.loss.is_quadratic:
            return self._least_squares(held)
        return self._by_pivots(np.vstack([self.free, held]), np.append(start.free, start.held))

    def _unexplained(self, rows: Floats) -> Floats:
        for _ in range(2):  # the second pass takes out the rounding of the first
            rows = rows - rows @ self.basis.T @ self.basis
        return rows

    def _least_squares(self, held: Floats) -> ConeFit:
        """Lawson and Hanson's method, on the triangle of what the free columns leave."""
        from scipy.optimize import nnls

        left = self._unexplained(held)
        left[(left**2).sum(axis=1) <= _EXPLAINED**2 * (held**2).sum(axis=1)] = 0.0
        Q, R = np.linalg.qr(left.T)
        sizes = np.linalg.norm(held, axis=1).clip(min=TINY)
        U, values, _ = np.linalg.svd(R / sizes, full_matrices=False)
        if not (real := values > _EXPLAINED).all():
            Q, R = Q @ (U * real), (U * real).T @ R
        try:
            coef = nnls(R, self.rest @ Q, maxiter=50 * len(held))[0]
        except RuntimeError:  # rounding made it cycle
            coef = np.zeros(len(held))
        used, r = Q @ np.linalg.qr(R[:, coef > 0])[0], self.rest
        for _ in range(2):
            r = self._unexplained(r - used @ (r @ used))
        return ConeFit(np.zeros(len(self.free)), coef, 2 * r)

    def _by_pivots(self, columns: Floats, start: Floats) -> ConeFit:
        """Each inequality r ≤ 0 is a row with the loss ``pinball(r) + below * r``.

        Those are the signs of the coefficients and, for L∞, ±r ≤ t with one more coefficient t.
        """
        from fitsolvers.linear.simplex import minimise_pinball

        (count, n), free, below = columns.shape, len(self.free), self.loss.slopes[0]
        r = self.target - start @ columns
        firm = np.abs(self.free[0]).sum() * 8 * max(self.loss.slopes) / min(self.loss.slopes)
        signs, off = firm * np.eye(count)[:, free:], -firm * start[free:]
        if self.loss.is_additive:
            rows, target = np.hstack([columns, signs]), np.append(r, off)
            cost = -below * signs.sum(axis=1)
        else:
            rows = np.hstack([columns, -columns[:, : self.data], signs])
            is_capped = np.repeat(
                [1.0, 0.0, 1.0, 0.0], [self.data, n - self.data, self.data, len(off)]
            )
            cap = np.abs(r[: self.data]).max()
            rows = np.vstack([rows, is_capped])
            target = np.r_[r, -r[: self.data], off] - cap * is_capped
            cost = np.append(-signs.sum(axis=1), 1.0 - 2 * self.data)
        z, dual, _ = minimise_pinball(rows, target, self.loss.slopes, Budget(CONVEX_TOL), cost)
        if not self.loss.is_additive:
            dual[: self.data] -= dual[n : n + self.data]
        coef = start + z[:count]
        is_idle = dual[len(dual) - len(off) :] > -below
        return ConeFit(coef[:free], np.where(is_idle, 0.0, coef[free:].clip(min=0)), dual[:n])
