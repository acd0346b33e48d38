"""Linear regression and overdetermined systems."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import update_wrapper
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from fitmodels import text
from fitmodels.functions.combination import Combination
from fitmodels.inputs import Data, is_lazy
from fitmodels.models.base import Evaluation, Solver
from fitmodels.models.combination import CombinationModel, CombinationResult
from fitmodels.models.registry import SWITCH_OFF, Entry, Flag
from fitmodels.report import Report
from fitmodels.verification.linear import verify_in_chunks
from fitsolvers.arrays import Floats
from fitsolvers.certificates import LinearCertificate
from fitsolvers.errors import InputError, UnsupportedError
from fitsolvers.linear.plane import Plane
from fitsolvers.losses import Loss, as_loss

if TYPE_CHECKING:
    import cvxpy as cp

    from fitsolvers.linear.out_of_core import Chunked, ChunkedSolution


class LinearResult(CombinationResult):
    """The `Fit` of a `LinearFit`."""

    model: LinearFit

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
        with_intercept = self.model._options()["intercept"]
        return [("intercept", self.intercept), *slopes] if with_intercept else slopes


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

    def __new__(cls, X: Any = None, *_: Any, **__: Any) -> Any:
        return object.__new__(DistributedLinearFit if cls is LinearFit and is_lazy(X) else cls)

    update_wrapper(__new__, __init__, assigned=())  # so that help() shows the real arguments

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        loss: str | Loss = "l2",
        weights: ArrayLike | str | None = None,
    ) -> LinearFit:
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
    def coef(self) -> cp.Expression:
        """The slopes as a cvxpy expression, for `subject_to` and `to_cvxpy`."""
        return self._formulation.parameters[1:]

    @property
    def intercept(self) -> cp.Expression:
        """The intercept as a cvxpy expression."""
        return self._formulation.parameters[0]

    def _columns(self) -> Floats:
        return self.data.X

    def _function(self, plane: Plane) -> Combination:
        return Combination(plane)

    def _details(self) -> list[str]:
        return ([] if self._has_intercept else ["no intercept"]) + super()._details()


class DistributedLinearFit(LinearFit):
    """What `LinearFit` becomes on Dask collections. It runs on the scheduler that is in effect."""

    _repeatable: dict[str, Any] | None = None  # the arrays in a fixed order; old pickles lack it

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        loss: str | Loss = "l2",
        weights: Any = None,
        intercept: bool = True,
    ) -> None:
        from fitmodels.distributed import aligned_arrays

        self.loss = as_loss(loss)
        self.constraints = ()
        self._arrays, self._repeatable, self.features = aligned_arrays(X, y, weights)
        self._set_intercept(intercept)

    def __repr__(self) -> str:
        chunks = self._arrays["X"].numblocks[0]
        features = text.counted(self.features.count, "feature")
        return f"LinearFit({chunks:,} Dask chunks, {features}, {self.loss} loss)"

    @property
    def _name(self) -> str:
        return "LinearFit"

    def _each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        from fitmodels.distributed import each_chunk

        return each_chunk(self._arrays, function, *arguments)

    def _prepare(self) -> Chunked:  # type: ignore[override]
        from fitmodels.pairing import require_paired
        from fitsolvers.linear.out_of_core import Chunked

        if self._repeatable is None:
            require_paired(self._arrays)
        return Chunked(self._each, self._arrays["X"].numblocks[0], self.loss, self._has_intercept)

    def _own_solvers(self) -> Mapping[str, Solver]:
        from fitsolvers.linear.out_of_core import solve_in_passes

        return {"auto": solve_in_passes}

    def _backends(self) -> Mapping[str, Solver]:
        return {}

    def _evaluate(self, claim: ChunkedSolution) -> Evaluation:  # type: ignore[override]
        from fitmodels.distributed import lazy_residuals

        residuals = lazy_residuals(self._repeatable or self._arrays, claim.plane)
        ambiguity = self._ambiguity(claim.dependent)
        return Evaluation(Combination(claim.plane), residuals, claim.objective, ambiguity)

    def _verify(self, fit: LinearResult) -> Report:
        return verify_in_chunks(fit, self._each)

    def _exact_floor(self, found: Evaluation) -> float:
        return 0.0  # it would take another pass

    def _require_rows(self) -> NoReturn:
        raise UnsupportedError("that needs the rows in memory; fit a sample of the Dask data")

    _formulate = _require_rows


Entry(
    LinearFit,
    example=LinearFit,
    functions={"linear": Combination, "plane": Plane},
    certificate=LinearCertificate,
    command="linear",
    flags=(Flag("no-intercept", "fit through the origin", SWITCH_OFF, keyword="intercept"),),
).register()
