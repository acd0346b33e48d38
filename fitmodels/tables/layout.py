"""Finds the header among titles, comments, prose and smaller tables."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from fitmodels.tables import comments
from fitmodels.tables.cells import Kind, kind
from fitmodels.tables.head import JUDGED_COLUMNS, Head, Shape, find_shape, is_rule
from fitmodels.tables.names import are_numeric_names, are_units, names_in
from fitmodels.tables.spelling import key
from fitsolvers.errors import InputError

_UNIT_ROWS = 2
"""Under the names. Data loggers write the units, and then how each column was sampled."""
_COMMENTS_TRIED = 5
"""The names may be followed by a few more comments, such as units or a ruled line."""


class Layout(NamedTuple):
    """The column names, the row at which the data starts, and what the user should be told."""

    names: list[str]
    start: int
    shape: Shape
    has_header: bool = True
    doubts: tuple[str, ...] = ()


def find_layout(head: Head, header: int | None, wanted: Sequence[str], name: str) -> Layout:
    """`header` is the file's line of the names, or 0. Without it, wanted names show the row."""
    shape = find_shape(head)
    if shape is None:
        raise InputError(f"{name} is empty")
    if header == 0:
        return _numbered(shape, next(iter(head.kinds)))
    if header is not None:
        stated = header - 1 - head.skipped
        if stated >= len(head.rows):
            raise InputError(f"{name} has no line {header} to be its header")
        return _Search(head, find_shape(head, stated) or shape, name).headed_by(stated)
    search = _Search(head, shape, name)
    named = search.named(wanted)
    if named is not None and named > shape.rows[0]:
        search = _Search(head, find_shape(head, named) or shape, name)
    if named is not None and search.fits(named):
        return search.headed_by(named)
    if not shape.numeric:
        return search.headed_by(search.first_wide_row())
    row, comment = search.above_the_data(), search.in_a_comment()
    if wanted and search.are_places(wanted):
        comment = None
    if row is not None and not (comment is not None and search.is_title(row, comment)):
        return search.headed_by(row, search.doubts_about(row))
    row = comment if named is None else named
    return search.without_names() if row is None else search.headed_by(row)


def _numbered(shape: Shape, start: int) -> Layout:
    return Layout([str(j + 1) for j in range(shape.width)], start, shape, False)


class _Search:
    """Rows are known by their place in the head."""

    def __init__(self, head: Head, shape: Shape, name: str) -> None:
        self.head, self.shape, self.name = head, shape, name
        self._is_data = cache(self._looks_like_data)
        self.previous = dict(zip(list(head.kinds)[1:], head.kinds, strict=False))

    def named(self, wanted: Sequence[str]) -> int | None:
        """The row or comment with the most wanted names; of those, the likeliest."""
        keys = {key(word) for word in wanted}
        words = {word for word in keys if kind(word) is not Kind.VALUE}
        if self.are_places(wanted):
            return None
        merits = {}
        for i in [*self.head.kinds, *self._last_comments()]:
            follows_data = i in self.previous and self._is_data(self.previous[i])
            if follows_data and self._is_data(i):
                continue
            names = self._names(i)
            found = keys & {
                key(own) for each in names for own in (each, comments.without_marks(each))
            }
            has_values = Kind.VALUE in self.head.kinds.get(i, ())
            if (found & words or (found and not follows_data)) and (self.fits(i) or not has_values):
                is_above = i <= self.shape.rows[0]
                is_exact = len(names) == self.shape.width and not self._is_data(i)
                standing = i in self.head.kinds  # a row outranks a comment
                merits[i] = (len(found), self.fits(i), is_above, is_exact, standing, i)
        if not merits:
            return None
        best = max(merits, key=merits.__getitem__)
        # A header that is repeated further down does not begin the table.
        repeats = (i for i in merits if self.head.lines[i] == self.head.lines[best])
        return min(repeats)

    def are_places(self, wanted: Sequence[str]) -> bool:
        """Whether all are among the numbers that columns have in place of names."""
        return set(map(key, wanted)) <= {str(j + 1) for j in range(self.shape.width)}

    def fits(self, i: int) -> bool:
        """Whether a row has about one name for each column."""
        names, width = self._names(i), self.shape.width
        if i in self.head.comments:
            return len(names) == width
        if len(names) < width - 1 or (self.head.delimiter == " " and len(names) > width):
            return False
        count = sum(map(bool, names[:JUDGED_COLUMNS]))
        return 2 * count > len(self.shape.filled) or (count > 0 and names[0] == "")

    def first_wide_row(self) -> int:
        """For a table that is all text."""
        return next(i for i in self.head.kinds if len(self.head.rows[i]) >= self.shape.width)

    def above_the_data(self) -> int | None:
        """Walks up from the middle of the table to the rows of words at its top."""
        group: list[int] = []
        passed: list[int] = []
        has_names, below = False, self.shape.rows[0]
        for i in reversed([i for i in self.head.kinds if i <= below]):
            if has_names and not any(self.head.rows[i + 1]):
                break
            is_numeric = self._has_numeric_names(i)
            if self._is_data(i) and not is_numeric:
                # Words amid data are a bad row, unless what is above them is a list of settings.
                if has_names and len(self.shape.numeric) < len(self.shape.filled):
                    passed = group
                group, has_names = [], False
            elif self._is_setting(i):
                continue
            elif self.fits(i) and (is_numeric or Kind.TEXT in self._in_numeric_columns(i)):
                group.append(i)
                has_names = has_names or self._is_all_names(i)
        return max(group or passed, key=self._merit, default=None)

    def in_a_comment(self) -> int | None:
        """The last comment above the data, passing over units."""
        fitting = None
        for i in reversed(self._last_comments()):
            names = self._names(i)
            values = [name for name in names[:JUDGED_COLUMNS] if kind(name) is Kind.VALUE]
            are_years = len(values) > 1 and all(len(v) == 4 and v.isdecimal() for v in values)
            if not self.fits(i) or kind(names[0]) is Kind.VALUE or (values and not are_years):
                break
            if len(names) > 1 and self.head.delimiter not in self.head.lines[i] + " ":
                break  # words between spaces, above another delimiter, are more likely prose
            fitting = i
            if not are_units(names):
                break
        return fitting

    def is_title(self, i: int, comment: int) -> bool:
        """Whether a row of words stands apart, above a comment that names the columns better."""
        is_apart = i < comment and not self.head.lines[i + 1].strip()
        return is_apart or (i < comment and len(self._names(i)) < self.shape.width)

    def without_names(self) -> Layout:
        """From the first row that is as wide as the table, and has a value."""
        rows = self.head.rows
        starts = (
            i
            for i in self.head.kinds
            if Kind.VALUE in self._in_numeric_columns(i) and len(rows[i]) >= self.shape.width
            if i >= self.shape.rows[0] or self._is_data(i) or len(rows[i]) == self.shape.width
            if not self._is_setting(i)
        )
        start = next(starts, self.shape.rows[0])
        layout = _numbered(self.shape, start)
        counts = [str(j) for j in range(self.shape.width + 1)]
        from_zero = self.shape.width > 2 and rows[start] == counts[:-1]
        if from_zero or (self.shape.width > 3 and rows[start] == counts[1:]):
            line = self._line(start)
            doubt = (
                f"line {line} of {self.name} is read as data, but may number the columns; "
                f"pass --header {line} or --header 0"
            )
            return layout._replace(doubts=(doubt,))
        return layout

    def doubts_about(self, header: int) -> list[str]:
        """Where a header that no wanted name confirms leaves out what may be data."""
        line = self._line(header)
        kinds = self.head.kinds[header]
        if set(kinds) == {Kind.VALUE} or (self._is_data(header) and kinds.count(Kind.VALUE) == 1):
            return [f"line {line} of {self.name} is read as names; --header 0 reads it as data"]
        alike = [
            i
            for i in self.head.kinds
            if i < header and len(self.head.rows[i]) == self.shape.width
            if set(self._in_numeric_columns(i)) == {Kind.VALUE} and self._is_data(i)
        ]
        if len(alike) * len(self.shape.numeric) < 2:
            return []
        return [
            f"left out the rows above line {line} of {self.name}, which is read as the header; "
            "--header LINE names another"
        ]

    def headed_by(self, header: int, doubts: Sequence[str] = ()) -> Layout:
        """The data starts below the names, and below any units or ruled line."""
        start, doubts, unit_rows = header + 1, list(doubts), 0
        for i in range(header + 1, len(self.head.rows)):
            row = self.head.rows[i]
            if is_rule(row):
                start = i + 1
            elif any(row):
                if unit_rows == _UNIT_ROWS or not self._may_be_units(i):
                    break
                start, unit_rows = i + 1, unit_rows + 1
                if not are_units(self._names(i)):
                    doubts.append(
                        f"left out line {self._line(i)} of {self.name}, which has no numbers, "
                        "as a row of units"
                    )
        return Layout(self._names(header), start, self.shape, True, tuple(doubts))

    def _may_be_units(self, i: int) -> bool:
        row, kinds = self.head.rows[i], self._in_numeric_columns(i)
        if i >= self.shape.rows[-1] or not kinds:
            return False
        if are_units(self._names(i)) and Kind.TEXT in kinds:
            return row.count("1") < kinds.count(Kind.TEXT) or Kind.VALUE not in kinds
        cells = [row[j] for j in self.shape.numeric if j < len(row)]
        is_censored = len(set(cells)) == 1 or any(cell.startswith(("<", ">")) for cell in cells)
        return Kind.VALUE not in kinds and kinds.count(Kind.TEXT) > 1 and not is_censored

    def _merit(self, i: int) -> tuple[bool, int, int, int]:
        """Names are distinct, unlike those of groups above them; and come before their units."""
        names = self._names(i)
        over_values = {names[j] for j in self.shape.numeric if j < len(names)} - {""}
        if len(names) < self.shape.width:
            over_values = set(names[: len(self.shape.numeric)])
        return self._is_all_names(i), len(over_values), len(set(names) - {""}), -i

    def _is_all_names(self, i: int) -> bool:
        if self._has_numeric_names(i):
            return True
        has_label = self._names(i)[0].endswith((":", "="))
        return Kind.VALUE not in self._in_numeric_columns(i) and not has_label

    def _is_setting(self, i: int) -> bool:
        """Such as "Gain: 3", above the rows that show the table's shape."""
        is_labelled = self.head.kinds[i][0] is Kind.TEXT and self._names(i)[0].endswith((":", "="))
        if not is_labelled or i >= self.shape.rows[0] or Kind.VALUE not in self.head.kinds[i]:
            return False
        return not self.head.rows[self.shape.rows[0]][0].endswith((":", "="))

    def _has_numeric_names(self, i: int) -> bool:
        if i - 1 in self.head.kinds and self._is_data(i - 1):
            return False
        is_first = i not in self.previous or not self._is_data(self.previous[i])
        has_words = Kind.TEXT in self.head.kinds[i]
        return (is_first or has_words) and are_numeric_names(self.head, self.shape, i)

    def _looks_like_data(self, i: int) -> bool:
        kinds = self._in_numeric_columns(i)
        is_numeric = 2 * kinds.count(Kind.VALUE) > len(kinds) and Kind.TEXT not in kinds
        return is_numeric and not self._is_setting(i)

    def _in_numeric_columns(self, i: int) -> list[Kind]:
        kinds = self.head.kinds.get(i, [])
        return [kinds[j] if j < len(kinds) else Kind.GAP for j in self.shape.numeric]

    def _last_comments(self) -> list[int]:
        """Those above the first row of data, but for ruled lines."""
        first = next((i for i in self.head.kinds if self._is_data(i)), self.shape.rows[0])
        above = (i for i in self.head.comments if i < first)
        texts = {i: self.head.comments[i].strip() for i in above}
        found = [i for i, text in texts.items() if text and not is_rule([text])]
        return found[-_COMMENTS_TRIED:]

    def _names(self, i: int) -> list[str]:
        return names_in(self.head, i, self.shape.width)

    def _line(self, i: int) -> int:
        return i + 1 + self.head.skipped
