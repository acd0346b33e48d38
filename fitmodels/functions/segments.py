"""A function that is a line of its own on each segment of one variable."""

from dataclasses import dataclass, replace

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


@dataclass(frozen=True, eq=False)
class AdjustedSegments(Levelled):
    """A `line` in the column `along`, plus ``(z - origin) @ coef`` for the other columns z."""

    line: Segments
    along: int
    coef: Floats
    origin: Floats

    @property
    def level(self) -> float:  # type: ignore[override]
        """That of the line."""
        return self.line.level

    def columns(self, X: Floats) -> Floats:
        """The covariates."""
        return np.delete(X, self.along, axis=1)

    def rise(self, X: Floats) -> Floats:
        return self.line.rise(X[:, [self.along]]) + (self.columns(X) - self.origin) @ self.coef

    def held_at(self, z: Floats | float) -> Segments:
        """The line when the covariates have those values."""
        return replace(self.line, level=self.level + float((z - self.origin) @ self.coef))


def adjusted(f: Segments | AdjustedSegments) -> AdjustedSegments:
    """A plain line is one without covariates."""
    if isinstance(f, AdjustedSegments):
        return f
    return AdjustedSegments(f, 0, np.empty(0), np.empty(0))
