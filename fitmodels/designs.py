"""Checks what only a linear fit takes: a sparse design, and bounds on its coefficients."""

from dataclasses import replace
from typing import Any

import numpy as np

from fitmodels.frames import column_labels, is_frame
from fitmodels.inputs import LARGEST, Data, Features
from fitsolvers.arrays import Floats
from fitsolvers.errors import InputError

_SMALL = 20_000
"""Entries of a matrix whose dense copy costs less than sparse arithmetic's overhead."""
_FULL = 0.25
"""With a larger share of entries, a dense copy is faster, in under three times the memory."""


def is_worth_sparse(rows: int, columns: int, entries: int) -> bool:
    """Whether a matrix is large enough, and empty enough, to be kept sparse."""
    return rows * columns > _SMALL and entries <= _FULL * rows * columns


def as_sparse(X: Any, name: str = "X", labels: tuple[str, ...] | None = None) -> Any:
    """A checked CSR copy, if X is a sparse matrix or frame that is worth keeping so; else None."""
    kinds = getattr(X, "dtypes", ()) if hasattr(X, "columns") else ()
    is_sparse_frame = any(str(kind).startswith("Sparse") for kind in kinds)
    if not (is_sparse_frame or hasattr(X, "tocsr")) or len(X.shape) != 2:
        return None
    if X.shape[0] * X.shape[1] <= _SMALL:
        return None
    from scipy import sparse

    matrix = _from_frame(X) if is_sparse_frame else X
    if matrix is None or matrix.dtype.kind not in "fiub":
        return None
    if not is_worth_sparse(X.shape[0], X.shape[1], matrix.nnz):
        return None
    matrix = sparse.csr_array(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not (fine := np.abs(matrix.data) <= LARGEST).all():
        place = int(fine.argmin())
        row, bad = np.searchsorted(matrix.indptr, place, "right") - 1, matrix.data[place]
        column, labels = matrix.indices[place], labels or column_labels(X)
        where = f"at row {row}, column {repr(labels[column]) if labels else column}"
        if np.isfinite(bad):
            raise InputError(f"{name} has {bad:g} {where}; rescale it to below {LARGEST:g}")
        raise InputError(f"{name} has {'NaN' if np.isnan(bad) else 'an infinity'} {where}")
    return matrix


def _from_frame(frame: Any) -> Any:
    """A pandas frame with sparse columns, one at a time. None if some column holds no numbers."""
    from scipy import sparse

    rows, values = [], []
    for _, column in frame.items():
        if column.dtype.kind not in "fiub":
            return None
        if getattr(column.dtype, "fill_value", None) == 0:
            rows.append(column.array.sp_index.indices)
            values.append(column.array.sp_values)
        else:
            rows.append(np.arange(len(frame)))
            values.append(column.to_numpy(float, na_value=np.nan))
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csc_array((np.concatenate(values), np.concatenate(rows), starts), frame.shape)


def checked_design(X: Any, y: Any, weights: Any, labels: tuple[str, ...] | None = None) -> Data:
    """Like `Data.checked`, but a large sparse X stays sparse. `labels` are for its messages."""
    if (matrix := as_sparse(X, labels=labels)) is None:
        return Data.checked(X, y, weights)
    data = Data.checked(np.empty((X.shape[0], 0)), y, weights)
    features = replace(data.features, count=X.shape[1], labels=column_labels(X))
    return replace(data, X=matrix, features=features)


def read_design(features: Features, X: Any) -> Any:
    """Like `Features.read`, but a large sparse X stays sparse."""
    if features.formula and (is_frame(X) or isinstance(X, dict)):
        X, features = features.formula.columns(X), replace(features, formula=None)
    if (matrix := as_sparse(features.select(X), labels=features.labels)) is None:
        return features.read(X)
    if matrix.shape[1] != features.count:
        raise InputError(f"X must have {features.count} column(s), got shape {matrix.shape}")
    return matrix


def checked_switch(name: str, value: Any) -> bool:
    """An argument that is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def checked_limits(bounds: Any, names: tuple[str, ...]) -> Floats | None:
    """The pair (low, high) as an array with a row for each column; None if nothing is bounded."""
    if bounds is None:
        return None
    sides = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    if isinstance(sides, str) or not hasattr(sides, "__len__") or len(sides) != 2:
        raise InputError(
            "bounds must be a pair (low, high), each None, a number or one for each column; "
            f"got {bounds!r}"
        )
    limits = np.column_stack(
        [_side(side, end, len(names)) for side, end in zip(sides, (-np.inf, np.inf), strict=True)]
    )
    low, high = limits.T
    if (empty := (low > high) | (low == np.inf) | (high == -np.inf)).any():
        j = int(empty.argmax())
        raise InputError(f"bounds leave no value for {names[j]}: from {low[j]:g} to {high[j]:g}")
    return limits if np.isfinite(limits).any() else None


def _side(side: Any, end: float, count: int) -> Floats:
    name = "the high side of bounds" if end > 0 else "the low side of bounds"
    cells = np.array(side, dtype=object)
    if cells.ndim > 1 or cells.size not in (1, count):
        raise InputError(f"{name} has shape {cells.shape}, for {count} columns")
    try:
        values = np.array([end if cell is None else cell + 0 for cell in cells.flat], float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers or None, got {side!r}") from None
    if np.isnan(values).any():
        raise InputError(f"{name} has NaN; use None for no bound")
    return np.full(count, np.where(np.abs(values) > LARGEST, np.copysign(np.inf, values), values))
