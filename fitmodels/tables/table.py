"""A table whose columns are converted only when they are used."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fitmodels.tables import cells
from fitmodels.tables.formats import parse
from fitmodels.tables.layout import Options, key
from fitmodels.tables.source import Source, name_of, read_bytes
from fitsolvers.errors import FitWarning, InputError

_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|totale|somme|mean|average|avg|"
    r"итого|合计|合計)\b.{0,12}",
    re.IGNORECASE,
)

_ADDS_UP = 1e-4
"""A total may be off by this share, as when it or its terms are printed to five digits."""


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
        held = raw.frame.notna().to_numpy()
        places = [j for j, name in enumerate(raw.names) if name or held[:, j].any()]
        frame = raw.frame if held.any(axis=1).all() else raw.frame[held.any(axis=1)]
        self._frame = frame.iloc[: max(len(frame) - (options.footer or 0), 0), places]
        self.names = [raw.names[j] for j in places]
        if self._frame.empty:
            raise InputError(f"{self.name} has no rows below its header")
        if options.footer is None:
            self._leave_out_totals()

    def find(self, name: str) -> int:
        """The place of a column. An exact match wins over one in another case."""
        places = [j for j, own in enumerate(self.names) if own == name]
        places = places or [j for j, own in enumerate(self.names) if key(own) == key(str(name))]
        if len(places) == 1:
            return places[0]
        problem = f"{len(places)} columns are named" if places else "there is no column"
        hint = ""
        if not self._raw.has_header:
            hint += " No header was found; pass --header LINE if there is one."
        if self._raw.guessed:
            hint += f" The text was read as {self._raw.guessed}; see --encoding."
        shown = f"{self.names[:30]} and more" if len(self.names) > 30 else self.names
        raise InputError(f"{problem} {name!r}; the columns are {shown}.{hint}")

    def values(
        self, names: Sequence[str], drop_missing: bool, labels: Sequence[str] = ()
    ) -> pd.DataFrame:
        """Those columns as floats or dates, then `labels` as text, under the names given."""
        places = [self.find(name) for name in (*names, *labels)]
        if twice := [place for place in places if places.count(place) > 1]:
            raise InputError(f"the column {self.names[twice[0]]!r} is given twice")
        columns = [self._converted(place) for place in places[: len(names)]]
        columns += [
            self.text(place).str.strip().replace("", None) for place in places[len(names) :]
        ]
        found = pd.DataFrame(
            dict(zip((*names, *labels), columns, strict=True)), self._frame.index, copy=False
        )
        self._own_up_to_guess(
            [*names, *(word for name in labels for word in found[name].dropna().unique())]
        )
        gaps = found.isna().to_numpy()
        if not gaps.any():
            return found
        if not drop_missing or gaps.any(axis=1).all():
            useless = gaps.all(axis=0)
            row, column = np.argwhere(gaps & useless if useless.any() else gaps)[0]
            raise InputError(self._complaint(row, places[column], useless.any()))
        warnings.warn(
            f"left out {gaps.any(axis=1).sum()} of {len(found)} rows for missing values",
            FitWarning,
            stacklevel=3,
        )
        return found[~gaps.any(axis=1)]

    def everything(self, drop_missing: bool) -> pd.DataFrame:
        """Every column: as values if all its cells are values or gaps, and otherwise as text."""
        columns = []
        for place in range(len(self.names)):
            values = self._converted(place)
            others = self._frame.iloc[:, place][values.isna()].dropna().astype(str)
            is_text = not others.str.strip().str.lower().isin(cells.MISSING).all()
            is_text = is_text and self._frame.iloc[:, place].dtype.kind not in "fiub"
            columns.append(self.text(place).str.strip().replace("", None) if is_text else values)
        self._own_up_to_guess(
            [*self.names, *(w for c in columns if c.dtype.kind == "O" for w in c.dropna().unique())]
        )
        frame = pd.concat(columns, axis=1).set_axis(self.names, axis=1)
        return (frame.dropna() if drop_missing else frame).reset_index(drop=True)

    def text(self, place: int) -> pd.Series:
        """A column as it was written."""
        column = self._frame.iloc[:, place]
        return column.astype(object).where(column.notna(), "").astype(str)

    def as_written(self) -> pd.DataFrame:
        """Every column as text."""
        columns = [self.text(place) for place in range(len(self.names))]
        return pd.concat(columns, axis=1).set_axis(self.names, axis=1)

    def _converted(self, place: int) -> pd.Series:
        column, options = self._frame.iloc[:, place], self.options
        return cells.to_values(
            column, self.names[place], options.decimal, self._raw.marks, options.dates
        )

    def _own_up_to_guess(self, words: Sequence[str]) -> None:
        if self._raw.guessed and (foreign := [word for word in words if not str(word).isascii()]):
            message = (
                f"{self.name} is not UTF-8; as {self._raw.guessed} it has {foreign[0]!r}. "
                "If that is wrong, pass --encoding"
            )
            warnings.warn(message, FitWarning, stacklevel=4)

    def _where(self, row: int) -> str:
        index, first = self._frame.index[row], self._raw.first_line
        return f"row {index + 1}" + ("" if first is None else f" (line {index + first})")

    def _complaint(self, row: int, place: int, useless: bool) -> str:
        cell = self.text(place).iloc[row].strip()
        what = f"holds {cell[:60]!r}" if cell else "is empty"
        if useless:
            remedy = "the column has no numbers at all"
        elif row == len(self._frame) - 1:
            remedy = "--drop-missing leaves out such rows, and --footer 1 the last"
        elif row == 0 and cell:
            remedy = "--drop-missing leaves out such rows, a row of units too"
        else:
            remedy = "--drop-missing leaves out such rows"
        return f"{self._where(row)} of column {self.names[place]!r} {what}, not a number; {remedy}"

    def _leave_out_totals(self) -> None:
        """A last row goes if it is labelled a total and adds up; either alone is an error."""
        frame, sums = self._frame, []
        last = [cell.strip() if isinstance(cell, str) else "" for cell in frame.iloc[-1]]
        labels = [j for j, cell in enumerate(last) if _SUMMARY.fullmatch(cell)]
        labelled = any((self.text(j).str.strip() == last[j]).sum() == 1 for j in labels)
        if len(frame) < (3 if labelled else 6):
            return
        for place in range(len(self.names)):
            if place in labels or (last[place] and not cells.is_value(cells.tidy(last[place]))):
                continue
            try:
                column = self._converted(place).to_numpy()
            except InputError:  # it is ambiguous, which matters only if it is used
                continue
            if column.dtype.kind == "f" and np.abs(column[-1]) > 0:
                sums.append(
                    abs(np.nansum(column[:-1]) / column[-1] - 1) <= _ADDS_UP
                    and np.count_nonzero(column) > 2
                )
                if not (sums[-1] or labelled):
                    return
        if labelled and any(sums):
            message = f"left out {self._where(-1)}, which holds totals; --footer 0 keeps it"
            warnings.warn(message, FitWarning, stacklevel=4)
            self._frame = frame.iloc[:-1]
        elif labelled or sums:
            raise InputError(
                f"{self._where(-1)} of {self.name} looks like totals of the rows above; pass "
                "--footer 1 to leave it out, or --footer 0 to keep it"
            )
