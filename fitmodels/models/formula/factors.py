"""What one factor of a formula holds, found without running it."""

import ast
import math
from typing import Any

from formulaic.utils.code import sanitize_variable_names

from fitmodels import expressions
from fitsolvers.errors import InputError

_CURVES = {"bs", "cr", "cc", "poly"}
_TRANSFORMS = "C I Q center scale standardize log log2 log10 exp exp2 exp10"
_NUMPY = "log log1p log2 log10 exp sqrt abs sin cos tan tanh minimum maximum"
_CALLS = {*_CURVES, *_TRANSFORMS.split(), *(f"np.{name}" for name in _NUMPY.split())}
_CALLS |= {f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly")}
_LEAVES = ast.Name | ast.Constant | ast.operator | ast.unaryop | ast.cmpop | ast.Load
_ON_INTEGERS = ast.Mod | ast.BitAnd | ast.BitOr | ast.BitXor | ast.LShift | ast.RShift | ast.Invert
_MACHINE_INTEGER = 2.0**63
"""Beyond it numpy hands over to Python's integers, whose powers take any time and memory."""
_MOST_CURVE_COLUMNS = 500
"""Of one spline or polynomial, whose cost grows with the square of that number."""


class Factor:
    """A column's name, a number, or a Python expression.

    Attributes
    ----------
    tree : ast.expr
        With each quoted column as ``Q("name")``.
    names : list of str
        The columns that it reads.
    """

    def __init__(self, factor: Any) -> None:
        self.text: str = factor.expr
        self.tree: ast.expr = ast.Name(self.text, ast.Load())
        if factor.eval_method.value != "lookup":
            self.tree = _parsed(self.text)
        self.names = list(dict.fromkeys(_columns(self.tree)))
        try:
            _largest_integer(self.tree)
        except OverflowError:
            raise InputError(
                f"the term {expressions.quoted(self.text)} makes an integer that is too large; "
                "the limit is 1e308"
            ) from None

    @property
    def column(self) -> str | None:
        """The name of the column, if the factor is no more than that."""
        return column_of(self.tree)

    @property
    def category(self) -> str | None:
        """The name of the column, if the factor is ``C(column, ...)``."""
        match self.tree:
            case ast.Call(ast.Name("C"), [first, *_]):
                return column_of(first)
        return None

    @property
    def makes_categories(self) -> bool:
        """Whether it calls ``C`` anywhere."""
        calls = (node for node in ast.walk(self.tree) if isinstance(node, ast.Call))
        return any(column_of(call.func) == "C" for call in calls)

    @property
    def has_contrasts(self) -> bool:
        """Whether it codes categories otherwise than by dummies, so that a row has many entries."""
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Call) and column_of(node.func) == "C":
                given = node.args[1:] + [k.value for k in node.keywords if k.arg == "contrasts"]
                if not all(ast.unparse(each).startswith("contr.treatment") for each in given):
                    return True
        return False

    @property
    def is_plain(self) -> bool:
        """Whether it is only arithmetic on columns and known transforms."""
        return _is_plain(self.tree)

    @property
    def needs_calendar(self) -> bool:
        """Whether it takes dates as dates, like ``day.dt.month`` or ``day > "2021-01-15"``."""
        return bool(self.category) or _needs_calendar(self.tree)

    @property
    def needs_integers(self) -> bool:
        """Whether it may take integers as labels, indices or bits, for which floats will not do."""
        is_exact = any(isinstance(n, _ON_INTEGERS | ast.Subscript) for n in ast.walk(self.tree))
        return is_exact or self.makes_categories or self.needs_calendar

    def curve_columns(self) -> int:
        """At most how many columns its splines and polynomials make."""
        count = 1.0
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in _CURVES:
                sizes = node.args[1:] + [
                    k.value for k in node.keywords if "bound" not in str(k.arg)
                ]
                count *= max(sum(map(_count, sizes)), 1)
        if count > _MOST_CURVE_COLUMNS:
            raise InputError(
                f"the term {expressions.quoted(self.text)} makes too many columns; the limit is "
                f"{_MOST_CURVE_COLUMNS}"
            )
        return int(count)


def column_of(node: ast.AST) -> str | None:
    """The name, if the node is ``name`` or ``Q("name")``."""
    match node:
        case ast.Name(name) | ast.Call(ast.Name("Q"), [ast.Constant(str() as name)], []):
            return name
    return None


def _parsed(text: str) -> ast.expr:
    """Backticks are found by formulaic's own rule, so that this is the code which it would run."""
    aliases: dict[str, str] = {}
    code = sanitize_variable_names(text, {}, aliases, template="_quoted_{}")

    class Quote(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            name = aliases.get(node.id, node.id)
            return node if name == node.id else ast.Call(ast.Name("Q"), [ast.Constant(name)], [])

    return Quote().visit(expressions.parse(code, "the term"))


def _is_library(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute) and column_of(node.value) in ("np", "contr")


def _columns(node: ast.AST) -> list[str]:
    if (name := column_of(node)) is not None:
        return [name]
    if _is_library(node):
        return []
    parts = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        parts.remove(node.func)
    return [name for part in parts for name in _columns(part)]


def _needs_calendar(node: ast.AST) -> bool:
    if column_of(node) is not None or _is_library(node):
        return False
    if isinstance(node, ast.Constant):
        return isinstance(node.value, str)
    if isinstance(node, ast.Attribute) and node.attr not in ("min", "max", "mean", "median"):
        return True
    parts = ast.iter_child_nodes(node)
    # The text of an option, such as a spline's extrapolation, is no date.
    return any(_needs_calendar(part) for part in parts if not isinstance(part, ast.keyword))


def _is_plain(node: ast.AST, as_number: bool = False) -> bool:
    """Text and lists are no operands, since multiplying them fills any memory."""
    if column_of(node) is not None:
        return True
    match node:
        case ast.Call(called, arguments, keywords):
            name = ast.unparse(called)
            as_number = name not in _CURVES and (as_number or name.startswith("np."))
            parts = [*arguments, *(k.value for k in keywords)]
            return name in _CALLS and all(_is_plain(part, as_number) for part in parts)
        case ast.Attribute():
            return ast.unparse(node) in _CALLS | {"np.pi"}
        case ast.BinOp() | ast.UnaryOp():
            return all(_is_plain(part, True) for part in ast.iter_child_nodes(node))
        case ast.Compare(left, _, others):
            operands = (part for part in (left, *others) if not isinstance(part, ast.Constant))
            return all(_is_plain(part, as_number) for part in operands)
        case ast.List(entries) | ast.Tuple(entries):
            return not as_number and all(map(_is_plain, entries))
        case ast.Constant(str() | bytes()):
            return not as_number
    return isinstance(node, _LEAVES)


def _largest_integer(node: ast.AST) -> float:
    """A bound on the Python integers in a value, with one for anything else.

    Raises `OverflowError` if there is none within the floats.
    """
    if isinstance(node, ast.Constant):
        return max(float(node.value), 1.0) if isinstance(node.value, int) else 1.0
    if not isinstance(node, ast.BinOp):
        return max(map(_largest_integer, ast.iter_child_nodes(node)), default=1.0)
    left, right = _largest_integer(node.left), _largest_integer(node.right)
    match node.op:
        case ast.Div():
            bound = 1.0
        case ast.Pow() | ast.LShift() if right > _MACHINE_INTEGER or (
            left > _MACHINE_INTEGER and _columns(node.right)
        ):
            bound = math.inf
        case ast.Pow():
            bound = left**right
        case ast.LShift():
            bound = left * 2.0**right
        case ast.Mult():
            bound = left * right
        case _:
            bound = left + right
    if bound == math.inf:
        raise OverflowError
    return bound


def _count(node: ast.expr) -> float:
    """A degree, a number of columns, or the length of a list of knots."""
    if isinstance(node, ast.List | ast.Tuple):
        return len(node.elts)
    if isinstance(node, ast.Constant) and isinstance(node.value, float):
        return node.value
    return _largest_integer(node)
