"""Splits lines into cells, and finds the delimiter.

`csv.Sniffer` is misled by titles, decimal commas and single columns, so each delimiter is tried
with the csv module, and judged by how regular and how numeric the rows come out.
"""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import groupby

from fitmodels.tables.cells import is_value
from fitmodels.tables.spelling import tidy
from fitsolvers.errors import InputError

Rows = list[list[str]]

SEP_LINE = re.compile(r'"?sep=(.)"?\s*')
_FAVOUR = {",": 0.2, "\t": 0.5, ";": 0.45, "|": 0.3, " ": 0.0}
"""Spaces also occur within text and dates, and commas within numbers."""
DELIMITERS = tuple(_FAVOUR)
_FAVOUR_NAMES = 0.25
"""For one name to each column: enough for spaces to win where the commas are decimal."""
_NO_DIGITS = str.maketrans("", "", "0123456789")
_JUDGED_ROWS = 40
_JUDGED_CELLS = 50
_JUDGED_CHARACTERS = 200
"""Of a table, a row and a line: enough to judge by, whatever their sizes."""


def split(lines: Sequence[str], delimiter: str, first_line: int = 1) -> Rows:
    """A row for each line. Those into which a quoted cell runs on are empty."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: Rows = []
    try:
        for row in reader:
            rows.append([cell.strip() for cell in row])
            rows += [[] for _ in range(reader.line_num - len(rows))]
    except csv.Error as error:
        line = reader.line_num + first_line - 1
        raise InputError(f"line {line} is not a row of a table: {error}") from None
    return rows


def without_stray_quotes(lines: Sequence[str]) -> list[str]:
    """A quote that prose opens and never closes would swallow the table below it."""
    unpaired = [i for i, line in enumerate(lines) if line.count('"') % 2]
    kept = list(lines)
    if len(unpaired) == 1:
        kept[unpaired[0]] = kept[unpaired[0]].replace('"', "")
    return kept


def usual_width(rows: Rows) -> int:
    """The commonest count of cells in the later half."""
    counts = Counter(map(len, rows[len(rows) // 2 :]))
    return max(counts, key=lambda width: (counts[width], width))


def find_delimiter(lines: Sequence[str]) -> str:
    """The one that Excel's ``sep=`` line names, or else the most convincing."""
    if lines and (hint := SEP_LINE.fullmatch(lines[0])) and hint[1] != '"':
        return hint[1]
    judged = _most_numeric([line for line in lines if line.strip(" \t,;")])
    return max(DELIMITERS, key=lambda delimiter: _merit(judged, delimiter))


def _most_numeric(lines: list[str]) -> list[str]:
    """The end of the stretch that is richest in digits, with the line above it if it is short."""
    shares = [_share_of_digits(line) for line in lines]
    stretches = [list(group) for _, group in groupby(range(len(lines)), lambda i: shares[i] > 0)]
    best = max(stretches, key=lambda stretch: sum(shares[i] for i in stretch), default=[0])
    if sum(line.count('"') % 2 for line in lines) > 1 or len(best) < 2:
        return lines[-_JUDGED_ROWS:]  # cells may span lines
    return lines[max(best[0] - 1, 0) : best[-1] + 1][-_JUDGED_ROWS:]


def _share_of_digits(line: str) -> float:
    start = "".join(line[:_JUDGED_CHARACTERS].split())
    return (len(start) - len(start.translate(_NO_DIGITS))) / max(len(start), 1)


def _merit(lines: list[str], delimiter: str) -> float:
    try:
        rows = [row for row in split(lines, delimiter) if any(row)]
    except InputError:
        return 0.0
    if not rows or (width := usual_width(rows)) < 2:
        return 0.0
    if delimiter == " " and _is_one_column(rows, width):
        return 0.0
    cells = [tidy(cell) for row in rows for cell in row[:_JUDGED_CELLS] if cell]
    numeric = sum(map(is_value, cells)) / max(len(cells), 1)
    regular = sum(len(row) == width for row in rows) / len(rows)
    has_names = len(rows[0]) == width and not any(map(is_value, rows[0][:_JUDGED_CELLS]))
    if delimiter != " ":  # quoted cells between spaces, as R writes them, are left in one
        regular -= sum('" "' in row[0] for row in rows) / len(rows)
    return regular + numeric + _FAVOUR[delimiter] + (_FAVOUR_NAMES if has_names else 0.0)


def _is_one_column(rows: Rows, width: int) -> bool:
    """Values that hold spaces, such as dates with times."""
    body = rows[1:] or rows
    if not all(is_value(tidy(" ".join(row))) for row in body):
        return False
    has_times = all(":" in row[-1] for row in body)
    return has_times or (len(rows[0]) != width and not all(map(is_value, body[-1])))
