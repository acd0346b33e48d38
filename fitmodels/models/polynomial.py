"""Polynomials in one variable."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fitmodels.functions.polynomial import NewtonBasis, Polynomial
from fitmodels.inputs import Data, whole_number
from fitmodels.models.combination import CombinationModel, CombinationResult
from fitmodels.models.registry import Entry, Flag
from fitsolvers.arrays import Floats, require_memory
from fitsolvers.certificates import LinearCertificate
from fitsolvers.errors import FitWarning
from fitsolvers.linear.plane import Plane
from fitsolvers.losses import Loss

if TYPE_CHECKING:
    import cvxpy as cp

_LOST_DIGITS = "the powers of x cancel, so coef has lost its digits; use predict, or centre x"


class PolynomialResult(CombinationResult):
    """The `Fit` of a `PolynomialFit`."""

    function: Polynomial

    @property
    def coef(self) -> Floats:
        """The coefficients of 1, x, x², ...

        Far from x = 0, or at a high degree, summing these cancels badly; `predict` does not.

        Warns
        -----
        FitWarning
            If their sum keeps fewer than six digits of the polynomial's variation.
        """
        if self.function.powers_lose_digits():
            warnings.warn(_LOST_DIGITS, FitWarning, stacklevel=2)
        return self.function.powers()

    @property
    def parameters(self) -> dict[str, Any]:
        """``coef``."""
        return {"coef": self.function.powers()}

    @property
    def statistics(self) -> dict[str, Any]:
        """The solver's own counts and findings, and a ``caution`` if `coef` has lost its digits."""
        caution = {"caution": _LOST_DIGITS} if self.function.powers_lose_digits() else {}
        return super().statistics | caution

    def _terms(self) -> list[tuple[Any, ...]]:
        (x,) = self.feature_names
        powers = self.function.powers()
        return [(("1", x)[j] if j < 2 else f"{x}^{j}", c) for j, c in enumerate(powers)]


class PolynomialFit(CombinationModel[PolynomialResult]):
    """Minimise the loss of ``y - (coef[0] + coef[1] * x + ... + coef[degree] * x**degree)``.

    Parameters
    ----------
    x, y : (n,) arrays
    degree : int
    loss : {"l2", "l1", "linf"} or Quantile
    weights : (n,) array, optional
    """

    _result = PolynomialResult
    _option_names = ("degree",)
    _has_intercept = True

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        degree: int,
        *,
        loss: str | Loss = "l2",
        weights: ArrayLike | None = None,
    ) -> None:
        super().__init__(Data.checked(x, y, weights, "x").with_one_feature(), loss)
        self.degree = whole_number("degree", degree, 0)
        require_memory((len(self.data.y) + 3 * self.degree) * self.degree, f"degree {degree:,}")
        self._basis = NewtonBasis.on(self.data.counted().X[:, 0], self.degree)
        self._values = self._basis(self.data.X[:, 0])

    @property
    def coef(self) -> cp.Expression:
        """The coefficients of 1, x, x², ... as a cvxpy expression."""
        return self._basis.to_powers() @ self._formulation.parameters

    def _columns(self) -> Floats:
        return self._values

    def _function(self, plane: Plane) -> Polynomial:
        return Polynomial(plane, self._basis)

    def _ambiguity(self, dependent: list[int]) -> str:
        if not dependent:
            return ""
        distinct = len(np.unique(self.data.counted().X))
        return (
            f"the fit is not unique: {distinct} distinct values of x determine a polynomial of "
            f"degree {self.degree - len(dependent)}, not {self.degree}"
        )

    def _details(self) -> list[str]:
        return [f"degree {self.degree}", *super()._details()]


Entry(
    PolynomialFit,
    example=lambda x, y: PolynomialFit(x, y, 2),
    functions={"polynomial": Polynomial, "plane": Plane, "newton basis": NewtonBasis},
    certificate=LinearCertificate,
    command="polynomial",
    flags=(Flag("degree", "the degree", {"type": int}, required=True),),
).register()
