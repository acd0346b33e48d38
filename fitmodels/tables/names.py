"""What a row above the data says: names, names that are numbers, or units."""

import re

import numpy as np

from fitmodels.tables import units
from fitmodels.tables.cells import Kind
from fitmodels.tables.dates import is_date
from fitmodels.tables.days import LIKELY_YEARS
from fitmodels.tables.dialect import DELIMITERS, split
from fitmodels.tables.head import Head, Shape
from fitmodels.tables.spelling import is_missing, tidy
from fitsolvers.errors import InputError

_COMPARED_ROWS = 20
"""So many rows of data show whether a row of numbers is unlike them."""
_LONGEST_STEP = 10
"""Between years that name columns: a census is taken every ten."""
_MANY_NAMES = 6
"""So many numbers are in order by chance once in 360 rows."""


def names_in(head: Head, i: int, width: int) -> list[str]:
    """The names that a row or a comment gives to so many columns, as nearly as it can."""
    if i not in head.comments:
        return _fitted(head.rows[i], head.lines[i], head.delimiter, width)
    line, text = head.lines[i].strip(), head.comments[i]
    attempts = [(text, head.delimiter)]
    if head.delimiter != " ":
        attempts.append((line, head.delimiter))
    if _is_mark_in_a_name(head, i):
        attempts.reverse()
    attempts[1:1] = [(attempts[0][0], other) for other in DELIMITERS if other in text.strip()]
    found = [_fitted(_cells(text, mark), text, mark, width) for text, mark in attempts]
    return next((names for names in found if len(names) == width), found[0])


def _is_mark_in_a_name(head: Head, i: int) -> bool:
    """As in "% fat", "# of rooms", a column named "#", or "#n" beside "n"."""
    text = head.comments[i]
    if head.lines[i].lstrip()[0] == "%" and not (i and head.lines[i - 1].lstrip()[:1] == "%"):
        return True
    first, *others = text.strip(" ").split(head.delimiter)
    return not first or text.startswith(" of ") or first in others


def _cells(text: str, delimiter: str) -> list[str]:
    try:
        return split([text.strip(" ")], delimiter)[0]
    except InputError:
        return []


def _fitted(names: list[str], line: str, delimiter: str, width: int) -> list[str]:
    """Between spaces, a name may hold a space, have its unit after it, or follow a label."""
    if delimiter != " " or len(names) <= width:
        return names
    if names[0].endswith(":") and len(names) == width + 1:
        return names[1:]
    attempts = (
        re.split(r"\s{2,}|\t", line.strip()),
        re.split(r"\s+(?![(\[])", " ".join(names)),
        re.split(r"\s*[,;]\s*", line.strip()),
    )
    return next((attempt for attempt in attempts if len(attempt) == width), names)


def are_numeric_names(head: Head, shape: Shape, i: int) -> bool:
    """Whether a row's values are years, dates or a scale such as wavelengths, unlike the data."""
    places = [j for j, kind in enumerate(head.kinds[i]) if kind is Kind.VALUE]
    below = [k for k in shape.rows if k > i][:_COMPARED_ROWS]
    if not places or not below:
        return False

    def cells(k: int) -> list[str]:
        return [tidy(head.rows[k][j]) if j < len(head.rows[k]) else "" for j in places]

    if all(map(is_date, cells(i))):
        return len(places) > 1 and not any(is_date(cell) for k in below for cell in cells(k))
    labels = np.array([_float(cell) for cell in cells(i)])
    has_word = Kind.TEXT in head.kinds[i] or (head.rows[i][0] == "" and 0 in shape.filled)
    data = np.array([[_float(cell) for cell in cells(k)] for k in below])
    if np.isnan(labels).any() or np.isnan(data).all() or len(set(labels)) < len(labels):
        return False
    if _number_the_columns(head, shape, i, labels):
        return True
    return _are_years(labels, data, has_word) or _are_a_scale(labels, data, has_word)


def _number_the_columns(head: Head, shape: Shape, i: int, labels: np.ndarray) -> bool:
    """1, 2, 3 or 0, 1, 2, with nothing above the row labels: a plate of wells, or a matrix."""
    row = head.rows[i]
    is_corner_empty = len(row) == shape.width - 1 or (row[0] == "" and 0 in shape.filled)
    is_whole_row = len(labels) == min(shape.width - 1, len(head.kinds[i]) - (row[0] == ""))
    is_count = len(labels) > 1 and labels[0] in (0, 1) and (np.diff(labels) == 1).all()
    return bool(is_corner_empty and is_whole_row and is_count)


def _are_years(labels: np.ndarray, data: np.ndarray, has_word: bool) -> bool:
    if not np.isin(labels, LIKELY_YEARS).all():
        return False
    if len(labels) == 1:
        return has_word and _stand_apart(labels, data)
    are_years = np.isin(data, LIKELY_YEARS)
    are_common = (are_years.all(axis=1) if has_word else are_years.all(axis=0)).any()
    return not are_common and bool(np.diff(np.sort(labels)).max() <= _LONGEST_STEP)


def _are_a_scale(labels: np.ndarray, data: np.ndarray, has_word: bool) -> bool:
    steps = np.diff(labels)
    if len(labels) < 3 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    is_even = np.allclose(steps, steps[0])
    is_long = len(labels) >= _MANY_NAMES
    if _stand_apart(labels, data):
        return is_even or is_long or (has_word and not (labels % 1).any())
    others_are_even = np.isclose(np.diff(data, 2), 0).all(axis=1).any()
    return is_even and is_long and not others_are_even and labels.min() > 1


def _stand_apart(labels: np.ndarray, data: np.ndarray) -> bool:
    low, high = np.nanmin(data), np.nanmax(data)
    return bool(labels.min() > high + (high - low) or labels.max() < low / 2)


def _float(cell: str) -> float:
    is_plain = re.fullmatch(r"-?(?:\d{1,20}(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d\d?)?", cell)
    return float(cell.replace(",", ".")) if is_plain else np.nan


def are_units(row: list[str]) -> bool:
    """Whether every filled cell is a unit, or stands for none."""
    cells = [tidy(cell) for cell in row if cell != "1" and not is_missing(cell)]
    return bool(cells) and all(map(units.describes_a_column, cells))
