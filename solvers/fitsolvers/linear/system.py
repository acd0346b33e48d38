"""A linear fit, centred, scaled and whitened, with the map back to the user's terms."""

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices, norm, require_memory
from fitsolvers.linear import passes
from fitsolvers.linear.factorisation import factorise, rank_tolerance
from fitsolvers.linear.plane import Plane
from fitsolvers.losses import Loss
from fitsolvers.status import gap_floor

_BLOCK = 4096


class LinearSystem:
    """The problem: minimise ``loss.total(target - A @ beta)``.

    Row i of A is ``scale[i] * [1, X[i] - origin]``, so the weights are folded into the rows, and
    ``beta[0]`` stays zero where there is no constant term. Q = ``A @ whitener.T`` has orthonormal
    columns; solvers work with its coordinates z, and ``beta = z @ whitener``.

    Parameters
    ----------
    X : (n, p) array
    y : (n,) array
    loss : Loss
    weights : (n,) array or None
    intercept : bool
        Without it, a constant column of X plays the same part, so that the others can be centred.
    """

    def __init__(
        self, X: Floats, y: Floats, loss: Loss, weights: Floats | None, intercept: bool
    ) -> None:
        n, p = X.shape
        require_memory(n * (p + 12) + 3 * (p + 2) ** 2, f"a fit of {n:,} rows by {p:,} columns")
        self.X, self.y, self.loss, self.intercept = X, y, loss, intercept
        self.scale = np.ones(n) if weights is None else loss.row_scale(weights)
        self.constant_column = None if intercept else _constant_column(X)
        self.centred = intercept or self.constant_column is not None
        centre = np.zeros(p + 1)
        if self.centred:
            passes.centres(X, y, self.scale, centre)
        self.origin, self.level = centre[:p], float(centre[p])
        self.target = y - self.level
        if weights is not None:
            self.target *= self.scale
        self.floor = gap_floor(loss, y, weights, self.centred)
        self.qr = factorise(X, self.origin, self.scale, self.centred, self.target)
        self.whitener = self.qr.directions[self.qr.independent]
        self.rank = len(self.whitener)
        self.dependent: list[int] = []
        self.rank_is_sure = True
        if self.rank < p + self.centred:
            dropped = np.flatnonzero(~self.qr.independent[1:]).tolist()
            self.dependent = [j for j in dropped if j != self.constant_column]
            self.rank_is_sure = self.rank == n or all(map(self._is_redundant, self.dependent))

    def residual(self, beta: Floats, target: Floats | None = None) -> Floats:
        """target − A @ beta."""
        r = (self.target if target is None else target).copy()
        passes.residuals(self.X, self.origin, self.scale, beta, r)
        return r

    def correlate(self, u: Floats) -> Floats:
        """u @ A."""
        total = np.zeros(len(self.origin) + 1)
        passes.correlations(self.X, self.origin, self.scale, u, total)
        return total

    def rows(self, indices: Indices | None = None) -> Floats:
        """Rows of A (all by default), one to a column."""
        indices = np.arange(len(self.X)) if indices is None else indices
        out = np.empty((len(self.origin) + 1, len(indices)))
        passes.gather(self.X, self.origin, self.scale, indices, out)
        return out

    def white_rows(self, indices: Indices | None = None, spare: int = 0) -> Floats:
        """Rows of Q (all by default), one to a column, then `spare` columns left unset."""
        indices = np.arange(len(self.X)) if indices is None else indices
        out = np.empty((self.rank, len(indices) + spare))
        for start in range(0, len(indices), _BLOCK):
            block = indices[start : start + _BLOCK]
            out[:, start : start + len(block)] = self.whitener @ self.rows(block)
        return out

    def white_row_lengths(self) -> Floats:
        """The norm of each row of Q: the square root of its leverage."""
        n = len(self.X)
        lengths = np.empty(n)
        for start in range(0, n, _BLOCK):
            block = self.whitener @ self.rows(np.arange(start, min(start + _BLOCK, n)))
            np.einsum("ji,ji->i", block, block, out=lengths[start : start + _BLOCK])
        return np.sqrt(lengths, out=lengths)

    def rounding(self, beta: Floats) -> float:
        """The typical rounding error in one entry of A @ beta."""
        return EPS * float(np.abs(beta) @ self.qr.lengths) / len(self.X) ** 0.5

    def plane(self, beta: Floats) -> Plane:
        """The function that beta stands for."""
        plane = Plane(beta[1:].copy(), self.origin, self.level, float(beta[0]))
        if (j := self.constant_column) is not None:
            plane.coef[j] = 0.0
            plane.coef[j] = plane.intercept / self.origin[j]
        return plane

    def parameter_map(self) -> tuple[Floats, Floats]:
        """The M and m for which the intercept and the coefficients are ``M @ beta + m``."""
        M, m = np.eye(len(self.origin) + 1), np.zeros(len(self.origin) + 1)
        M[0, 1:], m[0] = -self.origin, self.level
        if (j := self.constant_column) is not None:
            M[0, j + 1] = 0.0
            M[j + 1], m[j + 1] = M[0] / self.origin[j], m[0] / self.origin[j]
        if not self.intercept:
            M[0], m[0] = 0.0, 0.0
        return M, m

    def standardiser(self) -> Floats:
        """S, with a row for each parameter, for which ``A @ S.T`` has standard columns.

        They have length one, and are orthogonal to the constant column if there is one.
        """
        lengths = self.qr.lengths
        S, unused = np.eye(len(lengths)), [] if self.centred else [0]
        if self.centred:
            along = np.append(0.0, self.correlate(self.scale)[1:] / lengths[0])
            S[:, 0] -= along / lengths[0]
            lengths = np.sqrt(np.maximum(lengths**2 - along**2, 1e-8 * lengths**2))
        if self.constant_column is not None:
            unused.append(self.constant_column + 1)
        # A column that centring turned into zeros still has a size, which constraints may feel.
        former = np.abs(np.append(1.0, self.origin))
        former = np.where(former > 0, former, 1.0) * norm(self.scale)
        return np.delete(S / np.where(lengths > 0, lengths, former)[:, None], unused, axis=0)

    def raw(self) -> tuple[Floats, Floats]:
        """The weighted columns (the intercept's first, one to a row) and target, not centred."""
        columns = np.vstack([np.ones(len(self.X)), self.X.T]) * self.scale
        return np.ascontiguousarray(columns[0 if self.intercept else 1 :]), self.y * self.scale

    def from_raw(self, x: Floats) -> Floats:
        """The beta that stands for coefficients x of the `raw` columns."""
        intercept, coef = (x[0], x[1:]) if self.intercept else (0.0, x)
        return np.append(intercept + self.origin @ coef - self.level, coef)

    def _is_redundant(self, column: int) -> bool:
        """Whether a dropped column follows from the others in every row, not just in norm.

        A few huge rows can hide from the factorisation what a column adds in all the others.
        """
        direction = self.qr.directions[column + 1]
        used = np.flatnonzero(direction[1:])
        X, slopes = self.X[np.ix_(self.scale > 0, used)], direction[1:][used]
        centred = X - self.origin[used]
        size = abs(direction[0]) + np.abs(centred) @ np.abs(slopes)
        typical = np.median(size) or size.mean()
        allowed = 16 * rank_tolerance(len(X)) * (size + typical)
        allowed += 16 * EPS * (np.abs(X) @ np.abs(slopes))
        return bool((np.abs(direction[0] + centred @ slopes) <= allowed).all())


def _constant_column(X: Floats) -> int | None:
    for j in np.flatnonzero((X[0] == X[-1]) & (X[0] != 0)):
        if (X[:, j] == X[0, j]).all():
            return int(j)
    return None
