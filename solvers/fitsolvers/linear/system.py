"""A linear fit, centred, scaled and whitened, with the map back to the user's terms."""

import numpy as np

from fitsolvers.arrays import EPS, Floats, norm, require_memory
from fitsolvers.linalg import passes
from fitsolvers.linalg.design import Design
from fitsolvers.linalg.factorisation import factorise
from fitsolvers.linear.plane import Plane
from fitsolvers.losses import Loss
from fitsolvers.scales import gap_floor
from fitsolvers.tolerances import CONVEX_TOL

MOST_FLOOR_RISE = 1e4
"""Limits what rounding may excuse, so that huge coefficients cannot pass a poor fit. Empirical."""
_LEAST_VARIANCE = 1e-8
"""As a share of a column's squares. Below it, their difference has lost half of its digits."""
UNSURE_RANK = "a column is independent only in its last digits, or only in rows that others dwarf"


class LinearSystem(Design):
    """The problem: minimise ``loss.total(target - A @ beta)``.

    The weights are folded into the rows of A and into the target, and ``beta[0]`` stays zero
    where there is no constant term.

    Parameters
    ----------
    X : (n, p) array
    y : (n,) array
    loss : Loss
    weights : (n,) array or None
    intercept : bool
        Without it, a constant column of X plays the same part, so that the others can be centred.
    stated : bool
        Whether X is the user's own. If it was computed, its last bits are known to mean nothing.
    """

    rounded = False  # whether a dependent column is so only to within the rounding of its entries

    def __init__(
        self,
        X: Floats,
        y: Floats,
        loss: Loss,
        weights: Floats | None,
        intercept: bool,
        stated: bool = True,
    ) -> None:
        n, p = X.shape
        require_memory(n * (p + 12) + 3 * (p + 2) ** 2, "a fit to this many rows and columns")
        self.y, self.loss, self.intercept = y, loss, intercept
        self.constant_column = None if intercept else _constant_column(X)
        self.centred = intercept or self.constant_column is not None
        scale = np.ones(n) if weights is None else loss.row_scale(weights)
        centre = np.zeros(p + 1)
        if self.centred:
            passes.centres(X, y, scale, centre)
        origin, self.level = centre[:p], float(centre[p])
        self.target = y - self.level
        if weights is not None:
            self.target *= scale
        self.floor = gap_floor(loss, y, weights, self.centred)
        self.qr = factorise(X, origin, scale, self.centred, self.target)
        super().__init__(X, origin, scale, self.qr.directions.compress(self.qr.independent, axis=0))
        self.dependent: list[int] = []
        self.rank_is_sure = True
        if self.rank < p + self.centred:
            dropped = np.flatnonzero(~self.qr.independent[1:]).tolist()
            self.dependent = [j for j in dropped if j != self.constant_column]
            if self.dependent and self.rank != n:
                self._weigh_dependence(stated)

    def residual(self, beta: Floats) -> Floats:
        """target − A @ beta."""
        return self.subtract(self.target, beta)

    def rounding(self, beta: Floats) -> float:
        """The typical rounding error in one entry of A @ beta."""
        return EPS * float(abs(beta).dot(self.qr.lengths)) / len(self.X) ** 0.5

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
            lengths = np.sqrt(np.maximum(lengths**2 - along**2, _LEAST_VARIANCE * lengths**2))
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

    def floor_at(self, rounding: float, objective: float) -> float:
        """The gap's floor, raised within a limit for a fit whose `rounding` exceeds that of y.

        Otherwise an exact fit through as many rows as columns would seldom count as optimal. A fit
        whose objective is above that limit gains nothing by it, and keeps the plain floor.
        """
        if self.loss.is_quadratic:  # rounding enters squared, far below the floor
            return self.floor
        terms = len(self.X) if self.loss.is_additive else 4
        raised = min(4 * terms * rounding / CONVEX_TOL, MOST_FLOOR_RISE * self.floor)
        return max(raised, self.floor) if objective < raised else self.floor

    @property
    def statistics(self) -> dict[str, str]:
        """What a result must say of a bound that sets some last bits aside."""
        note = "only to within rounding; the bound takes it as exact"
        return {"dependence": note} if self.rounded and self.rank_is_sure else {}

    def _weigh_dependence(self, stated: bool) -> None:
        """Look again with all rows of one size. Huge ones can hide what a column adds elsewhere."""
        size = np.full(len(self.X), float(self.centred))
        for column, origin in zip(self.X.T, self.origin, strict=True):
            spread = np.abs(column - origin) * (self.scale > 0)
            if spread.any():
                np.maximum(size, spread / np.median(spread[spread > 0]), out=size)
        scale = (self.scale > 0) / np.where(size > 0, size, 1.0)
        target = (self.y - self.level) * scale
        qr = factorise(self.X, self.origin, scale, self.centred, target)
        self.rank_is_sure = len(qr.projection) <= self.rank
        if stated and self.rank_is_sure:
            from fitsolvers.linear.dependence import Dependence, dependence

            levelled = Design(self.X, self.origin, scale, qr.directions[qr.independent])
            found = dependence(levelled, qr, target)
            self.rounded = found is Dependence.ROUNDED
            self.rank_is_sure = found is not Dependence.DOUBTFUL


def _constant_column(X: Floats) -> int | None:
    for j in np.flatnonzero((X[0] == X[-1]) & (X[0] != 0)):
        if (X[:, j] == X[0, j]).all():
            return int(j)
    return None
