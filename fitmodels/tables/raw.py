"""What every format is read into."""

from typing import NamedTuple

import pandas as pd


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
    footer : int
        How many rows at the end are still to be left out.
    doubts : tuple of str
        Warnings for the user.
    """

    frame: pd.DataFrame
    names: list[str]
    first_line: int | None
    has_header: bool = True
    marks: str = ".,"
    guessed: str = ""
    footer: int = 0
    doubts: tuple[str, ...] = ()
