"""The solve methods ``"fitmodels"`` and ``"fitmodels.<solver>"``."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.solver import Solver
from cvxpy.reductions.solvers.solving_chain import SolvingChain

from fitsolvers.budget import Budget, Progress
from fitsolvers.errors import FitWarning, InfeasibleError, NotProvedWarning, UnsupportedError
from fitsolvers.plugins.cvxpy import tree
from fitsolvers.plugins.cvxpy.convex_regression import solve_convex_regression
from fitsolvers.plugins.cvxpy.hand_over import COMPILING, hand_over
from fitsolvers.plugins.cvxpy.hinge import has_hinge, solve_hinge
from fitsolvers.plugins.cvxpy.linear import Outcome, is_large_and_sparse, is_narrow, solve_linear
from fitsolvers.plugins.cvxpy.losses import Objective, minimised, read_loss
from fitsolvers.plugins.cvxpy.regression import solve_sum
from fitsolvers.plugins.cvxpy.sums import read_sum
from fitsolvers.status import SEARCH_SECONDS, Status, judge
from fitsolvers.tolerances import CONVEX_TOL, SEARCH_TOL

METHODS = {
    "fitmodels": "auto",
    "fitmodels.subgradient": "subgradient",
    "fitmodels.gradient": "gradient",
    "fitmodels.dual-active-set": "dual-active-set",
    "fitmodels.hfa": "hfa",
    "fitmodels.damped-hfa": "damped-hfa",
    "fitmodels.enumerative": "enumerative",
    "fitmodels.slcp": "slcp",
}

_STATUSES = {
    Status.OPTIMAL: cp.OPTIMAL,
    Status.LOCAL: cp.OPTIMAL_INACCURATE,
    Status.INACCURATE: cp.OPTIMAL_INACCURATE,
    Status.LIMIT: cp.USER_LIMIT,
}


def register() -> None:
    """Make the methods known to ``cvxpy.Problem.solve``."""
    for method in METHODS:
        cp.Problem.register_solve(method, partial(_solve, method))


def _solve(
    method: str,
    problem: cp.Problem,
    *,
    tol: float | None = None,
    time_limit: float | None = None,
    max_iter: int | None = None,
    progress: Progress = None,
    verbose: bool = False,
    warm_start: bool = True,  # accepted, as by every cvxpy solver; no start is needed
    **options: Any,
) -> float:
    given = {"tol": tol is not None, "progress": bool(progress)}
    unused = [name for name in given if given[name]]  # by another solver
    if verbose and not progress:
        progress = True
    budget = Budget(CONVEX_TOL if tol is None else tol, time_limit, max_iter, progress)
    try:
        objective = _read(problem, METHODS[method])
        if (term := tree.restricted_term(problem)) is not None:
            raise UnsupportedError(f"its term {tree.kind(term)} restricts the variables' domain")
        solve = _solve_convex
        if has_hinge(objective) and _is_one_loss(objective, problem) and not problem.constraints:
            solve, seconds = solve_hinge, SEARCH_SECONDS if time_limit is None else time_limit
            budget = Budget(SEARCH_TOL if tol is None else tol, seconds, max_iter, progress)
        own = {k: v for k, v in options.items() if k not in COMPILING and v is not None}
        with budget:
            outcome = solve(objective, problem, METHODS[method], budget, own)
    except InfeasibleError as proof:
        return _load_infeasible(problem, method, str(proof), budget)
    except UnsupportedError as reason:
        if method != "fitmodels":
            raise UnsupportedError(f"{method} cannot solve this problem: {reason}") from None
        value = hand_over(problem, str(reason), budget, verbose, options)
        if unused:
            warnings.warn(
                f"{' and '.join(unused)} had no effect: the problem was handed to cvxpy's "
                f"{problem.solver_stats.solver_name}, which has options of its own ({reason})",
                FitWarning,
                stacklevel=3,
            )
        return value
    _load(problem, method, objective, outcome, budget)
    return problem.value


def _read(problem: cp.Problem, name: str) -> Objective:
    """The named methods take one loss of free variables. The exact path also takes a sum."""
    for variable in problem.variables():
        if attributes := tree.declared(variable):
            if name != "auto":
                raise UnsupportedError(
                    f"the variable {variable.name()} is declared {' and '.join(attributes)}"
                )
            tree.limits(variable)  # refuses the attributes that are not bounds
    form = minimised(problem)
    try:
        return read_loss(form)
    except UnsupportedError:
        if name != "auto":
            raise
    return read_sum(form)


def _is_one_loss(objective: Objective, problem: cp.Problem) -> bool:
    """Whether it is an L1, L∞, quantile or L2 loss, of variables without attributes."""
    return bool(objective.blocks) and not any(map(tree.declared, problem.variables()))


def _solve_convex(
    objective: Objective, problem: cp.Problem, name: str, budget: Budget, options: Mapping[str, Any]
) -> Outcome:
    """By a method for this very kind of fit if there is one, and else as a sum of terms."""
    arguments = objective, problem, name, budget, options
    if name != "auto":
        return (solve_convex_regression if problem.constraints else solve_linear)(*arguments)
    if _is_one_loss(objective, problem):
        if problem.constraints:
            with suppress(UnsupportedError):
                return solve_convex_regression(*arguments)
        elif not is_large_and_sparse(objective, problem.variables()):
            return solve_linear(*arguments)
        elif is_narrow(problem.variables()):
            # The dense methods are slower here, but cope with a worse condition.
            with suppress(UnsupportedError):
                if not options:
                    return solve_sum(objective.terms, problem, budget)
            return solve_linear(*arguments)
    if options:
        raise UnsupportedError(f"it comes with options for another solver: {', '.join(options)}")
    return solve_sum(objective.terms, problem, budget)


def _load(
    problem: cp.Problem, method: str, objective: Objective, outcome: Outcome, budget: Budget
) -> None:
    """Set values, status and statistics the way cvxpy's own solvers do."""
    verdict = judge(outcome.claim, outcome.loss, budget)
    budget.close(outcome.loss, verdict.lower_bound)
    values, duals = _shares(outcome.values, problem.variables()), {}
    if outcome.duals is not None:
        rate = objective.power * outcome.loss ** (objective.power - 1) if outcome.loss else 1.0
        duals = _shares(outcome.duals * (objective.factor * rate), problem.constraints)
    extra = {
        "method": outcome.claim.method,
        "fallback": False,
        "loss": " + ".join(dict.fromkeys(str(term.loss) for term in objective.terms)),
        "status": verdict.status,
        "gap": verdict.gap,
        "history": tuple(budget.history),
        **outcome.claim.statistics,
    }
    solution = Solution(_STATUSES[verdict.status], None, values, duals, _attributes(budget, extra))
    _unpack(problem, method, solution)
    solution.opt_val = problem.value
    gap = objective.factor * (outcome.loss**objective.power - verdict.lower_bound**objective.power)
    if isinstance(problem.objective, cp.Maximize):
        extra["upper_bound"] = problem.value + gap
    else:
        extra["lower_bound"] = problem.value - gap
    if verdict.warning:
        warnings.warn(verdict.warning, NotProvedWarning, stacklevel=4)


def _load_infeasible(problem: cp.Problem, method: str, reason: str, budget: Budget) -> float:
    extra = {"method": "Farkas vector", "fallback": False, "status": "infeasible", "reason": reason}
    value = -np.inf if isinstance(problem.objective, cp.Maximize) else np.inf
    _unpack(problem, method, Solution(cp.INFEASIBLE, value, {}, {}, _attributes(budget, extra)))
    return value


def _attributes(budget: Budget, extra: dict[str, Any]) -> dict[str, Any]:
    return {
        cp.settings.SOLVE_TIME: budget.elapsed,
        cp.settings.NUM_ITERS: budget.iterations,
        cp.settings.EXTRA_STATS: extra,
    }


def _unpack(problem: cp.Problem, method: str, solution: Solution) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # ours says why
        problem.unpack_results(solution, SolvingChain(reductions=[_Finished(method)]), [None])


def _shares(flat: np.ndarray, owners: list[Any]) -> dict[int, np.ndarray]:
    """Deal out a vector to variables or constraints. One that is listed twice gets both parts."""
    shares: dict[int, np.ndarray] = {}
    parts = np.split(flat, np.cumsum([owner.size for owner in owners]))
    for owner, part in zip(owners, parts, strict=False):
        shares[owner.id] = shares.get(owner.id, 0.0) + part.reshape(owner.shape, order="F")
    return shares


class _Finished(Solver):
    """Stands at the end of a solving chain, so that cvxpy fills in `solver_stats` as well."""

    def __init__(self, method: str) -> None:
        super().__init__()
        self._method = method

    def name(self) -> str:
        return self._method

    def invert(self, solution: Solution, inverse_data: object) -> Solution:
        return solution

    def _unused(self, *args: object, **kwargs: object) -> None:
        raise NotImplementedError("the problem is already solved")

    accepts = apply = cite = import_solver = solve_via_data = _unused
