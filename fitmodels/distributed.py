"""Dask arrays and data frames as chunks of rows, which are never gathered."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import dask
import dask.array as da
import numpy as np

from fitmodels.inputs import Data, Features, column_labels, numbers
from fitsolvers.errors import InputError
from fitsolvers.linear.chunks import Rows
from fitsolvers.linear.plane import Plane

Arrays = dict[str, da.Array]
"""X, y and any weights, cut into the same chunks of rows."""


def aligned_arrays(X: Any, y: Any, weights: Any) -> tuple[Arrays, Features]:
    """Checked, as far as can be without computing anything."""
    given = {"X": X, "y": y} | ({} if weights is None else {"weights": weights})
    arrays = {name: _as_array(values, name) for name, values in given.items()}
    flat = arrays["X"].ndim == 1
    arrays["X"] = (arrays["X"][:, None] if flat else arrays["X"]).rechunk({1: -1})
    target = (column_labels(y) or ("y",))[0]
    features = Features(arrays["X"].shape[1], column_labels(X), flat, target=target)
    return {name: _aligned(array, arrays["X"], name) for name, array in arrays.items()}, features


def each_chunk(arrays: Arrays, function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """One pass: ``function(rows, place, *arguments)`` for every chunk."""
    # Unoptimised, the graphs of X and y keep the tasks that they share.
    blocks = (array.to_delayed(optimize_graph=False).ravel() for array in arrays.values())
    task = dask.delayed(_Task(function, arguments), traverse=False)
    return list(
        dask.compute(*(task(i, *parts) for i, parts in enumerate(zip(*blocks, strict=True))))
    )


def lazy_residuals(arrays: Arrays, plane: Plane) -> da.Array:
    """y less the plane."""
    indexed = arrays["X"], "ij", arrays["y"], "i"
    settings = {"concatenate": True, "align_arrays": False, "meta": np.empty(0)}
    return da.blockwise(plane.residuals, "i", *indexed, dtype=float, **settings)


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
