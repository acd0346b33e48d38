"""The columns of pandas, polars and pyarrow frames, and of rows of mixed values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fitsolvers.errors import InputError


def is_lazy(values: Any) -> bool:
    """Whether it is a Dask collection."""
    return hasattr(type(values), "__dask_graph__") and type(values).__module__.startswith("dask")


def is_frame(values: Any) -> bool:
    """Whether it has named columns."""
    return hasattr(type(values), "columns")


def require_collected(values: Any) -> None:
    """Refuse a query that has not run, such as polars' LazyFrame."""
    if is_frame(values) and hasattr(type(values), "collect"):
        raise InputError("a lazy frame has no rows yet; call its collect() first")


def column_labels(values: Any) -> tuple[str, ...] | None:
    """The names of a data frame's columns, or of a series."""
    if is_lazy(values) and hasattr(values, "chunks"):  # an array's name is that of its task
        return None
    require_collected(values)
    if hasattr(values, "columns"):
        return tuple(map(str, values.column_names if _is_arrow(values) else values.columns))
    name = getattr(values, "name", None)
    return (name,) if isinstance(name, str) and name else None


def take_columns(frame: Any, places: Sequence[int]) -> Any:
    """A frame of the columns at those places."""
    if _is_arrow(frame):
        return frame.select(places)
    names = list(frame.columns)
    return frame[[names[place] for place in places]]


def mixed_columns(values: Any) -> list[Any] | None:
    """The columns one by one, if they may differ in kind; None if one array will do."""
    require_collected(values)
    if _is_arrow(values):
        return list(values.columns)
    if is_frame(values) and not is_lazy(values):
        if all(map(_is_numeric, set(getattr(values, "dtypes", ())))):
            return None
        if hasattr(values, "get_columns"):
            return values.get_columns()
        return [column for _, column in values.items()]
    if isinstance(values, list | tuple) and values and isinstance(values[0], list | tuple):
        if all(type(cell) in (int, float, np.float64) for cell in values[0]):
            return None
        if all(isinstance(row, list | tuple) and len(row) == len(values[0]) for row in values):
            return [list(column) for column in zip(*values, strict=True)]
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.dtype.kind in "OU":
        return list(values.T) or None
    return None


def _is_arrow(values: Any) -> bool:
    return hasattr(type(values), "column_names")


def _is_numeric(dtype: Any) -> bool:
    if hasattr(dtype, "is_numeric"):  # polars
        return dtype.is_numeric()
    return getattr(dtype, "kind", "O") in "fiub"
