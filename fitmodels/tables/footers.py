"""What follows the data: notes, and a row of totals."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from fitmodels.tables.cells import Kind, kind
from fitmodels.tables.columns import as_text
from fitmodels.tables.dialect import Rows
from fitmodels.tables.head import Shape
from fitmodels.tables.numbers import is_number
from fitmodels.tables.spelling import tidy
from fitsolvers.errors import InputError

NOTE_LINES = 40
"""Notes are sought in so many lines at the end."""
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|totale|somme|mean|average|avg|"
    r"итого|合计|合計)\b.{0,12}",
    re.IGNORECASE,
)
_ADDS_UP = 1e-4
"""A total may be off by this share, as when it or its terms are printed to five digits."""


def count_notes(rows: Rows, shape: Shape, spaced: bool = False) -> int:
    """How many of these last rows are notes: words below a gap, in rows unlike the table's."""
    count = 0
    for back, row in enumerate(reversed(rows), 1):
        if not any(row):
            count = back
            continue
        kinds = [kind(row[j]) for j in shape.numeric if j < len(row)]
        if spaced and len(row) != shape.width:
            is_note = kind(row[0]) is Kind.TEXT and (Kind.TEXT in kinds or not kinds)
        else:
            is_sparse = sum(map(bool, row)) <= max(len(shape.filled) // 2, 1)
            is_note = Kind.VALUE not in kinds and (is_sparse or row[0].endswith(":"))
        if not is_note:
            has_notes = any(map(any, rows[len(rows) - count :]))
            return count if has_notes and Kind.VALUE in kinds else 0
    return 0


def about_notes(notes: Rows, name: str) -> str:
    """The warning that they are left out."""
    first = next(" ".join(filter(None, row)) for row in notes if any(row))
    return f"left out the notes at the end of {name}, from {first[:40]!r}; --footer 0 keeps them"


def ends_in_totals(frame: pd.DataFrame, numbers: Callable[[int], np.ndarray], where: str) -> bool:
    """Whether the last row is labelled a total and adds up. Either alone is an error.

    `numbers` converts the column at a place.
    """
    last = frame.iloc[-1].tolist()
    words = [cell.strip() if isinstance(cell, str) else "" for cell in last]
    labels = [j for j, word in enumerate(words) if _SUMMARY.fullmatch(word)]
    labelled = any((as_text(frame.iloc[:, j]).str.strip() == words[j]).sum() == 1 for j in labels)
    if len(frame) < (3 if labelled else 6):
        return False
    sums = []
    for place, (word, dtype) in enumerate(zip(words, frame.dtypes, strict=True)):
        if dtype.kind in "mM" or (word and not is_number(tidy(word))):
            continue
        try:
            values = numbers(place)
        except InputError:  # it is ambiguous, which matters only if it is used
            continue
        if np.abs(values[-1]) > 0:
            with np.errstate(over="ignore", invalid="ignore"):
                total = values[:-1].sum()
                if np.isnan(total):  # nansum copies, so it is kept for columns with gaps
                    total = np.nansum(values[:-1])
                adds_up = abs(total / values[-1] - 1) <= _ADDS_UP
            sums.append(adds_up and np.count_nonzero(values) > 2)
            if not (sums[-1] or labelled):
                return False
    if labelled and any(sums):
        return True
    if labelled or sums:
        raise InputError(
            f"{where} looks like totals of the rows above; pass --footer 1 to leave it out, or "
            "--footer 0 to keep it"
        )
    return False
