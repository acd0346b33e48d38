"""Many quantile fits in cvxpy, and the proof of what a backend returns."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from fitsolvers.budget import Budget
from fitsolvers.errors import InfeasibleError, SolverError
from fitsolvers.linear.faces import repaired
from fitsolvers.linear.many_quantiles import Quantiles, QuantilesSolution
from fitsolvers.linear.noncrossing import Joint
from fitsolvers.plugins.cvxpy import backends


def reference(joint: Joint, factor: float = 1.0) -> tuple[cp.Problem, cp.Variable]:
    """The joint program, with its objective times a factor. Its first constraint names r."""
    program = joint.program
    low, high, _ = program.rows
    matrix = program.matrix.take(np.arange(program.data)).body
    theta, r = cp.Variable(matrix.shape[1], name="scaled_coefficients"), cp.Variable(program.data)
    data = int(np.isfinite(high).sum())
    loss = cp.sum(cp.maximum(cp.multiply(low[:data], r[:data]), cp.multiply(high[:data], r[:data])))
    ordering = [r[data:] <= 0] if data < program.data else []
    definition = program.target - matrix @ theta == r
    return cp.Problem(cp.Minimize(factor * loss), [definition, *ordering]), theta


def solve_reference(
    name: str,
    problem: Quantiles,
    budget: Budget,
    *,
    verbose: bool = False,
    backend_options: Mapping[str, Any] | None = None,
) -> QuantilesSolution:
    """Run a backend, and prove what its multipliers prove."""
    joint = Joint(problem)
    stated, variable = reference(joint)
    try:
        backends.run(name, stated, budget, verbose, backend_options)
    except InfeasibleError:
        raise SolverError(f"{name} failed: it calls a feasible problem infeasible") from None
    theta, dual = variable.value, stated.constraints[0].dual_value
    if theta is None or not np.isfinite(theta).all():
        if not budget.stopped_by:
            raise SolverError(f"{name} found no fit before it failed")
        theta, dual = np.zeros(variable.size), None
    if dual is not None:
        dual = repaired(joint.program, theta, dual) if np.isfinite(dual).all() else None
    return joint.solution(name, theta, dual)
