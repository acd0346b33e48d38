"""The exact method: branch and bound on linear models with rigorous remainders."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fitsolvers.budget import Budget
from fitsolvers.engines.search import run
from fitsolvers.errors import InfeasibleError, UnboundedError
from fitsolvers.nonsmooth.domain import check_domain, least_near, singularity
from fitsolvers.nonsmooth.linearization import solve_linearization
from fitsolvers.nonsmooth.lipschitz import constants, solve_lipschitz
from fitsolvers.nonsmooth.polish import descend_blindly
from fitsolvers.nonsmooth.problem import BoxProblem, Minimum
from fitsolvers.nonsmooth.search import Search

_UNBOUNDED = 1e12
"""Beside a pole, f counts as unbounded once this many times its typical size. A convention."""


def solve_auto(
    problem: BoxProblem, budget: Budget, *, lipschitz: ArrayLike | None = None
) -> Minimum:
    """Iterations are cells bounded.

    Parameters
    ----------
    lipschitz : float or list of float, optional
        In place of the model's. It is needed only by functions that cannot be traced.
    """
    known = constants(problem, lipschitz)
    if not problem.obstacle:
        return _branch_and_bound(problem, budget)
    if known is not None:
        return solve_lipschitz(problem, budget, known)
    found = solve_linearization(problem, budget)
    point = found.point
    if found.feasible and not budget.stopped_by:
        point = descend_blindly(problem, point, found.grid.widths, budget)
    notice = (
        f"{problem.obstacle}. The result comes from a grid and is not proved; rewrite the "
        "function, or pass lipschitz="
    )
    return replace(found, method="linearization, polished", point=point, notice=notice)


def _branch_and_bound(problem: BoxProblem, budget: Budget) -> Minimum:
    defined = check_domain(problem, budget)
    search = Search(problem.tape, problem.box, budget)
    run(search.best, budget, search.steps())
    search.finish()
    bound = search.bound()
    doubt = "rounding errors, or a point at which a function has no value, keep the gap open"
    if bound == math.inf:
        raise InfeasibleError("no point within the bounds satisfies all the constraints")
    if search.singular is not None:
        doubt = f"f has no bound because of {singularity(problem, search.singular)}"
        least = least_near(problem, search.singular)
        if least < -_UNBOUNDED * (_typical_size(problem) or 1.0):
            raise UnboundedError(f"{doubt}; it falls to {least:.3g}")
    elif search.value == math.inf:
        doubt = "the constraints leave no interior; write an equation as abs(h(x)) - 1e-8"
    return Minimum(
        method="branch and bound",
        lower_bound=bound,
        floor=search.best.floor,
        point=search.point,
        cells=search.cells(),
        feasible=search.value < math.inf,
        doubt=doubt,
        statistics={} if defined else {"domain": "not proved; the bound holds where f has a value"},
    )


def _typical_size(problem: BoxProblem) -> float:
    low, high = problem.box.T
    points = np.random.default_rng(0).uniform(low, high, (33, len(low)))
    return float(np.median(np.nan_to_num(np.abs(problem.values(points)[:, 0]))))
