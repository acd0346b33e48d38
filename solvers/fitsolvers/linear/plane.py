"""An affine function, kept in the centred form in which it was fitted."""

from typing import Any, NamedTuple

import numpy as np

from fitsolvers.arrays import Floats

_BLOCK = 32768
"""Numbers centred at once: few enough to stay in cache."""


class Plane(NamedTuple):
    """The function ``level + offset + (x - origin) @ coef``.

    Folding `level`, `offset` and `origin` into one intercept would cost digits on data far from
    zero, so they stay apart.
    """

    coef: Floats
    origin: Floats
    level: float
    offset: float

    @property
    def intercept(self) -> float:
        """The value at x = 0."""
        return float(self.level - self.origin @ self.coef + self.offset)

    def __call__(self, X: Floats) -> Floats:
        return self._rise(X) + self.level

    def residuals(self, X: Floats, y: Floats) -> Floats:
        """y less the function, without the rounding that a large `level` would add."""
        r = y - self.level
        r -= self._rise(X)
        return r

    def _rise(self, X: Any) -> Floats:
        if not isinstance(X, np.ndarray):  # sparse, and only full columns have an origin
            moved = np.flatnonzero(self.origin)
            full = Plane(self.coef[moved], self.origin[moved], 0.0, self.offset)
            return full._rise(X[:, moved].toarray()) + X @ np.where(self.origin, 0.0, self.coef)
        if X.size <= _BLOCK:
            return (X - self.origin).dot(self.coef) + self.offset
        rows = max(1, _BLOCK // X.shape[1])
        # Subtracting arrays of one shape is several times faster than broadcasting a short row.
        origins, rise = np.tile(self.origin, (rows, 1)), np.empty(len(X))
        for start in range(0, len(X), rows):
            block = X[start : start + rows]
            rise[start : start + rows] = (block - origins[: len(block)]) @ self.coef + self.offset
        return rise
