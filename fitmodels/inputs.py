"""Checks the user's arrays and copies them to float64."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fitmodels.frames import column_labels, is_frame, mixed_columns, take_columns
from fitmodels.frames import is_lazy as is_lazy
from fitmodels.gathering import gathered
from fitmodels.times import DATES, DURATIONS, Clock, in_days
from fitsolvers.arrays import Floats, require_memory
from fitsolvers.errors import InputError

LARGEST = 1e100
"""Beyond this magnitude squares overflow."""


@dataclass(frozen=True)
class Features:
    """How the features were given, so that new points can be read the same way.

    Attributes
    ----------
    count : int
    labels : tuple of str or None
        The column names, if they had any.
    flat : bool
        Whether they came as one vector.
    dates : tuple of int
        The columns that held dates, which are counted in days since 1970.
    target : str
        The name of y.
    formula : Formula or None
        What makes the columns from a data frame.
    durations : tuple of int
        The columns that held durations, which are counted in days.
    zones : tuple of (int, str)
        The columns whose dates had a time zone, each with its name.
    target_is_duration : bool
        Whether y held durations. Then it and the predictions count in days.
    """

    count: int
    labels: tuple[str, ...] | None
    flat: bool
    dates: tuple[int, ...] = ()
    target: str = "y"
    formula: Any = None
    durations: tuple[int, ...] = ()
    zones: tuple[tuple[int, str], ...] = ()
    target_is_duration: bool = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("formula") and "durations" not in state:
            state["formula"] = state["formula"].as_first_released()
        vars(self).update(state)

    @property
    def names(self) -> tuple[str, ...]:
        """The labels, or else x for a vector and x0, x1, ... for columns."""
        return self.labels or (("x",) if self.flat else tuple(f"x{j}" for j in range(self.count)))

    @property
    def clocks(self) -> dict[int, Clock]:
        """For each column that held dates or durations."""
        zones = dict(self.zones)
        dates = {j: Clock(DATES, zones.get(j, "")) for j in self.dates}
        return dates | dict.fromkeys(self.durations, Clock(DURATIONS))

    def with_clocks(self, clocks: Mapping[int, Clock]) -> Features:
        """The same features, with dates and durations in those columns."""
        return replace(
            self,
            dates=tuple(j for j, clock in clocks.items() if clock.kind == DATES),
            durations=tuple(j for j, clock in clocks.items() if clock.kind == DURATIONS),
            zones=tuple((j, clock.zone) for j, clock in clocks.items() if clock.zone),
        )

    def only(self, j: int) -> Features:
        """Of one column alone."""
        own = replace(self, count=1, labels=(self.names[j],), formula=None)
        return own.with_clocks({0: self.clocks[j]} if j in self.clocks else {})

    def select(self, X: Any) -> Any:
        """A data frame's columns in the model's order, if both have names."""
        labels = column_labels(X)
        if not (self.labels and labels and labels != self.labels and hasattr(X, "columns")):
            return X
        places = {name: place for place, name in reversed(list(enumerate(labels)))}
        if missing := [name for name in self.labels if name not in places]:
            raise InputError(f"X lacks the column {missing[0]!r}; it has {list(labels)}")
        return take_columns(X, [places[name] for name in self.labels])

    def show(self, x: float, among: ArrayLike = ()) -> Any:
        """A value of the only feature, for a table. A time is fine enough for its neighbours."""
        if not (clock := self.clocks.get(0)):
            return x
        near = np.asarray(among, float)
        span = np.ptp(near) if near.size else 0.0
        return clock.show(x, span or abs(x) or 1.0)

    def read(self, X: Any) -> Floats:
        """New points as a matrix. A data frame's columns are matched by name."""
        if self.formula and (hasattr(X, "columns") or isinstance(X, dict)):
            X = self.formula.columns(X)
        own = self.clocks
        if own and self.count > 1 and _is_one_row(X):
            X = [list(X)]
        points, clocks = days_or_numbers(self.select(X), "X", own)
        if points.ndim < 2:
            points = points.reshape((-1, 1) if self.count == 1 else (1, -1))
        if points.ndim > 2 or points.shape[1] != self.count:
            raise InputError(f"X must have {self.count} column(s), got shape {np.shape(X)}")
        self.require_kinds(clocks, "X")
        return points

    def require_kinds(self, clocks: Mapping[int, Clock], name: str) -> None:
        """Refuse dates or durations in a column that held something else."""
        own = self.clocks
        for j, clock in clocks.items():
            if clock.kind != (fitted := own[j].kind if j in own else "numbers"):
                raise InputError(
                    f"{name} holds {clock.kind} where the model was fitted to {fitted}"
                )


@dataclass(frozen=True)
class Data:
    """Checked copies of X (n, d), y (n,) and the weights (n,) if there are any."""

    X: Floats
    y: Floats
    weights: Floats | None
    features: Features

    @classmethod
    def checked(cls, X: Any, y: Any, weights: Any = None, x_name: str = "X") -> Data:
        """Raises `InputError`, naming the argument and the first bad row."""
        X, y, weights = gathered(X, y, weights)
        labels, target = column_labels(X), column_labels(y)
        points, clocks = days_or_numbers(X, x_name)
        if points.ndim not in (1, 2):
            raise InputError(f"{x_name} must be a vector or a matrix, got shape {points.shape}")
        if len(points) == 0:
            raise InputError(f"{x_name} has no rows")
        flat = points.ndim == 1
        points = points[:, None] if flat else points
        y, of_y = days_or_numbers(y, "y")
        if Clock(DURATIONS) not in of_y.values() and of_y:
            raise InputError("y holds dates, which only a feature may; subtract a start from them")
        y = _vector(y, "y", len(points), x_name)
        if weights is not None:
            weights = _vector(numbers(weights, "weights"), "weights", len(points), x_name)
            if weights.min() < 0:
                row = int(np.argmax(weights < 0))
                raise InputError(f"weights must not be negative, but row {row} is {weights[row]:g}")
            if not weights.any():
                raise InputError("weights are all zero, so there is nothing to fit")
        features = Features(
            points.shape[1], labels, flat, target=(target or "y")[0], target_is_duration=bool(of_y)
        )
        return cls(points, y, weights, features.with_clocks(clocks) if clocks else features)

    @property
    def w(self) -> Floats:
        """The weights, or ones."""
        return np.ones(len(self.y)) if self.weights is None else self.weights

    def with_one_feature(self, x_name: str = "x") -> Data:
        """The same data, if it has a single feature."""
        if self.features.count != 1:
            raise InputError(f"{x_name} must be one column, got {self.features.count}")
        return self

    def counted(self) -> Data:
        """The rows of positive weight."""
        if self.weights is None or self.weights.all():
            return self
        return self.take(self.weights > 0)

    def take(self, rows: np.ndarray) -> Data:
        """Those rows."""
        weights = None if self.weights is None else self.weights[rows]
        return Data(self.X[rows], self.y[rows], weights, self.features)


def whole_number(name: str, value: Any, least: int) -> int:
    """Check an argument that counts something."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be an integer of at least {least}, got {value!r}")
    return int(value)


def size_or_auto(name: str, value: Any, most: Any, least: int) -> int:
    """Check a count that may be "auto". Returns it, or then the value of its ``max_`` option."""
    if isinstance(value, str) and value != "auto":
        raise InputError(f"{name} must be an integer or 'auto', got {value!r}")
    name, value = (f"max_{name}", most) if isinstance(value, str) else (name, value)
    if whole_number(name, value, least) > 10_000:
        raise InputError(f"{name} is {value:,}, and the limit is 10,000")
    return int(value)


def checked_box(bounds: Any) -> Floats:
    """Finite limits of shape (n, 2), from pairs, one pair, or SciPy's ``Bounds``."""
    if hasattr(bounds, "lb"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    try:
        box = np.atleast_2d(numbers(bounds, "bounds"))
    except InputError as error:
        raise InputError(f"{error}; every variable needs a finite (low, high)") from None
    if box.ndim != 2 or box.shape[1] != 2 or not len(box):
        raise InputError(f"bounds must be a list of (low, high) pairs, got shape {box.shape}")
    if (backwards := box[:, 0] > box[:, 1]).any():
        row = int(backwards.argmax())
        raise InputError(f"bounds are reversed at row {row}: {box[row, 0]:g} > {box[row, 1]:g}")
    return box


def numbers(values: Any, name: str, copy: bool = True) -> Floats:
    """A C-ordered float64 copy of anything array-like that holds only finite numbers."""
    if values is None:
        raise InputError(f"{name} is None; it must hold numbers")
    if is_lazy(values) and hasattr(values, "to_dask_array"):  # a frame, whose shape is lazy too
        values = values.compute()
    if shape := getattr(values, "shape", None):
        rows, columns = shape[0], (shape[1] if len(shape) > 1 else 1)
        require_memory(rows * columns, name)
    array = values if type(values) is np.ndarray else _as_array(values, name)
    if array.dtype.kind in "mM":
        raise InputError(f"{name} holds dates or durations; it must hold numbers")
    if array.dtype.kind not in "fiub":
        array = _from_objects(values, name)
    array = array.astype(np.float64, order="C", copy=copy)
    # One dot product is the quickest way to clear ordinary data.
    if not np.vdot(array, array) < LARGEST**2 and not (np.abs(array) <= LARGEST).all():
        where = np.unravel_index(np.argmin(np.abs(array) <= LARGEST), array.shape)
        bad = array[where]
        place = _place(where, values)
        if np.isfinite(bad):
            raise InputError(f"{name} has {bad:g}{place}; rescale it to below {LARGEST:g}")
        raise InputError(f"{name} has {'NaN' if np.isnan(bad) else 'an infinity'}{place}")
    return array


def _as_array(values: Any, name: str) -> np.ndarray:
    if hasattr(values, "toarray"):
        return values.toarray()
    if np.ma.is_masked(values):
        where = np.unravel_index(np.argmax(values.mask), values.shape)
        raise InputError(f"{name} has a masked value{_place(where, values)}")
    try:
        return np.asarray(values)
    except ValueError as error:
        lengths = [len(row) if hasattr(row, "__len__") else 1 for row in values]
        row = next((i for i, length in enumerate(lengths) if length != lengths[0]), 0)
        raise InputError(f"{name} has rows of different lengths, first at row {row}") from error


def _from_objects(values: Any, name: str) -> np.ndarray:
    array = np.asarray(values, dtype=object)
    for where, cell in np.ndenumerate(array):
        if not isinstance(cell, Real | Decimal | np.bool_):
            what = f"the text {str(cell)!r}" if isinstance(cell, str) else repr(cell)
            raise InputError(f"{name} has {what}{_place(where, values)}; it must hold real numbers")
    return array


def _vector(vector: Floats, name: str, length: int, x_name: str) -> Floats:
    if vector.ndim == 2 and vector.shape[1] == 1:
        vector = vector[:, 0]
    if vector.ndim != 1:
        raise InputError(f"{name} must be a vector, got shape {vector.shape}")
    if len(vector) != length:
        raise InputError(f"{name} has {len(vector)} rows, but {x_name} has {length}")
    return vector


def days_or_numbers(
    X: Any, name: str, expected: Mapping[int, Clock] | None = None
) -> tuple[Floats, dict[int, Clock]]:
    """Like `numbers`, with dates and durations in days; and the clocks of the columns with those.

    `expected` gives the clocks of a fitted model, by which text is read.
    """
    expected = expected or {}
    if (columns := mixed_columns(X)) is None:
        if is_frame(X) or not (found := in_days(X, name, expected.get(0))):
            return numbers(X, name), {}
        days, clock = found
        count = days.shape[1] if days.ndim > 1 else 1
        return numbers(days, name), dict.fromkeys(range(count), clock)
    labels, clocks = column_labels(X), {}
    names = [f"{name}'s column {labels[j] if labels else j!r}" for j in range(len(columns))]
    for j, column in enumerate(columns):
        if found := in_days(column, names[j], expected.get(j)):
            columns[j], clocks[j] = found
    if not clocks:
        return numbers(X, name), {}
    return np.column_stack(list(map(numbers, columns, names))), clocks


def _is_one_row(X: Any) -> bool:
    if isinstance(X, list | tuple):
        return not any(np.ndim(cell) for cell in X)
    return getattr(X, "ndim", None) == 1


def _place(where: tuple[Any, ...], values: Any) -> str:
    if len(where) < 2:
        return f" at row {where[0]}" if where else ""
    labels = column_labels(values)
    return f" at row {where[0]}, column {repr(labels[where[1]]) if labels else where[1]}"
