"""Linear combinations of the user's own functions."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fitmodels.functions.expansion import Basis, Expansion, checked_functions
from fitmodels.inputs import Data
from fitmodels.models.base import dependence
from fitmodels.models.combination import CombinationModel, CombinationResult
from fitmodels.models.registry import Entry, Flag
from fitsolvers.arrays import Floats
from fitsolvers.certificates import LinearCertificate
from fitsolvers.linear.plane import Plane
from fitsolvers.losses import Loss

if TYPE_CHECKING:
    import cvxpy as cp


class BasisResult(CombinationResult):
    """The `Fit` of a `BasisFit`."""

    function: Expansion

    @property
    def coef(self) -> Floats:
        """The coefficients, in the order of the basis."""
        return self.function.plane.coef

    @property
    def parameters(self) -> dict[str, Any]:
        """``coef``."""
        return {"coef": self.coef}

    def _terms(self) -> list[tuple[Any, ...]]:
        return list(zip(self.function.basis.names, self.coef, strict=True))


class BasisFit(CombinationModel[BasisResult]):
    """Minimise the loss of ``y - sum(coef[j] * basis[j](X))``.

    Parameters
    ----------
    X : (n,) or (n, d) array, list or data frame
    y : (n,) array
    basis : list of callables
        Each takes all the points at once, as a float array of the shape of X, and returns one
        value for each, or a single constant. For an intercept include ``lambda x: 1``.
    loss : {"l2", "l1", "linf"} or Quantile
    weights : (n,) array, optional
    """

    _result = BasisResult
    _has_intercept = False

    def __init__(
        self,
        X: ArrayLike,
        y: ArrayLike,
        basis: Iterable[Callable[[Floats], ArrayLike]],
        *,
        loss: str | Loss = "l2",
        weights: ArrayLike | None = None,
    ) -> None:
        super().__init__(Data.checked(X, y, weights), loss)
        self._basis = Basis(checked_functions(basis), self.data.features.flat)
        self._values = self._basis(self.data.X)

    @property
    def coef(self) -> cp.Expression:
        """The coefficients as a cvxpy expression, for `subject_to` and `to_cvxpy`."""
        return self._formulation.parameters[1:]

    def _sample_points(self, rng: np.random.Generator, count: int) -> Floats:
        points = self.data.X[rng.integers(len(self.data.X), size=10 * count)]
        return points[:, 0] if self.features.flat else points

    def _on(self, data: Data, **changes: Any) -> Self:
        return super()._on(data, basis=self._basis.functions, **changes)

    @classmethod
    def _restored(
        cls, options: dict[str, Any], callables: list[Any], data: Any, loss: Any
    ) -> Self | None:
        return super()._restored({"basis": callables}, [], data, loss)

    def _columns(self) -> Floats:
        return self._values

    def _function(self, plane: Plane) -> Expansion:
        return Expansion(plane, self._basis)

    def _ambiguity(self, dependent: list[int]) -> str:
        return dependence("function", [self._basis.names[j] for j in dependent])

    def _details(self) -> list[str]:
        return [f"{len(self._basis.functions)} functions", *super()._details()]


_FORMULAS = Flag(
    "basis",
    "such as 1 or 'sin(2*x)'",
    {"action": "append", "metavar": "FORMULA"},
    required=True,
    formulas=True,
)


Entry(
    BasisFit,
    example=lambda x, y: BasisFit(x, y, [np.sin, np.exp]),
    functions={"expansion": Expansion, "plane": Plane, "basis": Basis},
    certificate=LinearCertificate,
    command="basis",
    flags=(_FORMULAS,),
).register()
