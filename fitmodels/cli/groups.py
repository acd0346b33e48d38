"""The rows that ``--y``, ``--x``, ``--formula`` and ``--by`` pick from a file, in groups."""

import csv
import io
import re
import warnings
from argparse import Namespace
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from fitmodels.cli.data import Columns, open_table
from fitmodels.expressions import quoted
from fitsolvers.errors import InputError

if TYPE_CHECKING:
    from fitmodels.tables.table import Table

_MOST_GROUPS = 10_000
_SAMPLE = 1000
"""So many of a column's distinct cells tell whether it is meant as numbers."""
_INTEGER = re.compile(r"0|-?[1-9]\d{0,14}")


def read_groups(args: Namespace) -> tuple[list[str], dict[str, Columns]]:
    """The columns of ``--by`` and each group's rows, in order; without it, one nameless group.

    For a formula, X has all the columns that it reads, and there is no y.
    """
    if args.formula is not None and (args.y or args.x):
        raise InputError("--formula names the columns itself, so it goes without --y and --x")
    if args.formula is None and not args.y:
        raise InputError("give the column to fit with --y, or a --formula")
    read = _plain_rows if args.formula is None else _formula_rows
    rows, features, y, weights, by = read(args, getattr(args, "by", None) or [])
    if y and rows[y].dtype.kind == "M":
        raise InputError(f"the column {y!r} holds dates, which only a feature may")
    if weights and rows[weights].dtype.kind in "mM":
        kind = "dates" if rows[weights].dtype.kind == "M" else "durations"
        raise InputError(f"the weights {weights!r} are {kind}; they must be numbers")
    if weights and (rows[weights] < 0).any():
        raise InputError(
            f"row {(rows[weights] < 0).idxmax() + 1} of the weights {weights!r} is negative"
        )
    return by, {
        label: Columns(part[features], part[y] if y else None, part[weights] if weights else None)
        for label, part in split(rows, by)
    }


def split(rows: Any, by: Sequence[str]) -> Iterable[tuple[str, Any]]:
    """Each group's label and rows."""
    if not by:
        return [("", rows)]
    groups = rows.groupby(list(by), sort=False)
    if groups.ngroups > _MOST_GROUPS:
        raise InputError(
            f"--by {joined(by)} makes {groups.ngroups:,} groups; the limit is {_MOST_GROUPS:,}"
        )
    return ((joined(values), part) for values, part in groups)


def joined(words: Sequence[str]) -> str:
    """One label for several. They make a line of CSV, so that no two groups share a label."""
    if len(words) < 2:
        return "".join(words)
    line = io.StringIO()
    csv.writer(line).writerow(words)
    return line.getvalue().removesuffix("\r\n")


def _own_names(table: "Table", names: Iterable[str | None]) -> list[Any]:
    return [name and table.names[table.find(name)] for name in names]


def _plain_rows(args: Namespace, by: list[str]) -> tuple[Any, list[str], Any, Any, list[str]]:
    given = [args.y, args.weights, *by, *(args.x or [])]
    table = open_table(args, [name for name in given if name], by)
    y, weights = _own_names(table, [args.y, args.weights])
    by, features = _own_names(table, by), _own_names(table, args.x or [])
    if y in features:
        raise InputError(f"the column {y!r} is given as both --x and --y")
    taken = {y, weights, *by}
    features = features or [name for name in table.names if name not in taken]
    try:
        if "" in features:
            raise InputError("a column has no name")
        rows = table.values([y, *filter(None, [weights]), *features], args.drop_missing, by)
    except InputError as error:
        innocent = args.x or any(repr(name) in str(error) for name in taken)
        raise InputError(
            f"{error}{'' if innocent else '. Without --x every other column is a feature'}"
        ) from None
    return rows, features, y, weights, by


def _formula_rows(args: Namespace, by: list[str]) -> tuple[Any, list[str], Any, Any, list[str]]:
    from fitmodels.models.formula.terms import Terms

    terms = Terms(args.formula)
    if not terms.is_plain:
        raise InputError(
            f"--formula {quoted(args.formula)} holds code; it may have only arithmetic on columns "
            "and the common transforms"
        )
    named = [*terms.response, *terms.features]
    marked = [factor.category for factor in terms.factors.values() if factor.category]
    table = open_table(args, [*named, *filter(None, [args.weights]), *by], [*by, *marked])
    (weights,), by = _own_names(table, [args.weights]), _own_names(table, by)
    spelt = dict(zip(_own_names(table, named), named, strict=True))
    if twice := [name for name in by if name in spelt]:
        raise InputError(f"the column {twice[0]!r} is in both --by and --formula")
    weights = spelt.get(weights, weights)
    others = [name for name in table.names if name and name not in (weights, *by)]
    terms = Terms(args.formula, [spelt.get(name, name) for name in others])  # for a dot
    names = list(dict.fromkeys([*terms.response, *terms.features]))
    computed = {name for f in terms.factors.values() if not f.category for name in f.names}
    texts = [
        name
        for name in terms.features
        if name not in terms.response and (name not in computed or _is_text(table, name))
    ]
    values = [name for name in dict.fromkeys([*names, weights]) if name and name not in texts]
    rows = table.values(values, args.drop_missing, [*texts, *by])
    whole = [name for name in texts if all(map(_INTEGER.fullmatch, rows[name].unique()))]
    whole = [name for name in whole if name not in computed]  # in their order as numbers
    return rows.astype(dict.fromkeys(whole, "int64")), names, None, weights, by


def _is_text(table: "Table", name: str) -> bool:
    """Whether most cells are words. A slip among numbers is an error, and makes no categories."""
    from fitmodels.tables.cells import is_value

    cells = table.text(table.find(name)).str.strip()
    cells = cells[cells != ""]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they come again when the column is read
            return 2 * len(table.values([name], drop_missing=True)) < len(cells)
    except InputError:  # it has no numbers, or they are ambiguous
        distinct = cells.unique()[:_SAMPLE]
        return 2 * sum(map(is_value, distinct)) < len(distinct)
