"""From bytes to a frame of raw cells, for each format."""

import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from fitmodels.tables import cells
from fitmodels.tables.layout import Layout, Options, Rows, find_delimiter, find_header, key, split
from fitmodels.tables.source import as_utf8, check_size
from fitsolvers.errors import FitError, InputError

_SAMPLE_LINES = 120
_EXACT_BYTES = 0 if tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1) else 10_000_000
"""Older pandas may miss a number's last bit, unless it is asked for a parser too slow for more."""


class Raw(NamedTuple):
    """Columns by place, and rows by their count from 0 below the header.

    Attributes
    ----------
    first_line : int or None
        The file's line, from 1, that holds row 0.
    marks : str
        The decimal marks that are possible, the likelier first.
    guessed : str
        The code page, if it is a guess.
    """

    frame: pd.DataFrame
    names: list[str]
    first_line: int | None
    has_header: bool = True
    marks: str = ".,"
    guessed: str = ""


def parse(
    raw: bytes, name: str, options: Options, wanted: Sequence[str], texts: Sequence[str] | None
) -> Raw:
    """The format is told by the content. Columns in `texts`, or all if it is None, stay text."""
    is_parquet, is_sheet = raw[:4] == b"PAR1", raw[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    if options.sheet is not None and not is_sheet:
        raise InputError(f"--sheet does not apply: {name} is not a spreadsheet")
    if not (is_parquet or is_sheet):
        return _text(raw, name, options, wanted, texts)
    try:
        return _parquet(raw, name) if is_parquet else _spreadsheet(raw, name, options, wanted)
    except (FitError, MemoryError):
        raise
    except Exception as error:  # each reader has errors of its own for a damaged file
        kind = "Parquet" if is_parquet else "a spreadsheet"
        raise InputError(f"cannot read {name} as {kind}: {error}") from error


def _text(
    raw: bytes, name: str, options: Options, wanted: Sequence[str], texts: Sequence[str] | None
) -> Raw:
    raw, guessed = as_utf8(raw, options.encoding, list(wanted), name)
    if raw.lstrip()[:3] == b"```":
        raw = re.sub(rb"(?m)^```.*", b"", raw)
    count = _SAMPLE_LINES + (options.header or 0)
    head = raw[: 1 << 22].split(b"\n", count)[:count]
    lines = [line.decode(errors="replace") for line in head]
    delimiter = options.delimiter or find_delimiter(lines)
    rows, starts = split(_without_comments(lines), delimiter)
    if _is_one_column(rows, options, delimiter):
        rows, starts = split(lines, delimiter := ";")
    layout = find_header(rows, options.header, wanted, name)
    names, body = _with_row_names(layout, rows), rows[layout.start :]
    if delimiter == " " and layout.has_header:  # aligned names may hold single spaces
        spaced = re.split(r"\s{2,}", lines[starts[layout.start] - 1].strip())
        names = spaced if len(spaced) == max(map(len, body), default=0) < len(names) else names
    votes = cells.decimal_marks(cells.tidy(cell) for row in body for cell in row[:50])
    marks = (
        options.decimal
        or "".join(mark for mark in votes if votes[mark])
        or (",." if delimiter == ";" else ".,")
    )
    unsure = {j for row in body for j, cell in enumerate(row) if cells.is_ambiguous(cell)}
    as_text = unsure if marks == ",." or (marks == delimiter == ",") else set()
    as_text |= {j for j, word in enumerate(names) if texts is None or key(word) in map(key, texts)}
    skipped = starts[layout.start]
    stream = io.BytesIO(raw)
    stream.seek(sum(len(line) + 1 for line in head[:skipped]))
    width = max(len(names), *map(len, body), 1)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)  # it would drop cells
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                stream,
                sep=r"\s+" if delimiter == " " else delimiter,
                decimal="," if marks == "," != delimiter else ".",
                dtype=str if options.decimal == "," == delimiter else dict.fromkeys(as_text, str),
                names=range(width),
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=[""],
                low_memory=marks != ",",  # a column half parsed would mix its marks
                **{"float_precision": "round_trip"} if len(raw) <= _EXACT_BYTES else {},
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning, pd.errors.EmptyDataError) as error:
        found = re.search(r"in line (\d+)", str(error))
        detail = f"line {int(found[1]) + skipped} has more cells than the rest" if found else error
        raise InputError(f"{name} is not a table: {detail}; see --delimiter and --header") from None
    extra = frame.iloc[:, len(names) :].notna().any(axis=1)
    if extra.any():
        raise InputError(
            f"line {extra.idxmax() + skipped + 1} of {name} has more cells than the header has "
            "names; see --delimiter and --header"
        )
    if (
        delimiter == " "
        and (short := frame.iloc[:, 0].notna() & frame[len(names) - 1].isna()).any()
    ):
        frame = frame.astype(object)
        frame[short] = "(a short row)"  # spaces do not show which of its cells is missing
    return Raw(frame.iloc[:, : len(names)], names, skipped + 1, layout.has_header, marks, guessed)


def _without_comments(lines: list[str]) -> list[str]:
    """Of the comments at the top, the one right above the numbers may be the header."""
    count = next((i for i, line in enumerate(lines) if not re.match(r"#+ (?!of )|sep=.$", line)), 0)
    kept = [""] * count
    if count and re.match(r"\s*[-+.]?\d", lines[count]) and lines[count - 1][0] == "#":
        kept[-1] = lines[count - 1].lstrip("# ")
    return kept + lines[count:]


def _is_one_column(rows: Rows, options: Options, delimiter: str) -> bool:
    """One name above numbers with decimal commas."""
    filled = [row for row in rows if row]
    if options.delimiter or delimiter != "," or len(filled) < 2 or len(filled[0]) > 1:
        return False
    return options.decimal == "," and all(
        cells.NUMBER[","].fullmatch(",".join(r)) for r in filled[1:]
    )


def _with_row_names(layout: Layout, rows: Rows) -> list[str]:
    """R writes no name above its row numbers."""
    body = [row for row in rows[layout.start :] if row]
    counted = all(
        row[0] == str(i) and len(row) == len(layout.names) + 1 and row[-1]
        for i, row in enumerate(body, 1)
    )
    return ["", *layout.names] if counted and len(body) > 2 else layout.names


def _parquet(raw: bytes, name: str) -> Raw:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(raw))
    groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
    cells_held = file.metadata.num_rows * file.metadata.num_columns
    check_size(max(sum(group.total_byte_size for group in groups), 4 * cells_held), name)
    frame = file.read().to_pandas()
    frame = frame.reset_index(drop=not any(frame.index.names))
    names = [str(column).strip() for column in frame.columns]
    return Raw(frame.set_axis(range(len(names)), axis=1), names, None)


def _spreadsheet(raw: bytes, name: str, options: Options, wanted: Sequence[str]) -> Raw:
    if raw[:2] == b"PK":
        check_size(
            sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(raw)).infolist()), name
        )
    with pd.ExcelFile(io.BytesIO(raw), engine="calamine") as book:
        titles = list(book.sheet_names)
        if options.sheet is not None:
            titles = [t for t in titles if key(t) == key(str(options.sheet))] or [
                t for place, t in enumerate(titles, 1) if str(place) == str(options.sheet)
            ]
            if not titles:
                raise InputError(
                    f"{name} has no sheet {options.sheet!r}; it has {book.sheet_names}"
                )
        settings = {"header": None, "dtype": object, "keep_default_na": False, "na_values": [""]}
        sheets = {title: pd.read_excel(book, title, **settings) for title in titles}
    found = []
    for title, sheet in sheets.items():
        if sheet.notna().any(axis=None):
            sheet = sheet.dropna(axis=1, how="all")
            sample = sheet.head(_SAMPLE_LINES + (options.header or 0)).to_numpy()
            rows = [["" if pd.isna(cell) else str(cell).strip() for cell in row] for row in sample]
            layout = find_header(rows, options.header, wanted, name)
            has_all = set(map(key, wanted)) <= set(map(key, layout.names))
            found.append(((has_all, any(map(cells.is_value, rows[-1]))), title, sheet, layout))
    if not found:
        raise InputError(f"{name} is empty")
    best = [entry for entry in found if entry[0] == max(other[0] for other in found)]
    if len(best) > 1:
        raise InputError(f"{name} has tables on the sheets {[e[1] for e in best]}; pass --sheet")
    _, _, sheet, layout = best[0]
    frame = sheet.iloc[layout.start :].reset_index(drop=True).infer_objects()
    frame = frame.set_axis(range(len(layout.names)), axis=1)
    return Raw(frame, layout.names, layout.start + 1, layout.has_header)
