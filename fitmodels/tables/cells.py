"""What a single cell looks like, for finding the shape of a table."""

import re
from enum import Enum

from fitmodels.tables.dates import is_date
from fitmodels.tables.durations import is_duration
from fitmodels.tables.numbers import is_number
from fitmodels.tables.spelling import is_missing, tidy

_PLAIN_NUMBER = re.compile(r"-?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?")
_INFINITY = re.compile(r"[+-]?inf(?:inity)?", re.IGNORECASE)


class Kind(Enum):
    """A value is a number, a date or a duration."""

    GAP = 0
    VALUE = 1
    TEXT = 2


def is_value(cell: str) -> bool:
    """Whether a tidy cell looks like a number, a date or a duration."""
    if _PLAIN_NUMBER.fullmatch(cell):
        return True
    return is_number(cell) or is_date(cell) or is_duration(cell)


def kind(cell: str) -> Kind:
    """Of a cell as it was written."""
    if _PLAIN_NUMBER.fullmatch(cell):
        return Kind.VALUE
    cell = tidy(cell)
    if is_missing(cell) or _INFINITY.fullmatch(cell):
        return Kind.GAP
    return Kind.VALUE if is_value(cell) else Kind.TEXT
