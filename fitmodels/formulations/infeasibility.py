"""Checks a backend's claim that no fit satisfies the constraints.

A multiplier in the dual of a cone turns that cone into a linear inequality which every feasible
point meets. With the linear constraints these make a program whose Farkas vector is checked.
"""

from collections.abc import Sequence
from contextlib import suppress

import cvxpy as cp
import numpy as np
from scipy import sparse

from fitmodels.formulations.constraints import ConicForm
from fitmodels.verification.cones import check_multipliers
from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.certificates import Region
from fitsolvers.errors import FitError, InfeasibleError, SolverError
from fitsolvers.mpec.problem import Mpec
from fitsolvers.mpec.relaxation import Outcome, Relaxation
from fitsolvers.plugins.cvxpy import backends

_LINEAR = ("zero", "nonneg")


def refusal(
    name: str, constraints: Sequence[cp.Constraint], variable: cp.Variable, budget: Budget
) -> FitError:
    """The error to raise when a backend calls a problem with these constraints infeasible."""
    form = ConicForm(constraints, variable)
    region, problem = form.region, cp.Problem(cp.Minimize(0), form.constraints)
    clock = Budget(0.0, budget.seconds_left)
    claimed = False
    if not all(cone.kind in _LINEAR for cone in region.cones):
        # A far optimum can pass for none, so the constraints alone must show it too.
        with suppress(SolverError):
            try:
                backends.run("clarabel", problem, clock, False, {})
            except InfeasibleError:
                claimed = True
    multipliers = form.multipliers()
    if not check_multipliers(region, multipliers, region.matrix.shape[1]).passed:
        multipliers[:] = 0.0
    if error := proved_infeasible(region, budget, multipliers):
        return error
    if claimed:
        return InfeasibleError(
            f"{name} claims that no fit satisfies the constraints; the claim could not be checked"
        )
    return SolverError(f"{name} failed: it calls the problem infeasible, which no proof bears out")


def proved_infeasible(
    region: Region, budget: Budget, multipliers: Floats | None = None
) -> InfeasibleError | None:
    """The error to raise, if the region is empty. Cones that are not linear need `multipliers`."""
    program = _outer_program(region, region.limits * 0 if multipliers is None else multipliers)
    relaxation = Relaxation(program, Budget(0.0, budget.seconds_left), bounded=True)
    if relaxation.solve(np.zeros(len(program.cost), np.bool_)).outcome is Outcome.INFEASIBLE:
        return InfeasibleError("no fit satisfies the constraints, as a Farkas vector proves")
    return None


def _outer_program(region: Region, multipliers: Floats) -> Mpec:
    """The linear rows of the region, and one cut for each other cone."""
    size, width = region.matrix.shape
    identity = sparse.eye_array(size, format="csr")
    blocks, equal = [sparse.csr_array((0, size))], []
    for cone, rows in region.parts(np.arange(size)):
        block = identity[rows]
        if cone.kind not in _LINEAR:
            block = sparse.csr_array(multipliers[None, rows] @ block)
        blocks.append(block)
        equal += [cone.kind == "zero"] * block.shape[0]
    combinations = sparse.vstack(blocks, format="csr")
    limits = combinations @ region.limits
    return Mpec(
        hessian=sparse.csr_array((width, width)),
        cost=np.zeros(width),
        constant=0.0,
        matrix=sparse.csr_array(combinations @ region.matrix),
        row_lower=np.where(equal, limits, -np.inf),
        row_upper=limits,
        lower=np.full(width, -np.inf),
        upper=np.full(width, np.inf),
        pairs=np.empty((0, 2), np.int64),
    )
