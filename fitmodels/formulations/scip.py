"""Runs a pyomo model with linear constraints, SOS1 sets and a quadratic objective on SCIP.

pyomo's own interface holds the interpreter's lock while SCIP fills the pipe of its log, which then
blocks for good. It also hides which limit stopped SCIP, and loses the best point after an error.
"""

import math
import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stderr, suppress
from typing import Any

import pyomo.environ as pyo
import pyscipopt
from pyomo.common.collections import ComponentMap
from pyomo.repn import generate_standard_repn

from fitsolvers.budget import Budget
from fitsolvers.errors import InputError

_FEASIBILITY = 1e-8
"""SCIP's tolerance on constraints: a hundredth of the default gap, so that this can close."""
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"lp/scaling": 2},
    {"lp/presolving": False, "randomization/randomseedshift": 1},
)
"""An error of SCIP's LP solver depends on its path, so others are tried, at the same tolerances."""
_SOLVED = ("optimal", "gaplimit")
_ONE_AT_A_TIME = threading.RLock()
"""Standard error belongs to the process, so two threads must not redirect it at once."""


def configured(options: Mapping[str, Any]) -> Any:
    """An empty SCIP model with the user's settings. One that SCIP does not take is refused."""
    solver = pyscipopt.Model()
    _set(solver, options)
    return solver


@contextmanager
def _quiet() -> Iterator[None]:
    """Discard what SCIP and its LP solver write to standard error, where no setting reaches."""
    with _ONE_AT_A_TIME, open(os.devnull, "w") as sink, redirect_stderr(sink), ExitStack() as undo:
        with suppress(OSError):  # the process may have no standard error
            saved = os.dup(2)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, 2)
            os.dup2(sink.fileno(), 2)
        yield


def _set(solver: Any, options: Mapping[str, Any]) -> None:
    for option, value in options.items():
        try:
            with _quiet():
                solver.setParam(option, value)
        except (LookupError, ValueError, TypeError, OverflowError, AttributeError) as error:
            raise InputError(
                f"scip refused backend_options {option!r}: {value!r}: {error}"
            ) from error


def solve(
    model: pyo.ConcreteModel,
    budget: Budget,
    share: float,
    verbose: bool,
    options: Mapping[str, Any],
) -> tuple[bool, float, str]:
    """Returns whether a point was loaded, the bound, and what went wrong, if anything did."""
    any_found = False
    for settings in _ATTEMPTS:
        found, bound, failure = _attempt(model, budget, share, verbose, {**settings, **options})
        any_found |= found
        if not failure or budget.spent():
            break
    return any_found, bound, failure


def _attempt(
    model: pyo.ConcreteModel,
    budget: Budget,
    share: float,
    verbose: bool,
    options: Mapping[str, Any],
) -> tuple[bool, float, str]:
    solver = configured({"numerics/feastol": _FEASIBILITY})
    solver.hideOutput(not verbose)
    failure, variables = "", ComponentMap()
    try:
        if not _translate(model, solver, variables, budget):
            return False, 0.0, ""
        solver.setParam("limits/gap", min(budget.tol / 2, solver.infinity()))
        if math.isfinite(budget.time_limit):
            solver.setParam("limits/time", budget.seconds_left * share)
        if budget.backend_iterations is not None:
            solver.setParam("limits/nodes", budget.backend_iterations)
        _set(solver, options)
        with nullcontext() if verbose else _quiet():
            # With the interpreter's lock: once cvxpy has run SCIP, its errors call into Python.
            solver.optimize()
    except Exception as error:  # pyscipopt has no class of its own for SCIP's errors
        if type(error) is not Exception:
            raise
        failure = f"scip failed ({error})"
    if solver.getStage() < pyscipopt.SCIP_STAGE.TRANSFORMED:
        return False, 0.0, failure
    if found := solver.getNSols() > 0:
        best = solver.getBestSol()
        for variable, twin in variables.items():
            variable.set_value(solver.getSolVal(best, twin), skip_validation=True)
    if failure:
        return found, 0.0, failure
    budget.iterations += solver.getNNodes()
    status = solver.getStatus()
    if status == "userinterrupt":
        budget.interrupt()
    elif status.endswith("limit") and status not in _SOLVED:
        budget.cut_short = "a limit of scip"
        budget.spent()
    elif status not in _SOLVED:
        return found, 0.0, f"scip failed with status {status!r}"
    return found, max(solver.getDualbound(), 0.0), ""


def _translate(
    model: pyo.ConcreteModel, solver: Any, variables: ComponentMap, budget: Budget
) -> bool:
    """Fill `solver` and `variables`. Returns whether that ended within the budget."""

    def twin(variable: Any) -> Any:
        if variable not in variables:
            variables[variable] = solver.addVar(lb=variable.lb, ub=variable.ub)
        return variables[variable]

    def polynomial(expression: Any) -> Any:
        form = generate_standard_repn(expression)
        linear = zip(form.linear_coefs, form.linear_vars, strict=True)
        products = zip(form.quadratic_coefs, form.quadratic_vars, strict=True)
        terms = [a * twin(x) for a, x in linear] + [a * twin(x) * twin(y) for a, (x, y) in products]
        return pyscipopt.quicksum(terms) + form.constant

    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        if budget.spent():
            return False
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        solver.addCons(pyscipopt.ExprCons(polynomial(body), lhs=lower, rhs=upper))
    for members in model.component_data_objects(pyo.SOSConstraint, active=True):
        solver.addConsSOS1([twin(variable) for variable in members.get_variables()])
    objective = polynomial(model.loss.expr)
    if objective.degree() > 1:  # SCIP's objective is linear
        epigraph = solver.addVar(lb=None)
        solver.addCons(objective <= epigraph)
        objective = epigraph
    solver.setObjective(objective)
    return True
