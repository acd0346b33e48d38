"""The losses in pyomo, and mixed-integer solvers run within a budget."""

import math
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.errors import InputError, SolverError
from fitsolvers.losses import Loss
from fitsolvers.options import backend_options

_DIALECTS: dict[str, tuple[str, str, dict[str, Any]]] = {
    # pyomo's name, the name of the node limit, and settings that let it reach a gap of 1e-6
    "highs": ("highs", "mip_max_nodes", {"mip_feasibility_tolerance": 1e-9, "mip_abs_gap": 0.0}),
    "scip": ("scip_direct", "limits/nodes", {"numerics/feastol": 1e-8}),
}


def has_scip() -> bool:
    """Whether the extra is installed."""
    return find_spec("pyscipopt") is not None


def add_loss(model: pyo.ConcreteModel, loss: Loss, weights: Floats) -> None:
    """Minimise the loss of the errors ``model.sigma``, which are minus the residuals."""
    w, sigma, rows = weights.tolist(), model.sigma, model.rows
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


def run(
    name: str,
    model: pyo.ConcreteModel,
    budget: Budget,
    share: float,
    verbose: bool,
    options: Mapping[str, Any] | None,
) -> tuple[bool, float]:
    """Solve in that share of the time left. Returns whether a point was loaded, and the bound."""
    options = backend_options(options)
    interface, node_limit, settings = _DIALECTS[name]
    if budget.max_iter is not None:
        settings = settings | {node_limit: budget.allowance(budget.max_iter)}
    seconds = budget.seconds_left * share
    try:
        results = SolverFactory(interface).solve(
            model,
            tee=verbose,
            time_limit=seconds if math.isfinite(seconds) else None,
            rel_gap=budget.tol / 2,
            solver_options={**settings, **options},
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
    except (KeyError, ValueError, TypeError) as error:
        if not options:
            raise
        raise InputError(f"{name} refused backend_options {dict(options)}: {error}") from error
    info, ending = results.extra_info.value(), results.termination_condition
    budget.iterations += max(info.get("mip_node_count") or info.get("NNodes") or 0, 0)
    if ending is TerminationCondition.interrupted:
        budget.stopped_by = "Ctrl-C"
    elif ending in (TerminationCondition.maxTimeLimit, TerminationCondition.iterationLimit):
        budget.cut_short = f"a limit of {name}"
        budget.spent()
    elif ending is not TerminationCondition.convergenceCriteriaSatisfied:
        raise SolverError(f"{name} failed: {ending.name}")
    if found := results.solution_status in (SolutionStatus.feasible, SolutionStatus.optimal):
        results.solution_loader.load_vars()
    return found, max(results.objective_bound or 0.0, 0.0)
