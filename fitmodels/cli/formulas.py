"""Arithmetic on column names, for ``--basis``. A formula is parsed, and never run as Python."""

import ast
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from fitmodels.expressions import parse, quoted
from fitsolvers.arrays import Floats
from fitsolvers.errors import InputError

_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_NAMES = ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "minimum", "maximum")
_FUNCTIONS: dict[str, np.ufunc] = {name: getattr(np, name) for name in _NAMES}

Formula = Callable[[Floats], Any]


def compile_formula(formula: str, columns: list[str]) -> Formula:
    """A function of the matrix with these columns. Quote a name that is no identifier."""

    def build(node: ast.expr) -> Formula:
        name = node.value if isinstance(node, ast.Constant) else ast.unparse(node)
        match node:
            case ast.Name() | ast.Attribute() | ast.Constant(value=str()) if name in columns:
                column = columns.index(str(name))
                return lambda X: X[:, column]
            case ast.Name(id="pi"):
                return lambda X: np.pi
            case ast.Constant(value=int() | float() as number) if number <= sys.float_info.max:
                return lambda X: float(number)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                function, arguments = _OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                function, arguments = _OPERATORS[type(sign)], [operand]
            case ast.Call(ast.Name(called), arguments, []) if called in _FUNCTIONS and _FUNCTIONS[
                called
            ].nin == len(arguments):
                function = _FUNCTIONS[called]
            case _:
                raise InputError(
                    f"cannot read {quoted(ast.unparse(node))} in --basis {quoted(formula)}; use "
                    f"numbers, pi, + - * / ^, the columns {columns}, and {', '.join(_NAMES)}"
                )
        parts = [build(argument) for argument in arguments]
        return lambda X: function(*(part(X) for part in parts))

    compiled = build(parse(formula.replace("^", "**"), "--basis"))
    compiled.__name__ = formula
    return compiled
