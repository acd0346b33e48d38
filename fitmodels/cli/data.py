"""The columns that the command line's arguments pick from a file."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from fitmodels.tables.table import Table


class Columns(NamedTuple):
    """A data frame and series, under the file's own names."""

    X: Any
    y: Any
    weights: Any


def open_table(args: Namespace, wanted: Sequence[str], texts: Sequence[str] | None) -> "Table":
    """With the flags that settle ambiguities."""
    from fitmodels.tables.options import Options
    from fitmodels.tables.table import Table

    options = Options(**{field.name: getattr(args, field.name) for field in fields(Options)})
    return Table(args.file, options, wanted, texts)
