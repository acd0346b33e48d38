"""Reads a bounded, continuous pyomo model as a function on a box, and minimises it."""

import math
from functools import reduce
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import identify_variables
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from fitsolvers.budget import Budget, non_negative
from fitsolvers.errors import InfeasibleError, InputError, UnsupportedError
from fitsolvers.nonsmooth.auto import solve_auto
from fitsolvers.nonsmooth.linearization import solve_linearization
from fitsolvers.nonsmooth.problem import BoxProblem
from fitsolvers.options import check_options
from fitsolvers.plugins.pyomo.answer import Answer
from fitsolvers.plugins.pyomo.components import active_parts, require_continuous
from fitsolvers.tracing.symbols import RULES, Recorder, Symbol, UntraceableError

_NUMPY_NAMES = {
    "sum": "add",
    "prod": "multiply",
    "mon": "multiply",
    "div": "divide",
    "pow": "power",
    "neg": "negative",
    "abs": "absolute",
    "max": "maximum",
    "min": "minimum",
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
    "asinh": "arcsinh",
    "atanh": "arctanh",
}
_EQUALITY_TOL = 1e-8
"""By default an equation holds to half of a float's digits: intervals need an interior."""


def solve_nonlinear(model: pyo.Block, budget: Budget, options: dict[str, Any]) -> Answer:
    """Branch and bound; or, with ``cells`` or ``accuracy`` among the options, the paper's grid."""
    equality_tol = non_negative("equality_tol", options.pop("equality_tol", _EQUALITY_TOL))
    check_options("fitmodels.linearization", solve_linearization, options)
    objective, sense, constraints, pairs = active_parts(model)
    if pairs:
        raise UnsupportedError(f"the complementarity {pairs[0].name} needs the solver 'fitmodels'")
    parts = [part for part in (objective, *constraints) if part is not None]
    columns = ComponentMap()
    for part in parts:
        for variable in identify_variables(part.expr, include_fixed=False):
            columns.setdefault(variable, len(columns))
    box = np.array([_bounds(variable) for variable in columns] or [(0.0, 0.0)], float)
    graph = Recorder(len(box))

    def read(expression: Any, part: Any) -> Symbol:
        try:
            return Symbol(graph, graph.place(_symbol(expression, graph, columns)))
        except UntraceableError as error:
            raise UnsupportedError(f"{part.name} is not supported: {error}") from None

    goal = 0 if objective is None else sense * objective.expr
    labels, rows = ["the objective"], [read(goal, objective)]
    for constraint in constraints:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        value, slack = read(body, constraint), equality_tol if lower == upper else 0.0
        for sign, limit in ((-1, lower), (1, upper)):
            if limit is not None:
                excess = value - limit if sign > 0 else limit - value
                rows.append(excess - slack * max(abs(limit), 1))
                labels.append(f"the constraint {constraint.name}")
    names = [variable.name for variable in columns]
    problem = BoxProblem(box, graph, [row.node for row in rows], labels, names)
    on_a_grid = options.keys() - {"lipschitz"}
    found = (solve_linearization if on_a_grid else solve_auto)(problem, budget, **options)
    least = float(problem.values(found.point[None])[0, 0])
    values = ComponentMap((variable, float(found.point[j])) for variable, j in columns.items())
    return Answer(found, sense, values if found.feasible else None, least, sense * least)


def _bounds(variable: Any) -> tuple[float, float]:
    require_continuous(variable)
    lower, upper = variable.bounds
    if lower is None or upper is None or not math.isfinite(upper - lower):
        raise UnsupportedError(f"the variable {variable.name} needs a lower and an upper bound")
    if lower > upper:
        raise InfeasibleError(f"the bounds of {variable.name} are reversed")
    return lower, upper


def _symbol(expression: Any, graph: Recorder, columns: ComponentMap) -> Any:
    def leaf(_: Any, child: Any, __: int) -> tuple[bool, Any]:
        if pyo.is_potentially_variable(child) and child.is_expression_type():
            return True, None
        if pyo.is_potentially_variable(child) and not child.fixed:
            return False, Symbol(graph, columns[child])
        if (value := pyo.value(child, exception=False)) is None:
            raise InputError(f"{child} has no value")
        return False, Symbol(graph, graph.place(value))

    def combine(node: Any, operands: list[Any]) -> Any:
        if node.is_named_expression_type():
            return operands[0]
        if not node.is_numeric_type() or isinstance(node, RelationalExpression):
            graph.refuse("it holds a condition")
        name = node.getname()
        if (rule := RULES.get(_NUMPY_NAMES.get(name, name))) is None:
            graph.refuse(f"it uses {name}")
        if name in ("sum", "max", "min"):
            return reduce(lambda a, b: rule(graph, a, b), operands) if operands else 0.0
        return rule(graph, *operands)

    visitor = StreamBasedExpressionVisitor(
        initializeWalker=lambda root: leaf(None, root, 0), beforeChild=leaf, exitNode=combine
    )
    return visitor.walk_expression(expression)
