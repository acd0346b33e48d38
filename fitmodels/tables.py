"""Reads a CSV file, and takes numeric columns from it. Nothing is dropped or guessed in silence."""

import codecs
import csv
import io
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fitsolvers.errors import InputError


def read_csv(path: str) -> pd.DataFrame:
    """Read a table whose first row names the columns. ``-`` is standard input.

    Cells are separated by commas, semicolons or tabs; the text is UTF-8, or UTF-16 with its mark.
    """
    content = _text(path)
    lines = io.StringIO(content, newline=None)
    header = next((line for line in lines if line.strip(",;\t \n")), None)
    if header is None:
        raise InputError(f"{path} is empty")
    try:
        delimiter = max(",;\t", key=lambda d: len(next(csv.reader([header], delimiter=d))))
        cells = next(csv.reader([header], delimiter=delimiter, skipinitialspace=True))
        names = [cell.strip() for cell in cells]
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)  # it would drop cells
            table = pd.read_csv(
                io.StringIO(lines.read()),
                sep=delimiter,
                names=range(len(names)),
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=len(names) > 1,
                keep_default_na=False,
                na_values=[""],
                low_memory=False,
            )
    except pd.errors.ParserWarning:
        raise InputError(f"{path} has rows with more cells than its header has names") from None
    except (pd.errors.ParserError, csv.Error) as error:
        detail = str(error).strip().rpartition("error: ")[2]
        raise InputError(f"{path} is not a table; below its header: {detail}") from None
    table = table.dropna(how="all")
    if table.empty:
        raise InputError(f"{path} has no rows below its header")
    used = [j for j, name in enumerate(names) if name or table[j].notna().any()]
    return table[used].set_axis([names[j] for j in used], axis=1)


def numeric_columns(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Those columns as floats. An error names the first bad cell, counting rows from 1."""
    columns = {}
    for name in names:
        count = list(table.columns).count(name)
        if count != 1:
            problem = "there is no column" if count == 0 else f"{count} columns are named"
            raise InputError(f"{problem} {name!r}; the columns are {list(table.columns)}")
        if name in columns:
            raise InputError(f"the column {name!r} is given twice")
        cells = table[name]
        values = pd.to_numeric(cells, errors="coerce").astype(float)
        if not (finite := np.isfinite(values)).all():
            row = finite.idxmin()
            what = "is empty" if pd.isna(cells[row]) else f"holds {str(cells[row])!r}"
            raise InputError(f"row {row + 1} of column {name!r} {what}; it must be a finite number")
        columns[name] = values
    return pd.DataFrame(columns, index=table.index)


def _text(path: str) -> str:
    try:
        raw = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        content = raw.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        content = "\0"
    if "\0" in content:
        raise InputError(f"{path} is not UTF-8 text; save it as CSV in UTF-8")
    return content
