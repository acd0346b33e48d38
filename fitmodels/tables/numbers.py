"""Numbers as people write them: either decimal mark, thousands, brackets, and one unit."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fitmodels.tables import units
from fitmodels.tables.doubts import NotValuesError
from fitmodels.tables.spelling import LONGEST_VALUE, is_missing
from fitsolvers.errors import InputError

_FORM = r"(?:[1-9]\d{{0,2}}(?:[{1} ']\d{{3}})+{2}|\d*)(?:[{0}]\d*)?(?:[eEdD][+-]?\d+)?"
_DIGITS = {
    ".": re.compile(_FORM.format(".", ",", r"|[1-9]\d?(?:,\d\d)+,\d{3}")),  # 12,34,567 too
    ",": re.compile(_FORM.format(",", ".", "")),
}
_TO_PLAIN = {
    mark: str.maketrans(dict.fromkeys(" ',.") | {mark: ".", "d": "e", "D": "e"}) for mark in ".,"
}
_PARTS = re.compile(
    r"(\D*?)((?:(?<![^\W\d])[.,])?\d(?:[\d.,' ]*\d)?[.,]?(?:[eE][+-]?\d+|[dD][+-]\d+)?)(.*)"
)
_EITHER_MARK = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_TRUTHS = {"true": 1.0, "false": 0.0}
"""As pandas reads a column of them that has no gaps."""
_POINT_CURRENCIES = ("$", "US$", "£", "¥", "₹")
"""No one writes $1,200 for a dollar and twenty cents."""


class Amount(NamedTuple):
    """A cell taken apart. Its digits still hold their marks."""

    negative: bool
    digits: str
    unit: str


def amount(cell: str) -> Amount | None:
    """The parts of a tidy cell, if it may be a number."""
    if len(cell) > LONGEST_VALUE:
        return None
    if found := _PARTS.fullmatch(cell):
        around = _sign_and_unit(found[1], found[3])
        return Amount(around[0], found[2], around[1]) if around else None
    if cell.count("-") == 1 and units.is_currency(currency := cell.strip("- ")):
        return Amount(False, "0", currency)  # as the accounting format writes zero
    return None


@lru_cache(maxsize=1024)
def _sign_and_unit(before: str, after: str) -> tuple[bool, str] | None:
    """Whether the text around some digits makes them negative, and the unit that it gives."""
    bracketed = before.count("(") == after.count(")") == 1
    if bracketed:
        before, after = before.replace("(", "-"), after.replace(")", "")
    prefix, suffix = before.strip("+- "), after.strip("- ")
    signs = (before.replace(prefix, "") + after.replace(suffix, "")).replace(" ", "")
    if len(signs) > 1 or (prefix and (suffix or not units.is_sign(prefix))):
        return None
    is_label = len(after) == 1 and after.isupper()  # such as the class 2A
    if suffix and (is_label or suffix == "pm" or not units.is_unit(suffix)):
        return None
    return signs == "-", prefix or suffix


def is_number(cell: str, marks: str = ".,") -> bool:
    """Whether a tidy cell is one, with any of those decimal marks."""
    found = amount(cell)
    return found is not None and any(_DIGITS[mark].fullmatch(found.digits) for mark in marks)


def is_ambiguous(cell: str) -> bool:
    """Like 1,234 or 1.234."""
    return bool(_EITHER_MARK.fullmatch(cell.lstrip("+-")))


def decimal_marks(amounts: Iterable[Amount | None]) -> dict[str, int]:
    """For each mark, how many amounts are numbers only if it is the decimal one."""
    votes = dict.fromkeys(_DIGITS, 0)
    for found in amounts:
        if found and ("." in found.digits or "," in found.digits):
            fitting = [mark for mark, form in _DIGITS.items() if form.fullmatch(found.digits)]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
    return votes


def to_numbers(
    cells: Sequence[str], name: str, decimal: str | None, usual: str, beside_numbers: bool = False
) -> np.ndarray:
    """Floats, with NaN for each tidy cell that is not one.

    `usual` lists the decimal marks that the rest of the file leaves possible, the likelier first.
    `beside_numbers` says that the column also has cells that were stored as numbers.
    """
    filled = (cell for cell in cells if not is_missing(cell))
    if all(cell.lower() in _TRUTHS for cell in filled):
        return np.array([_TRUTHS.get(cell.lower(), np.nan) for cell in cells], float)
    amounts = [amount(cell) for cell in cells]
    unit = _unit(cells, amounts, name, beside_numbers)
    mark = decimal or _mark(cells, amounts, name, usual)
    fits, plain = _DIGITS[mark].fullmatch, _TO_PLAIN[mark]
    values = np.full(len(cells), np.nan)
    for i, found in enumerate(amounts):
        if found and found.unit in (unit, "") and fits(found.digits):
            size = float(found.digits.translate(plain))
            values[i] = -size if found.negative else size
    return np.where(np.isfinite(values), values, np.nan)


def _unit(
    cells: Sequence[str], amounts: Sequence[Amount | None], name: str, beside_numbers: bool
) -> str:
    """The one unit of a column. Zero needs none."""
    if not any(found and found.unit for found in amounts):
        return ""
    examples = {"": "plain numbers"} if beside_numbers else {}
    counts = Counter(examples.keys())
    for cell, found in zip(cells, amounts, strict=True):
        if found and (found.unit or found.digits.strip("0.,")):
            examples.setdefault(found.unit, repr(cell))
            counts[found.unit] += 1
    if len(examples) == 1:
        return next(iter(examples))
    if 2 * counts[""] > counts.total() and not any(map(units.is_sign, examples)):
        return ""  # a stray word makes a bad cell, which is reported with its row
    first, second, *_ = examples.values()
    raise NotValuesError(
        f"column {name!r} mixes units, as in {first} and {second}; write all its cells in one"
    )


def _mark(cells: Sequence[str], amounts: Sequence[Amount | None], name: str, usual: str) -> str:
    votes = decimal_marks(amounts)
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if len(usual) == 1:
        return usual
    for cell, found in zip(cells, amounts, strict=True):
        if not (found and _EITHER_MARK.fullmatch(found.digits)):
            continue
        if found.unit in _POINT_CURRENCIES and "," in found.digits:
            return "."
        may_be_thousands = units.is_currency(found.unit) and found.unit not in _POINT_CURRENCIES
        if "," in found.digits or usual[0] == "," or may_be_thousands:
            raise InputError(
                f"{cell!r} in column {name!r} is ambiguous: its mark may be a decimal or a "
                "thousands separator; pass --decimal . or --decimal ,"
            )
    return usual[0]
