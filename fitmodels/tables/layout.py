"""Finds the delimiter and the header from a table's first rows.

`csv.Sniffer` is misled by titles, decimal commas and single columns, so each delimiter is tried
with the csv module, and judged by how regular and how numeric the rows come out.
"""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fitmodels.inputs import whole_number
from fitmodels.tables.cells import MISSING, is_value, tidy
from fitsolvers.errors import InputError
from fitsolvers.options import one_of

Rows = list[list[str]]
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass
class Options:
    """See `fitmodels.read_table`."""

    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None
    header: int | None = None
    footer: int | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        self.delimiter = _DELIMITERS.get(self.delimiter or "", self.delimiter)
        if self.delimiter is not None and not re.fullmatch(r"[ -!#-~\t]", str(self.delimiter)):
            raise InputError(
                f"delimiter must be one character, tab or space, got {self.delimiter!r}"
            )
        one_of("decimal", self.decimal, (".", ",", None))
        one_of("dates", self.dates, ("dmy", "mdy", None))
        whole_number("header", self.header or 0, 0)
        whole_number("footer", self.footer or 0, 0)
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"unknown encoding {self.encoding!r}") from None


class Layout(NamedTuple):
    """The column names, and the row, from 0, at which the data starts."""

    names: list[str]
    start: int
    has_header: bool = True


def key(name: str) -> str:
    """Equal for names that differ in case, spacing or the form of their accents."""

    return " ".join(tidy(unicodedata.normalize("NFC", name)).casefold().split())


def split(lines: Sequence[str], delimiter: str) -> tuple[Rows, list[int]]:
    """The rows, and the line on which each begins, with one more for the end."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader, rows, starts = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), [], [0]
    try:
        for row in reader:
            rows.append([cell.strip() for cell in row])
            starts.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not a row of a table: {error}") from None
    return rows, starts


def find_delimiter(lines: Sequence[str]) -> str:
    """The one that Excel's ``sep=`` line names, or else the most convincing."""
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):
        return hint[1]

    def merit(delimiter: str) -> float:
        rows = [row for row in split(lines, delimiter)[0] if any(row)][-40:]
        if not rows or (width := _usual_width(rows)) < 2:
            return 0.0
        if delimiter == " " and all(
            is_value(" ".join(row)) and ":" in row[-1] for row in rows[1:] or rows
        ):
            return 0.0  # one column of dates with times
        cells = [tidy(cell) for row in rows for cell in row[:50] if cell]
        numeric = sum(map(is_value, cells)) / max(len(cells), 1)
        regular = sum(len(row) == width for row in rows) / len(rows)
        # Spaces also occur within text and dates, and commas within numbers.
        return regular + numeric + {"\t": 0.5, ";": 0.45, "|": 0.3, ",": 0.2}.get(delimiter, 0.0)

    return max((",", "\t", ";", "|", " "), key=merit)


def find_header(rows: Rows, header: int | None, wanted: Sequence[str], name: str) -> Layout:
    """What is above the header is a title. A wanted name shows which of several rows it is."""
    filled = [i for i, row in enumerate(rows) if any(row)]
    if not filled:
        raise InputError(f"{name} is empty")
    width = _usual_width([rows[i] for i in filled])
    numbered = Layout([str(j + 1) for j in range(width)], filled[0], False)
    if header is not None:
        if header > len(rows):
            raise InputError(f"{name} has no line {header} to be its header")
        return Layout(rows[header - 1], header) if header else numbered
    kinds = {i: [_kind(cell) for cell in rows[i][:200]] for i in filled}
    later = [kinds[i] for i in filled[len(filled) // 2 :]]
    numeric = [j for j in range(min(width, 200)) if sum(r[j] for r in later if j < len(r)) > 0]

    def marks(i: int) -> set[int]:
        return {kinds[i][j] if j < len(kinds[i]) else 0 for j in numeric}

    def is_data(i: int) -> bool:
        return 1 in marks(i) and -1 not in marks(i) and len(rows[i]) >= width

    if not numeric:
        first = next(i for i in filled if len(rows[i]) >= width)
        return Layout(rows[first], first + 1)
    pairs = zip(filled, [*filled[1:], filled[-1]], strict=True)
    body = next((i for i, after in pairs if is_data(i) and is_data(after)), len(rows))
    keys, candidates, after_data = {key(word) for word in wanted if not is_value(word)}, {}, False
    seen_data = False
    for i, row in enumerate(rows[:body]):
        after_data = any(row) and (after_data or is_data(i))
        texts = {key(cell) for cell in row if _kind(cell) < 0}
        wide = (
            len(row) >= width - 1 and (2 * sum(map(bool, row)) > width or row[0] == "")
            if row
            else False
        )
        # Below a row of numbers, only a gap and a row without any can begin another table.
        apart = not after_data and (1 not in marks(i) if any(row) and seen_data else True)
        seen_data = seen_data or after_data
        if texts & keys or (any(row) and -1 in marks(i) and wide and apart):
            candidates[i] = len(texts & keys), len(texts), i > 0 and not any(rows[i - 1]), -i
    if candidates:
        line = max(candidates, key=candidates.__getitem__)
        return Layout(rows[line], line + 1)
    start = next((i for i in filled if 1 in marks(i) and len(rows[i]) >= width), filled[0])
    return numbered._replace(start=start)


def _usual_width(rows: Rows) -> int:
    counts = Counter(map(len, rows[len(rows) // 2 :]))
    return max(counts, key=lambda width: (counts[width], width))


def _kind(cell: str) -> int:
    """1 for a value, 0 for a gap and −1 for text."""
    cell = tidy(cell)
    return 0 if cell.lower() in MISSING else 1 if is_value(cell) else -1
