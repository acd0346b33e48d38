"""Published figures beside computed ones."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

from fitmodels import text
from fitmodels.result import Fit

DIGITS, PROTOCOL, NOT_REPRODUCIBLE = "digit for digit", "same protocol", "not reproducible"


class Limits(NamedTuple):
    """For each search."""

    seconds: float
    full: bool


@dataclass(frozen=True)
class Row:
    """`published` holds the figures as printed. `note` says why the row has its `mark`."""

    label: str
    published: Mapping[str, str]
    computed: Mapping[str, Any]
    mark: str
    note: str = ""
    reference: Mapping[str, Any] = field(default_factory=dict)


def compared(
    label: str,
    published: Mapping[str, str],
    computed: Mapping[str, Any],
    note: str = "",
    reference: Mapping[str, Any] | None = None,
) -> Row:
    """A row that is marked by whether every computed figure rounds to the published one."""
    wrong = [name for name, printed in published.items() if not _rounds_to(computed[name], printed)]
    if wrong:
        note = "; ".join(filter(None, [f"{', '.join(wrong)} differs", note]))
    return Row(
        label, published, computed, NOT_REPRODUCIBLE if wrong else DIGITS, note, reference or {}
    )


def judged(faults: Mapping[str, bool], note: str = "") -> tuple[str, str]:
    """The mark and the note of a row on other data than the paper's, given what may be wrong."""
    found = [fault for fault, present in faults.items() if present]
    return NOT_REPRODUCIBLE if found else PROTOCOL, "; ".join(filter(None, [*found, note]))


def _rounds_to(value: float, printed: str) -> bool:
    last = Decimal(printed).as_tuple().exponent if float(printed) else -12
    return abs(value - float(printed)) <= 0.5 * 10.0 ** int(last)


def reference_of(fit: Fit) -> dict[str, Any]:
    """Another library's answer."""
    return {"solver": fit.solver, "value": fit.objective, "status": str(fit.status)}


class Plan(NamedTuple):
    """A table, with a job for each row."""

    title: str
    protocol: str
    rows: Sequence[Callable[[Limits], Row]]


@dataclass(frozen=True)
class Table:
    """One of a paper's tables or claims. `protocol` says how it was computed here."""

    paper: str
    title: str
    protocol: str
    rows: tuple[Row, ...]

    def cells(self) -> list[list[str]]:
        """For each row a line of the paper's figures, and one of ours."""
        names = dict.fromkeys(name for row in self.rows for name in (*row.computed, *row.published))
        lines = [["", "", *names, "reference", "mark"]]
        for row in self.rows:
            theirs = (row.published.get(name, "") for name in names)
            ours = (_shown(row.computed.get(name, "")) for name in names)
            reference = " ".join(map(_shown, row.reference.values()))
            lines += [
                [row.label, "paper", *theirs, "", ""],
                ["", "here", *ours, reference, row.mark],
            ]
        return lines

    def notes(self) -> list[str]:
        """Each distinct note once, with its rows."""
        labels: dict[str, list[str]] = {}
        for row in self.rows:
            labels.setdefault(row.note, []).append(row.label)
        return [
            f"({'; '.join(rows)}) {note[0].upper()}{note[1:]}."
            for note, rows in labels.items()
            if note
        ]


@dataclass(frozen=True, repr=False)
class Reproduction:
    """The outcome of `fitmodels.reproduce`."""

    tables: tuple[Table, ...]

    def to_dict(self) -> dict[str, Any]:
        """As plain Python values."""
        return asdict(self)

    def __repr__(self) -> str:
        parts = []
        for table in self.tables:
            cells, notes = table.cells(), (textwrap.fill(note, 100) for note in table.notes())
            head = f"{table.paper}: {table.title}\n{textwrap.fill(table.protocol, 100)}\n"
            parts.append("\n".join([head, text.table(cells, "<" * len(cells[0])), *notes]))
        return "\n\n\n".join(parts)


def _shown(value: Any) -> str:
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def rough(value: float) -> float:
    """To three digits, for times and errors."""
    return float(f"{value:.3g}")
