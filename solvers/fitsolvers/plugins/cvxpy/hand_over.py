"""Leaves a problem to cvxpy's own solvers, and questions a claim that it has no solution."""

import warnings
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution

from fitsolvers.budget import Budget
from fitsolvers.errors import NotProvedWarning, UnsupportedError
from fitsolvers.plugins.cvxpy import backends, tree
from fitsolvers.plugins.cvxpy.rows import is_infeasible, read_rows

COMPILING = ("ignore_dpp", "enforce_dpp", "canon_backend")
"""cvxpy's options for a step that our methods do not take, and that suit any of its solvers."""


def hand_over(
    problem: cp.Problem, reason: str, budget: Budget, verbose: bool, options: Mapping[str, Any]
) -> float:
    """Solve by cvxpy's default solver, and say so in the statistics.

    OSQP takes a badly scaled problem for an infeasible or unbounded one, so Clarabel is asked too.
    """
    if not problem.is_dcp():
        raise cp.error.DCPError(
            f"fitmodels does not recognise this problem ({reason}), and it is not convex by "
            "cvxpy's rules"
        )
    _run(problem, budget, verbose, options)
    if problem.status in cp.settings.INF_OR_UNB and problem.variables():
        is_chosen = options.get("solver") or problem.solver_stats.solver_name == cp.CLARABEL
        if not is_chosen and backends.accepts("clarabel", problem):
            common = {name: options[name] for name in COMPILING if name in options}
            _run(problem, budget, verbose, common | {"solver": cp.CLARABEL})
        if problem.status == cp.INFEASIBLE and _lacks_proof(problem, budget):
            problem.unpack(Solution(cp.INFEASIBLE_INACCURATE, problem.value, {}, {}, {}))
            warnings.warn(
                f"{problem.solver_stats.solver_name} calls the problem infeasible, which no "
                "Farkas vector bears out",
                NotProvedWarning,
                stacklevel=4,
            )
    stats = problem.solver_stats
    stats.extra_stats = {
        "method": f"handed to cvxpy's {stats.solver_name}",
        "fallback": True,
        "reason": reason,
        "backend": stats.extra_stats,
    }
    return problem.value


def _run(problem: cp.Problem, budget: Budget, verbose: bool, options: Mapping[str, Any]) -> None:
    limited = budget.backend_iterations is not None or np.isfinite(budget.time_limit)
    if problem.variables() and limited:
        name = problem.get_problem_data(options.get("solver"))[1].solver.name()
        options = {**backends.limit_settings(name.lower(), budget), **options, "solver": name}
    problem.solve(verbose=verbose, **options)


def _lacks_proof(problem: cp.Problem, budget: Budget) -> bool:
    """Whether linear constraints alone restrict the variables, and are not proved to conflict."""
    if tree.restricted_term(problem) is not None:
        return False
    try:
        return not is_infeasible(read_rows(problem, []), budget)
    except UnsupportedError:
        return False
