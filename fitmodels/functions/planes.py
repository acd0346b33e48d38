"""Several affine functions of the same features."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.linear.plane import Plane


@dataclass(frozen=True, eq=False)
class Planes:
    """Column k of its value is ``level + offset[k] + (x - origin) @ coef[k]``."""

    coef: Floats
    origin: Floats
    level: float
    offset: Floats

    @property
    def intercept(self) -> Floats:
        """The values at x = 0."""
        return self.level - self.coef @ self.origin + self.offset

    def __call__(self, X: Any) -> Floats:
        return self.rise(X) + self.level

    def rise(self, X: Any) -> Floats:
        """The functions less their level."""
        if isinstance(X, np.ndarray):
            return (X - self.origin) @ self.coef.T + self.offset
        each = zip(self.coef, self.offset, strict=True)
        return np.column_stack([Plane(coef, self.origin, 0.0, offset)(X) for coef, offset in each])
