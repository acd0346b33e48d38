"""Runs a cvxpy problem on one of cvxpy's solvers, within a budget."""

import math
import re
import sys
import threading
import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from copy import deepcopy
from functools import cache, partial
from typing import Any, NamedTuple

import cvxpy as cp
from scipy.optimize import OptimizeWarning

from fitsolvers.budget import Budget
from fitsolvers.errors import FitError, InfeasibleError, InputError, SolverError, UnsupportedError
from fitsolvers.options import backend_options
from fitsolvers.plugins.interrupts import interruptible
from fitsolvers.status import Claim


class _Dialect(NamedTuple):
    """A backend's names for the limits, and the settings that let it reach a gap of 1e-8."""

    time_limit: str | None = None
    max_iter: tuple[str, ...] = ()
    accurate: Mapping[str, Any] = {}
    for_lp: Mapping[str, Any] = {}


_DIALECTS = {
    "highs": _Dialect(
        "time_limit",
        ("simplex_iteration_limit", "ipm_iteration_limit", "qp_iteration_limit"),
        {
            "primal_feasibility_tolerance": 1e-10,
            "dual_feasibility_tolerance": 1e-10,
            "mip_rel_gap": 1e-9,
            # On a singular Hessian the QP solver otherwise stalls, and has no limit of its own.
            "qp_regularization_value": 0.0,
            "qp_iteration_limit": 100_000,
        },
    ),
    "osqp": _Dialect(
        "time_limit",
        ("max_iter",),
        {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iter": 100_000, "polishing": True},
        # On a linear program the adaptive step keeps OSQP from settling; polishing does the rest.
        {"adaptive_rho": False, "rho": 1.0, "eps_abs": 1e-8, "eps_rel": 1e-8},
    ),
    "clarabel": _Dialect(
        "time_limit",
        ("max_iter",),
        {
            "tol_gap_abs": 1e-13,
            "tol_gap_rel": 1e-12,
            "tol_feas": 1e-12,
            "accept_unknown": True,
            "iterative_refinement_reltol": 1e-15,
            "iterative_refinement_abstol": 1e-15,
            "iterative_refinement_stop_ratio": 1.5,
        },
    ),
    "scs": _Dialect("time_limit_secs", ("max_iters",), {"eps_abs": 1e-10, "eps_rel": 1e-10}),
    "scip": _Dialect("limits/time"),
    "gurobi": _Dialect("TimeLimit", ("IterationLimit", "BarIterLimit")),
}
"""The tolerances are empirical: tight enough that our own certificate can close the gap."""
_LEAST_SECONDS = 1e-6
"""What a spent clock is passed on as, since some backends refuse zero or read it as no limit."""
_LIMIT_NAME = re.compile("limit|max_?iter", re.IGNORECASE)
_REFUSALS = (TypeError, ValueError, KeyError, AttributeError, OverflowError, OptimizeWarning)
"""How backends report a setting that they do not take."""


@cache
def installed() -> tuple[str, ...]:
    """The lower-case names of cvxpy's installed solvers."""
    return tuple(sorted(name.lower() for name in cp.installed_solvers()))


def accepts(name: str, problem: cp.Problem) -> bool:
    """Whether a backend handles this class of problem."""
    try:
        problem.get_problem_data(name.upper())
    except cp.SolverError:
        return False
    return True


def for_quadratic_programs(solve: Callable[..., Claim]) -> dict[str, Callable[..., Claim]]:
    """A table of the installed solvers of such programs, for a function that takes the name."""
    x = cp.Variable()
    sample = cp.Problem(cp.Minimize(x**2), [x >= 0])
    return {name: partial(solve, name) for name in installed() if accepts(name, sample)}


def limit_settings(name: str, budget: Budget) -> dict[str, Any]:
    """What is left of the budget, in a backend's own words."""
    dialect, settings = _DIALECTS.get(name, _Dialect()), {}
    if math.isfinite(budget.time_limit):
        if dialect.time_limit is None:
            raise UnsupportedError(
                f"time_limit cannot be passed on to {name!r}; use its own option"
            )
        settings[dialect.time_limit] = max(budget.seconds_left, _LEAST_SECONDS)
    if budget.backend_iterations is not None:
        if not dialect.max_iter:
            raise UnsupportedError(f"max_iter cannot be passed on to {name!r}; use its own option")
        settings |= dict.fromkeys(dialect.max_iter, max(budget.backend_iterations, 1))
    return settings


def _at_a_limit(name: str, budget: Budget, options: Mapping[str, Any]) -> bool:
    """Whether a limit may have ended a run early. cvxpy reports some as failures."""
    nested = (key for value in options.values() if isinstance(value, Mapping) for key in value)
    if not budget.spent() and any(_LIMIT_NAME.search(str(key)) for key in (*options, *nested)):
        budget.stopped_by = f"a limit of {name}"
    return bool(budget.stopped_by)


class _OtherThreadsOnly:
    """A stream that drops what the main thread writes."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        if threading.current_thread() is threading.main_thread():
            return len(text)
        return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _printing(name: str, verbose: bool) -> AbstractContextManager[Any]:
    """Silence what SCS and OSQP print despite their settings, in one thread: all share stdout."""
    is_main = threading.current_thread() is threading.main_thread()
    if verbose or name not in ("scs", "osqp") or not is_main or sys.stdout is None:
        return nullcontext()
    return redirect_stdout(_OtherThreadsOnly(sys.stdout))


def run(
    name: str, problem: cp.Problem, budget: Budget, verbose: bool, options: Mapping[str, Any] | None
) -> bool:
    """Solve accurately. Returns whether the variables hold a point; at a limit they may not."""
    options = backend_options(options)
    if name == "scipy" and (unknown := options.keys() - {"scipy_options"}):
        raise InputError(f"scipy refused backend_options {unknown}: it takes only 'scipy_options'")
    dialect = _DIALECTS.get(name, _Dialect())
    settings = {**dialect.accurate, **(dialect.for_lp if problem.is_lp() else {})}
    settings |= {**limit_settings(name, budget), **deepcopy(dict(options))}  # cvxpy edits them
    try:
        with warnings.catch_warnings(), interruptible(name, budget), _printing(name, verbose):
            # The caller checks the answer itself, and warns if it does not hold.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            warnings.filterwarnings("error", "Unrecognized options")  # SciPy would go on
            problem.solve(solver=name.upper(), verbose=verbose, warm_start=False, **settings)
    except cp.SolverError as error:
        if options and isinstance(error.__context__, _REFUSALS):  # cvxpy wraps OSQP's
            raise InputError(f"{name} refused backend_options {dict(options)}: {error}") from error
        # SCS fails if its last allowed iterate points to neither a solution nor a ray.
        if _at_a_limit(name, budget, settings if "max_iters" in settings else options):
            return False
        raise SolverError(f"{name} failed: {error}") from error
    except (FitError, MemoryError):
        raise
    except _REFUSALS as error:
        # cvxpy misses this key where SCIP has stopped without a point.
        if error.args == ("value",) and _at_a_limit(name, budget, options):
            return False
        if not options:
            raise SolverError(f"{name} failed: {error}") from error
        raise InputError(f"{name} refused backend_options {dict(options)}: {error}") from error
    except Exception as error:  # SCIP's and OSQP's errors have no narrower class in common
        raise SolverError(f"{name} failed: {error!r}") from error
    budget.iterations += max(problem.solver_stats.num_iters or 0, 0)
    if budget.interrupted:
        budget.spent()
    elif problem.status != cp.OPTIMAL and not budget.spent() and problem.status == cp.USER_LIMIT:
        budget.stopped_by = f"a limit of {name}"
    elif problem.status == cp.OPTIMAL_INACCURATE:
        _at_a_limit(name, budget, options)
    if problem.status in cp.settings.SOLUTION_PRESENT:
        return True
    if budget.stopped_by:
        return False
    if problem.status in (cp.INFEASIBLE, cp.settings.INFEASIBLE_OR_UNBOUNDED):
        raise InfeasibleError(f"{name} claims that no fit satisfies the constraints")
    raise SolverError(f"{name} failed with status {problem.status!r}")
