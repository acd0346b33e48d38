"""A plane plus hinges."""

from dataclasses import dataclass

import numpy as np

from fitmodels.functions import Levelled
from fitsolvers.arrays import Floats


@dataclass(frozen=True, eq=False)
class HingeSum(Levelled):
    """With ``p = offset + coef @ (x - origin)``: ``level + p[0] + signs @ max(p[1:], 0)``."""

    coef: Floats
    offset: Floats
    signs: Floats
    origin: Floats
    level: float

    def rise(self, X: Floats) -> Floats:
        planes = self.coef @ (X - self.origin).T + self.offset[:, None]
        return planes[0] + self.signs @ np.maximum(planes[1:], 0)
