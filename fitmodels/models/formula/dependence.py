"""Finds a term whose value at a row depends on the other rows, as ``I(x - x.mean())`` does."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from fitsolvers.arrays import Floats
from fitsolvers.errors import InputError

_MOST_ROWS = 8
"""Each costs a pass through formulaic."""
_SAME = 1e-9
"""Of a column's size: far above the rounding of a term, and below what a prediction would show."""


def telling_rows(frame: pd.DataFrame) -> list[int]:
    """The first and last rows, and each column's extremes, which a summary of it moves most."""
    rows = [0, len(frame) - 1]
    for _, column in frame.items():
        if column.dtype.kind in "fiubmM" and column.notna().any():
            rows += [int(column.argmax()), int(column.argmin())]
    return list(dict.fromkeys([*rows, len(frame) // 2]))[:_MOST_ROWS]


def moved_columns(
    rows: Sequence[int], together: Floats, alone: Callable[[int], Floats]
) -> list[int] | None:
    """The columns of those rows that change when each is built alone. None if one cannot be."""
    try:
        apart = np.vstack([alone(row) for row in rows])
    except InputError:  # such as the standard deviation of one row
        return None
    is_same = np.abs(apart - together) <= _SAME * np.abs(together).max(axis=0)
    return np.flatnonzero(~is_same.all(axis=0)).tolist()
