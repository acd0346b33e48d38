"""A discretised reference for the nearest function with given moments."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from fitsolvers.budget import Budget
from fitsolvers.errors import InfeasibleError, SolverError
from fitsolvers.moments.problem import MomentProblem, MomentSolution
from fitsolvers.plugins.cvxpy import backends


def reference(problem: MomentProblem, factor: float = 1.0) -> cp.Problem:
    """The variable is x at the rule's points, each times the root of its weight."""
    root = np.sqrt(problem.weights)
    x = cp.Variable(len(root), name="x", nonneg=True)
    shortfall = problem.b - (problem.basis.T * root) @ x
    condition = shortfall <= 0 if problem.at_least else shortfall == 0
    return cp.Problem(cp.Minimize(factor * cp.sum_squares(x - root * problem.target)), [condition])


def solve_reference(
    name: str,
    problem: MomentProblem,
    budget: Budget,
    *,
    verbose: bool = False,
    backend_options: Mapping[str, Any] | None = None,
) -> MomentSolution:
    """The function of the backend's multipliers, whose moments are then integrated exactly."""
    program = reference(problem)
    try:
        backends.run(name, program, budget, verbose, backend_options)
    except InfeasibleError:
        problem.refuse_if_proved_infeasible()
        raise SolverError(f"{name} finds no function on its grid with these moments") from None
    dual = program.constraints[0].dual_value
    multipliers = np.zeros(len(problem.b)) if dual is None else dual / 2
    return problem.solution(name, multipliers, "it solved a discretised problem; use 'newton'")
