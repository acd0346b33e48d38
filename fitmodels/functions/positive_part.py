"""The positive part of a linear combination of functions."""

from dataclasses import dataclass

from fitmodels.functions.expansion import Basis
from fitsolvers.arrays import Floats


@dataclass(frozen=True, eq=False)
class PositivePart:
    """``max(basis(t) @ factors, 0)``."""

    basis: Basis
    factors: Floats

    def __call__(self, X: Floats) -> Floats:
        return (self.basis(X) @ self.factors).clip(min=0)
