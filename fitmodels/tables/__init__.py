"""Reads tables as people save them. Nothing that matters is dropped or guessed in silence."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from fitmodels.tables.source import Source

if TYPE_CHECKING:
    import pandas as pd


def read_table(
    source: Source,
    columns: Sequence[str] | None = None,
    *,
    drop_missing: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    header: int | None = None,
    footer: int | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    date_format: str | Sequence[str] | Mapping[str, str] | None = None,
    skip: int | None = None,
    comment: str | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, whitespace columns, a spreadsheet or Parquet. The options settle ambiguities.

    Parameters
    ----------
    source : path, open file, or "-" for standard input
    columns : list of str, optional
        Just these, matched whatever their case and spaces, each all numbers, all dates or all
        durations. By default every column, with NaN for gaps, and as text if it holds anything
        else.
    drop_missing : bool
        Leave out the rows in which one of `columns` lacks a value, in place of an error.
    delimiter : str, optional
        One character, ``"tab"`` or ``"space"``.
    decimal : {".", ","}, optional
    dates : {"dmy", "mdy", "ymd"}, optional
    header : int, optional
        The line of the column names, from 1; or 0 for none, which names them "1", "2", ...
    footer : int, optional
        How many rows to leave out at the end.
    encoding : str, optional
    sheet : str or int, optional
        A name, or a place from 1.
    date_format : str, or dict of str by column, optional
        A `strptime` format such as ``"%d/%m/%Y"``, for the columns that it suits; ``"excel"`` or
        ``"unix"`` for counts of days or seconds; or ``"none"`` for numbers that look like dates.
    skip : int, optional
        How many lines to leave out at the top. `header` still counts them.
    comment : str, optional
        The mark that begins a comment, anywhere in a line; or ``""`` for none. By default ``#``,
        ``%``, ``//`` and ``!``, at the start of a line.

    Returns
    -------
    pandas.DataFrame
        Numbers are floats; dates, months and quarters are ``datetime64``, in UTC; clock times and
        durations are ``timedelta64``.

    Raises
    ------
    InputError
        If the file is ambiguous, with the option that settles it; or if an option does not apply.
    """
    from fitmodels.tables.options import Options
    from fitmodels.tables.table import Table

    names = [columns] if isinstance(columns, str) else columns
    options = Options(
        delimiter, decimal, dates, header, footer, encoding, sheet, date_format, skip, comment
    )
    table = Table(source, options, names or ())
    return table.everything(drop_missing) if names is None else table.values(names, drop_missing)
