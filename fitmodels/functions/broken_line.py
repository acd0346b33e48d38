"""A continuous, piecewise linear function of one variable."""

from dataclasses import dataclass

import numpy as np

from fitmodels.functions import Levelled
from fitsolvers.arrays import Floats


@dataclass(frozen=True, eq=False)
class BrokenLine(Levelled):
    """Through ``level + heights`` at increasing `knots`, and straight on beyond the ends."""

    knots: Floats
    heights: Floats
    level: float

    @property
    def slopes(self) -> Floats:
        """Of each segment. A single knot is a constant."""
        return np.diff(self.heights) / np.diff(self.knots) if len(self.knots) > 1 else np.zeros(1)

    @property
    def coef(self) -> Floats:
        """The slopes as a column, like those of planes."""
        return self.slopes[:, None]

    @property
    def intercept(self) -> Floats:
        """The value at x = 0 of each segment's line."""
        slopes = self.slopes
        return self.level + self.heights[: len(slopes)] - slopes * self.knots[: len(slopes)]

    def rise(self, X: Floats) -> Floats:
        from fitsolvers.linalg.hats import values_at

        x, slopes = np.ascontiguousarray(X[:, 0]), self.slopes
        out = values_at(np.ascontiguousarray(self.knots), self.heights, x)
        for end, beyond in ((0, x < self.knots[0]), (-1, x > self.knots[-1])):
            out[beyond] += slopes[end] * (x[beyond] - self.knots[end])
        return out
