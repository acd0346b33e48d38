"""The options that settle how a file is read."""

import codecs
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from fitmodels.inputs import whole_number
from fitmodels.tables import date_formats
from fitmodels.tables.days import ORDERS
from fitmodels.tables.spelling import key
from fitsolvers.errors import InputError
from fitsolvers.options import one_of

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass
class Options:
    """See `fitmodels.read_table`."""

    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None
    header: int | None = None
    footer: int | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    date_format: str | Sequence[str] | Mapping[str, str] | None = None
    skip: int | None = None
    comment: str | None = None

    def __post_init__(self) -> None:
        for name in ("delimiter", "encoding", "comment"):
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"{name} must be text, got {value!r}")
        self.delimiter = _DELIMITERS.get(self.delimiter or "", self.delimiter)
        if self.delimiter is not None and not re.fullmatch(r"[ -!#-~\t]", self.delimiter):
            raise InputError(
                f"delimiter must be one character, tab or space, got {self.delimiter!r}"
            )
        one_of("decimal", self.decimal, (".", ",", None))
        one_of("dates", self.dates, (*ORDERS, None))
        for name in ("header", "footer", "skip"):
            whole_number(name, getattr(self, name) or 0, 0)
        if self.header and self.header <= (self.skip or 0):
            raise InputError(
                f"--skip {self.skip} leaves out --header {self.header}; "
                "both count lines from the top of the file"
            )
        if self.comment and (
            re.search(r'[\s"]|^[\d.+-]$', self.comment) or self.comment == self.delimiter
        ):
            raise InputError(f"comment must be a mark such as # or //, got {self.comment!r}")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(f"unknown encoding {self.encoding!r}") from None
        for form in self.formats.values():
            date_formats.check_format(form)

    @cached_property
    def formats(self) -> dict[str | None, str]:
        """The date format for each column's key; and under None, for whichever it suits."""
        given = self.date_format
        if isinstance(given, Mapping):
            return {key(str(name)): form for name, form in given.items()}
        if given is None:
            return {}
        formats: dict[str | None, str] = {}
        for entry in given if isinstance(given, list | tuple) else [given]:
            name, equals, form = str(entry).rpartition("=")
            column = key(name) if equals else None
            if formats.setdefault(column, form) != form:
                raise InputError("--date-format is given twice; give each as COLUMN=FORMAT")
        return formats

    def format_for(self, name: str, sample: Sequence[str]) -> str | None:
        """The date format of a column, from its name and some of its tidy cells."""
        general = self.formats.get(None)
        if key(name) in self.formats:
            return self.formats[key(name)]
        return general if general and date_formats.suits(general, sample, name) else None

    def refuse(self, names: Sequence[str], reason: str) -> None:
        """Raise if one of those options is given."""
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(f"--{name} does not apply: {reason}")
