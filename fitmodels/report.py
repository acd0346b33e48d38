"""The outcome of `Fit.verify`."""

from dataclasses import dataclass
from typing import NamedTuple

from fitmodels import text


class Check(NamedTuple):
    """One thing that was rechecked, and what was found."""

    name: str
    passed: bool
    detail: str


@dataclass(frozen=True, repr=False)
class Report:
    """True if every check passed. `notes` says what could not be rechecked.

    `replayed` is true if the fit kept the tree of its search, and it passed with all else.
    """

    checks: tuple[Check, ...]
    notes: tuple[str, ...] = ()
    replayed: bool = False

    def __bool__(self) -> bool:
        return all(check.passed for check in self.checks)

    def __repr__(self) -> str:
        rows = [("ok" if c.passed else "FAILED", c.name, c.detail) for c in self.checks]
        return "\n".join([text.table(rows, "<<<"), *self.notes])
