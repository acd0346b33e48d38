"""The time of day and the zone that follow a date."""

import re
from typing import NamedTuple

MICROSECONDS = 1_000_000
"""In a second. Every time is counted in them."""
HALF_DAY = r"[AaPp]\.? ?[Mm]\b\.?"

_ZONE = (
    r"(?: ?(?P<zone>Z|[A-Z]{3,5}|utc)\b)?"
    r"(?: ?(?P<sign>[+-])(?P<east>\d\d?)(?::?(?P<east_minutes>\d\d))?(?!\d)(?: [A-Z]{3,5}\b)?)?"
    r"(?: \([^()]*\))?(?: Uhr)?"
)
_TIMES = tuple(
    re.compile(rf"{pattern}(?: ?(?P<half>{HALF_DAY}))?{_ZONE}")
    for pattern in (
        r"(?:(?<=\d)[Tt]|[ ,_-]{1,3}|(?<=\d{4}):)(?:at |um |à )?"
        r"(?P<hour>\d\d?)[:h](?P<minute>\d\d?)"
        r"(?::(?P<second>\d\d?)(?:[.,](?P<fraction>\d+)|:(?P<thousandths>\d{3}))?)?(?![:\d])",
        r"(?<=\d)[ T](?P<hour>\d\d?)\.(?P<minute>\d\d)(?:\.(?P<second>\d\d))?(?![.\d])",
        r"(?<=\d)[ T](?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)(?![.\d])",
        r"(?<=[-/.]\d\d)[ T](?P<hour>\d\d)(?P<minute>\d\d)?(?=Z?$)",
        rf"(?<=\d) (?P<hour>\d\d?)(?= ?{HALF_DAY})",
    )
)
_HOURS_EAST = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **{"WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3},
    **{"HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8, "HST": -10},
}
"""CST, IST and BST are absent: each names several zones in common use."""


class Stamp(NamedTuple):
    """A date's text, the microseconds from its midnight in UTC, and a zone that is not known."""

    date: str
    time: int = 0
    unknown_zone: str = ""


def split_time(cell: str) -> Stamp:
    """A cell without a valid time is all date."""
    found = next(filter(None, (pattern.search(cell) for pattern in _TIMES)), None)
    if found is None:
        return Stamp(cell)
    parts = found.groupdict("")
    hour = hour_of_day(int(parts["hour"]), parts["half"])
    minute = int(parts.get("minute") or 0)
    second = int(parts.get("second") or 0)
    if hour is None or minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
        return Stamp(cell)
    zone = parts["zone"].upper()
    if parts["sign"]:
        east = 60 * int(parts["east"]) + int(parts["east_minutes"] or 0)
        east, zone = (east if parts["sign"] == "+" else -east), ""
    else:
        east = 60 * _HOURS_EAST.get(zone, 0)
    fraction = parts.get("fraction") or parts.get("thousandths") or ""
    time = (3600 * hour + 60 * (minute - east) + second) * MICROSECONDS
    time += int(fraction[:6].ljust(6, "0"))
    date = f"{cell[: found.start()]} {cell[found.end() :].strip()}".strip()
    return Stamp(date, time, "" if zone in _HOURS_EAST else zone)


def hour_of_day(hour: int, half: str | None) -> int | None:
    """From a 12-hour clock, if `half` is AM or PM. None if that clock has no such hour."""
    if not half:
        return hour
    return hour % 12 + (12 if half[0] in "Pp" else 0) if hour <= 12 else None
