"""Dask arrays and data frames as chunks of rows, which are never gathered."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import dask
import dask.array as da
import numpy as np

from fitmodels.frames import column_labels
from fitmodels.inputs import Data, Features, numbers
from fitmodels.pairing import Arrays, frames_as_arrays, have_one_source, require_paired
from fitmodels.persisted import require_paired_if_persisted
from fitsolvers.errors import InputError
from fitsolvers.linear.chunks import Rows
from fitsolvers.linear.plane import Plane


def aligned_arrays(X: Any, y: Any, weights: Any) -> tuple[Arrays, Arrays, Features]:
    """X, y and any weights, cut into the same chunks of rows; and again, in a repeatable order.

    They are checked as far as can be without computing their values.
    """
    given = {"X": X, "y": y} | ({} if weights is None else {"weights": weights})
    arrays = _as_arrays(given, repeatable=False)
    flat = arrays["X"].ndim == 1
    target = (column_labels(y) or ("y",))[0]
    features = Features(1 if flat else arrays["X"].shape[1], column_labels(X), flat, target=target)
    all_frames = all(map(_is_frame, given.values()))
    shuffled = require_paired(arrays)
    require_paired_if_persisted({name: each for name, each in given.items() if _is_frame(each)})
    arrays = _aligned(arrays, all_frames)
    if shuffled and all_frames:
        return arrays, _aligned(_as_arrays(given, repeatable=True), all_frames), features
    return arrays, arrays, features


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


def _is_frame(values: Any) -> bool:
    return hasattr(values, "to_dask_array")


def _as_arrays(given: dict[str, Any], repeatable: bool) -> Arrays:
    frames = {name: values for name, values in given.items() if _is_frame(values)}
    converted = given | frames_as_arrays(frames, repeatable)
    return {name: _as_array(values, name) for name, values in converted.items()}


def _as_array(values: Any, name: str) -> da.Array:
    array = values if isinstance(values, da.Array) else da.from_array(numbers(values, name))
    if name != "X" and array.shape[1:] == (1,):
        array = array[:, 0]
    if array.ndim not in ((1, 2) if name == "X" else (1,)):
        raise InputError(
            f"{name} has shape {array.shape}; it must have one entry or row to a point"
        )
    return array


def _aligned(arrays: Arrays, all_frames: bool) -> Arrays:
    """Counts the rows of each chunk if that is the only way to match the chunks."""
    arrays = arrays | {"X": _as_matrix(arrays["X"])}
    if any(np.isnan(array.shape[0]) for array in arrays.values()):
        equally_many = len({array.numblocks[0] for array in arrays.values()}) == 1
        if equally_many and (all_frames or have_one_source(arrays)):
            return arrays
        arrays = {
            name: array.copy().compute_chunk_sizes() if np.isnan(array.shape[0]) else array
            for name, array in arrays.items()
        }
    X = arrays["X"]
    for name, array in arrays.items():
        if array.shape[0] != X.shape[0]:
            raise InputError(f"{name} has {array.shape[0]} rows, but X has {X.shape[0]}")
    return {name: array.rechunk({0: X.chunks[0]}) for name, array in arrays.items()}


def _as_matrix(array: da.Array) -> da.Array:
    return (array[:, None] if array.ndim == 1 else array).rechunk({1: -1})


def predict_lazily(function: Any, features: Features, X: Any) -> da.Array:
    """`Fit.predict` for a Dask collection."""
    if features.labels and hasattr(X, "columns"):
        X = features.select(X)
    array = _as_matrix(_as_arrays({"X": X}, repeatable=True)["X"])
    plain = replace(features, formula=None)
    return array.map_blocks(
        lambda block: function(plain.read(block)), drop_axis=1, meta=np.empty(0)
    )
