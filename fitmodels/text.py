"""Tables, as plain text and as HTML."""

from collections.abc import Sequence
from html import escape


def table(rows: Sequence[Sequence[str]], align: str) -> str:
    """Lay out cells in columns. `align` has ``<`` or ``>`` for each."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(f"{cell:{a}{w}}" for cell, a, w in zip(row, align, widths, strict=True))
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def html(title: str, tables: Sequence[Sequence[Sequence[str]]]) -> str:
    """The same tables for a notebook."""

    def line(row: Sequence[str]) -> str:
        cells = (
            f'<td style="text-align: left">{escape(printable(cell).strip())}</td>' for cell in row
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(f"<table>{''.join(map(line, rows))}</table>" for rows in tables)
    return f"<div><b>{escape(title)}</b>{body}</div>"


def printable(words: str) -> str:
    """With control characters spelled out, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in words)


def duration(seconds: float) -> str:
    """Seconds or milliseconds, to three digits."""
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def cell(value: object, digits: int = 10) -> str:
    """A number, or any other value, after a place for the sign."""
    return f"{value + 0.0: .{digits}g}" if isinstance(value, float) else f" {value}"


def counted(count: int, noun: str) -> str:
    """Such as "1 feature" and "2 features"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
