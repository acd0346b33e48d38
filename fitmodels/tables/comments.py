"""Comments: by a stated mark, anywhere in a line; or else by a usual mark, at its start."""

import re
from collections.abc import Callable, Iterable

from fitmodels.tables.spelling import SHEET_ERRORS

_NOT_A_COMMENT = "|".join([r"#\d", *map(re.escape, sorted(SHEET_ERRORS))])
_USUAL = rf"[ \t]*(?!(?i:{_NOT_A_COMMENT}))(?:#+|%+|//+|!+)"


def opening(mark: str | None) -> re.Pattern[str]:
    """Matches a comment line up to its text. The mark "" means that there are none."""
    if mark is None:
        return re.compile(_USUAL)
    return re.compile(rf"[ \t]*(?:{re.escape(mark)})+" if mark else "(?!)")


def without_marks(name: str) -> str:
    """A name that may have kept the mark of its comment line."""
    return name.lstrip("#% ")


def remove_stated(text: bytes, mark: str) -> bytes:
    """From each mark outside quotes to the end of its line."""
    if not mark or mark.encode() not in text:
        return text
    pattern = rb'("[^"]*")|' + re.escape(mark.encode()) + rb"[^\n]*"
    return re.sub(pattern, lambda found: found[1] or b"", text)


def remove_usual(
    text: bytes, start: int, seen: Iterable[str], is_data: Callable[[str], bool]
) -> bytes:
    """Empties the comment lines from the offset `start` on, but for those that are data.

    Only # and the marks of the comment lines `seen` so far are reason to search a long file.
    """
    marks = {"#", *(line.lstrip()[0] for line in seen)}
    if all(text.find(mark.encode(), start) < 0 for mark in marks):
        return text
    pattern = re.compile(rf"\n(?=[ \t]*[#%/!])({_USUAL}[^\n]*)".encode())
    parts, kept, counted, quotes = [], 0, start, 0
    for found in pattern.finditer(text, max(start - 1, 0)):
        quotes += text.count(b'"', counted, found.start(1))
        counted = found.start(1)
        if quotes % 2 == 0 and not is_data(found[1].decode(errors="replace")):
            parts.append(text[kept : found.start(1)])
            kept = counted = found.end()
    return b"".join([*parts, text[kept:]]) if parts else text
