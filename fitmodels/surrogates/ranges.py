"""The range of a pyomo expression, valid when variables are freed and parameters are changed."""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import identify_mutable_parameters, identify_variables, replace_expressions
from pyomo.core.expr.numeric_expr import NPV_MaxExpression
from pyomo.repn import generate_standard_repn

from fitsolvers.errors import InputError, UnsupportedError

_OTHER_FORM = "or pass form='complementarity' and solve with SolverFactory('fitmodels')"


def largest(values: Iterable[Any]) -> Any:
    """The maximum: a number, or an expression if mutable parameters take part."""
    values = tuple(values)
    return max(values) if all(map(pyo.is_constant, values)) else NPV_MaxExpression(values)


def range_of(x: Any) -> tuple[Any, Any]:
    """The least and the greatest value, as numbers or as expressions in mutable parameters."""
    # A fixed variable may be freed later, so its own bounds count and not its value.
    free = {id(v): pyo.Var(bounds=(v.lower, v.upper)) for v in identify_variables(x)}
    for variable in free.values():
        variable.construct()
    freed = replace_expressions(x, free, remove_named_expressions=True)
    low, high = compute_bounds_on_expr(freed) if free else (pyo.value(x),) * 2
    if low is None or high is None:
        raise InputError(
            f"{x} needs a lower and an upper bound for binary variables; {_OTHER_FORM}"
        )
    parts = [freed, *(end for v in free.values() for end in (v.lower, v.upper))]
    mutable = [p for part in parts if part is not None for p in identify_mutable_parameters(part)]
    if not mutable:
        return float(low), float(high)
    form = generate_standard_repn(freed, compute_values=False, quadratic=False)
    if form.nonlinear_expr is not None or any(None in v.bounds for v in form.linear_vars):
        raise UnsupportedError(
            f"the range of {x} depends on the mutable parameter {mutable[0].name}; "
            "equate it to a variable with bounds, and pass that"
        )
    low = high = form.constant
    for a, v in zip(form.linear_coefs, form.linear_vars, strict=True):
        low = low - largest([-a * v.lower, -a * v.upper])
        high = high + largest([a * v.lower, a * v.upper])
    return low, high
