"""The days that one written date can stand for. A month or a quarter is its first day."""

import re
import unicodedata
from datetime import date
from functools import lru_cache
from typing import NamedTuple

ORDERS = ("dmy", "mdy", "ymd")
LIKELY_YEARS = range(1800, 2200)
"""Where only its size shows that a number is a year, it must be one of these."""

_LANGUAGES = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janner feber mrz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januari februari mrt april maj juni juli augusti september oktober november desember",
    "sty lut mar kwi maj cze lip sie wrz paz lis gru",
    "январь февраль март апрель маи июнь июль август сентябрь октябрь ноябрь декабрь",
    "января февраля марта апреля мая июня июля августа сентября октября ноября декабря",
)
_MONTHS = {
    word[:length]: month
    for language in _LANGUAGES
    for month, word in enumerate(language.split(), 1)
    for length in range(3, len(word) + 1)
    if word[:length] != "jui"  # juin or juillet
}
_WEEKDAY = re.compile(
    r"^(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|"
    r"(?:mon|diens|donners|frei|sams|sonn)tag|mittwoch|mo|di|mi|do|fr|sa|so|"
    r"(?:lun|mar|mercre|jeu|vendre|same)di|dimanche|lunes|martes|miercoles|jueves|viernes|"
    r"sabado|domingo)[., ]+"
)
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b| (?:of|de)(?= )| ?(?:г\.?|utc|z)$")
_EAST_ASIAN = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월](?: ?(\d\d?) ?[日일])?")
_NUMERIC = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_SPELLED = re.compile(
    r"(?:(\d{4}|\d\d?)[-/., ]*)?([^\W\d_]{3,})[-/.,' ]*(?:(\d\d?)[-/.,' ]+)?(\d*)"
)
_PERIODS = tuple(
    re.compile(pattern)
    for pattern in (
        r"(?P<year>\d{4})[-/: ]?(?P<kind>[qtkhsmw])(?P<place>\d\d?)(?:[-d](?P<day>\d\d?))?",
        r"(?P<kind>[qtkhsw])(?P<place>\d\d?)[-/ ]+(?P<year>\d{4})",
        r"(?P<kind>q)(?P<place>\d)[-/ ']+(?P<year>\d\d)",
        r"(?P<place>\d)[. ]*(?P<kind>q)(?:uarter|uartal|tr)?[-/ ']*(?P<year>\d{4}|\d\d)",
        r"(?P<year>\d{4})(?P<kind>-)(?P<place>\d\d)",
        r"(?P<year>(?:18|19|20|21)\d\d)(?P<kind>[-/])(?P<place>\d\d?)",
        r"(?P<place>\d\d?)(?P<kind>[-/])(?P<year>(?:18|19|20|21)\d\d)",
    )
)
_MONTHS_IN = {"q": 3, "t": 3, "k": 3, "h": 6, "s": 6}
"""Quarters, also as trimestres and kwartalen; and halves, also as semesters."""


class Day(NamedTuple):
    """`year` is as written, so it may lack its century."""

    year: str
    month: int
    day: int


class Readings(NamedTuple):
    """The day for each order in which a date is valid.

    Attributes
    ----------
    style : str
        The separator of three numbers; "name-number" or "number-name" for a month beside one short
        number, which may be a year or a day; otherwise empty.
    """

    days: dict[str, Day]
    style: str = ""


@lru_cache(maxsize=4096)
def readings(text: str) -> Readings | None:
    """None unless the text has the form of a date, without a time."""
    if found := _EAST_ASIAN.fullmatch(text):
        return _plainly(found[1], int(found[2]), int(found[3] or 1))
    letters = unicodedata.normalize("NFD", text.lower())
    text = "".join(c for c in letters if not unicodedata.combining(c))
    text = _FILLER.sub("", _WEEKDAY.sub("", text)).strip(", ")
    if found := _NUMERIC.fullmatch(text):
        return _numeric(*found.groups())
    if (found := _SPELLED.fullmatch(text)) and found[2] in _MONTHS:
        return _spelled(found[1], _MONTHS[found[2]], found[3], found[4])
    for pattern in _PERIODS:
        if found := pattern.fullmatch(text):
            return _period(**found.groupdict())
    return None


def _numeric(first: str, separator: str, middle: str, last: str) -> Readings | None:
    if len(first) == 4:
        return _plainly(first, int(middle), int(last))
    days = {
        "dmy": Day(last, int(middle), int(first)),
        "mdy": Day(last, int(first), int(middle)),
        "ymd": Day(first, int(middle), int(last)),
    }
    return _valid(days, separator) if len(last) > 1 else None


def _spelled(first: str | None, month: int, middle: str | None, last: str) -> Readings | None:
    if len(last) > 4 or (middle and (first or not last)):
        return None
    if middle:
        return _plainly(last, month, int(middle))
    if first and last:
        day_first = Day(last, month, int(first))
        year_first = Day(first, month, int(last))
        if 4 in (len(first), len(last)):
            return _plainly(*(year_first if len(first) == 4 else day_first))
        return _valid({"dmy": day_first, "mdy": day_first, "ymd": year_first})
    number = first or last
    if len(number) == 4:
        return _plainly(number, month, 1)
    if len(number) in (1, 2):
        days = dict.fromkeys(ORDERS, Day(number, month, 1))
        return Readings(days, "number-name" if first else "name-number")
    return None


def _period(year: str, kind: str, place: str, day: str | None = None) -> Readings | None:
    if kind != "w":
        return _plainly(year, (int(place) - 1) * _MONTHS_IN.get(kind, 1) + 1, int(day or 1))
    try:
        start = date.fromisocalendar(int(year), int(place), int(day or 1))
    except ValueError:
        return None
    return _plainly(f"{start.year:04}", start.month, start.day)


def _plainly(year: str, month: int, day: int) -> Readings | None:
    return _valid(dict.fromkeys(ORDERS, Day(year, month, day)))


def _valid(days: dict[str, Day], style: str = "") -> Readings | None:
    days = {order: day for order, day in days.items() if _exists(day)}
    return Readings(days, style) if days else None


def _exists(day: Day) -> bool:
    try:
        date(int(day.year) + (2000 if len(day.year) == 2 else 0), day.month, day.day)
    except ValueError:
        return False
    return len(day.year) in (2, 4)
