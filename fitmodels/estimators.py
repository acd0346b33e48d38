"""scikit-learn estimators. Each keeps its `Fit`, with the proof, as ``fit_``."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import fitmodels as fm
from fitmodels.designs import as_sparse
from fitmodels.extras import require
from fitmodels.frames import column_labels, is_frame, mixed_columns
from fitmodels.gathering import gathered
from fitmodels.inputs import days_or_numbers
from fitmodels.models.labelled import bounds_by_label, penalty_by_label
from fitmodels.times import Clock, in_days
from fitsolvers.arrays import Floats
from fitsolvers.losses import Loss
from fitsolvers.options import one_of
from fitsolvers.penalties import Penalty

require("sklearn", "scikit-learn", "fitmodels.estimators")

from sklearn.base import BaseEstimator, RegressorMixin  # noqa: E402
from sklearn.metrics import d2_pinball_score  # noqa: E402
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, check_X_y, validate_data  # noqa: E402

__all__ = [
    "ConvexRegressor",
    "HingeRegressor",
    "HingingHyperplanesRegressor",
    "LinearRegressor",
    "MultiQuantileRegressor",
    "SegmentedRegressor",
]


def _in_days(X: Any, expected: dict[int, Clock]) -> tuple[Any, dict[int, Clock]]:
    """X with any times in days, and their clocks. scikit-learn would count them in any unit."""
    columns = mixed_columns(X)
    if columns is None:
        columns = [] if is_frame(X) or hasattr(X, "tocsr") else [X]
    if not any(in_days(column, "X", expected.get(j)) for j, column in enumerate(columns)):
        return X, {}
    days, clocks = days_or_numbers(X, "X", expected)
    return (pd.DataFrame(days, columns=column_labels(X)) if is_frame(X) else days), clocks


def _with_times(points: Floats, clocks: dict[int, Clock]) -> Any:
    """The checked points with their times again, so that the model knows them."""
    if not clocks:
        return points
    columns = {j: clocks[j].index(x) if j in clocks else x for j, x in enumerate(points.T)}
    return pd.DataFrame(columns).add_prefix("x")


class _Regressor(RegressorMixin, BaseEstimator, ABC):
    """`loss` may also be ``"quantile"``, at the level `quantile`. The rest is as for the model."""

    loss: str | Loss
    quantile: float
    solver: Any = "auto"
    tol: float | None = None
    time_limit: float | None = None
    _takes_sparse: ClassVar[bool] = False

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._takes_sparse
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Solve the model. Its parameters become attributes, such as ``coef_``."""
        X, y, sample_weight = gathered(X, y, sample_weight)
        X, clocks = _in_days(X, {})
        points, y = self._validated(X, y=y, y_numeric=True)
        if sample_weight is not None:
            sample_weight = _check_sample_weight(sample_weight, points, ensure_non_negative=True)
        given = _with_times(points, clocks)
        model = self._model(given, y, weights=sample_weight, **self._loss_options())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fm.NotUniqueWarning)  # usual after one-hot encoding
            self.fit_ = model.solve(self._solver(points), tol=self.tol, time_limit=self.time_limit)
        for name, value in self.fit_.parameters.items():
            setattr(self, f"{name}_", value)
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """The fitted function at each row."""
        check_is_fitted(self)
        features = self.fit_.model.features
        X, clocks = _in_days(X, features.clocks)
        features.require_kinds(clocks, "X")
        return self.fit_.predict(self._validated(X, reset=False))

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The coefficient of determination, R²."""
        return super().score(*gathered(X, y, sample_weight))

    def _validated(self, X: Any, **options: Any) -> Any:
        if self._takes_sparse and is_frame(X) and (matrix := as_sparse(X)) is not None:
            # scikit-learn would make it dense, if even one column is.
            validate_data(self, X, skip_check_array=True, reset="y" in options)
            return check_X_y(matrix, accept_sparse="csr", **options) if "y" in options else matrix
        formats = "csr" if self._takes_sparse else False
        return validate_data(
            self, self._shaped(X), dtype=np.float64, accept_sparse=formats, **options
        )

    def _loss_options(self) -> dict[str, Any]:
        return {"loss": self._loss()}

    def _loss(self) -> str | Loss:
        """The default level, a half, goes with any loss; another only with its own."""
        if self.loss == "quantile":
            return fm.Quantile(self.quantile)
        if self.quantile not in (0.5, None) and self.loss != fm.Quantile(self.quantile):
            raise fm.InputError(
                f"quantile={self.quantile!r} does not go with loss={self.loss!r}; "
                "pass loss='quantile'"
            )
        return self.loss

    def _shaped(self, X: Any) -> Any:
        return X

    def _solver(self, X: Floats) -> str:
        return self.solver

    @abstractmethod
    def _model(self, X: Floats, y: ArrayLike, **common: Any) -> fm.Model[Any]: ...


@dataclass(eq=False, repr=False, kw_only=True)
class LinearRegressor(_Regressor):
    """`fitmodels.LinearFit` as an estimator. A sparse X stays sparse.

    The penalty is added to a sum of losses, and not to their mean as in scikit-learn's ``Lasso``.
    """

    loss: str | Loss = "l2"
    quantile: float = 0.5
    fit_intercept: bool = True
    penalty: Penalty | None = None
    bounds: tuple[Any, Any] | None = None
    solver: str = "auto"
    tol: float | None = None
    time_limit: float | None = None
    _takes_sparse: ClassVar[bool] = True

    def _model(self, X: Floats, y: ArrayLike, **common: Any) -> fm.LinearFit:
        names = tuple(getattr(self, "feature_names_in_", ()))
        penalty, bounds = penalty_by_label(self.penalty, names), bounds_by_label(self.bounds, names)
        return fm.LinearFit(
            X, y, intercept=self.fit_intercept, penalty=penalty, bounds=bounds, **common
        )


@dataclass(eq=False, repr=False)
class MultiQuantileRegressor(_Regressor):
    """`fitmodels.MultiQuantileFit` as an estimator. ``coef_`` has a row for each level.

    For a list of levels `predict` has a column for each; for a single number it is a vector.
    """

    quantiles: ArrayLike = 0.5
    _: KW_ONLY
    noncrossing: bool = False
    fit_intercept: bool = True
    solver: str = "auto"
    tol: float | None = None
    time_limit: float | None = None
    _takes_sparse: ClassVar[bool] = True

    def predict(self, X: ArrayLike) -> Floats:
        """The fitted quantiles at each row."""
        values = super().predict(X)
        return values if np.ndim(self.quantiles) else values[:, 0]

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The share of the quantile loss that the features explain, averaged over the levels."""
        X, y, sample_weight = gathered(X, y, sample_weight)
        columns = zip(super().predict(X).T, self.fit_.quantiles, strict=True)
        shares = [
            d2_pinball_score(y, own, sample_weight=sample_weight, alpha=q) for own, q in columns
        ]
        return float(np.mean(shares))

    def _loss_options(self) -> dict[str, Any]:
        return {}

    def _model(self, X: Floats, y: ArrayLike, **common: Any) -> fm.MultiQuantileFit:
        return fm.MultiQuantileFit(
            X,
            y,
            self.quantiles,
            noncrossing=self.noncrossing,
            intercept=self.fit_intercept,
            **common,
        )


@dataclass(eq=False, repr=False, kw_only=True)
class ConvexRegressor(_Regressor):
    """`fitmodels.ConvexRegression` as an estimator."""

    loss: str | Loss = "l2"
    quantile: float = 0.5
    shape: str = "convex"
    monotone: str | None = None
    solver: str = "auto"
    tol: float | None = None
    time_limit: float | None = None

    def _model(self, X: Floats, y: ArrayLike, **common: Any) -> fm.ConvexRegression:
        return fm.ConvexRegression(X, y, shape=self.shape, monotone=self.monotone, **common)


@dataclass(eq=False, repr=False, kw_only=True)
class HingeRegressor(_Regressor):
    """`fitmodels.HingeFit` as an estimator.

    With ``solver=None`` it is proved where that is quick: in one feature, in two up to 1,000 rows,
    and up to 25 rows. Otherwise it is the deterministic heuristic ``"multistart"``.
    """

    loss: str | Loss = "l2"
    quantile: float = 0.5
    kind: str = "max"
    solver: str | None = None
    tol: float | None = None
    time_limit: float | None = None

    def _model(self, X: Floats, y: ArrayLike, **common: Any) -> fm.HingeFit:
        return fm.HingeFit(X, y, kind=self.kind, **common)

    def _solver(self, X: Floats) -> str:
        rows, features = X.shape
        quick = features == 1 or rows <= (1000 if features == 2 else 25)
        return self.solver or ("auto" if quick else "multistart")


@dataclass(eq=False, repr=False)
class SegmentedRegressor(_Regressor):
    """`fitmodels.SegmentedFit` as an estimator. X is one column, unless `along` names one.

    The loss is l2 by default, and linf with `max_error`.
    """

    segments: int | str | None = None
    _: KW_ONLY
    along: str | int | None = None
    through: Any = None
    max_error: float | None = None
    loss: Any = None
    quantile: float = 0.5
    breakpoints: ArrayLike | None = None
    continuous: bool = True
    min_points: int | None = None
    slope_bounds: Any = None
    monotone: str | None = None
    min_segments: int | None = None
    max_segments: int | None = None
    solver: str = "auto"
    tol: float | None = None
    time_limit: float | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = self.along is None
        tags.input_tags.two_d_array = self.along is not None
        return tags

    def _shaped(self, X: Any) -> Any:
        return np.reshape(np.asarray(X), (-1, 1)) if np.ndim(X) == 1 else X

    def _model(self, X: Floats, y: ArrayLike, **common: Any) -> fm.SegmentedFit:
        names = "through max_error breakpoints continuous min_points slope_bounds monotone"
        own = {
            name: getattr(self, name) for name in [*names.split(), "min_segments", "max_segments"]
        }
        labels = list(map(str, getattr(self, "feature_names_in_", ())))
        along = self.along
        if labels and isinstance(along, str):
            along = labels.index(one_of("along", str(along), labels))
        return fm.SegmentedFit(X, y, self.segments, along=along, **own, **common)


@dataclass(eq=False, repr=False)
class HingingHyperplanesRegressor(_Regressor):
    """`fitmodels.HingingHyperplanes` as an estimator."""

    hinges: int | str = "auto"
    _: KW_ONLY
    loss: str | Loss = "l2"
    quantile: float = 0.5
    max_hinges: int = 20
    time_limit: float | None = None

    def _model(self, X: Floats, y: ArrayLike, **common: Any) -> fm.HingingHyperplanes:
        return fm.HingingHyperplanes(X, y, self.hinges, max_hinges=self.max_hinges, **common)
