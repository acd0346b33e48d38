"""The columns that the command line's arguments pick from a file."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, NamedTuple

from fitsolvers.errors import InputError

if TYPE_CHECKING:
    from fitmodels.tables.table import Table

_MOST_GROUPS = 10_000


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


def read_groups(args: Namespace) -> tuple[str | None, dict[str, Columns]]:
    """The column of ``--by`` and each group's rows, in order; without it, one nameless group."""
    by: Any = getattr(args, "by", None)
    given: list[Any] = [args.y, args.weights, by, *(args.x or [])]
    table = open_table(args, [name for name in given if name], [by] if by else [])
    given = [name and table.names[table.find(name)] for name in given]
    y, weights, by, *features = given
    if y in features:
        raise InputError(f"the column {y!r} is given as both --x and --y")
    features = features or [name for name in table.names if name not in (y, weights, by)]
    try:
        if "" in features:
            raise InputError("a column has no name")
        rows = table.values(
            [y, *filter(None, [weights]), *features], args.drop_missing, [by] if by else []
        )
    except InputError as error:
        innocent = args.x or any(repr(name) in str(error) for name in (y, weights, by))
        raise InputError(
            f"{error}{'' if innocent else '. Without --x every other column is a feature'}"
        ) from None
    if dated := [name for name in (y, weights) if name and rows[name].dtype.kind == "M"]:
        raise InputError(f"the column {dated[0]!r} holds dates, which only a feature may")
    if weights and rows[weights].dtype.kind == "m":
        raise InputError(f"the weights {weights!r} are durations; they must be numbers")
    if weights and (rows[weights] < 0).any():
        raise InputError(
            f"row {(rows[weights] < 0).idxmax() + 1} of the weights {weights!r} is negative"
        )
    groups = rows.groupby(by, sort=False) if by else [("", rows)]
    if len(groups) > _MOST_GROUPS:
        raise InputError(f"--by {by} makes {len(groups):,} groups; the limit is {_MOST_GROUPS:,}")
    return by, {
        label: Columns(part[features], part[y], part[weights] if weights else None)
        for label, part in groups
    }
