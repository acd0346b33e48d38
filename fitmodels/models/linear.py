"""Linear regression and overdetermined systems."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from functools import partial, update_wrapper, wraps
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fitmodels import text
from fitmodels.designs import checked_design, checked_limits, read_design
from fitmodels.frames import column_labels
from fitmodels.functions.combination import Combination
from fitmodels.inputs import Data, is_lazy, numbers
from fitmodels.models.base import Solver
from fitmodels.models.combination import CombinationModel, CombinationResult
from fitmodels.models.labelled import bounds_by_label, penalty_by_label
from fitmodels.models.linear_flags import BOUNDS, NO_INTERCEPT, PENALTIES
from fitmodels.models.registry import Entry
from fitsolvers.arrays import Floats, Mask
from fitsolvers.budget import Budget
from fitsolvers.certificates import LinearCertificate
from fitsolvers.errors import InputError, UnsupportedError
from fitsolvers.linear.plane import Plane
from fitsolvers.losses import Loss
from fitsolvers.penalties import Penalty
from fitsolvers.status import Claim

if TYPE_CHECKING:
    import cvxpy as cp


_MOST_DENSE = 50_000_000
"""Entries in a dense copy of a sparse design: 400 MB, of which a solver keeps several."""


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

    def predict(self, X: ArrayLike) -> Floats:
        if is_lazy(X):
            return super().predict(X)
        return self.function(read_design(self.model.features, X))

    def _terms(self) -> list[tuple[Any, ...]]:
        slopes = list(zip(self.feature_names, self.coef, strict=True))
        with_intercept = self.model._options()["intercept"]
        return [("intercept", self.intercept), *slopes] if with_intercept else slopes


class LinearFit(CombinationModel[LinearResult]):
    """Minimise the loss of ``y - (X @ coef + intercept)``, plus any penalty on `coef`.

    Parameters
    ----------
    X : (n,) or (n, d) array, list, data frame or sparse matrix
        A Dask array or data frame is fitted in a few passes, and never gathered.
    y : (n,) array
    loss : {"l2", "l1", "linf"}, Quantile or Huber
        Σ w r², Σ w |r|, max w |r|, Σ w max(q r, (q − 1) r), or Σ w huber(r).
    weights : (n,) array, optional
        Non-negative.
    intercept : bool
        Without one, this is the overdetermined system ``X @ coef ≈ y``.
    penalty : Lasso, Ridge or their sum, optional
        The objective includes it.
    bounds : (low, high), optional
        On `coef`. Each side is None, a number, or one for each column. A pandas Series with
        the columns' names is read by name.
    """

    _result = LinearResult
    _on_dask: ClassVar[type[LinearFit]]  # the package sets it
    _start: LinearResult | None = None  # while a path is solved

    def __init__(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        loss: str | Loss = "l2",
        weights: ArrayLike | None = None,
        intercept: bool = True,
        penalty: Penalty | None = None,
        bounds: tuple[Any, Any] | None = None,
    ) -> None:
        super().__init__(checked_design(X, y, weights), loss)
        self._set_intercept(intercept)
        self._set_penalty(penalty)
        if bounds is not None:
            names = self.features.names
            self._limits = checked_limits(bounds_by_label(bounds, names), names)

    def __new__(cls, X: Any = None, *_: Any, **__: Any) -> Any:
        return object.__new__(LinearFit._on_dask if cls is LinearFit and is_lazy(X) else cls)

    update_wrapper(__new__, __init__, assigned=())  # so that help() shows the real arguments

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        loss: str | Loss = "l2",
        weights: ArrayLike | str | None = None,
        penalty: Penalty | None = None,
        bounds: tuple[Any, Any] | None = None,
    ) -> LinearFit:
        """State the model as in R, such as ``"y ~ x + np.log(z) + C(g)"``.

        The fit predicts from a data frame like `data`. `weights` may name one of its columns.
        The dummies of a large factor stay sparse.
        A formula is Python code, so take none from people you do not trust.
        """
        rows, intercept = formula_rows(formula, data, weights)
        penalty = penalty_by_label(penalty, rows.features.names)
        bounds = bounds_by_label(bounds, rows.features.names)
        checked_limits(bounds, rows.features.names)  # so that an error names the term
        return cls._stated(
            rows, loss, {"intercept": intercept, "penalty": penalty, "bounds": bounds}
        )

    @property
    def penalty(self) -> Penalty | None:
        """As given, with the weights of a Series in the order of the columns."""
        return self._penalty

    def path(self, penalties: Iterable[Penalty], **options: Any) -> list[LinearResult]:
        """A fit for each penalty, in place of the model's own. Each starts from the last.

        That gains most if they are in order, the heaviest first. `options` are for each `solve`.
        """
        self._require_rows()
        if not isinstance(penalties, Iterable):
            raise InputError(f"penalties must be a list of Lasso or Ridge, got {penalties!r}")
        if self.constraints:
            raise UnsupportedError("path takes bounds, but not the constraints of subject_to")
        penalties = list(penalties)
        models = [copy.copy(self) for _ in penalties]
        for model, penalty in zip(models, penalties, strict=True):
            model._set_penalty(Penalty() if penalty is None else penalty)
            model._formulated = None
        fits: list[LinearResult] = []
        for model in models:
            model._start = fits[-1] if fits else None
            fits.append(model.solve(**options))
            model._start = None
        return fits

    def _free_solvers(self) -> Mapping[str, Solver]:
        solvers = dict(super()._free_solvers())
        if self._start:
            return {
                name: partial(run, start=self._start.certificate) for name, run in solvers.items()
            }
        if (
            not self._is_plain
            and self._penalty is self._limits is None
            and self.loss.is_homogeneous
        ):
            from fitsolvers.linear.methods import methods

            return {
                name: self._on_dense_copy(name, run) for name, run in methods(self.loss).items()
            } | solvers
        return solvers

    def _on_dense_copy(self, name: str, run: Solver) -> Solver:
        """A method that whitens the columns, for a sparse design."""
        from fitsolvers.linear.system import LinearSystem

        @wraps(run)
        def solve(_: Any, budget: Budget, **options: Any) -> Claim:
            X, y, loss, weights, intercept = self._counted()
            if X.shape[0] * X.shape[1] > _MOST_DENSE:
                raise UnsupportedError(
                    f"the solver {name!r} needs a dense copy of this sparse design, with "
                    f"{X.shape[0] * X.shape[1]:,} entries; the limit is {_MOST_DENSE:,}"
                )
            return run(
                LinearSystem(numbers(X, "X", copy=False), y, loss, weights, intercept),
                budget,
                **options,
            )

        return solve

    def _options(self) -> dict[str, Any]:
        options: dict[str, Any] = {"intercept": self._has_intercept}
        if self._penalty:
            options["penalty"] = self._penalty.saved
        if self._limits is not None:
            options["bounds"] = self._limits.T
        return options

    def _set_penalty(self, penalty: Penalty | None) -> None:
        self._penalty = None if penalty is None else penalty_by_label(penalty, self.features.names)
        if self._penalty:
            self._penalty.on(self.features.count)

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

    def _read(self, X: Any) -> Any:
        return read_design(self.features, X)

    def _columns(self) -> Floats:
        return self.data.X

    def _function(self, plane: Plane) -> Combination:
        return Combination(plane)

    def _details(self) -> list[str]:
        details = [] if self._has_intercept else ["no intercept"]
        if self._penalty:
            details.append(repr(self._penalty))
        if self._limits is not None:
            details.append(text.counted(int(np.isfinite(self._limits).sum()), "bound"))
        return details + super()._details()

    def _settings(self) -> dict[str, Any]:
        settings = super()._settings()
        if self._penalty:
            settings["penalty"] = repr(self._penalty)
        if self._limits is not None:
            sides = self._limits.T.astype(object)
            sides[np.isinf(self._limits.T)] = None
            settings["bounds"] = sides.tolist()
        return settings

    def _penalised(self) -> Mask:
        lasso, ridge = (self._penalty or Penalty()).on(self.features.count)
        return lasso + ridge > 0

    def _bootstrap_caveat(self) -> str:
        if self._limits is not None or (self._penalty and self._penalty.lasso.any()):
            return "coefficients that a lasso or a bound may hold"
        return super()._bootstrap_caveat()


def formula_rows(formula: str, data: Any, weights: ArrayLike | str | None) -> tuple[Data, bool]:
    """The rows that a formula makes of a table, and whether it has an intercept."""
    from fitmodels.models.formula import Formula

    parsed = Formula(formula, data)
    if isinstance(weights, str):
        if weights not in (column_labels(data) or data):
            raise InputError(f"data has no column {weights!r} for the weights")
        weights = data[weights]
    return parsed.rows(weights), parsed.intercept


Entry(
    LinearFit,
    example=LinearFit,
    functions={"linear": Combination, "plane": Plane},
    certificate=LinearCertificate,
    command="linear",
    flags=(NO_INTERCEPT, *PENALTIES, *BOUNDS),
).register()
