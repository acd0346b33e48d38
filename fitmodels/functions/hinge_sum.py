"""A plane plus hinges."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fitsolvers.arrays import Floats


@dataclass(frozen=True, eq=False)
class HingeSum:
    """With ``p = offset + coef @ (x - origin)``: ``level + p[0] + signs @ max(p[1:], 0)``."""

    coef: Floats
    offset: Floats
    signs: Floats
    origin: Floats
    level: float

    def __call__(self, X: Floats) -> Floats:
        return self.rise(X) + self.level

    def rise(self, X: Floats) -> Floats:
        """The function less its level, which keeps the digits that a large level would cost."""
        planes = self.coef @ (X - self.origin).T + self.offset[:, None]
        return planes[0] + self.signs @ np.maximum(planes[1:], 0)
