"""Spreadsheets: xlsx, xls and ods."""

import io
import re
import zipfile
from collections.abc import Sequence
from datetime import datetime, time
from typing import Any

import pandas as pd

from fitmodels.tables import comments, footers
from fitmodels.tables.dialect import Rows
from fitmodels.tables.head import HEAD_LINES, Head
from fitmodels.tables.layout import find_layout
from fitmodels.tables.options import Options
from fitmodels.tables.raw import Raw
from fitmodels.tables.source import check_cells, check_size
from fitmodels.tables.spelling import key
from fitsolvers.errors import InputError

_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d+)"[^>/]*>(?!</c>)')
_NARROW = re.compile(rb'<dimension ref="(?:[A-Z]\d+:)?[A-Z]\d+"')


def read_workbook(content: bytes, name: str, options: Options, wanted: Sequence[str]) -> Raw:
    """The stated sheet, or the only one that has the wanted columns and some values."""
    found = {}
    for title, sheet in _sheets(content, name, options.sheet).items():
        sheet = sheet.iloc[options.skip or 0 :]
        is_short = (options.header or 0) > len(sheet) + (options.skip or 0)
        if sheet.notna().any(axis=None) and not (is_short and options.sheet is None):
            found[title] = _table(sheet.dropna(axis=1, how="all"), name, options, wanted)
    if not found:
        raise InputError(f"{name} is empty, or ends above the line that --skip or --header gives")
    merits = {
        title: (set(map(key, wanted)) <= set(map(key, raw.names)), has_values)
        for title, (raw, has_values) in found.items()
    }
    best = [title for title, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1:
        raise InputError(f"{name} has tables on the sheets {best}; pass --sheet")
    return found[best[0]][0]


def _sheets(content: bytes, name: str, choice: str | int | None) -> dict[str, pd.DataFrame]:
    if content[:2] == b"PK":
        _check_extent(zipfile.ZipFile(io.BytesIO(content)), name)
    with pd.ExcelFile(io.BytesIO(content), engine="calamine") as book:
        titles = list(book.sheet_names)
        if choice is not None:
            titles = [title for title in titles if key(title) == key(str(choice))] or [
                title for place, title in enumerate(titles, 1) if str(place) == str(choice)
            ]
            if not titles:
                raise InputError(f"{name} has no sheet {choice!r}; it has {book.sheet_names}")
        settings = {"header": None, "dtype": object, "keep_default_na": False, "na_values": [""]}
        return {title: pd.read_excel(book, title, **settings) for title in titles}


def _check_extent(archive: zipfile.ZipFile, name: str) -> None:
    """One stray cell in a far corner would make the whole rectangle be held in memory."""
    check_size(sum(entry.file_size for entry in archive.infolist()), name)
    for entry in archive.infolist():
        if not re.fullmatch(r"xl/worksheets/[^/]*\.xml", entry.filename):
            continue
        xml = archive.read(entry)
        if _NARROW.search(xml):
            continue
        rows, last = 0, b"A"
        for cell in _FILLED_CELL.finditer(xml):
            rows = max(rows, int(cell[2]))
            last = max(last, cell[1], key=lambda letters: (len(letters), letters))
        width = sum(26**place * (letter - 64) for place, letter in enumerate(reversed(last)))
        check_cells(rows * width, len(xml), name)


def _table(
    sheet: pd.DataFrame, name: str, options: Options, wanted: Sequence[str]
) -> tuple[Raw, bool]:
    """A sheet's table, and whether it has any values."""
    opening, skipped = comments.opening(options.comment or ""), options.skip or 0
    rows = _rows(sheet.head(HEAD_LINES + (options.header or 0)))
    lines = ["\t".join(row) for row in rows]
    notes = {i: line[at.end() :] for i, line in enumerate(lines) if (at := opening.match(line))}
    rows = [[] if i in notes else row for i, row in enumerate(rows)]
    head = Head(rows, lines, "\t", notes, skipped)
    if not head.kinds:
        return Raw(pd.DataFrame(), [], None), False
    layout = find_layout(head, options.header, wanted, name)
    frame = sheet.iloc[layout.start :].reset_index(drop=True)
    if options.comment:
        firsts = (next((cell for cell in row if cell == cell), "") for row in frame.to_numpy())
        frame = frame.loc[[not opening.match(str(cell)) for cell in firsts]]
    doubts, tail = layout.doubts, _rows(frame.tail(footers.NOTE_LINES))
    if options.footer is None and (count := footers.count_notes(tail, layout.shape)):
        frame, doubts = frame.iloc[:-count], (*doubts, footers.about_notes(tail[-count:], name))
    names = (layout.names + [""] * frame.shape[1])[: frame.shape[1]]
    raw = Raw(frame.infer_objects(), names, skipped + layout.start + 1, layout.has_header)
    return raw._replace(footer=options.footer or 0, doubts=doubts), bool(layout.shape.numeric)


def _rows(cells: pd.DataFrame) -> Rows:
    return [[_shown(cell) for cell in row] for row in cells.to_numpy()]


def _shown(cell: Any) -> str:
    if pd.isna(cell):
        return ""
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return str(cell).strip()
