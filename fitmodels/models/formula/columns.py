"""The columns that a formula reads: as pandas holds them best, and in a saved fit."""

from collections.abc import Container, Iterable
from typing import Any

import numpy as np
import pandas as pd

from fitmodels.frames import is_lazy, require_collected
from fitmodels.times import Clock, in_days
from fitsolvers.errors import InputError


def as_frame(data: Any) -> pd.DataFrame:
    """From any library's frame, or a dict of columns."""
    if isinstance(data, pd.DataFrame):
        return data
    require_collected(data)
    if is_lazy(data):
        raise InputError(
            "a formula needs its rows in memory; call the Dask frame's compute() first"
        )
    try:
        return data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data)
    except (ValueError, TypeError) as error:
        raise InputError(f"data must be a data frame or a dict of columns: {error}") from None


def tidied(
    frame: pd.DataFrame, names: Iterable[str], categories: Container[str] = ()
) -> pd.DataFrame:
    """A copy of those of the columns that exist, in the types that formulaic understands."""
    wanted, columns = set(names), {}
    for name, column in frame.items():
        if name in columns:
            raise InputError(f"data has two columns named {name!r}")
        if name in wanted:
            columns[name] = _tidy(column.astype("category") if name in categories else column)
    return pd.DataFrame(columns, frame.index)


def widened(column: pd.Series, *, is_exact: bool) -> pd.Series:
    """Integers as floats or, if they must stay exact, in 64 bits. Other columns as they are."""
    if column.dtype.kind not in "iu":
        return column
    if not is_exact or column.hasnans:
        return pd.Series(column.to_numpy(float, na_value=np.nan), column.index)
    return column.astype(np.int64) if column.max() < 2**63 else column


def times_of(column: pd.Series, expected: Clock | None = None) -> tuple[Any, Clock] | None:
    """The days and the clock of a column of times. Categories stay so unless times are expected."""
    if isinstance(column.dtype, pd.CategoricalDtype) and not expected:
        return None
    return in_days(column, f"the column {column.name!r}", expected)


def as_times(days: Any, clock: Clock, period: str | None = None) -> Any:
    """pandas' array of the dates, periods or durations that days stand for."""
    times = clock.index(days)
    return (times.to_period(period) if period else times).array


def period_of(column: pd.Series) -> str | None:
    """The frequency, if it holds periods."""
    return column.array.freqstr if isinstance(column.dtype, pd.PeriodDtype) else None


def describe(column: pd.Series) -> dict[str, Any]:
    """For a saved fit."""
    record: dict[str, Any] = {"name": column.name, "levels": None}
    if column.dtype.kind in "fiub":
        return record | {"values": np.asarray(column.to_numpy())}
    if found := times_of(column):
        days, clock = found
        return record | {"values": days, "times": [clock.kind, clock.zone, period_of(column)]}
    levels = column.astype("category").cat
    names = [v if isinstance(v, int | float) else str(v) for v in levels.categories.tolist()]
    return record | {"values": levels.codes.to_numpy(), "levels": names}


def restore(record: dict[str, Any]) -> Any:
    """The inverse of `describe`."""
    values = record["values"]
    if not isinstance(values, np.ndarray) or values.ndim != 1:
        raise ValueError("a formula's column is no vector")
    if "times" in record:
        kind, zone, period = record["times"]
        return as_times(values, Clock(kind, zone), period)
    if record["levels"] is None:
        return values
    return pd.Categorical.from_codes(values, record["levels"])


def _tidy(column: pd.Series) -> Any:
    """formulaic takes only objects and categoricals for categories, and all objects for them."""
    dtype = column.dtype
    if dtype.kind in "fiub" or isinstance(dtype, pd.CategoricalDtype | pd.PeriodDtype):
        return column.array.copy()
    if found := times_of(column):
        is_native = dtype.kind in "mM" and not isinstance(dtype, pd.ArrowDtype)
        return column.array.copy() if is_native else as_times(*found)
    cells = np.array(column, object)
    if pd.api.types.infer_dtype(cells) == "decimal":
        return pd.to_numeric(cells)
    return pd.Series(cells, column.index, object)
