"""Dates and durations of any library as days, and days as dates and durations again.

A date counts in days since 1970-01-01 UTC, and a period by its start. A duration counts in days,
and a time of day is the duration since midnight.
"""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.errors import InputError

DATES, DURATIONS = "dates", "durations"
_DAY = np.timedelta64(1, "D")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SECONDS_A_DAY = 86_400
_TICKS_A_DAY = {"ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}
_MOST_TICKS = 2.0**62
"""numpy counts time in 64-bit integers."""
_OFFSET = re.compile(r"(?:UTC)?([+-])(\d\d):(\d\d)")
_MONTH_OR_QUARTER = re.compile(r"(\d{4})(?:-(\d\d)|-?Q([1-4]))")


@dataclass(frozen=True)
class Clock:
    """What a column's days stand for: `DATES`, in a time zone if they had one, or `DURATIONS`."""

    kind: str
    zone: str = ""

    @property
    def tzinfo(self) -> tzinfo:
        """UTC if there is no zone, or if this machine does not know it."""
        with suppress(KeyError, ValueError, OSError):
            if offset := _OFFSET.fullmatch(self.zone):
                ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3]))
                return timezone(ahead if offset[1] == "+" else -ahead)
            return ZoneInfo(self.zone) if self.zone else UTC
        return UTC

    def times(self, days: Any) -> np.ndarray:
        """As ``datetime64`` in UTC or as ``timedelta64``, in the finest unit that holds them."""
        days = np.asarray(days, float)
        reach = np.abs(days[np.isfinite(days)]).max(initial=0)
        finer = ("us",) if self.kind == DATES else ("ns", "us")
        unit = next((unit for unit in finer if reach * _TICKS_A_DAY[unit] < _MOST_TICKS), "ms")
        ticks = np.round(days * _TICKS_A_DAY[unit])
        ticks = np.where(np.abs(ticks) < _MOST_TICKS, ticks, np.nan)
        return ticks.astype(f"{'datetime' if self.kind == DATES else 'timedelta'}64[{unit}]")

    def index(self, days: Any) -> Any:
        """A vector as pandas' index of the same, in the clock's zone."""
        import pandas as pd

        times = pd.Index(self.times(days))
        return times.tz_localize("UTC").tz_convert(self.tzinfo) if self.zone else times

    def show(self, days: float, span: float = 1.0) -> str:
        """One value as text: to the second, or finer where the data spans only `span` days."""
        digits = 0 if span * _SECONDS_A_DAY >= 1000 else 3 if span * _SECONDS_A_DAY >= 1 else 6
        try:
            elapsed = timedelta(seconds=round(float(days) * _SECONDS_A_DAY, digits))
            if self.kind == DURATIONS:
                if digits and abs(elapsed) < timedelta(minutes=1):
                    return f"{days * _SECONDS_A_DAY + 0.0:.6g} s"
                return f"-{-elapsed}" if elapsed < timedelta(0) else str(elapsed)
            moment = (_EPOCH + elapsed).astimezone(self.tzinfo)
        except (OverflowError, ValueError):  # NaN, or beyond the calendar
            return f"{days:.10g}"
        return (moment if self.zone else moment.replace(tzinfo=None)).isoformat()


def in_days(values: Any, name: str, expected: Clock | None = None) -> tuple[Floats, Clock] | None:
    """A column, an array or a single value in days; or None if it holds no dates or durations.

    Where a clock is `expected`, text is read as its kind, and numbers among times are days.
    """
    dtype = getattr(values, "dtype", None)
    if getattr(dtype, "kind", "O") in "fiubc" or hasattr(values, "toarray"):
        return None
    zone = _zone_of(values)
    if hasattr(dtype, "freq"):  # pandas' periods
        values = getattr(values, "dt", values).to_timestamp()
    elif zone and hasattr(dtype, "kind"):  # pandas, which would otherwise give objects
        values = getattr(values, "dt", values).tz_convert(None)
    if np.ma.is_masked(values):
        return None
    try:
        array = np.asarray(values)
    except ValueError:  # rows of different lengths, which the check of numbers names
        return None
    if isinstance(values, list | tuple) and array.dtype.kind in "mMU":
        array = np.array(values, object) if _is_mixed(values) else array
    if array.dtype.kind in "mM":
        kind = DATES if array.dtype.kind == "M" else DURATIONS
        found = _numpy_days(array, name), Clock(kind, zone)
    elif array.dtype.kind in "OUT" and (cells := _object_days(array, name, expected)):
        found = cells
    else:
        return None
    if (gaps := np.isnan(found[0])).any():
        row = f" at row {np.argwhere(gaps)[0][0]}" if gaps.ndim else ""
        raise InputError(f"{name} has a missing value (NaT){row}")
    return found


def _is_mixed(values: Any) -> bool:
    """Whether numpy would turn a list's numbers into text or times, or its durations into dates."""
    return len({type(value) for value in values}) > 1


def _numpy_days(array: Any, name: str) -> Floats:
    if array.dtype.kind == "M":
        return (array.astype("datetime64[us]") - np.datetime64(0, "us")) / _DAY
    if np.datetime_data(array.dtype)[0] in ("Y", "M"):
        raise InputError(f"{name} counts months or years, which have no fixed length; give days")
    try:
        return array / _DAY
    except OverflowError:  # a unit so fine that no integer counts a day of it
        return array / np.timedelta64(1, "ns") / _TICKS_A_DAY["ns"]


def _object_days(
    array: np.ndarray, name: str, expected: Clock | None
) -> tuple[Floats, Clock] | None:
    if not expected and set(map(type, array.flat)) == {str}:
        return None
    cells = [cell.as_py() if hasattr(cell, "as_py") else cell for cell in array.flat]
    if expected:
        cells = [_parsed(c, name, expected) if isinstance(c, str) else c for c in cells]
    first = next((cell for cell in cells if _kind_of(cell)), None)
    if first is None:
        return None
    kind = _kind_of(first)
    days = np.empty(len(cells))
    for place, cell in enumerate(cells):
        if _is_missing(cell):
            days[place] = np.nan
        elif _kind_of(cell) == kind:
            days[place] = _cell_days(cell, name)
        elif expected and isinstance(cell, Real):
            days[place] = cell
        else:
            row = np.unravel_index(place, array.shape)[0]
            raise InputError(f"{name} has {cell!r} at row {row}, among {kind}")
    zone = _zone_name(getattr(first, "tzinfo", None)) if kind == DATES else ""
    return days.reshape(array.shape), Clock(kind, zone)


def _is_missing(cell: Any) -> bool:
    return cell is None or type(cell).__name__ == "NAType" or bool(cell != cell)


def _kind_of(cell: Any) -> str:
    if type(cell).__name__ == "NaTType":  # pandas makes it a datetime, also among durations
        return ""
    if isinstance(cell, date | np.datetime64) or type(cell).__name__ == "Period":
        return DATES
    return DURATIONS if isinstance(cell, timedelta | time | np.timedelta64) else ""


def _cell_days(cell: Any, name: str) -> float:
    cell = getattr(cell, "start_time", cell)  # a period
    cell = getattr(cell, "asm8", cell)  # pandas' scalars, in UTC and with their nanoseconds
    if isinstance(cell, np.generic):
        return float(_numpy_days(cell, name))
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell, None) - datetime.min
    elif isinstance(cell, date):
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        cell = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH
    return cell / timedelta(days=1)


def _parsed(words: str, name: str, clock: Clock) -> datetime | timedelta:
    """Only forms with one meaning. A date without an offset is in the clock's zone."""
    words = words.strip()
    with suppress(ValueError, OverflowError):
        if clock.kind == DATES:
            if part := _MONTH_OR_QUARTER.fullmatch(words):
                moment = datetime(int(part[1]), int(part[2] or 3 * int(part[3]) - 2), 1)
            else:
                moment = datetime.fromisoformat(words)
            return moment if moment.tzinfo else moment.replace(tzinfo=clock.tzinfo)
        if re.search(r"\d.*[:a-zA-Z]", words):  # a bare number has no unit
            import pandas as pd

            return pd.Timedelta(words)
    like = "2021-01-15 or 2021-01-15T08:30" if clock.kind == DATES else "01:30:00 or 90min"
    raise InputError(f"{name} has the text {words[:60]!r}; write {clock.kind} like {like}")


def _zone_of(values: Any) -> str:
    """As the column's type names it in pandas, polars or pyarrow."""
    dtype = getattr(values, "dtype", getattr(values, "type", None))
    dtype = getattr(dtype, "pyarrow_dtype", dtype)
    return _zone_name(getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None))


def _zone_name(zone: Any) -> str:
    """One that `Clock.tzinfo` reads."""
    if zone is None or isinstance(zone, str):
        return zone or ""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):  # zoneinfo, pytz
        return name
    if found := re.search(r"zoneinfo/([\w/+-]+)", repr(zone)):  # dateutil
        return found[1]
    return str(timezone(zone.utcoffset(None) or timedelta(0)))
