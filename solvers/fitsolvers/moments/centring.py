"""Basis functions that vary little beside their level, as t does on an interval far from zero.

Where the basis has a constant c with moment m, ∫ a x = b says the same as
∫ (a − level) x = b − level · m / c. Both differences are taken exactly, so no digit is lost.
"""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from fitsolvers.arrays import Floats

_FLAT = 100
"""A function is centred if its level is this many times its range, which would cost two digits."""
_SAMPLES = 2049  # about as many as the quadrature starts with


class Centring:
    """For equations; with inequalities, or without a constant, `levels` is None.

    Attributes
    ----------
    levels : (1 + k,) array or None
        What to subtract from the target and from each basis function.
    """

    def __init__(self, samples: Floats, at_least: bool) -> None:
        spread, middle = np.ptp(samples, axis=0), samples[len(samples) // 2]
        constant, flat = (spread == 0) & (middle != 0), np.abs(middle) > _FLAT * spread
        constant[0] = flat[0] = False
        self.levels: Floats | None = None
        self._place = int(constant.argmax()) - 1
        self._constant = float(middle[constant.argmax()])
        if constant.any() and (flat & ~constant).any() and not at_least:
            self.levels = np.where(flat & ~constant, middle, 0.0)

    @classmethod
    def of(cls, functions: Callable[[Floats], Floats], edges: Floats, at_least: bool) -> "Centring":
        """From samples at the edges and evenly between them."""
        points = np.union1d(edges, np.linspace(edges[0], edges[-1], _SAMPLES))
        return cls(functions(points), at_least)

    def samples(self, samples: Floats) -> Floats:
        """The centred functions' values, from those of the user's."""
        return samples if self.levels is None else samples - self.levels

    def values(self, values: Floats) -> Floats:
        """The moments that the centred functions must have."""
        if self.levels is None:
            return values
        mass = Fraction(values[self._place]) / Fraction(self._constant)
        pairs = zip(values, self.levels[1:], strict=True)
        return np.array([float(Fraction(b) - Fraction(level) * mass) for b, level in pairs])

    def user_moments(self, moments: Floats) -> Floats:
        """From those of the centred functions."""
        if self.levels is None:
            return moments
        return moments + self.levels[1:] * (moments[self._place] / self._constant)

    def user_multipliers(self, multipliers: Floats) -> Floats:
        """From those of the centred functions."""
        found = multipliers.copy()
        if self.levels is not None:
            found[self._place] -= self.levels[1:] @ multipliers / self._constant
        return found
