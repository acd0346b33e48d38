"""The solvers of a general MPEC by name. A hinge fit goes to the hinge family's."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fitsolvers.budget import Budget
from fitsolvers.hinge import methods as hinge
from fitsolvers.hinge.problem import HingeProblem
from fitsolvers.linear.system import LinearSystem
from fitsolvers.mpec.enumerative import solve_enumerative
from fitsolvers.mpec.hinges import NotAHinge, RecognisedHinge
from fitsolvers.mpec.problem import Mpec, MpecSolution
from fitsolvers.mpec.slcp import solve_slcp
from fitsolvers.options import check_options

_GENERAL: dict[str, Callable[..., MpecSolution]] = {
    "auto": solve_enumerative,
    "enumerative": solve_enumerative,
    "slcp": solve_slcp,
}


def solve_mpec(mpec: Mpec, name: str, budget: Budget, options: Mapping[str, Any]) -> MpecSolution:
    """Run "auto", "enumerative" or "slcp". ``statistics["structure"]`` says what was found."""
    try:
        found = RecognisedHinge(mpec)
    except NotAHinge:
        found = None
    if found is None or name not in (table := hinge.methods(found.loss)):
        check_options(name, _GENERAL[name], options)
        solution = _GENERAL[name](mpec, budget, **options)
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
