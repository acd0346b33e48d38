"""The bytes of a file, within the size limit, and their text."""

import codecs
import gzip
import io
import os
import re
import sys
import zlib
from typing import IO, Any

from fitsolvers.arrays import GIGABYTE
from fitsolvers.errors import InputError

Source = str | os.PathLike[str] | IO[Any]

MOST_BYTES = 1_000_000_000
_SPARE_CELLS = 10_000_000
"""A table may have so many more cells than its file has bytes; all but a few would be empty."""
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "gbk", "cp932", "cp949", "cp950")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def name_of(source: Source) -> str:
    """For messages."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    return str(getattr(source, "name", "the table"))


def check_size(size: int, name: str) -> None:
    """Refuse what is beyond the limit."""
    if size > MOST_BYTES:
        raise InputError(
            f"{name} is too large: the limit is {MOST_BYTES / GIGABYTE:g} GB, once unpacked. "
            "For more, give LinearFit a Dask data frame"
        )


def check_cells(cells: int, size: int, name: str) -> None:
    """Refuse a small file whose rows and columns span a vast, empty rectangle."""
    if cells > size + _SPARE_CELLS:
        raise InputError(
            f"{name} is not a table: its rows and columns span {cells:,} cells, nearly all empty"
        )


def read_bytes(source: Source) -> bytes:
    """All of it, unpacked if it is gzip."""
    name = name_of(source)
    try:
        if isinstance(source, str | os.PathLike) and source != "-":
            check_size(size := os.stat(source).st_size, name)
            with open(source, "rb") as file:
                raw = file.read(size) + _limited(file, name)  # a pipe has no size
        elif source == "-" or hasattr(source, "read"):
            raw = _limited(
                getattr(sys.stdin, "buffer", sys.stdin) if source == "-" else source, name
            )
        else:
            raise InputError(f"a table must be a path or an open file, got {source!r}")
        return _limited(gzip.open(io.BytesIO(raw)), name) if raw[:2] == b"\x1f\x8b" else raw
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {name}: {getattr(error, 'strerror', '') or error}") from None


def _limited(file: Any, name: str) -> bytes:
    parts, size = [], 0
    while part := file.read(1 << 26):
        parts.append(part.encode() if isinstance(part, str) else part)
        check_size(size := size + len(part), name)
    return b"".join(parts)


def as_utf8(raw: bytes, encoding: str | None, wanted: list[str], name: str) -> tuple[bytes, str]:
    """The text in UTF-8 with plain line ends; and the code page, if it had to be guessed.

    Numbers read the same in every code page. A wanted column name that only one spells decides.
    """
    guess, head = "", raw[:2000]
    encoding = encoding or next(
        (code for mark, code in _MARKS.items() if raw.startswith(mark)), None
    )
    if encoding is None and 4 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None and not (raw.isascii() or _decodes(raw, "utf-8")):
        foreign = [word.casefold() for word in wanted if not word.isascii()]
        spelled = (
            code
            for code in ("utf-8", *CODE_PAGES)
            if foreign
            and all(w in raw[:100_000].decode(code, "replace").casefold() for w in foreign)
        )
        if (page := next(spelled, None)) is None:
            page = guess = _likeliest(raw[:100_000])
        raw = raw.decode(page, "replace").encode()
    elif encoding is not None:
        try:
            raw = raw.decode(encoding).encode()
        except (LookupError, UnicodeError) as error:
            raise InputError(
                f"{name} is not text in {encoding} ({error}); see --encoding"
            ) from None
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", raw[:2000])) > 10:
        raise InputError(f"{name} is not a table: it is neither text, a spreadsheet nor Parquet")
    raw = raw.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    # The parser would end a cell at a NUL, and so read "1\0" "2" as 1.
    raw = re.sub(rb"\0+(?=[\d.])", b"?", raw).replace(b"\0", b"") if b"\0" in raw else raw
    return raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in raw else raw, guess


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _likeliest(head: bytes) -> str:
    if (
        re.search(rb"[\xc2-\xc5][\x80-\xbf]", head)
        and head.decode(errors="replace").count("\ufffd") < 3
    ):
        return "utf-8"  # with a stray byte
    if not re.search(rb"[\x80-\xff]{3}", head):
        return "cp1252"  # accents come singly; statistics on so few would mislead

    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[^\s,;\d]*[\x80-\xff][^\s,;\d]*", head))
    best = from_bytes(words, cp_isolation=list(CODE_PAGES)).best()
    return best.encoding if best else "cp1252"
