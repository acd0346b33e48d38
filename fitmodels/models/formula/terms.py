"""A formula's terms, within limits that are checked before anything is expanded or computed."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import Factor as LibraryFactor
from formulaic.parser.types import Term

from fitmodels.designs import is_worth_sparse
from fitmodels.expressions import DEEPEST, quoted
from fitmodels.models.formula.factors import Factor
from fitsolvers.arrays import require_memory
from fitsolvers.errors import InputError

LONGEST = 100_000
"""Characters: enough to name `MOST_TERMS` columns."""
MOST_TERMS = 5_000
"""Once products are multiplied out. formulaic's time grows with their square."""
_MOST_PRODUCTS = 100_000
"""formulaic forms all nᵏ products of (n terms)**k before it drops those that repeat."""
HIGHEST_ORDER = 8
"""Factors in one interaction. formulaic weighs every subset of them."""
MOST_COLUMNS = 20_000
"""A fit's own square matrices take gigabytes by then."""
MOST_SPARSE_COLUMNS = 200_000
"""Where most are dummies. formulaic takes seconds to encode so many."""
_MANY_COLUMNS = 50
"""With fewer, the dense methods are as fast on any number of rows."""


class Terms:
    """Both sides of a formula. `available` are the columns for which a dot may stand.

    Attributes
    ----------
    factors : dict of str to Factor
        By their text.
    response, features : list of str
        The columns that each side reads.
    """

    def __init__(self, text: str, available: Iterable[Any] = ()) -> None:
        if not isinstance(text, str):
            raise InputError(f"the formula must be text like 'y ~ x + g', got {text!r}")
        self._name = f"the formula {quoted(text)}"
        if len(text) > LONGEST:
            raise InputError(f"{self._name} has {len(text):,} characters; the limit is {LONGEST:,}")
        self.parsed = self._parse(text, [name for name in available if isinstance(name, str)])
        sides = [getattr(self.parsed, side, None) for side in ("lhs", "rhs")]
        if None in sides:
            raise InputError(f"{self._name} must be like 'y ~ x + C(g)'")
        if not all(isinstance(side, formulaic.SimpleFormula) for side in sides):
            raise InputError(f"{self._name} must have one numeric response and one right side")
        self._sides: list[Any] = sides
        terms = [term for side in self._sides for term in side]
        if max((len(term.factors) for term in terms), default=0) > HIGHEST_ORDER:
            raise InputError(
                f"{self._name} has an interaction of too many factors; the limit is {HIGHEST_ORDER}"
            )
        distinct = {factor.expr: factor for term in terms for factor in term.factors}
        self.factors = {expr: Factor(factor) for expr, factor in distinct.items()}
        self.response, self.features = map(self._columns_of, self._sides)

    @property
    def is_plain(self) -> bool:
        """Whether every factor is arithmetic on columns and known transforms."""
        return all(factor.is_plain for factor in self.factors.values())

    def choose_sparse(self, rows: int, levels: Callable[[Factor], int]) -> bool:
        """Whether dummies make the design large and mostly zeros. Refuses one that is too large."""
        widths = {expr: f.curve_columns() * levels(f) for expr, f in self.factors.items()}
        filled = {
            expr: widths[expr] if f.has_contrasts else f.curve_columns()
            for expr, f in self.factors.items()
        }
        left, right = self._sides
        count = _total(left, widths) + _total(right, widths)
        entries = _total(left, widths) + _total(right, filled)
        is_sparse = count >= _MANY_COLUMNS and is_worth_sparse(rows, count, rows * entries)
        is_sparse = is_sparse and entries <= MOST_COLUMNS
        limit = MOST_SPARSE_COLUMNS if is_sparse else MOST_COLUMNS
        if count > limit:
            widest = quoted(max(widths, key=widths.__getitem__))
            raise InputError(
                f"{self._name} makes up to {count:,} columns, and {widest} most of all; the limit "
                f"is {limit:,}"
            )
        require_memory(rows * (8 * entries if is_sparse else 3 * count), self._name)
        return is_sparse

    def replaced(self, code: Mapping[str, str]) -> Any:
        """formulaic's formula, with Python code in place of some factors."""

        def rewritten(term: Any) -> Any:
            return Term(
                LibraryFactor(code[f.expr], eval_method="python") if f.expr in code else f
                for f in term.factors
            )

        if not code:
            return self.parsed
        left, right = ([rewritten(term) for term in side] for side in self._sides)
        return formulaic.Formula(lhs=left, rhs=right)

    def _columns_of(self, side: Any) -> list[str]:
        factors = (self.factors[f.expr] for term in side for f in term.factors)
        return list(dict.fromkeys(name for factor in factors for name in factor.names))

    def _parse(self, text: str, available: list[str]) -> Any:
        context = {"__formulaic_variables_available__": available}
        try:
            tree = DefaultFormulaParser().get_ast(text, context=dict(context))
            if _most_terms(tree, len(available)) > MOST_TERMS:
                raise InputError(f"{self._name} has too many terms; the limit is {MOST_TERMS:,}")
            return formulaic.Formula.from_spec(text, context=context)
        except InputError:
            raise
        except (RecursionError, MemoryError):  # how Python's own parser gives up
            raise InputError(
                f"{self._name} is nested too deeply; the limit is {DEEPEST} operations"
            ) from None
        # formulaic lets the others through on a formula that is cut short.
        except (
            FormulaicError,
            SyntaxError,
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            StopIteration,
        ) as error:
            reason = str(error).partition("\n")[0][:200] or "it is incomplete"
            raise InputError(f"cannot read {self._name}: {reason}") from None


def _total(side: Any, widths: Mapping[str, int]) -> int:
    """The columns of a side's terms, given those of each factor."""
    return sum(math.prod(widths[f.expr] for f in term.factors) for term in side)


def _most_terms(tree: Any, available: int) -> float:
    """A bound on the terms of any part. A long sum is a deep tree, so this does not recurse."""
    nodes = [tree]
    for node in nodes:
        nodes.extend(getattr(node, "args", ()))
    counts: dict[int, float] = {}
    for node in reversed(nodes):
        parts = [counts[id(part)] for part in getattr(node, "args", ())]
        match node.operator.symbol if hasattr(node, "operator") else "":
            case "":
                count = 1.0
            case ".":
                count = available
            case "*":
                count = sum(parts) + math.prod(parts)
            case ":":
                count = math.prod(parts)
            case "~":
                count = max(parts) - 1  # less the intercept
            case "**" | "^":
                count = _terms_of_power(int(parts[0]), str(getattr(node.args[1], "token", "")))
            case _:
                count = sum(parts)
        if count > MOST_TERMS + 1:
            return count
        counts[id(node)] = count
    return counts[id(tree)]


def _terms_of_power(terms: int, exponent: str) -> float:
    if not exponent.isdecimal():
        raise InputError("in a formula, ** takes a whole number; for arithmetic write I(x**2)")
    order = int(exponent)
    if order > DEEPEST or terms**order > _MOST_PRODUCTS:
        return math.inf
    return sum(math.comb(terms, k) for k in range(1, order + 1))
