"""A linear fit to Dask arrays or data frames, whose rows are never gathered."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NoReturn

import dask
import dask.array as da
import numpy as np

from fitmodels.functions.combination import Combination
from fitmodels.inputs import Data, Features, column_labels, numbers
from fitmodels.models.base import Evaluation, Solver
from fitmodels.models.linear import LinearFit, LinearResult
from fitmodels.verification.losses import formulas
from fitmodels.verification.report import Check, Report
from fitsolvers.errors import InputError, UnsupportedError
from fitsolvers.linear.chunks import Rows
from fitsolvers.linear.out_of_core import Chunked, ChunkedSolution, solve_in_passes
from fitsolvers.losses import Loss, as_loss


class DistributedLinearFit(LinearFit):
    """What `LinearFit` becomes on Dask collections. It runs on the scheduler that is in effect."""

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        loss: str | Loss = "l2",
        weights: Any = None,
        intercept: bool = True,
    ) -> None:
        self.loss, self.constraints = as_loss(loss), ()
        given = {"X": X, "y": y} | ({} if weights is None else {"weights": weights})
        arrays = {name: _as_array(values, name) for name, values in given.items()}
        flat = arrays["X"].ndim == 1
        arrays["X"] = (arrays["X"][:, None] if flat else arrays["X"]).rechunk({1: -1})
        self._arrays = {name: _aligned(array, arrays["X"], name) for name, array in arrays.items()}
        target = (column_labels(y) or ("y",))[0]
        self.features = Features(arrays["X"].shape[1], column_labels(X), flat, target=target)
        self._set_intercept(intercept)

    def __repr__(self) -> str:
        chunks, count = self._arrays["X"].numblocks[0], self.features.count
        features = f"{count} feature{'s' * (count != 1)}"
        return f"LinearFit({chunks:,} Dask chunks, {features}, {self.loss} loss)"

    @property
    def _name(self) -> str:
        return "LinearFit"

    def _each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        # Unoptimised, the graphs of X and y keep the tasks that they share.
        blocks = (array.to_delayed(optimize_graph=False).ravel() for array in self._arrays.values())
        task = dask.delayed(_Task(function, arguments), traverse=False)
        return list(
            dask.compute(*(task(i, *parts) for i, parts in enumerate(zip(*blocks, strict=True))))
        )

    def _prepare(self) -> Chunked:  # type: ignore[override]
        return Chunked(self._each, self._arrays["X"].numblocks[0], self.loss, self._has_intercept)

    def _own_solvers(self) -> Mapping[str, Solver]:
        return {"auto": solve_in_passes}

    def _backends(self) -> Mapping[str, Solver]:
        return {}

    def _evaluate(self, claim: ChunkedSolution) -> Evaluation:  # type: ignore[override]
        X, y = self._arrays["X"], self._arrays["y"]
        residuals = da.blockwise(
            claim.plane.residuals,
            "i",
            X,
            "ij",
            y,
            "i",
            dtype=float,
            concatenate=True,
            align_arrays=False,
            meta=np.empty(0),
        )
        return Evaluation(
            Combination(claim.plane), residuals, claim.objective, self._ambiguity(claim.dependent)
        )

    def _verify(self, fit: LinearResult) -> Report:
        parts = self._each(_loss_of_chunk, fit.function.plane, self.loss)
        objective = formulas(self.loss).reduce(np.array(parts))
        same = abs(objective - fit.objective) <= 1e-9 * max(objective, 100 * fit.floor)
        note = "The bound is that of a smaller problem with merged rows, and is not rechecked."
        return Report((Check("objective", same, f"recomputed {objective:.12g}"),), (note,))

    def _require_rows(self) -> NoReturn:
        raise UnsupportedError("that needs the rows in memory; fit a sample of the Dask data")

    _formulate = _require_rows


class _Task:
    """Checks a chunk, and applies a function to its rows of positive weight."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments, self.__name__ = function, arguments, function.__name__

    def __call__(self, place: int, X: Any, y: Any, weights: Any = None) -> Any:
        try:
            X, y = numbers(X, "X", copy=False), numbers(y, "y", copy=False)
            weights = None if weights is None else numbers(weights, "weights", copy=False)
            if len(X) != len(y) or (
                weights is not None and (len(weights) != len(y) or (weights < 0).any())
            ):
                Data.checked(X, y, weights)  # it words the error
        except InputError as error:
            raise InputError(f"in chunk {place}, {error}") from None
        if weights is not None and not weights.all():
            X, y, weights = X[weights > 0], y[weights > 0], weights[weights > 0]
        return self.function(Rows(X, y, weights), place, *self.arguments)


def _loss_of_chunk(rows: Rows, _: int, plane: Any, loss: Loss) -> float:
    r = rows.y - plane.level - plane.offset - (rows.X - plane.origin) @ plane.coef
    return formulas(loss).total(r, np.ones(len(r)) if rows.w is None else rows.w) if len(r) else 0.0


def _as_array(values: Any, name: str) -> da.Array:
    if hasattr(values, "to_dask_array"):
        kinds = dict(values.dtypes) if values.ndim == 2 else {values.name: values.dtype}
        if wrong := [column for column, kind in kinds.items() if kind.kind not in "fiub"]:
            raise InputError(f"{name} has the column {wrong[0]!r}, which does not hold numbers")
        values = values.astype(float).to_dask_array()
    array = values if isinstance(values, da.Array) else da.from_array(numbers(values, name))
    if name != "X" and array.shape[1:] == (1,):
        array = array[:, 0]
    if array.ndim not in ((1, 2) if name == "X" else (1,)):
        raise InputError(
            f"{name} has shape {array.shape}; it must have one entry or row to a point"
        )
    return array


def _aligned(array: da.Array, X: da.Array, name: str) -> da.Array:
    if not np.isnan([X.shape[0], array.shape[0]]).any():
        if array.shape[0] != X.shape[0]:
            raise InputError(f"{name} has {array.shape[0]} rows, but X has {X.shape[0]}")
        return array.rechunk({0: X.chunks[0]})
    if array.numblocks[0] != X.numblocks[0]:
        raise InputError(
            f"{name} is not cut into the same chunks as X, and their lengths are unknown; take "
            "both from one data frame, or call compute_chunk_sizes()"
        )
    return array


def predict_lazily(function: Any, features: Features, X: Any) -> da.Array:
    """`Fit.predict` for a Dask collection."""
    if features.labels and hasattr(X, "columns"):
        X = features.select(X)
    array = _as_array(X, "X")
    array = (array[:, None] if array.ndim == 1 else array).rechunk({1: -1})
    plain = replace(features, formula=None)
    return array.map_blocks(
        lambda block: function(plain.read(block)), drop_axis=1, meta=np.empty(0)
    )
