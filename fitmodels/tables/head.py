"""The first rows of a file, and the shape of the table among them."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from fitmodels.tables.cells import Kind, kind
from fitmodels.tables.dialect import Rows, usual_width

HEAD_LINES = 1000
"""The header is sought in so many lines, not counting the comments at the top."""
JUDGED_COLUMNS = 200
"""So many show what a row is, however wide the table."""
_SETTINGS_WEIGHT = 0.01
"""Rows such as "b1 = 0.5" are the table only if there is hardly another."""
_RULE = re.compile(r"[-=_+:| ]*")


@dataclass
class Head:
    """A row for each line, from the first that is not skipped.

    Attributes
    ----------
    rows : list of lists of str
        Empty for a comment.
    lines : list of str
        The text of each.
    comments : dict
        The text of each comment after its mark, by its row.
    skipped : int
        How many lines of the file are above these.
    """

    rows: Rows
    lines: list[str]
    delimiter: str
    comments: dict[int, str] = field(default_factory=dict)
    skipped: int = 0

    @cached_property
    def kinds(self) -> dict[int, list[Kind]]:
        """For each row that holds something, other than a ruled line."""
        return {
            i: [kind(cell) for cell in row[:JUDGED_COLUMNS]]
            for i, row in enumerate(self.rows)
            if any(row) and not is_rule(row)
        }


class Shape(NamedTuple):
    """The main table's width, its filled columns, those of values, and some of its rows."""

    width: int
    filled: list[int]
    numeric: list[int]
    rows: list[int]


def is_rule(row: list[str]) -> bool:
    """Like the dashes under the names, in Markdown or a database's output."""
    long = [cell for cell in row if len(cell) > 2]
    return bool(long) and all(map(_RULE.fullmatch, row)) and any(cell.strip(":") for cell in long)


def find_shape(head: Head, below: int = -1) -> Shape | None:
    """Of the run of rows that holds the most values, below that row. None if there are no rows."""
    everything = [i for i in head.kinds if i > below]
    if not everything:
        return None
    run = max(_runs(head, everything), key=lambda run: _weight(head, run), default=everything)
    width = usual_width([head.rows[i] for i in run])
    later = run[len(run) // 2 :]
    filled, numeric = [], []
    for j in range(min(width, JUDGED_COLUMNS)):
        kinds = [head.kinds[i][j] for i in later if j < len(head.kinds[i])]
        if any(head.rows[i][j] for i in later if j < len(head.rows[i])):
            filled.append(j)
        if kinds.count(Kind.VALUE) > kinds.count(Kind.TEXT):
            numeric.append(j)
    return Shape(width, filled, numeric, later)


def _runs(head: Head, rows: list[int]) -> list[list[int]]:
    """Rows with values. Text alone ends a run, and so does a gap after which the width changes."""
    runs: list[list[int]] = [[]]
    for i in rows:
        last = runs[-1][-1] if runs[-1] else i
        if Kind.VALUE not in head.kinds[i]:
            if Kind.TEXT in head.kinds[i]:
                runs.append([])
        elif i > last + 1 and len(head.rows[i]) != len(head.rows[last]):
            runs.append([i])
        else:
            runs[-1].append(i)
    return [run for run in runs if run]


def _weight(head: Head, run: list[int]) -> float:
    """The count of values in regular rows, discounted by the share of words among them."""
    width = usual_width([head.rows[i] for i in run])
    rows = [i for i in run if len(head.rows[i]) == width]
    regular = [head.kinds[i] for i in rows]
    values = sum(kinds.count(Kind.VALUE) for kinds in regular)
    words = sum(kinds.count(Kind.TEXT) for kinds in regular)
    are_settings = all(any(cell.endswith((":", "=")) for cell in head.rows[i][:2]) for i in rows)
    return values * values / (values + words) * (_SETTINGS_WEIGHT if are_settings and words else 1)
