"""Clock times and durations. A clock time is the time since midnight."""

import re
from collections.abc import Sequence

import numpy as np

from fitmodels.tables.clock import HALF_DAY, MICROSECONDS, hour_of_day
from fitmodels.tables.doubts import NotValuesError, warn
from fitmodels.tables.spelling import LONGEST_VALUE

_SECONDS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
_LONGEST = 9e12
"""Seconds. More microseconds do not fit in 64 bits."""
_DECIMAL = r"\d+(?:[.,]\d+)?"
_CLOCK = re.compile(
    r"(?:(?P<days>-?\d+)(?: days?,? \+?|[.:](?=\d\d:\d\d:)))?(?P<sign>-)?"
    r"(?P<hours>\d+):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?"
    rf"(?: ?(?P<half>{HALF_DAY}))?(?: Uhr)?"
)
_STOPWATCH = re.compile(r"(?P<sign>-)?(?P<minutes>\d+):(?P<seconds>[0-5]\d[.,]\d+)")
_ISO = re.compile(
    rf"(?P<sign>-)?P(?=T\d|[\d.,]+D)(?:(?P<days>{_DECIMAL})D)?"
    rf"(?:T(?:(?P<hours>{_DECIMAL})H)?(?:(?P<minutes>{_DECIMAL})M)?(?:(?P<seconds>{_DECIMAL})S)?)?"
)
_WORDS = re.compile(
    rf"(?P<sign>-)?(?=\d)(?:(?P<days>{_DECIMAL}) ?d(?:ays?)? ?)?"
    rf"(?:(?P<hours>{_DECIMAL}) ?h(?:(?:ou)?rs?)? ?)?"
    rf"(?:(?P<minutes>{_DECIMAL}) ?m(?:in(?:ute)?s?)? ?)?"
    rf"(?:(?P<seconds>{_DECIMAL}) ?s(?:ec(?:ond)?s?)?)?"
)
_TWO_FIELDS = re.compile(r"-?(\d+):[0-5]\d")
_DIRECTIVES = {
    "%H": r"(?P<hours>\d+)",
    "%I": r"(?P<hours>\d\d?)",
    "%M": r"(?P<minutes>\d+)",
    "%S": r"(?P<seconds>\d+)",
    "%f": r"(?P<fraction>\d+)",
    "%p": rf"(?P<half>{HALF_DAY})",
}


def is_duration(cell: str) -> bool:
    """Whether a tidy cell is one, other than a number with a unit, such as 90 s."""
    found = _match(cell)
    return found is not None and (found.re is not _WORDS or sum(map(bool, found.groups()[1:])) > 1)


def is_duration_or_part(cell: str) -> bool:
    """90 s too, which is a duration where it stands beside 1 min 30 s."""
    return _match(cell) is not None


def to_durations(cells: Sequence[str], name: str) -> np.ndarray:
    """With NaT for each tidy cell that is not one. 12:30 is hours and minutes, as on a clock."""
    matches = [_match(cell) for cell in cells]
    pairs = [found for cell in cells if (found := _TWO_FIELDS.fullmatch(cell[:LONGEST_VALUE]))]
    has_seconds = any(found and found["seconds"] for found in matches)
    for pair in pairs:
        if has_seconds or (int(pair[1]) >= 24 and pair[0] != "24:00"):
            raise NotValuesError(
                f"{pair[0]!r} in column {name!r} is ambiguous: it may be hours and minutes, or "
                "minutes and seconds; pass --date-format %H:%M or --date-format %M:%S"
            )
    return _as_array(matches)


def check_one_day(values: np.ndarray, name: str) -> None:
    """Warn of clock times that rise but for a drop at midnight, since the day is not written."""
    hours = values[~np.isnat(values)] / np.timedelta64(1, "h")
    steps = np.diff(hours)
    drops = steps[steps < 0]
    if not 0 < len(drops) < len(steps) or hours.min() < 0 or hours.max() > 24:
        return
    if drops.max() < -12 and steps.max() < 12:
        warn(
            f"the times in column {name!r} seem to pass midnight, and start again from zero there; "
            "write the date too, or count the hours on past 24"
        )


def is_time_format(form: str) -> bool:
    """Whether a format has no field of a date."""
    return set(re.findall(r"%.", form)) <= _DIRECTIVES.keys()


def in_format(cells: Sequence[str], form: str) -> np.ndarray:
    """Unlike `strptime`, it lets hours pass 23 and minutes 59."""
    if re.search(r"%[HIMS]%[HIMS]", form):
        fields = {field: part.replace(r"\d+", r"\d\d") for field, part in _DIRECTIVES.items()}
    else:
        fields = _DIRECTIVES
    parts = [fields.get(part) or re.escape(part) for part in re.split(r"(%.)", form)]
    pattern = re.compile("(?P<sign>-)?" + "".join(parts))
    matches = [pattern.fullmatch(cell) if len(cell) <= LONGEST_VALUE else None for cell in cells]
    if form in ("%H:%M", "%M:%S"):  # these settle the short cells; the full ones need no help
        matches = [found or _match(cell) for found, cell in zip(matches, cells, strict=True)]
    return _as_array(matches)


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > LONGEST_VALUE:
        return None
    patterns = (_CLOCK, _STOPWATCH) if ":" in cell else (_ISO, _WORDS)
    return patterns[0].fullmatch(cell) or patterns[1].fullmatch(cell)


def _as_array(matches: Sequence[re.Match[str] | None]) -> np.ndarray:
    seconds = np.array([_seconds(found) if found else np.nan for found in matches])
    valid = np.abs(seconds) < _LONGEST
    durations = np.full(len(seconds), np.timedelta64("NaT", "us"))
    durations[valid] = np.round(seconds[valid] * MICROSECONDS).astype("timedelta64[us]")
    return durations


def _seconds(found: re.Match[str]) -> float:
    parts = found.groupdict("")
    if parts.get("half"):
        hour = hour_of_day(int(parts.get("hours") or 0), parts["half"])
        parts["hours"] = "nan" if hour is None else str(hour)
    days = parts.get("days", "")
    if days.startswith("-") and "day" not in found[0]:  # only Python's days have their own sign
        parts |= {"days": days[1:], "sign": "-"}
    total = float(f"0.{parts.get('fraction', '')}")
    for field, size in _SECONDS.items():
        total += size * float(parts.get(field, "").replace(",", ".") or 0)
    return -total if parts["sign"] else total
