"""Text tables. The first lines settle the dialect, and pandas parses the rest."""

import io
import re
import warnings
from bisect import bisect_left
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import pandas as pd

from fitmodels.tables import comments, date_formats, footers, numbers
from fitmodels.tables.cells import Kind, kind
from fitmodels.tables.columns import VOTING_COLUMNS, VOTING_ROWS, possible_marks
from fitmodels.tables.dates import is_date
from fitmodels.tables.dialect import SEP_LINE, Rows, find_delimiter, split, without_stray_quotes
from fitmodels.tables.head import HEAD_LINES, Head
from fitmodels.tables.layout import Layout, find_layout
from fitmodels.tables.options import Options
from fitmodels.tables.raw import Raw
from fitmodels.tables.source import as_utf8, check_cells
from fitmodels.tables.spelling import is_missing, key, tidy
from fitsolvers.errors import InputError

_EXACT_BYTES = 0 if tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1) else 10_000_000
"""Older pandas may miss a number's last bit, unless it is asked for a parser too slow for more."""
_HEAD_BYTES = 1 << 22
_FEWEST_LINES = 10
"""The head of a wide table ends at that size, once it has so many lines."""
_MOST_COMMENTS = 20_000
"""Lines at the top, beyond which --skip is needed."""
_NARROW = 50
"""Columns. A table with no more needs memory in proportion to its file, however empty it is."""
_EUROSTAT = re.compile(rb"[^\n\t]*\\(?:TIME_PERIOD|time|geo) *\t")
_FIRST_HALF = re.compile(r"-?\d+")
_SECOND_HALF = {",": re.compile(r"\d+|\d{3}\.\d+"), " ": re.compile(r"\d{3}(?:[.,]\d+)?")}
"""Of a number that is cut in two at its decimal comma, or between its thousands."""
_ADVICE = "see --delimiter, --header, --skip and --comment"


def read_text(
    text: bytes, name: str, options: Options, wanted: Sequence[str], texts: Sequence[str] | None
) -> Raw:
    """Columns in `texts`, or all if it is None, stay text."""
    text, guessed = as_utf8(text, options.encoding, list(wanted), name)
    text = _without_markup(text)
    head, offsets = _head(text, options)
    layout = find_layout(head, options.header, wanted, name)
    if not layout.has_header and options.comment is None:
        layout = _with_labelled_rows(head, layout)
    start = offsets[layout.start]
    size = len(text)
    text = _without_comments(text, start, head, layout, options.comment)
    removed = size - len(text)
    end, footer, doubts = _end(text, start, head, layout, options.footer, name)
    last = min(bisect_left(offsets, end + removed), layout.start + VOTING_ROWS)
    body = [row for row in head.rows[layout.start : last] if any(row)]
    names = list(layout.names)
    time = _time_after_date(names, body) if head.delimiter == " " else None
    if time is not None:
        names.insert(time, "")
    elif layout.has_header and _has_row_names(names, body, head, layout.start):
        doubts += _doubts_about_row_names(names, body, head, layout.start, name)
        names.insert(0, "")
    voters = (cell for row in body for cell in row[:VOTING_COLUMNS])
    marks = options.decimal or possible_marks(voters, ",." if head.delimiter == ";" else ".,")
    as_text = _needing_care(names, body, marks, head.delimiter, options, texts)
    width = max(len(names), *map(len, body), 1)
    if width > _NARROW:
        check_cells(width * text.count(b"\n", start, end), len(text), name)
    first_line = head.skipped + layout.start + 1
    stream = io.BytesIO(text[:end])
    stream.seek(start)
    try:
        frame = _parse(stream, width, head.delimiter, marks, as_text)
    except (pd.errors.ParserError, pd.errors.ParserWarning, pd.errors.EmptyDataError) as error:
        detail = str(error).strip()
        if found := re.search(r"in line (\d+)", detail):
            detail = f"line {int(found[1]) + first_line - 1} has more cells than the rest"
        raise InputError(f"{name} is not a table: {detail}; {_ADVICE}") from None
    frame = _within_the_names(frame, len(names), head.delimiter, first_line, name)
    if time is not None:
        frame[time - 1] = frame[time - 1].astype(object) + " " + frame.pop(time).astype(object)
        del names[time]
    doubts = (*layout.doubts, *doubts)
    return Raw(frame, names, first_line, layout.has_header, marks, guessed, footer, doubts)


def _without_markup(text: bytes) -> bytes:
    """A code fence; or the letters with which Eurostat flags a value as estimated or revised."""
    if re.match(rb"\s*```", text):
        return re.sub(rb"(?m)^```.*", b"", text)
    if _EUROSTAT.match(text):
        return re.sub(rb"(?m)(?<=[\d:]) @?[a-zA-Z]{1,4}(?=\t|$)", b"", text)
    return text


def _head(text: bytes, options: Options) -> tuple[Head, list[int]]:
    """The head, and the offset of each of its lines, with one more for its end."""
    stream, opening = io.BytesIO(text), comments.opening(options.comment)
    skipped = sum(1 for _ in zip(range(options.skip or 0), stream, strict=False))
    lines: list[str] = []
    offsets, at_top, size = [stream.tell()], 0, 0
    above = max((options.header or 0) - skipped, 0)
    for written in stream:
        line = written.decode(errors="replace").removesuffix("\n")
        lines.append(line)
        offsets.append(stream.tell())
        if len(lines) == at_top + 1 <= _MOST_COMMENTS and (opening.match(line) or not line.strip()):
            at_top += 1
        counted = len(lines) - max(at_top, above)
        size += len(line) if counted > 0 else 0
        if counted >= HEAD_LINES or (size > _HEAD_BYTES and counted >= _FEWEST_LINES):
            break
    notes = {i: line[at.end() :] for i, line in enumerate(lines) if (at := opening.match(line))}
    has_data = any(re.search(r"\d", line) for i, line in enumerate(lines) if i not in notes)
    if options.comment is None and not has_data:  # then every row begins like a comment
        notes = {i: note for i, note in notes.items() if i < at_top}
    plain = ["" if i in notes else line for i, line in enumerate(lines)]
    if options.comment:
        plain = [comments.remove_stated(line.encode(), options.comment).decode() for line in plain]
    plain = without_stray_quotes(plain)
    # A comment above the data may be the header, which shows the delimiter.
    last = next((i for i in notes if i + 1 not in notes), None)
    judged = [notes[i] if i == last else line for i, line in enumerate(plain)]
    delimiter = options.delimiter or find_delimiter(judged[max(above - 1, 0) :] or judged)
    if plain and SEP_LINE.fullmatch(plain[0]):
        delimiter, plain[0] = options.delimiter or find_delimiter(plain), ""
    rows = split(plain, delimiter, skipped + 1)
    if options.decimal == "," == delimiter and not options.delimiter and _is_one_column(rows):
        delimiter = ";"
        rows = split(plain, delimiter, skipped + 1)
    shown = [lines[i] if i in notes else line for i, line in enumerate(plain)]
    return Head(rows, shown, delimiter, notes, skipped), offsets


def _is_one_column(rows: Rows) -> bool:
    """One name above numbers with decimal commas."""
    filled = [row for row in rows if row]
    if len(filled) < 2 or len(filled[0]) > 1:
        return False
    return all(numbers.is_number(",".join(row), ",") for row in filled[1:])


def _without_comments(
    text: bytes, start: int, head: Head, layout: Layout, mark: str | None
) -> bytes:
    """From `start` on. Their lines stay, empty, so that the others keep their numbers."""
    if mark is not None:
        return text[:start] + comments.remove_stated(text[start:], mark)
    seen = (head.lines[i] for i in head.comments)
    return comments.remove_usual(text, start, seen, lambda line: _is_labelled(line, head, layout))


def _is_labelled(line: str, head: Head, layout: Layout) -> bool:
    """Whether a line that begins like a comment is a row, with a label such as #red."""
    shape = layout.shape
    if 0 in shape.numeric or (line.startswith("# ") and head.lines[0].startswith("#")):
        return False
    row = split([line], head.delimiter)[0]
    if len(row) != shape.width:
        return False
    kinds = {kind(row[j]) for j in shape.numeric}
    return Kind.TEXT not in kinds and (layout.has_header or Kind.VALUE in kinds)


def _with_labelled_rows(head: Head, layout: Layout) -> Layout:
    """Without a header, the first rows of data may have passed for comments."""
    start = layout.start
    while start - 1 in head.comments and _is_labelled(head.lines[start - 1], head, layout):
        start -= 1
    return layout._replace(start=start)


def _end(
    text: bytes, start: int, head: Head, layout: Layout, footer: int | None, name: str
) -> tuple[int, int, tuple[str, ...]]:
    """The offset at which the data ends; how much of the footer is above it; and any warning.

    Notes are cut before parsing, since they may have any number of cells.
    """
    lines: list[str] = []
    offsets = [len(text)]
    while offsets[-1] > start and len(lines) < min(footer or 0, HEAD_LINES) + footers.NOTE_LINES:
        begins = max(text.rfind(b"\n", start, offsets[-1] - 1) + 1, start)
        lines.append(text[begins : offsets[-1]].decode(errors="replace").rstrip("\n"))
        offsets.append(begins)
    whole = list(takewhile(lambda line: line.count('"') % 2 == 0, lines))
    rows = split(whole[::-1], head.delimiter)
    if footer is None:
        count = footers.count_notes(rows, layout.shape, head.delimiter == " ")
        return offsets[count], 0, (footers.about_notes(rows[-count:], name),) if count else ()
    filled = [back for back, row in enumerate(reversed(rows), 1) if any(row)][:footer]
    return offsets[filled[-1] if filled else 0], footer - len(filled), ()


def _time_after_date(names: list[str], body: Rows) -> int | None:
    """Between spaces, the place of a time that shares one name with the date before it."""
    if not body or any(len(row) != len(names) + 1 for row in body):
        return None
    first = body[0]
    places = (j for j in range(1, len(first)) if ":" in first[j])
    return next((j for j in places if is_date(f"{first[j - 1]} {first[j]}")), None)


def _has_row_names(names: list[str], body: Rows, head: Head, start: int) -> bool:
    """R writes no name above its row names, which are distinct words or whole numbers.

    Between commas, bare numbers could be the halves of decimals, unless they count the rows.
    """
    if not body or any(len(row) != len(names) + 1 for row in body):
        return False
    labels = [row[0] for row in body]
    if len(set(labels)) < len(labels) or not any(row[-1] for row in body):
        return False
    if _begins_quoted(head, start):
        return True
    if all(map(is_date, labels)):  # unless the first name is theirs, and the last cell has none
        return not date_formats.is_date_name(names[0])
    if all(kind(label) is Kind.TEXT for label in labels):
        return True
    if _count_rows(labels) and len(body) > 2:
        return True
    return head.delimiter != "," and all(map(str.isdecimal, labels))


def _doubts_about_row_names(
    names: list[str], body: Rows, head: Head, start: int, name: str
) -> tuple[str, ...]:
    """Bare labels may be data, in rows with a cell too many: an unnamed one, or half a number."""
    if _begins_quoted(head, start):
        return ()
    labels = [row[0] for row in body]
    tail = _SECOND_HALF.get(head.delimiter)
    is_cut = tail is not None and any(
        all(_FIRST_HALF.fullmatch(row[j - 1]) and tail.fullmatch(row[j]) for row in body)
        for j in range(2, len(names) + 1)
    )
    if is_cut:
        cause = f"if {head.delimiter!r} also stands within numbers, quote them"
    elif _count_rows(labels) or kind(labels[0]) is Kind.TEXT:
        return ()
    else:
        cause = "if it is the last column that lacks a name, give it one"
    return (
        f"the header of {name} is one name short, so the first column is read as row labels, "
        f"and the second as {names[0]!r}; {cause}",
    )


def _begins_quoted(head: Head, start: int) -> bool:
    return next(line for line in head.lines[start:] if line.strip()).lstrip()[0] == '"'


def _count_rows(labels: list[str]) -> bool:
    return any(labels == [str(first + i) for i in range(len(labels))] for first in (0, 1))


def _needing_care(
    names: list[str],
    body: Rows,
    marks: str,
    delimiter: str,
    options: Options,
    texts: Sequence[str] | None,
) -> set[int]:
    """The places of the columns that pandas must not read as numbers."""
    if texts is None or options.decimal == "," == delimiter:
        return set(range(len(names)))
    keys = {key(word) for word in texts}
    places = {j for j, word in enumerate(names) if key(word) in keys}
    is_unsure = marks == ",." or marks == delimiter == ","
    for j, word in enumerate(names):
        cells = [row[j] for row in body if j < len(row) and not is_missing(row[j])]
        if options.formats and options.format_for(word, [tidy(cell) for cell in cells]):
            places.add(j)
        if any(map(date_formats.may_be_month, cells[:1])):
            places.add(j)
        if is_unsure and any(map(numbers.is_ambiguous, cells)):
            places.add(j)
    return places


def _parse(
    stream: io.BytesIO, width: int, delimiter: str, marks: str, as_text: set[int]
) -> pd.DataFrame:
    start = stream.tell()
    settings: dict[str, Any] = {
        "sep": r"\s+" if delimiter == " " else delimiter,
        "decimal": "," if marks == "," != delimiter else ".",
        "names": range(width),
        "index_col": False,
        "skipinitialspace": True,
        "skip_blank_lines": False,
        "keep_default_na": False,
        "na_values": [""],
    }
    if stream.seek(0, io.SEEK_END) < _EXACT_BYTES:
        settings["float_precision"] = "round_trip"

    def read(texts: set[int]) -> pd.DataFrame:
        stream.seek(start)
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)  # it would drop cells
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(stream, dtype=dict.fromkeys(texts, str) or None, **settings)

    frame = read(as_text)
    # pandas parses in chunks. A column half read as numbers would hide its marks and units.
    objects = [j for j, dtype in enumerate(frame.dtypes) if pd.api.types.is_object_dtype(dtype)]
    mixed = {j for j in objects if pd.api.types.infer_dtype(frame[j]).startswith("mixed")}
    return read(as_text | mixed) if mixed else frame


def _within_the_names(
    frame: pd.DataFrame, count: int, delimiter: str, first_line: int, name: str
) -> pd.DataFrame:
    """The named columns. A cell beyond them is an error."""
    if frame.shape[1] > count and (extra := frame.iloc[:, count:].notna().any(axis=1)).any():
        raise InputError(
            f"line {extra.idxmax() + first_line} of {name} has more cells than the header has "
            f"names; {_ADVICE}"
        )
    if frame.shape[1] > count:
        frame = frame.iloc[:, :count]
    if delimiter == " " and count and (short := frame[0].notna() & frame[count - 1].isna()).any():
        frame = frame.astype(object)
        frame[short] = "(a short row)"  # spaces do not show which of its cells is missing
    return frame
