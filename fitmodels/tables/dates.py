"""A column of dates. One order of day, month and year must suit all of it."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from fitmodels.tables.clock import split_time
from fitmodels.tables.days import ORDERS, Day, Readings, readings
from fitmodels.tables.doubts import NotValuesError, warn
from fitsolvers.errors import InputError

_ISO = r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9.]+)?(?:Z|[+-][0-9:]{5})?)?"
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)(?=T\d\d)")
_LONGEST_DATE = 80
"""Characters, with room for a weekday and the name of a zone."""
_EITHER_CENTURY = range(30, 69)
"""Two-digit years that spreadsheets put in the 1900s, and C and Python in the 2000s."""
_FAR_AHEAD = 40
"""From this two-digit year on, the choice of a century comes with a warning."""


def is_date(cell: str) -> bool:
    """Whether a tidy cell is a date, a month or a quarter, with or without a time."""
    if len(cell) > _LONGEST_DATE or not re.search(r"\d", cell):
        return False
    return readings(split_time(_COMPACT.sub(r"\1-\2-\3", cell)).date) is not None


def iso_dates(column: pd.Series) -> np.ndarray | None:
    """The quick way, if every cell is empty or a valid ISO date."""
    filled = column.dropna()
    if filled.empty or not re.fullmatch(_ISO, filled.iloc[0]):
        return None
    if not filled.str.fullmatch(_ISO).all():
        return None
    stamps = pd.to_datetime(column, format="ISO8601", utc=True, errors="coerce")
    if stamps.count() < len(filled):
        return None
    return stamps.dt.tz_convert(None).to_numpy("datetime64[us]")


def to_dates(cells: Sequence[str], name: str, order: str | None) -> np.ndarray:
    """In UTC, with NaT for each tidy cell that is not a date."""
    stamps = [
        split_time(_COMPACT.sub(r"\1-\2-\3", cell) if len(cell) <= _LONGEST_DATE else "")
        for cell in cells
    ]
    written = {text: readings(text) for text in dict.fromkeys(stamp.date for stamp in stamps)}
    found = {text: reading for text, reading in written.items() if reading}
    for stamp in stamps:
        if stamp.unknown_zone and stamp.date in found:
            raise NotValuesError(
                f"the time zone {stamp.unknown_zone!r} in column {name!r} is unknown or ambiguous; "
                "pass a --date-format that ends with it to take the times as written"
            )
    _check_years_are_given(found, name)
    _check_not_spans_of_years(list(written), name)
    order = order or _order(found, name)
    days = _in_order(found, order)
    for text, day in days.items():
        year = found[text].days[order].year
        if len(year) == 2 and _FAR_AHEAD <= int(year) < _EITHER_CENTURY.stop:
            warn(
                f"{text!r} in column {name!r} has no century, and is read as {day.year}; "
                "in a --date-format, %y counts from 1969 to 2068"
            )
            break
    known = {text: np.datetime64(day, "us") for text, day in days.items()}
    gap = np.datetime64("NaT", "us")
    midnights = np.array([known.get(stamp.date, gap) for stamp in stamps], "datetime64[us]")
    return midnights + np.array([stamp.time for stamp in stamps], "timedelta64[us]")


def _in_order(found: dict[str, Readings], order: str) -> dict[str, date]:
    """The dates that are valid in that order."""
    days = {text: reading.days[order] for text, reading in found.items() if order in reading.days}
    cut = _first_of_the_1900s({int(day.year) for day in days.values() if len(day.year) == 2})

    def completed(day: Day) -> date:
        year = int(day.year)
        if len(day.year) <= 2:
            year += 1900 if year >= cut else 2000
        return date(year, day.month, day.day)

    return {text: completed(day) for text, day in days.items()}


def _first_of_the_1900s(years: set[int]) -> int:
    """The centuries part at the widest gap, so that a series is not cut in two."""
    start, stop = _EITHER_CENTURY.start, _EITHER_CENTURY.stop
    below = max((year for year in years if year < start), default=start - 1)
    above = min((year for year in years if year >= stop), default=stop)
    edges = [below, *sorted(years.intersection(_EITHER_CENTURY)), above]
    return max((high - low, high) for low, high in pairwise(edges))[1]


def _order(found: dict[str, Readings], name: str) -> str:
    """The order that suits the most dates. Custom settles a tie only where it is firm."""
    days = {order: _in_order(found, order) for order in ORDERS}
    styles = {reading.style for reading in found.values()} & set("-/.")

    def ambiguous(one: str, other: str, cause: str) -> str:
        text = next(text for text in found if days[one].get(text) != days[other].get(text))
        return (
            f"{text!r} in column {name!r} is ambiguous: {cause}; "
            f"pass --dates {one} or --dates {other}, or a --date-format"
        )

    best = max(("dmy", "mdy"), key=lambda order: len(days[order]))
    year_last, year_first = days[best], days["ymd"]
    if len(year_first) > len(year_last):
        # One mistyped day must not turn the whole column round.
        is_plain = len(year_first) > 2 * len(year_last) or _span(year_first) <= _span(year_last)
        if is_plain:
            return "ymd"
    elif styles and len(year_first) == len(year_last) and year_first != year_last:
        message = ambiguous(best, "ymd", "the year may come first or last")
        if _span(year_first) < _span(year_last) or ("-" in styles and len(found) == 1):
            raise InputError(message)
        if "-" in styles and len(days["dmy"]) != len(days["mdy"]):
            warn(f"{message}. It is read as {best}, which keeps the dates closest together")
    if len(days["dmy"]) == len(days["mdy"]) and days["dmy"] != days["mdy"] and styles != {"."}:
        raise InputError(ambiguous("dmy", "mdy", "the day or the month may come first"))
    return best


def _span(days: dict[str, date]) -> int:
    return (max(days.values()) - min(days.values())).days if days else 0


def _check_years_are_given(found: dict[str, Readings], name: str) -> None:
    """Nov-20, Dec-20 are months; but Nov-20, Nov-21 or 20-Nov may be days of an unnamed year."""
    short = {text: reading for text, reading in found.items() if "name" in reading.style}
    if not short:
        return
    numbers = {reading.days["dmy"].year for reading in short.values()}
    months = {reading.days["dmy"].month for reading in short.values()}
    text, reading = next(iter(short.items()))
    if all(len(number) == 2 for number in numbers):
        is_no_day = any(not 1 <= int(number) <= 31 for number in numbers)
        is_monthly = len(numbers) < len(months) or (len(numbers) == len(months) and " " not in text)
        if is_no_day or "'" in text or (is_monthly and reading.style == "name-number"):
            return
    month = "%b" if re.search(r"(?<![^\W\d])[^\W\d]{3}(?![^\W\d])", text) else "%B"
    form = re.sub(r"[^\W\d]+", month, text)
    with_year, with_day = (re.sub(r"\d+", field, form) for field in ("%y", "%d"))
    raise NotValuesError(
        f"{text!r} in column {name!r} is ambiguous: its number may be a year or a day; "
        f"pass --date-format {with_year!r} or --date-format {with_day!r}"
    )


def _check_not_spans_of_years(texts: Sequence[str], name: str) -> None:
    """2010-11, 2011-12 are more likely seasons than a November and a December."""
    pairs = [found for text in texts if (found := re.fullmatch(r"(\d{4})([-/])(\d\d)", text))]
    if len(pairs) > 1 and all((int(pair[1]) + 1) % 100 == int(pair[3]) for pair in pairs):
        raise NotValuesError(
            f"{pairs[0][0]!r} in column {name!r} may be a span of two years; if it is a month, "
            f"pass --date-format %Y{pairs[0][2]}%m"
        )
