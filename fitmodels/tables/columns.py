"""A column of raw cells as numbers, dates or durations. A typed cell is never reread as text."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from fitmodels.tables import date_formats, dates, durations, numbers
from fitmodels.tables.doubts import NotValuesError
from fitmodels.tables.options import Options
from fitmodels.tables.spelling import is_missing, tidy

VOTING_ROWS = 120
VOTING_COLUMNS = 50
"""So many rows and columns of data show the file's decimal mark."""
_SAMPLE = 200
"""So many filled cells show what a column holds."""
_TYPES: dict[str, Any] = {"f": Real | Decimal | np.bool_, "M": date, "m": time | timedelta}
_GAPS: dict[str, Any] = {
    "f": np.nan,
    "M": np.datetime64("NaT", "us"),
    "m": np.timedelta64("NaT", "us"),
}


def to_values(column: pd.Series, name: str, options: Options, marks: str) -> np.ndarray:
    """Floats, dates in UTC or durations, with a gap for each cell that is not like the rest.

    `marks` lists the decimal marks that the rest of the file leaves possible.
    """
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind in "mM":
        is_zoned = getattr(column.dtype, "tz", None)
        return (column.dt.tz_convert(None) if is_zoned else column).to_numpy()
    form = options.format_for(name, sample(column)) if options.formats else None
    if form is None:
        values = _inferred(column, name, options, marks)
    elif form == date_formats.NOT_DATES:
        values = to_numbers(column, name, options, marks)
    elif form in date_formats.COUNTS:
        values = date_formats.from_counts(to_numbers(column, name, options, marks), form)
    else:
        written = as_text(column)
        if not _is_all_text(column):
            written = written.str.removesuffix(".0")
        values = _each_distinct(
            written, lambda cells: date_formats.in_format(date_formats.padded(cells, form), form)
        )
    return values if form in (None, date_formats.NOT_DATES) else _with_typed(values, column)


def to_numbers(column: pd.Series, name: str, options: Options, marks: str) -> np.ndarray:
    """Floats, with NaN for every other cell."""
    if column.dtype.kind in "fiub":
        is_plain = isinstance(column.dtype, np.dtype)
        values = column.to_numpy(float) if is_plain else column.to_numpy(float, na_value=np.nan)
        infinite = np.isinf(values)
        return np.where(infinite, np.nan, values) if infinite.any() else values
    typed = _typed(column, "f").any()
    values = _each_distinct(
        _strings(column),
        lambda cells: numbers.to_numbers(cells, name, options.decimal, marks, bool(typed)),
    )
    return _with_typed(values, column)


def possible_marks(cells: Iterable[object], usual: str = ".,") -> str:
    """The decimal marks that the text among some cells leaves possible, the likelier first."""
    texts = (tidy(cell) for cell in cells if isinstance(cell, str))
    amounts = (numbers.amount(text) for text in texts if not date_formats.may_be_month(text))
    return "".join(mark for mark, votes in numbers.decimal_marks(amounts).items() if votes) or usual


def as_text(column: pd.Series) -> pd.Series:
    """Each cell as it was written, and "" for none."""
    if isinstance(column.dtype, pd.StringDtype):
        return column.fillna("").astype(str)
    return column.astype(object).where(column.notna(), "").astype(str)


def sample(column: pd.Series) -> list[str]:
    """The first tidy cells that are not gaps."""
    cells: list[str] = []
    for cell in column:
        text = tidy(str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell))
        if not is_missing(text):
            cells.append(text)
        if len(cells) == _SAMPLE:
            break
    return cells


def _inferred(column: pd.Series, name: str, options: Options, marks: str) -> np.ndarray:
    if column.dtype.kind in "fiub":
        return date_formats.unpacked(to_numbers(column, name, options, marks), name)
    strings = _strings(column)
    kind = _kind(column, sample(strings))
    if kind == "M":
        values = dates.iso_dates(strings)
        if values is None:
            values = _each_distinct(
                strings, lambda cells: dates.to_dates(cells, name, options.dates)
            )
            if options.dates is None:
                _check_not_swapped(column, strings, values, name)
        return _with_typed(values, column)
    if kind == "m":
        values = _each_distinct(strings, lambda cells: durations.to_durations(cells, name))
        values = _with_typed(values, column)
        durations.check_one_day(values, name)
        return values
    if any(map(date_formats.may_be_month, sample(strings))) and not _typed(column, "f").any():
        cells = [tidy(cell) for cell in strings.dropna().unique()]
        if form := date_formats.month_format(cells, name, options.decimal, marks):
            return _each_distinct(strings, lambda cells: date_formats.in_format(cells, form))
    return date_formats.unpacked(to_numbers(column, name, options, marks), name)


def _kind(column: pd.Series, cells: Sequence[str]) -> str:
    """numpy's letter for what most cells are. `cells` is a sample of those that are text."""
    counts = {kind: float(_typed(column, kind).sum()) for kind in _TYPES}
    weight = (column.count() - sum(counts.values())) / max(len(cells), 1)
    has_durations = any(map(durations.is_duration, cells))
    for cell in cells:
        if has_durations and durations.is_duration_or_part(cell):
            counts["m"] += weight
        elif not numbers.is_number(cell) and dates.is_date(cell):
            counts["M"] += weight
        else:
            counts["f"] += weight
    return max(counts, key=counts.__getitem__)


def _is_all_text(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column) == "string"


def _strings(column: pd.Series) -> pd.Series:
    """The cells that are text, with gaps for the others."""
    if _is_all_text(column):
        return column
    return column.astype(object).where([isinstance(cell, str) for cell in column], None)


def _typed(column: pd.Series, kind: str) -> np.ndarray:
    """Which cells were stored as numbers, as dates or as durations."""
    if _is_all_text(column):
        return np.zeros(len(column), bool)
    stored = np.array([isinstance(cell, _TYPES[kind]) for cell in column], bool)
    return stored & column.notna().to_numpy()


def _with_typed(values: np.ndarray, column: pd.Series) -> np.ndarray:
    """`values`, completed by the cells that were stored as their kind."""
    kind = values.dtype.kind
    typed = _typed(column, kind)
    if not typed.any():
        return values
    cells = column.astype(object)[typed]
    values = values.copy()
    if kind == "f":
        stored = cells.to_numpy(float)
        values[typed] = np.where(np.isfinite(stored), stored, np.nan)
    elif kind == "M":
        values[typed] = pd.to_datetime(cells, utc=True, errors="coerce").dt.tz_convert(None)
    else:
        spans = [f"{cell:%H:%M:%S.%f}" if isinstance(cell, time) else cell for cell in cells]
        values[typed] = pd.to_timedelta(spans, errors="coerce")
    return values


def _each_distinct(strings: pd.Series, convert: Callable[[list[str]], np.ndarray]) -> np.ndarray:
    codes, distinct = pd.factorize(strings)
    values = convert([tidy(cell) for cell in distinct.tolist()])
    return np.append(values, _GAPS[values.dtype.kind])[codes]


def _check_not_swapped(
    column: pd.Series, strings: pd.Series, values: np.ndarray, name: str
) -> None:
    """A spreadsheet in the wrong locale turns 01/02 round, and leaves 13/02 as text."""
    stored = column[_typed(column, "M")]
    written = pd.DatetimeIndex(values).dropna()
    if stored.empty or written.empty or written.day.min() <= 12:
        return
    example = strings[~np.isnat(values)].iloc[0].strip()
    could_swap = all(cell.day <= 12 for cell in stored) and any(c.day != c.month for c in stored)
    if could_swap and re.match(r"\d\d?[-/.]\d\d?[-/.]", example):
        raise NotValuesError(
            f"column {name!r} has dates up to the 12th of a month, and text such as {example!r} "
            "for the rest, so the spreadsheet may have swapped days and months; if it has not, "
            "pass --dates dmy or --dates mdy"
        )
