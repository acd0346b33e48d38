"""Numbers and dates as people write them."""

import re
import unicodedata
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from fitsolvers.errors import InputError

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", ".", "?"}
_FORM = (
    r"[+-]?(?=[\d{0}]*\d)(?:[1-9]\d{{0,2}}(?:[{1} ']\d{{3}})+{2}|\d*)(?:[{0}]\d*)?(?:[eE][+-]?\d+)?"
)
NUMBER = {
    ".": re.compile(_FORM.format(".", ",", r"|[1-9]\d?(?:,\d\d)+,\d{3}")),  # 12,34,567 too
    ",": re.compile(_FORM.format(",", ".", "")),
}
_DATE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T,].*)?|\d{4}-\d\d|"
    r"(\d{1,2}[- .]+)?[A-Za-z]{3,9}[- .]+(\d{1,2},? )?\d{2,4}\b.*"
)
_MONTH = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)


def tidy(cell: str) -> str:
    """With plain digits, signs and spaces, and none at the ends."""
    if not cell.isascii():
        # Powers and fractions must not be folded into ordinary digits.
        plain = (
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell
        )
        cell = "".join(plain).translate({0x2212: "-", 0x2019: "'", 0x200B: None, 0xFEFF: None})
    return cell.strip()


def is_value(cell: str) -> bool:
    """Whether a tidy cell looks like a number or a date."""
    return any(form.fullmatch(cell) for form in NUMBER.values()) or _is_date(cell)


def _is_date(cell: str) -> bool:
    found = _DATE.fullmatch(cell)
    return bool(found and (found[1] or not re.search("[a-zA-Z]", cell) or _MONTH.search(cell)))


def is_ambiguous(cell: str) -> bool:
    """Like 1,234 or 1.234."""
    return bool(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell))


def decimal_marks(cells: Iterable[str]) -> dict[str, int]:
    """For each mark, how many tidy cells are numbers only if it is the decimal one."""
    votes = dict.fromkeys(NUMBER, 0)
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark, form in NUMBER.items() if form.fullmatch(cell)]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
    return votes


def to_values(
    column: pd.Series, name: str, decimal: str | None, usual: str, dates: str | None
) -> pd.Series:
    """Floats or dates, with a gap for each cell that is neither.

    `usual` lists the decimal marks that the rest of the file leaves possible.
    """
    if column.dtype.kind in "fiub":
        return column.astype(float).where(np.isfinite)
    if column.dtype.kind == "M":
        return column.dt.tz_convert(None) if column.dt.tz else column
    codes, distinct = pd.factorize(column.astype(object).where(column.notna(), "").astype(str))
    cells = [tidy(cell) for cell in distinct]
    some = [cell for cell in cells[:200] if cell.lower() not in MISSING]
    if 2 * sum(map(_is_date, some)) > len(some):
        values = _dates(cells, name, dates)
    else:
        values = _numbers(cells, decimal or _mark(cells, name, usual))
    return pd.Series(values[codes], column.index)


def _mark(cells: list[str], name: str, usual: str) -> str:
    votes = decimal_marks(cells)
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    for cell in cells if len(usual) > 1 else ():
        if is_ambiguous(cell) and ("," in cell or usual[0] == ","):
            raise InputError(
                f"{cell!r} in column {name!r} is ambiguous: its mark may be a decimal or a "
                "thousands separator; pass --decimal . or --decimal ,"
            )
    return usual[0]


def _numbers(cells: list[str], mark: str) -> np.ndarray:
    plain = str.maketrans({" ": None, "'": None, ",": None, ".": None} | {mark: "."})
    form = NUMBER[mark].fullmatch
    values = np.array([float(cell.translate(plain)) if form(cell) else np.nan for cell in cells])
    return np.where(np.isfinite(values), values, np.nan)


def _dates(cells: list[str], name: str, order: str | None) -> np.ndarray:
    """In UTC. One order of day and month must suit the whole column."""
    texts = pd.Series([cell if _is_date(cell) else None for cell in cells], dtype=object)
    first = texts.dropna().iloc[0]

    def parsed(cells: pd.Series, form: str) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            stamps = pd.to_datetime(cells, format=form, utc=True, errors="coerce")
        return stamps.dt.tz_convert(None).to_numpy("datetime64[us]")

    short = re.match(r"\d{1,2}([-/.])\d{1,2}\1(\d{2,4})", first)
    if short is None:
        iso = parsed(texts, "ISO8601")
        if not np.isnat(iso[texts.notna()]).any():
            return iso
        fixed = parsed(texts, guess_datetime_format(first) or "mixed")
        spelled = texts.where(texts.str.contains(_MONTH, na=False) & np.isnat(fixed))
        return np.where(
            np.isnat(iso), np.where(spelled.notna(), parsed(spelled, "mixed"), fixed), iso
        )
    parts = texts.str.extract(r"^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d\d)\b(.*)")
    year = parts[2].where(parts[2].str.len() == 4, np.where(parts[2] < "69", "20", "19") + parts[2])
    readings = {
        key: parsed(year + "-" + parts[month] + "-" + parts[1 - month] + parts[3], "mixed")
        for key, month in (("dmy", 1), ("mdy", 0))
    }
    gaps = {key: np.isnat(reading).sum() for key, reading in readings.items()}
    differ = (readings["dmy"] != readings["mdy"]) & ~np.isnat(readings["dmy"])
    if order is None and gaps["dmy"] == gaps["mdy"] and differ.any() and short[1] != ".":
        raise InputError(
            f"{cells[differ.argmax()]!r} in column {name!r} is ambiguous: the day or the month may "
            "come first; pass --dates dmy or --dates mdy"
        )
    return readings[order or min(gaps, key=gaps.__getitem__)]
