"""A cubic spline that goes straight on beyond its ends."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fitsolvers.arrays import Floats

if TYPE_CHECKING:
    from scipy.interpolate import PPoly


@dataclass(frozen=True, eq=False)
class Spline:
    """Pieces in the layout of ``scipy.interpolate.PPoly``."""

    breaks: Floats
    coefficients: Floats

    @cached_property
    def ppoly(self) -> "PPoly":
        """NaN outside the breakpoints, where the end pieces would lose the spline's shape."""
        from scipy.interpolate import PPoly

        return PPoly.construct_fast(self.coefficients, self.breaks, extrapolate=False)

    def __call__(self, X: Floats) -> Floats:
        x, ends = X[:, 0], self.breaks[[0, -1]]
        if len(x) == 0 or (ends[0] <= x.min() and x.max() <= ends[1]):
            return self.ppoly(x)
        inside = x.clip(*ends)
        return self.ppoly(inside) + np.where(x < inside, *self.ppoly(ends, 1)) * (x - inside)

    def energy(self) -> float:
        """∫ f''², as the square of each piece's mean and the variance about it."""
        widths = np.diff(self.breaks)
        tilt = 3 * self.coefficients[0] * widths
        mean = 2 * self.coefficients[1] + tilt
        return float((widths * mean) @ mean + (widths * tilt) @ tilt / 3)
