"""The plain spelling of a cell or a name."""

import unicodedata

SHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#nv", "#wert!"}
MISSING = SHEET_ERRORS | {
    *("", "na", "n/a", "<na>", "nan", "-nan", "nat", "null", "none"),
    *("-", "--", "—", ".", "..", "...", ":", "?"),
}
LONGEST_VALUE = 400
"""Characters. A float written in full has fewer, and the cap bounds the time of each pattern."""

_PLAIN = str.maketrans("−–’", "--'", "\u200b\u200e\u200f\ufeff")


def tidy(cell: str) -> str:
    """With plain digits, signs and spaces, and none at the ends."""
    if not cell.isascii():
        # Powers and fractions must not be folded into ordinary digits.
        plain = (
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell
        )
        cell = "".join(plain).translate(_PLAIN)
    return cell.strip()


def is_missing(cell: str) -> bool:
    """Whether a tidy cell stands for no value."""
    return cell.lower() in MISSING


def key(name: str) -> str:
    """Equal for names that differ in case, spacing or the form of their accents."""
    return " ".join(tidy(unicodedata.normalize("NFC", name)).casefold().split())
