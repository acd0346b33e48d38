"""Many conditional quantiles at once."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fitmodels import text
from fitmodels.designs import checked_design, checked_switch, read_design
from fitmodels.functions.planes import Planes
from fitmodels.inputs import is_lazy, numbers
from fitmodels.models.base import DataModel, Evaluation, Solver
from fitmodels.models.linear import formula_rows
from fitmodels.models.linear_flags import NO_INTERCEPT
from fitmodels.models.registry import Entry, Flag
from fitmodels.report import Report
from fitmodels.result import DataFit
from fitmodels.verification.quantiles import verify_quantiles
from fitsolvers.arrays import Floats
from fitsolvers.certificates import QuantilesCertificate
from fitsolvers.errors import InputError, UnsupportedError
from fitsolvers.losses import Quantile
from fitsolvers.scales import exact_floor

if TYPE_CHECKING:
    import cvxpy as cp

    from fitsolvers.linear.many_quantiles import Quantiles, QuantilesSolution


class MultiQuantileResult(DataFit):
    """The `Fit` of a `MultiQuantileFit`. `predict` and `residuals` have a column for each level."""

    function: Planes
    certificate: QuantilesCertificate

    @property
    def quantiles(self) -> Floats:
        """The levels, in the order given."""
        return np.array(self.model._options()["quantiles"])

    @property
    def coef(self) -> Floats:
        """The slopes, with a row for each quantile."""
        return self.function.coef

    @property
    def intercept(self) -> Floats:
        """The values at x = 0; zeros for a model without an intercept."""
        with_intercept = self.model._options()["intercept"]
        return self.function.intercept if with_intercept else np.zeros(len(self.coef))

    @property
    def parameters(self) -> dict[str, Any]:
        """``quantiles``, ``coef`` and ``intercept``."""
        return {"quantiles": self.quantiles, "coef": self.coef, "intercept": self.intercept}

    def predict(self, X: ArrayLike) -> Floats:
        if is_lazy(X):
            raise UnsupportedError("many quantiles are predicted in memory, not from Dask")
        return self.function(read_design(self.model.features, X))

    def _for_refits(self) -> tuple[dict[str, Any], tuple[str, ...]]:
        return {}, ("coef", "intercept")

    def _label(self, name: str, index: tuple[int, ...]) -> str:
        term = self._coef_names[index[1]] if name == "coef" else name
        return f"{term} at {self.quantiles[index[0]]:g}"

    @cached_property
    def _coef_names(self) -> list[str]:
        return list(self.feature_names)

    def _terms(self) -> list[tuple[Any, ...]]:
        rows = [(name, *own) for name, own in zip(self.feature_names, self.coef.T, strict=True)]
        if self.model._options()["intercept"]:
            rows.insert(0, ("intercept", *self.intercept))
        return [("quantile", *self.quantiles), *rows]


class MultiQuantileFit(DataModel[MultiQuantileResult]):
    """Minimise the sum, over several levels q, of the quantile loss of a linear fit at each.

    Each fit starts from its neighbour (Chernozhukov, Fernández-Val and Melly, 2022).

    Parameters
    ----------
    X : (n,) or (n, d) array, list, data frame or sparse matrix
    y : (n,) array
    quantiles : (k,) array
        Distinct, strictly between 0 and 1, and in any order.
    noncrossing : bool
        Whether the fits must be in order at every row of positive weight, and so within those
        rows' convex hull (Bondell, Reich and Wang, 2010).
    weights : (n,) array, optional
    intercept : bool
    """

    _result = MultiQuantileResult
    _option_names = ("quantiles", "noncrossing", "intercept")

    def __init__(
        self,
        X: ArrayLike,
        y: ArrayLike,
        quantiles: ArrayLike,
        *,
        noncrossing: bool = False,
        weights: ArrayLike | None = None,
        intercept: bool = True,
    ) -> None:
        super().__init__(checked_design(X, y, weights), "l1")
        self.quantiles = _checked_levels(quantiles)
        self.noncrossing = checked_switch("noncrossing", noncrossing)
        self.intercept = checked_switch("intercept", intercept)
        if not intercept and self.features.count == 0:
            raise InputError("X has no columns and there is no intercept: nothing to fit")

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        quantiles: ArrayLike,
        *,
        noncrossing: bool = False,
        weights: ArrayLike | str | None = None,
    ) -> MultiQuantileFit:
        """State the model as for `LinearFit.from_formula`."""
        rows, intercept = formula_rows(formula, data, weights)
        options = {"quantiles": quantiles, "noncrossing": noncrossing, "intercept": intercept}
        return cls._stated(rows, "l2", options)

    def to_cvxpy(self) -> cp.Problem:
        """The joint linear program, in scaled coefficients. Its optimal value is the objective."""
        from fitmodels.formulations.quantiles import reference
        from fitsolvers.linear.noncrossing import Joint

        joint = Joint(self._prepare())
        return reference(joint, joint.program.unit)[0]

    def __repr__(self) -> str:
        return super().__repr__().replace("l1 loss", text.counted(len(self.quantiles), "quantile"))

    @property
    def _has_intercept(self) -> bool:  # type: ignore[override]
        return self.intercept

    @classmethod
    def _stated(cls, data: Any, loss: Any, options: dict[str, Any]) -> MultiQuantileFit:
        return super()._stated(data, "l2", options)  # the levels say what the loss is

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {"loss": "quantiles", "noncrossing": self.noncrossing}

    def _details(self) -> list[str]:
        ordered = ["noncrossing"] if self.noncrossing else []
        return ordered if self.intercept else ["no intercept", *ordered]

    def _read(self, X: Any) -> Any:
        return read_design(self.features, X)

    def _prepare(self) -> Quantiles:
        from fitsolvers.linear.many_quantiles import Quantiles

        data, levels = self.data.counted(), np.sort(self.quantiles)
        return Quantiles(data.X, data.y, data.weights, self.intercept, levels, self.noncrossing)

    def _own_solvers(self) -> Mapping[str, Solver]:
        from fitsolvers.linear.many_quantiles import solve_apart

        if not self.noncrossing:
            return {"auto": solve_apart}
        from fitsolvers.linear.noncrossing import solve_ordered

        return {"auto": solve_ordered}

    def _backends(self) -> Mapping[str, Solver]:
        from fitmodels.formulations.quantiles import solve_reference
        from fitsolvers.plugins.cvxpy.backends import for_quadratic_programs

        return for_quadratic_programs(solve_reference)

    def _evaluate(self, claim: QuantilesSolution) -> Evaluation:
        planes = [claim.planes[k] for k in np.argsort(np.argsort(self.quantiles))]
        coef, offset = np.array([p.coef for p in planes]), np.array([p.offset for p in planes])
        function = Planes(coef, planes[0].origin, planes[0].level, offset)
        residuals = (self.data.y - function.level)[:, None] - function.rise(self.data.X)
        rows = slice(None) if self.data.weights is None else self.data.weights > 0
        w, r = self.data.w[rows], residuals[rows]
        objective = (w @ r.clip(min=0)) @ self.quantiles - (w @ r.clip(max=0)) @ (
            1 - self.quantiles
        )
        return Evaluation(function, residuals, float(objective), self._ambiguity(claim.dependent))

    def _exact_floor(self, found: Evaluation) -> float:
        rows = self.data.w > 0
        worst = np.abs(found.residuals[rows]).max(axis=1)
        return exact_floor(self.data.y[rows], worst, found.objective)

    def _verify(self, fit: MultiQuantileResult) -> Report:
        return verify_quantiles(
            fit, fit.certificate, self.quantiles, self.intercept, self.noncrossing
        )


def _checked_levels(quantiles: ArrayLike) -> Floats:
    levels = np.atleast_1d(numbers(quantiles, "quantiles"))
    if levels.ndim != 1 or not len(levels):
        raise InputError(f"quantiles must be a list of levels, got shape {levels.shape}")
    for level in levels:
        Quantile(level)
    distinct, counts = np.unique(levels, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"quantiles has {distinct[counts.argmax()]:g} more than once")
    return levels


def _listed(given: str) -> list[float]:
    try:
        return [float(level) for level in given.split(",")]
    except ValueError:
        raise InputError(f"--quantiles takes levels such as 0.1,0.5,0.9, got {given!r}") from None


Entry(
    MultiQuantileFit,
    example=lambda x, y: MultiQuantileFit(x, y, [0.25, 0.5, 0.75], noncrossing=True),
    functions={"planes": Planes},
    certificate=QuantilesCertificate,
    command="quantiles",
    only_loss="quantile",
    flags=(
        Flag(
            "quantiles", "such as 0.1,0.5,0.9", {"metavar": "Q,Q"}, required=True, convert=_listed
        ),
        Flag("noncrossing", "keep the fits in order", {"action": "store_const", "const": True}),
        NO_INTERCEPT,
    ),
).register()
