"""Dask collections brought into memory, for the models that work there."""

from typing import Any

from fitmodels.frames import is_lazy
from fitsolvers.arrays import require_memory


def gathered(X: Any, y: Any, weights: Any) -> tuple[Any, Any, Any]:
    """The three in memory, from one computation: each alone would run a shuffle of its own."""
    given = {"X": X, "y": y} | ({} if weights is None else {"weights": weights})
    lazy = {name: values for name, values in given.items() if is_lazy(values)}
    if not lazy:
        return X, y, weights
    import dask
    import dask.array as da

    from fitmodels.pairing import frames_as_arrays, require_paired
    from fitmodels.persisted import require_paired_if_persisted

    frames = {name: values for name, values in lazy.items() if hasattr(values, "to_dask_array")}
    arrays = lazy | frames_as_arrays(frames, repeatable=True)
    require_paired(dict.fromkeys(given, da.zeros(1)) | arrays)  # those in memory have no shuffle
    require_paired_if_persisted(frames)
    sizes = [array.size for array in arrays.values()]
    require_memory(sum(size for size in sizes if size == size), "X")  # an unknown size is NaN
    # Unoptimised, the graphs keep the tasks that they share.
    given |= dask.compute(arrays, optimize_graph=False)[0]
    given |= {name: _named(given[name], frame) for name, frame in frames.items()}
    return given["X"], given["y"], given.get("weights")


def _named(values: Any, frame: Any) -> Any:
    import pandas as pd

    if frame.ndim == 1:
        return pd.Series(values, name=frame.name)
    return pd.DataFrame(values, columns=frame.columns)
