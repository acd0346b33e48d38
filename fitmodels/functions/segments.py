"""A function of one variable that is a line of its own on each segment."""

from dataclasses import dataclass

import numpy as np

from fitmodels.functions import Levelled
from fitsolvers.arrays import Floats


@dataclass(frozen=True, eq=False)
class Segments(Levelled):
    """From ``starts[j]`` on it is ``level + heights[j] + slopes[j] * (x - starts[j])``.

    The first line also holds before its start.
    """

    starts: Floats
    heights: Floats
    slopes: Floats
    level: float

    def rise(self, X: Floats) -> Floats:
        j = np.searchsorted(self.starts[1:], X[:, 0], "right")
        return self.heights[j] + self.slopes[j] * (X[:, 0] - self.starts[j])
