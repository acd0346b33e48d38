"""The losses in pyomo, and mixed-integer solvers run within a budget."""

import math
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

import highspy
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.errors import InputError, SolverError
from fitsolvers.losses import Loss
from fitsolvers.options import backend_options
from fitsolvers.plugins.interrupts import interruptible

_HIGHS_SETTINGS = {"mip_feasibility_tolerance": 1e-9, "mip_abs_gap": 0.0}
"""These let HiGHS reach a relative gap of 1e-6 beside a big-M of a thousand."""
_LIMITS = (
    TerminationCondition.maxTimeLimit,
    TerminationCondition.iterationLimit,
    TerminationCondition.objectiveLimit,
)


def has_scip() -> bool:
    """Whether the extra is installed."""
    return find_spec("pyscipopt") is not None


def add_loss(model: pyo.ConcreteModel, loss: Loss, weights: Floats | None) -> None:
    """Minimise the loss of the errors ``model.sigma``, which are minus the residuals."""
    sigma, rows = model.sigma, model.rows
    w = [1.0] * len(rows) if weights is None else weights.tolist()
    if loss.is_quadratic:
        model.loss = pyo.Objective(expr=pyo.quicksum(w[i] * sigma[i] ** 2 for i in rows))
    elif loss.is_additive:
        below, above = loss.slopes
        model.gamma = gamma = pyo.Var(rows)
        model.over = pyo.Constraint(rows, rule=lambda _, i: gamma[i] >= below * sigma[i])
        model.under = pyo.Constraint(rows, rule=lambda _, i: gamma[i] >= -above * sigma[i])
        model.loss = pyo.Objective(expr=pyo.quicksum(w[i] * gamma[i] for i in rows))
    else:
        model.gamma = gamma = pyo.Var()
        model.over = pyo.Constraint(rows, rule=lambda _, i: gamma >= w[i] * sigma[i])
        model.under = pyo.Constraint(rows, rule=lambda _, i: gamma >= -w[i] * sigma[i])
        model.loss = pyo.Objective(expr=gamma)


def highs_options(options: object) -> Mapping[str, Any]:
    """The user's settings, if HiGHS takes them. pyomo would discard its refusal."""
    checked, highs = backend_options(options), highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for option, value in checked.items():
        try:
            refused = highs.setOptionValue(option, value) == highspy.HighsStatus.kError
        except TypeError:
            refused = True
        if refused:
            raise InputError(f"highs refused backend_options {option!r}: {value!r}")
    return checked


def scip_options(options: object) -> Mapping[str, Any]:
    """The user's settings, if SCIP takes them."""
    from fitmodels.formulations.scip import configured

    checked = backend_options(options)
    configured(checked)
    return checked


def run_highs(
    model: pyo.ConcreteModel,
    budget: Budget,
    share: float,
    verbose: bool,
    options: Mapping[str, Any],
) -> tuple[bool, float]:
    """Solve in that share of the time left. Returns whether a point was loaded, and the bound."""
    settings = dict(_HIGHS_SETTINGS)
    if budget.backend_iterations is not None:
        settings["mip_max_nodes"] = budget.backend_iterations
    seconds = budget.seconds_left * share
    with interruptible("highs", budget):
        results = SolverFactory("highs").solve(
            model,
            tee=verbose,
            time_limit=seconds if math.isfinite(seconds) else None,
            rel_gap=budget.tol / 2,
            solver_options={**settings, **options},
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
    ending = results.termination_condition
    budget.iterations += max(results.extra_info.value().get("mip_node_count") or 0, 0)
    if budget.interrupted or ending is TerminationCondition.interrupted:
        budget.interrupt()
    elif ending in _LIMITS:
        budget.cut_short = "a limit of highs"
        budget.spent()
    elif ending is not TerminationCondition.convergenceCriteriaSatisfied:
        raise SolverError(f"highs failed: {ending.name}")
    if found := results.solution_status in (SolutionStatus.feasible, SolutionStatus.optimal):
        results.solution_loader.load_vars()
    return found, max(results.objective_bound or 0.0, 0.0)
