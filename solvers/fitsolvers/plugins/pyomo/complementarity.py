"""Solves a pyomo model as an MPEC. One that is a hinge fit goes to the hinge family's methods."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import replace_expressions

from fitsolvers.budget import Budget
from fitsolvers.hinge import methods as hinge
from fitsolvers.hinge.problem import HingeProblem
from fitsolvers.hinge.recognition import NotAHinge, RecognisedHinge
from fitsolvers.linear.system import LinearSystem
from fitsolvers.mpec.methods import METHODS
from fitsolvers.mpec.problem import Mpec, MpecSolution
from fitsolvers.options import check_options
from fitsolvers.plugins.pyomo.answer import Answer
from fitsolvers.plugins.pyomo.reader import Reader


def solve_complementarity(
    model: pyo.Block, method: str, budget: Budget, options: dict[str, Any]
) -> Answer:
    """Read the model, solve it, and map the point back."""
    reader = Reader(model)
    solution = solve_mpec(reader.mpec, method, budget, options)
    if solution.point is None:
        return Answer(solution, reader.sense, None)
    point = solution.point + reader.centre
    values = ComponentMap((v, float(point[j])) for v, j in reader.columns.items())
    return Answer(solution, reader.sense, values, solution.objective, _objective_at(reader, values))


def _objective_at(reader: Reader, values: Mapping[Any, float]) -> float:
    """The objective as written, which does not cancel as its expanded form may."""
    if reader.objective is None:
        return 0.0
    substitutes = {id(variable): value for variable, value in values.items()}
    expression = replace_expressions(reader.objective.expr, substitutes)
    value = pyo.value(expression, exception=False)
    if value is None:  # a variable with a zero coefficient has no value
        point = np.zeros(len(reader.mpec.cost))
        point[[reader.columns[variable] for variable in values]] = list(values.values())
        return reader.sense * reader.mpec.objective(point - reader.centre)
    return float(value)


def solve_mpec(mpec: Mpec, name: str, budget: Budget, options: Mapping[str, Any]) -> MpecSolution:
    """Run "auto", "enumerative" or "slcp". ``statistics["structure"]`` says what was found."""
    try:
        found = RecognisedHinge(mpec)
    except NotAHinge:
        found = None
    if found is None or name not in (table := hinge.methods(found.loss)):
        check_options(name, METHODS[name], options)
        solution = METHODS[name](mpec, budget, **options)
        return replace(solution, statistics={"structure": "general", **solution.statistics})
    check_options(name, table[name], options)
    system = LinearSystem(found.X, found.y, found.loss, found.weights, False)
    fit = table[name](HingeProblem(system, "max"), budget, **options)
    point = found.point(*(plane.coef for plane in fit.planes))
    residuals = np.minimum(*(plane.residuals(found.X, found.y) for plane in fit.planes))
    return MpecSolution(
        method=fit.method,
        lower_bound=fit.lower_bound,
        floor=fit.floor,
        heuristic=fit.heuristic,
        doubt=fit.doubt,
        statistics={"structure": "hinge", **fit.statistics},
        point=point,
        objective=found.loss(residuals, found.weights),
    )
