"""The pyomo solver ``"fitmodels"`` and its named methods."""

import datetime
import warnings
from collections.abc import Mapping, Sequence
from importlib import metadata
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import (
    NoDualsError,
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
    NoReducedCostsError,
    NoSolutionError,
)
from pyomo.core.staleflag import StaleFlagManager

from fitsolvers.budget import Budget
from fitsolvers.errors import FitWarning, InfeasibleError, NotProvedWarning, UnboundedError
from fitsolvers.plugins.pyomo.complementarity import solve_complementarity
from fitsolvers.status import SEARCH_SECONDS, Status, judge
from fitsolvers.tolerances import SEARCH_TOL

METHODS = {
    "fitmodels": "auto",
    "fitmodels.enumerative": "enumerative",
    "fitmodels.slcp": "slcp",
    "fitmodels.linearization": "linearization",
}


def register() -> None:
    """Make the solvers known to both of pyomo's factories."""
    for name, method in METHODS.items():
        if name not in SolverFactory:
            solver = type("Fitmodels", (_Solver,), {"method": method})
            legacy = type("LegacyFitmodels", (_Legacy, solver), {})
            SolverFactory.register(name, doc=f"Global solver ({method})")(solver, legacy)


class _Loader(SolutionLoader):
    def __init__(self, model: pyo.Block, values: Mapping[Any, float] | None) -> None:
        self._pyomo_model, self._values = model, values

    def get_number_of_solutions(self) -> int:
        return int(self._values is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        if self._values is None:
            raise NoSolutionError
        wanted = self._values if vars_to_load is None else vars_to_load
        return ComponentMap((v, self._values[v]) for v in wanted if v in self._values)

    def get_duals(self, cons_to_load: object = None) -> dict[Any, float]:
        raise NoDualsError

    def get_reduced_costs(self, vars_to_load: object = None) -> Mapping[Any, float]:
        raise NoReducedCostsError

    def load_import_suffixes(self) -> None:
        self._collect_and_clear_import_suffixes()  # a global search has no duals; leave none stale


class _Solver(SolverBase):
    """Options are ``tol``, ``max_iter``, ``time_limit``, ``progress`` and the method's own."""

    CONFIG = BranchAndBoundConfig()
    method: str

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in metadata.version("fitmodels").split(".")[:3])

    def solve(self, model: pyo.Block, **settings: Any) -> Results:
        config = self.config(value=settings, preserve_implicit=True)
        options = dict(config.solver_options.value())
        if config.abs_gap is not None:
            message = "abs_gap has no effect: the gap is relative, and set by rel_gap or tol"
            warnings.warn(message, FitWarning, stacklevel=2)
        tol = options.pop("tol", config.rel_gap)
        seconds = options.pop("time_limit", config.time_limit)
        budget = Budget(
            SEARCH_TOL if tol is None else tol,
            SEARCH_SECONDS if seconds is None else seconds,
            options.pop("max_iter", None),
            options.pop("progress", True if config.tee else None),
        )
        results = Results()
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.solution_loader = config, _Loader(model, None)
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.UTC)
        StaleFlagManager.mark_all_as_stale()
        timer = results.timing_info.timer = config.timer or HierarchicalTimer()
        timer.start("search")
        try:
            with budget:
                self._search(model, budget, options, results)
        except InfeasibleError:
            results.termination_condition = TerminationCondition.provenInfeasible
            results.solution_status = SolutionStatus.infeasible
        except UnboundedError:
            results.termination_condition = TerminationCondition.unbounded
        finally:
            timer.stop("search")
        results.extra_info.iterations = budget.iterations
        results.timing_info.wall_time = budget.elapsed
        proved = results.solution_status is SolutionStatus.optimal
        if config.raise_exception_on_nonoptimal_result and not proved:
            raise NoOptimalSolutionError
        if config.load_solutions:
            if not results.solution_loader.get_number_of_solutions():
                raise NoFeasibleSolutionError
            results.solution_loader.load_solution()
        return results

    def _search(
        self, model: pyo.Block, budget: Budget, options: dict[str, Any], results: Results
    ) -> None:
        if self.method == "linearization":
            from fitsolvers.plugins.pyomo.nonlinear import solve_nonlinear

            answer = solve_nonlinear(model, budget, options)
        else:
            answer = solve_complementarity(model, self.method, budget, options)
        claim, sense, values, minimised, objective = answer
        for name, value in {"method": claim.method, **claim.statistics}.items():
            results.extra_info[name] = value
        results.termination_condition = _ending(budget)
        if values is None:
            results.objective_bound = sense * claim.lower_bound
            return
        verdict = judge(claim, minimised, budget)
        results.solution_loader, results.incumbent_objective = _Loader(model, values), objective
        results.objective_bound = objective - sense * (minimised - verdict.lower_bound)
        results.solution_status = SolutionStatus.feasible
        results.extra_info.status, results.extra_info.gap = verdict.status, verdict.gap
        if verdict.status is Status.OPTIMAL:
            results.termination_condition = TerminationCondition.convergenceCriteriaSatisfied
            results.solution_status = SolutionStatus.optimal
        elif verdict.warning:
            warnings.warn(verdict.warning, NotProvedWarning, stacklevel=4)


class _Legacy(LegacySolverWrapper):
    """Carries the statistics over to ``results.solver``, which pyomo's own wrapper does not."""

    def _map_results(self, model: pyo.Block, results: Results) -> tuple[Any, Any]:
        legacy, solution = super()._map_results(model, results)
        legacy.solver.name, legacy.solver.wallclock_time = self.name, results.timing_info.wall_time
        for name, value in results.extra_info.value().items():
            setattr(legacy.solver, "fit_status" if name == "status" else name, value)
        return legacy, solution

    def _solution_handler(self, load_solutions: bool, model: pyo.Block, *results: Any) -> Any:
        """pyomo looks in the model only for ``dual`` and ``rc``, and a search has neither."""
        return super()._solution_handler(load_solutions, None, *results)


def _ending(budget: Budget) -> TerminationCondition:
    """Why a search that proved nothing ended."""
    if budget.stopped_by == "Ctrl-C":
        return TerminationCondition.interrupted
    if "time" in budget.stopped_by:
        return TerminationCondition.maxTimeLimit
    if budget.stopped_by:
        return TerminationCondition.iterationLimit
    return TerminationCondition.unknown
