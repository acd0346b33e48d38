"""Dates in a format that the user states, and dates that look like numbers."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fitmodels.tables import durations, numbers
from fitmodels.tables.days import LIKELY_YEARS
from fitmodels.tables.doubts import warn
from fitmodels.tables.spelling import key
from fitsolvers.errors import InputError

NOT_DATES = "none"
COUNTS = {"excel": ("1899-12-30", 86_400e6), "unix": ("1970-01-01", 1e6)}
"""For dates that are counted: the origin, and the microseconds in one step."""

_MOST_MICROSECONDS = 2e17
"""From the origin: six thousand years."""
_LIKELY_SERIALS = (29_221, 55_153)
"""A spreadsheet's numbers for the days from 1980 to 2050."""
_DATE_NAME = re.compile(
    r"(?<![a-z])(?:date|day|month|period|time|timestamp|datetime|datum|tag|monat|fecha|jour|mois|"
    r"yyyymm(?:dd)?)(?![a-z])|дата|日期|日付"
)
_MONTH_POINT_YEAR = re.compile(r"(0?[1-9]|1[0-2])\.((?:19|20)\d\d)")
_YEAR_POINT_MONTH = re.compile(r"((?:18|19|20)\d\d)\.(0[1-9]|1[0-2]?)")
_PACKED = {8: "%Y%m%d", 6: "%Y%m", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_DOUBTFUL = ("%Y%m%d%H", "%y%m%d", "%d%m%Y", "%m%d%Y", "%d%m%y", "%m%d%y", "%Y%j")
"""Packed dates that other numbers, or each other, resemble too much to be read unasked."""
_DIGITS = {"%Y": 4, "%j": 3} | dict.fromkeys(("%y", "%m", "%d", "%H", "%M", "%S"), 2)
_LEAST_PACKED = 10_101
"""1 January 2001 in six digits, without its leading zero."""


def check_format(form: object) -> None:
    """Refuse what is neither a `strptime` format nor a named one."""
    if isinstance(form, str) and (form == NOT_DATES or form in COUNTS):
        return
    problem = "it takes fields such as %d/%m/%Y, or excel, unix or none"
    if isinstance(form, str) and "%" in form:
        try:
            pd.to_datetime(["0"], format=form, errors="coerce")
            if durations.is_time_format(form):
                durations.in_format([], form)
            return
        except (ValueError, re.error) as error:
            problem = str(error)
    raise InputError(f"--date-format {form!r} is not a format: {problem}")


def in_format(cells: Sequence[str], form: str) -> np.ndarray:
    """Dates in UTC, or durations, with NaT for each tidy cell that is not in the format."""
    if durations.is_time_format(form):
        return durations.in_format(cells, form)
    if form == "%Y.%m":  # stored as a number, October has lost its zero
        cells = [f"{cell}0" if cell.endswith(".1") else cell for cell in cells]
    # pandas reads "now" and "today" in any format.
    texts = pd.Series([None if cell in ("now", "today") else cell for cell in cells], dtype=object)
    stamps = pd.to_datetime(texts, format=form, utc=True, errors="coerce")
    return stamps.dt.tz_convert(None).to_numpy("datetime64[us]")


def padded(cells: Sequence[str], form: str) -> list[str]:
    """With the zeros that a number lost. `strptime` would take 1112001 as 11/1, and not 01/11."""
    fields = re.findall("%.|.", form)
    if fields[0] == "%Y" or not _DIGITS.keys() >= set(fields):
        return list(cells)
    width = sum(_DIGITS[field] for field in fields)
    return [cell.zfill(width) if cell.isdecimal() else cell for cell in cells]


def from_counts(values: np.ndarray, form: str) -> np.ndarray:
    """The dates that serial numbers stand for, to the millisecond."""
    origin, step = COUNTS[form]
    valid = np.abs(values) < _MOST_MICROSECONDS / step
    elapsed = np.round(np.where(valid, values, 0) * step / 1000).astype("timedelta64[ms]")
    return np.where(valid, np.datetime64(origin, "us") + elapsed, np.datetime64("NaT", "us"))


def suits(form: str, sample: Sequence[str], name: str) -> bool:
    """Whether a format that names no column is meant for this one, from some of its cells.

    Numbers fit a format such as %Y by chance, so most of them must, and to the digit.
    """
    if form == NOT_DATES:
        return True
    are_numbers = 2 * sum(map(numbers.is_number, sample)) > len(sample)
    if form in COUNTS:
        return are_numbers and is_date_name(name)
    found = in_format(padded(sample, form) if _are_long(sample) else sample, form)
    if not are_numbers:
        return not np.isnat(found).all()
    if found.dtype.kind == "m":
        return 2 * int(np.isnat(found).sum()) < len(sample)
    exact = sum(
        stamp.year in LIKELY_YEARS and stamp.strftime(form).strip("0") == cell.strip("0")
        for cell, stamp in zip(sample, pd.DatetimeIndex(found), strict=True)
    )
    return 2 * exact > len(sample)


def _are_long(sample: Sequence[str]) -> bool:
    """Padded with zeros, small numbers would pass for dates and times."""
    return all(len(cell) >= len(str(_LEAST_PACKED)) for cell in sample)


def is_date_name(name: str) -> bool:
    """Such as "date", "Trade day" or "obs_time"."""
    return bool(_DATE_NAME.search(key(name)))


def may_be_month(cell: str) -> bool:
    """Like 12.2020 or 2020.12."""
    return bool(_MONTH_POINT_YEAR.fullmatch(cell) or _YEAR_POINT_MONTH.fullmatch(cell))


def month_format(cells: Sequence[str], name: str, decimal: str | None, usual: str) -> str | None:
    """The format of distinct cells like 12.2020 if they are months, or None if they are numbers."""
    cells = [cell for cell in cells if cell[:1].isdigit()]
    if not cells or not all(map(may_be_month, cells)):
        return None
    form = "%m.%Y" if _MONTH_POINT_YEAR.fullmatch(cells[0]) else "%Y.%m"
    if (decimal or usual) == "," or any(cell[0] == "0" for cell in cells):
        return form
    wholes, fractions = zip(*(cell.split(".") for cell in cells), strict=True)
    if form == "%Y.%m":
        is_doubtful = len(cells) > 2 and any(len(part) == 2 for part in fractions)
    elif all(part.endswith("00") for part in fractions):  # 1.2, printed to four places
        is_doubtful = False
    else:
        steps = set(np.diff([int(part) for part in fractions]))
        is_doubtful = len(set(wholes)) > 1 or steps in ({1}, {-1}) or is_date_name(name)
    if is_doubtful and decimal is None:
        raise InputError(
            f"{cells[0]!r} in column {name!r} is ambiguous: it may be a month or a number; "
            f"pass --date-format {form} or --decimal ."
        )
    return None


def unpacked(values: np.ndarray, name: str) -> np.ndarray:
    """Numbers like 20240131 as dates, if the column's name says so. Other likely dates warn."""
    found = _unpacked(values, name)
    if found.dtype.kind == "f" and is_date_name(name) and (form := _doubtful_format(values)):
        _say_read_as_numbers(name, "dates without separators", form)
    return found


def _doubtful_format(values: np.ndarray) -> str | None:
    """The first packed format in which every number is a likely date."""
    filled = values[~np.isnan(values)]
    if len(filled) < 2 or filled.min() < _LEAST_PACKED or (filled % 1).any():
        return None
    if _LIKELY_SERIALS[0] <= filled.min() and filled.max() <= _LIKELY_SERIALS[1]:
        return None

    def fits(some: np.ndarray, form: str) -> bool:
        cells = padded([f"{value:.0f}" for value in some], form)
        stamps = pd.DatetimeIndex(in_format(cells, form))
        return stamps.year.isin(LIKELY_YEARS).all() and list(stamps.strftime(form)) == cells

    likely = (form for form in _DOUBTFUL if fits(filled[:100], form))
    return next((form for form in likely if fits(np.unique(filled), form)), None)


def _unpacked(values: np.ndarray, name: str) -> np.ndarray:
    first = next((value for value in values if value == value), 0.0)
    if first < _LIKELY_SERIALS[0]:
        return values
    if first <= _LIKELY_SERIALS[1] and is_date_name(name):
        if _LIKELY_SERIALS[0] <= np.nanmin(values) and np.nanmax(values) <= _LIKELY_SERIALS[1]:
            _say_read_as_numbers(name, "a spreadsheet's serial dates", "excel")
        return values
    digits = f"{first:.0f}"
    form = _PACKED.get(len(digits))
    if form is None or first % 1 or int(digits[:4]) not in LIKELY_YEARS:
        return values
    if not (is_date_name(name) or len(digits) == 8) or not suits(form, [digits], name):
        return values
    codes, distinct = pd.factorize(values)
    cells = [f"{value:.0f}" for value in distinct]
    if (distinct % 1).any() or any(len(cell) != len(digits) for cell in cells):
        return values
    dates = in_format(cells, form)
    if not pd.DatetimeIndex(dates).year.isin(LIKELY_YEARS).all():
        return values
    if is_date_name(name):
        return np.append(dates, np.datetime64("NaT", "us"))[codes]
    _say_read_as_numbers(name, f"dates such as {digits}", form)
    return values


def _say_read_as_numbers(name: str, what: str, form: str) -> None:
    warn(
        f"column {name!r} is read as numbers, but may hold {what}; "
        f"pass --date-format '{name}={form}' or --date-format '{name}={NOT_DATES}'"
    )
