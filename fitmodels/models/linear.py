"""Linear regression and overdetermined systems."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fitmodels.functions.combination import Combination
from fitmodels.inputs import Data, is_lazy
from fitmodels.models.base import dependence
from fitmodels.models.combination import CombinationModel, CombinationResult
from fitsolvers.arrays import Floats
from fitsolvers.errors import InputError
from fitsolvers.linear.plane import Plane
from fitsolvers.losses import Loss

if TYPE_CHECKING:
    import cvxpy as cp


class LinearResult(CombinationResult):
    """The `Fit` of a `LinearFit`."""

    model: "LinearFit"

    @property
    def coef(self) -> Floats:
        """The slopes, one for each column of X."""
        return self.function.plane.coef

    @property
    def intercept(self) -> float:
        """The value at x = 0; zero for a model without an intercept."""
        return self.function.plane.intercept if self.model._options()["intercept"] else 0.0

    @property
    def parameters(self) -> dict[str, Any]:
        """``coef`` and ``intercept``."""
        return {"coef": self.coef, "intercept": self.intercept}

    def _terms(self) -> list[tuple[Any, ...]]:
        slopes = list(zip(self.feature_names, self.coef, strict=True))
        return [("intercept", self.intercept)] * self.model._options()["intercept"] + slopes


class LinearFit(CombinationModel[LinearResult]):
    """Minimise the loss of ``y - (X @ coef + intercept)``.

    Parameters
    ----------
    X : (n,) or (n, d) array, list or data frame
        A Dask array or data frame is fitted in a few passes, and never gathered.
    y : (n,) array
    loss : {"l2", "l1", "linf"} or Quantile
        Σ w r², Σ w |r|, max w |r|, or Σ w max(q r, (q − 1) r).
    weights : (n,) array, optional
        Non-negative.
    intercept : bool
        Without one, this is the overdetermined system ``X @ coef ≈ y``.
    """

    _result = LinearResult

    def __new__(cls, X: Any = None, *_: Any, **__: Any) -> Any:
        if cls is LinearFit and is_lazy(X):
            from fitmodels.models.distributed import DistributedLinearFit

            return object.__new__(DistributedLinearFit)
        return object.__new__(cls)

    def __init__(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        loss: str | Loss = "l2",
        weights: ArrayLike | None = None,
        intercept: bool = True,
    ) -> None:
        super().__init__(Data.checked(X, y, weights), loss)
        self._set_intercept(intercept)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        loss: str | Loss = "l2",
        weights: ArrayLike | str | None = None,
    ) -> "LinearFit":
        """State the model as in R, such as ``"y ~ x + np.log(z) + C(g)"``.

        The fit predicts from a data frame like `data`. `weights` may name one of its columns.
        A formula is Python code, so take none from people you do not trust.
        """
        from fitmodels.models.formula import Formula

        parsed = Formula(formula, data)
        if isinstance(weights, str) and weights not in data:
            raise InputError(f"data has no column {weights!r} for the weights")
        rows = Data.checked(
            parsed.X, parsed.y, data[weights] if isinstance(weights, str) else weights
        )
        rows = replace(rows, features=replace(rows.features, formula=parsed))
        return cls._stated(rows, loss, {"intercept": parsed.intercept})

    def _options(self) -> dict[str, Any]:
        return {"intercept": self._has_intercept}

    def _set_intercept(self, intercept: bool) -> None:
        if not isinstance(intercept, bool | np.bool_):
            raise InputError(
                f"intercept must be True or False, got {intercept!r}; to fix its value, use "
                "model.subject_to(model.intercept == value)"
            )
        if not intercept and self.features.count == 0:
            raise InputError("X has no columns and there is no intercept: nothing to fit")
        self._has_intercept = bool(intercept)

    @property
    def coef(self) -> "cp.Expression":
        """The slopes as a cvxpy expression, for `subject_to` and `to_cvxpy`."""
        return self._formulation.parameters[1:]

    @property
    def intercept(self) -> "cp.Expression":
        """The intercept as a cvxpy expression."""
        return self._formulation.parameters[0]

    def _columns(self) -> Floats:
        return self.data.X

    def _function(self, plane: Plane) -> Combination:
        return Combination(plane)

    def _ambiguity(self, dependent: list[int]) -> str:
        return dependence("column", [self.features.names[j] for j in dependent])

    def _details(self) -> list[str]:
        return ["no intercept"] * (not self._has_intercept) + super()._details()
