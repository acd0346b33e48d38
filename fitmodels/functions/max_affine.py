"""The maximum or the minimum of planes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fitmodels.functions import Levelled
from fitsolvers.arrays import Floats
from fitsolvers.linear.plane import Plane

_BLOCK = 2**17


@dataclass(frozen=True, eq=False)
class MaxAffine(Levelled):
    """The upper (`sign` 1) or lower (−1) envelope of ``level + offset + coef @ (x - origin)``."""

    coef: Floats
    offset: Floats
    origin: Floats
    level: float
    sign: float

    @classmethod
    def of(cls, planes: Sequence[Plane], sign: float) -> MaxAffine:
        """From planes that share their origin and level."""
        coef, offset = np.array([p.coef for p in planes]), np.array([p.offset for p in planes])
        return cls(coef, offset, planes[0].origin, planes[0].level, sign)

    @property
    def intercept(self) -> Floats:
        """Each plane's value at x = 0."""
        return self.level - self.coef @ self.origin + self.offset

    def rise(self, X: Floats) -> Floats:
        out, rows = np.empty(len(X)), max(1, _BLOCK // len(self.coef))
        for start in range(0, len(X), rows):
            each = self.coef @ (X[start : start + rows] - self.origin).T + self.offset[:, None]
            out[start : start + rows] = each.max(axis=0) if self.sign > 0 else each.min(axis=0)
        return out
