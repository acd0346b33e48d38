"""A cubic spline that goes straight on beyond its ends."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fitsolvers.arrays import Floats

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

_BLOCK = 8192  # pieces whose temporaries stay in the cache


@dataclass(frozen=True, eq=False)
class Spline:
    """Pieces in the layout of ``scipy.interpolate.PPoly``."""

    breaks: Floats
    coefficients: Floats

    @cached_property
    def ppoly(self) -> PPoly:
        """NaN outside the breakpoints, where the end pieces would lose the spline's shape."""
        from scipy.interpolate import PPoly

        return PPoly.construct_fast(self.coefficients, self.breaks, extrapolate=False)

    def __call__(self, X: Floats) -> Floats:
        from fitsolvers.spline.evaluation import evaluate

        values = np.empty(len(X))
        evaluate(self.breaks, self.coefficients, np.ascontiguousarray(X[:, 0]), values)
        return values

    def energy(self) -> float:
        """∫ f''², as the square of each piece's mean and the variance about it."""
        total = 0.0
        for first in range(0, len(self.breaks) - 1, _BLOCK):
            widths = np.diff(self.breaks[first : first + _BLOCK + 1])
            cubic, square = self.coefficients[:2, first : first + _BLOCK]
            tilt = 3 * cubic * widths
            mean = 2 * square + tilt
            total += float((widths * mean) @ mean + (widths * tilt) @ tilt / 3)
        return total
