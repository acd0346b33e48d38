"""The positive part of a linear combination of functions."""

from dataclasses import dataclass

from fitmodels.functions.expansion import Basis
from fitsolvers.arrays import Floats


@dataclass(frozen=True, eq=False)
class PositivePart:
    """``max(basis(t) @ factors, 0)``.

    Where that sum would cancel, it is taken as ``(basis(t) − levels) @ centred_factors``.
    """

    basis: Basis
    factors: Floats
    levels: Floats | None = None
    centred_factors: Floats | None = None

    def __call__(self, X: Floats) -> Floats:
        return (self.centred(X) @ self.coefficients).clip(min=0)

    @property
    def coefficients(self) -> Floats:
        """Those of `centred`."""
        return self.factors if self.centred_factors is None else self.centred_factors

    def centred(self, X: Floats) -> Floats:
        """The basis less its levels."""
        return self.basis(X) if self.levels is None else self.basis(X) - self.levels
