"""A table whose columns are converted only when they are used."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from fitmodels.tables import columns, comments, date_formats, footers, numbers
from fitmodels.tables.cells import Kind, kind
from fitmodels.tables.doubts import NotValuesError, warn
from fitmodels.tables.formats import parse
from fitmodels.tables.options import Options
from fitmodels.tables.source import Source, name_of, read_bytes
from fitmodels.tables.spelling import is_missing, key, tidy
from fitsolvers.errors import InputError

Column: TypeAlias = np.ndarray | pd.Series

_NAMES_SHOWN = 30
_WRITTEN_FOR_GAPS = {"NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"}
"""By R, spreadsheets, pandas and databases. But NA is also Namibia, and North America."""
_NOUNS = {"f": "number", "M": "date", "m": "duration"}


class Table:
    """`wanted` names help to find the header. Columns in `texts`, or all if it is None, stay text.

    Attributes
    ----------
    names : list of str
    """

    def __init__(
        self,
        source: Source,
        options: Options,
        wanted: Sequence[str] = (),
        texts: Sequence[str] | None = (),
    ) -> None:
        self.name, self.options = name_of(source), options
        self._raw = raw = parse(
            read_bytes(source), self.name, options, list(map(str, wanted)), texts
        )
        frame = raw.frame
        places = [j for j, name in enumerate(raw.names) if name or frame.iloc[:, j].count()]
        if places and frame.iloc[:, places[0]].hasnans:  # only then can a row be blank
            frame = frame[frame.notna().to_numpy().any(axis=1)]
        if raw.footer:
            frame = frame.iloc[: max(len(frame) - raw.footer, 0)]
        if frame.empty or not places:
            raise InputError(f"{self.name} has no rows below its header")
        self._cells = frame if len(places) == frame.shape[1] else frame.iloc[:, places]
        self.names = [raw.names[j] for j in places]
        self._places = _places_by_name(self.names)
        self._check_date_formats()
        for doubt in raw.doubts:
            warn(doubt)
        if options.footer is None:
            self._leave_out_totals()

    def find(self, name: str) -> int:
        """The place of a column. An exact match wins over one in another case."""
        matches = (
            index.get(form) for index, form in zip(self._places, _forms(str(name)), strict=True)
        )
        places = next(filter(None, matches), [])
        if len(places) == 1:
            return places[0]
        problem = f"{len(places)} columns are named" if places else "there is no column"
        hint = ""
        if not self._raw.has_header:
            hint += " No header was found; pass --header LINE if there is one."
        if self._raw.guessed:
            hint += f" The text was read as {self._raw.guessed}; see --encoding."
        shown = f"{self.names[:_NAMES_SHOWN]}{' and more' if self.names[_NAMES_SHOWN:] else ''}"
        raise InputError(f"{problem} {name!r}; the columns are {shown}.{hint}")

    def values(
        self, names: Sequence[str], drop_missing: bool, labels: Sequence[str] = ()
    ) -> pd.DataFrame:
        """Those columns as floats, dates or durations, then `labels` as text, under those names."""
        places = [self.find(name) for name in (*names, *labels)]
        if twice := [place for place, count in Counter(places).items() if count > 1]:
            raise InputError(f"the column {self.names[twice[0]]!r} is given twice")
        converted = [self._converted(place) for place in places[: len(names)]]
        texts = [self._labels(place) for place in places[len(names) :]]
        self._own_up_to_guess(names, texts)
        for name, text in zip(labels, texts, strict=True):
            if doubtful := sorted(_WRITTEN_FOR_GAPS.intersection(text.unique())):
                warn(
                    f"{doubtful[0]!r} in column {name!r} is read as a label; if it means missing, "
                    "empty those cells and pass --drop-missing"
                )
        parts: list[Column] = [*converted, *texts]
        found = self._frame(parts, [*names, *labels])
        if not any(pd.isna(np.asarray(part)).any() for part in parts):
            return found
        gaps = found.isna().to_numpy()
        if not drop_missing or gaps.any(axis=1).all():
            useless = gaps.all(axis=0)
            row, j = np.argwhere(gaps & useless if useless.any() else gaps)[0]
            raise InputError(self._complaint(row, places[j], parts[j].dtype.kind, useless.any()))
        warn(f"left out {gaps.any(axis=1).sum()} of {len(found)} rows for missing values")
        return found[~gaps.any(axis=1)]

    def everything(self, drop_missing: bool) -> pd.DataFrame:
        """Every column: as values if all its cells are values or gaps, and otherwise as text."""
        parts = [self._values_or_text(place) for place in range(len(self.names))]
        self._own_up_to_guess(self.names, [part for part in parts if part.dtype.kind == "O"])
        frame = self._frame(parts, self.names)
        return (frame.dropna() if drop_missing else frame).reset_index(drop=True)

    def holds_text(self, name: str) -> bool:
        """Whether most of a column is words, so that it is categories and not values with slips."""
        kinds = [kind(cell) for cell in columns.sample(self._column(self.find(name)))]
        return kinds.count(Kind.TEXT) > kinds.count(Kind.VALUE)

    def text(self, place: int) -> pd.Series:
        """A column as it was written."""
        return columns.as_text(self._column(place))

    def as_written(self) -> pd.DataFrame:
        """Every column as text."""
        return self._frame([self.text(place) for place in range(len(self.names))], self.names)

    def _column(self, place: int) -> pd.Series:
        return self._cells.iloc[:, place]

    def _frame(self, parts: Sequence[Column], names: Sequence[str]) -> pd.DataFrame:
        # A copy joins the columns into one block, which is quicker only for a wide table.
        frame = pd.DataFrame(dict(enumerate(parts)), self._cells.index, copy=self._is_wide())
        frame.columns = list(names)
        return frame

    def _converted(self, place: int) -> Column:
        column, name = self._column(place), self.names[place]
        values = columns.to_values(column, name, self.options, self._raw.marks)
        if values.flags.writeable or self._is_wide():
            return values
        is_unchanged = values.dtype == column.dtype and column.dtype.kind == "f"
        return column if is_unchanged else values.copy()  # pandas lends its arrays read-only

    def _is_wide(self) -> bool:
        return len(self.names) > len(self._cells)

    def _labels(self, place: int) -> pd.Series:
        """Labels that differ only in the form of their accents are one."""
        text = self.text(place).str.strip()
        if not all(unicodedata.is_normalized("NFC", label) for label in text.unique()):
            text = text.str.normalize("NFC")
        return text.replace("", None)

    def _values_or_text(self, place: int) -> Column:
        column = self._column(place)
        try:
            values = self._converted(place)
        except NotValuesError:
            return self._labels(place)
        if column.dtype.kind in "fiubmM":
            return values
        others = column[pd.isna(values)].dropna().astype(str).unique()
        return values if all(is_missing(tidy(cell)) for cell in others) else self._labels(place)

    def _check_date_formats(self) -> None:
        """Each must have a column to apply to."""
        for name, form in self.options.formats.items():
            if name is not None:
                if name not in self._places[1]:
                    raise InputError(f"--date-format names {name!r}, which is not a column")
            elif not any(
                date_formats.suits(form, columns.sample(self._column(place)), own)
                for place, own in enumerate(self.names)
                if self._column(place).dtype.kind not in "mM"
            ):
                raise InputError(
                    f"--date-format {form!r} suits no column of {self.name}; dates stored as such "
                    "need none, and COLUMN=FORMAT names a column"
                )

    def _own_up_to_guess(self, names: Iterable[str], texts: Iterable[pd.Series]) -> None:
        if not self._raw.guessed:
            return
        words = [*names, *(word for text in texts for word in text.dropna().unique())]
        if foreign := [word for word in words if not str(word).isascii()]:
            warn(
                f"{self.name} is not UTF-8; as {self._raw.guessed} it has {foreign[0]!r}. "
                "If that is wrong, pass --encoding"
            )

    def _where(self, row: int) -> str:
        index, first = self._cells.index[row], self._raw.first_line
        return f"row {index + 1}" + ("" if first is None else f" (line {index + first})")

    def _complaint(self, row: int, place: int, dtype: str, useless: bool) -> str:
        cell = self.text(place).iloc[row].strip()
        what = f"holds {cell[:60]!r}" if cell else "is empty"
        has_digits = any(map(str.isdigit, cell))
        noun = _NOUNS.get(dtype, "number")
        if useless:
            remedy = f"the column has no {noun}s at all"
        elif row == len(self._cells) - 1:
            remedy = "--drop-missing leaves out such rows, and --footer 1 the last"
        elif row == 0 and not (has_digits or is_missing(cell)):
            remedy = "--drop-missing leaves out such rows, a row of units too"
        else:
            remedy = "--drop-missing leaves out such rows"
        if has_digits and "#" in cell and not is_missing(cell):
            remedy += "; --comment '#' leaves out what follows the mark"
        elif has_digits and (dtype in "mM" or useless):
            remedy += "; --date-format states the form of dates"
        elif has_digits and numbers.is_number(tidy(cell)) and set(cell) & set(".,"):
            remedy += "; --decimal states the decimal mark"
        return f"{self._where(row)} of column {self.names[place]!r} {what}, not a {noun}; {remedy}"

    def _leave_out_totals(self) -> None:
        def as_numbers(place: int) -> np.ndarray:
            column, name = self._column(place), self.names[place]
            return columns.to_numbers(column, name, self.options, self._raw.marks)

        if footers.ends_in_totals(self._cells, as_numbers, f"{self._where(-1)} of {self.name}"):
            warn(f"left out {self._where(-1)}, which holds totals; --footer 0 keeps it")
            self._cells = self._cells.iloc[:-1]


def _forms(name: str) -> tuple[str, str, str]:
    """A name, in ever looser forms."""
    return name, key(name), comments.without_marks(key(name)) or name


def _places_by_name(names: Sequence[str]) -> list[dict[str, list[int]]]:
    """For each of a name's forms, the columns that have it."""
    indexes: list[dict[str, list[int]]] = [defaultdict(list) for _ in _forms("")]
    for place, name in enumerate(names):
        for index, form in zip(indexes, _forms(name), strict=True):
            index[form].append(place)
    return indexes
