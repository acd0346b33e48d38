"""The command line's arguments."""

import argparse
import re
from typing import Any, NoReturn

import fitmodels
from fitmodels.cli import commands
from fitmodels.cli.models import entries, flags, loss_names
from fitmodels.papers import PAPERS

_NEGATIVE = re.compile(r"-(\.?\d|inf)", re.IGNORECASE)
"""How a value such as -1e-3, -1,-2 or -1:0 begins. No flag begins so."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._negative_number_matcher = _NEGATIVE  # argparse's own knows only -1 and -1.5

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"fitmodels: error: {message} (see {self.prog} --help)\n")


def build_parser() -> argparse.ArgumentParser:
    """Each command stores as ``run`` a function from the arguments to the text to print."""
    parser = _Parser(prog="fitmodels", description="Exact data fitting with a proof.")
    parser.add_argument("--version", action="version", version=fitmodels.__version__)
    sub = parser.add_subparsers(required=True, metavar="COMMAND")

    fit = sub.add_parser("fit", help="fit a model to a table")
    fit.set_defaults(run=commands.fit)
    solving = _add_problem(fit)
    solving.add_argument("--solver", default="auto", metavar="NAME", help="default: auto")
    solving.add_argument(
        "--option", action="append", default=[], metavar="KEY=VALUE", help="for the solver"
    )
    solving.add_argument("--proof", action="store_true", help="keep the search's tree, for --save")

    fit.add_argument(
        "--by", action="append", metavar="COL", help="fit each group of rows apart; repeat it"
    )
    fit.add_argument("--plot", metavar="PICTURE", help="write a .png, .svg or .pdf")
    fit.add_argument("--save", metavar="FIT", help="write the fit as JSON, for predict")
    fit.add_argument("--without-data", action="store_true", help="save none of the rows with it")

    predict = sub.add_parser("predict", help="apply a saved fit to a table")
    predict.set_defaults(run=commands.predict)
    predict.add_argument("fit", metavar="FIT", help="a file from --save")
    _add_file(predict)
    predict.add_argument(
        "--x", action="append", metavar="COL", help="if a feature has another name here"
    )
    predict.add_argument("--output", "-o", metavar="CSV", help="default: standard output")

    compare = sub.add_parser("compare", help="run several solvers on a table")
    compare.set_defaults(run=commands.compare)
    _add_problem(compare).add_argument(
        "--solver",
        "--solvers",
        action="append",
        metavar="NAME",
        help="repeat it, or separate names by commas; default: all that apply",
    )

    reproduce = sub.add_parser("reproduce", help="recompute the papers' tables")
    reproduce.set_defaults(run=commands.reproduce)
    reproduce.add_argument("paper", nargs="?", choices=PAPERS, help="default: all five")
    reproduce.add_argument(
        "--full", action="store_true", help="no node limit, and an hour for each search"
    )
    reproduce.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="for each search; default 3"
    )
    reproduce.add_argument("--json", action="store_true", help="print one JSON object")

    demo = sub.add_parser("demo", help="fit the stack loss data in three norms")
    demo.set_defaults(run=commands.demo)
    return parser


def _add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="CSV, TSV, columns, xlsx or Parquet; - is standard input"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add = parser.add_argument_group(
        "file", "All but the first are found from the file where it is clear."
    ).add_argument
    add("--drop-missing", action="store_true", help="leave out rows that lack a number")
    add("--delimiter", metavar="CHAR", help="one character, tab or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--dates", choices=["dmy", "mdy", "ymd"], help="the order of day, month and year")
    add(
        "--date-format",
        action="append",
        metavar="[COL=]FORMAT",
        help="such as %%d/%%m/%%Y or %%M:%%S; or excel, unix or none",
    )
    add("--skip", type=int, metavar="LINES", help="how many to leave out at the top")
    add("--comment", metavar="MARK", help="begins a comment anywhere in a line; '' for none")
    add("--header", type=int, metavar="LINE", help="of the names; 0 names the columns 1, 2, ...")
    add("--footer", type=int, metavar="ROWS", help="how many to leave out at the end")
    add("--encoding", help="such as cp1252")
    add("--sheet", help="a name, or a place from 1")


def _add_problem(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """Add what `fit` and `compare` share, and return the group for the solver's arguments."""
    _add_file(parser)
    add = parser.add_argument_group("data").add_argument
    add("--y", metavar="COL", help="the column to fit")
    add("--x", action="append", metavar="COL", help="a feature; repeat it. Default: all others")
    add("--formula", metavar="'Y ~ X + ...'", help="in place of those two; text makes categories")
    add("--weights", metavar="COL", help="a column of non-negative weights")

    add = parser.add_argument_group("model").add_argument
    add("--model", choices=sorted(entries()), default="linear", help="default: linear")
    add("--loss", choices=loss_names(), help="default: l2")
    add("--quantile", type=float, metavar="Q", help="the quantile loss, with 0 < Q < 1")
    add("--huber", type=float, metavar="DELTA", help="Huber's loss, quadratic within DELTA")
    for name, flag in flags().items():
        owners = ", ".join(command for command, entry in entries().items() if flag in entry.flags)
        add(f"--{name}", help=f"{owners}: {flag.help}", **flag.parsing)

    solving = parser.add_argument_group("solver")
    solving.add_argument("--tol", type=float, help="the largest gap that counts as optimal")
    solving.add_argument("--time-limit", type=float, metavar="SECONDS")
    solving.add_argument("--max-iter", type=int, metavar="N")
    return solving
