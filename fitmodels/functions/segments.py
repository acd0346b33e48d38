"""A function of one variable that is a line of its own on each segment."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fitsolvers.arrays import Floats


@dataclass(frozen=True, eq=False)
class Segments:
    """From ``starts[j]`` on it is ``level + heights[j] + slopes[j] * (x - starts[j])``.

    The first line also holds before its start.
    """

    starts: Floats
    heights: Floats
    slopes: Floats
    level: float

    def __call__(self, X: Floats) -> Floats:
        return self.rise(X) + self.level

    def rise(self, X: Floats) -> Floats:
        """The function less its level, which keeps the digits that a large level would cost."""
        j = np.searchsorted(self.starts[1:], X[:, 0], "right")
        return self.heights[j] + self.slopes[j] * (X[:, 0] - self.starts[j])
