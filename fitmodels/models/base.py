"""The solve path that every model shares."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from fitmodels.functions import Levelled
from fitmodels.result import Fit
from fitmodels.statement import DataStatement, Statement
from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget, Progress
from fitsolvers.errors import (
    FitWarning,
    InputError,
    NotProvedWarning,
    NotUniqueWarning,
    UnsupportedError,
)
from fitsolvers.options import LIMITS, check_options, one_of
from fitsolvers.scales import exact_floor
from fitsolvers.status import Claim, judge
from fitsolvers.tolerances import CONVEX_TOL

FitT = TypeVar("FitT", bound=Fit)

Solver = Callable[..., Claim]
"""Takes what `Model._prepare` returns, a `Budget`, and its options as keyword-only arguments."""

_INSTALL = {"scip": "pip install pyscipopt"}


class Evaluation(NamedTuple):
    """A solver's answer in the user's terms. `ambiguity` says why it is not unique, if so."""

    function: Any
    residuals: Floats
    objective: float
    ambiguity: str = ""
    caveat: str = ""  # any other warning that is due


class Model(Statement, Generic[FitT]):
    """A stated problem. It solves nothing until asked."""

    _result: type[FitT]
    _default_tol: ClassVar[float] = CONVEX_TOL
    _default_time_limit: ClassVar[float | None] = None

    def solvers(self) -> list[str]:
        """The names of the solvers that apply to this model and are installed."""
        return [*self._own_solvers(), *self._backends()]

    def solve(
        self,
        solver: str = "auto",
        *,
        tol: float | None = None,
        time_limit: float | None = None,
        max_iter: int | None = None,
        progress: Progress = None,
        proof: bool = False,
        **options: Any,
    ) -> FitT:
        """Find the best fit, and prove as much of it as the solver can.

        Parameters
        ----------
        solver : str
            One of `solvers`. ``"auto"`` is the fastest exact one.
        tol : float, optional
            The largest gap that counts as optimal: 1e-8 for convex problems, 1e-6 for searches.
        time_limit : float, optional
            In seconds. Searches default to 60; convex problems have none.
        max_iter : int, optional
        progress : bool or callable, optional
            A function gets each `Step` of the history. By default a line of progress appears
            after a second, if a person is watching.
        proof : bool
            Keep the search's tree, for `Fit.verify` to replay. For `HingeFit` and `MaxAffineFit`.
        **options
            The solver's own.

        Warns
        -----
        NotProvedWarning
            If the status is ``"limit"`` or ``"inaccurate"``.
        NotUniqueWarning
            If the data does not determine every coefficient.
        """
        options["proof"] = proof
        fit, found = self._solve(
            solver, tol=tol, time_limit=time_limit, max_iter=max_iter, progress=progress, **options
        )
        for warning in found:
            warnings.warn(warning, stacklevel=2)
        return fit

    def _solve(self, solver: str = "auto", **options: Any) -> tuple[FitT, list[Warning]]:
        run = self._find_solver(solver)
        if one_of("proof", options.pop("proof", False), (True, False)):
            run = self._find_prover(solver)
        limits: dict[str, Any] = {"tol": self._default_tol, "time_limit": self._default_time_limit}
        given = {name: options.pop(name, None) for name in LIMITS}
        check_options(solver, run, options)
        budget = Budget(**given | {name: limits[name] for name in limits if given[name] is None})
        with budget:
            claim = self._claim(run, budget, options)
            found = self._evaluate(claim)
            verdict = judge(claim, found.objective, budget)
            if verdict.gap > budget.tol and (floor := self._exact_floor(found)) > claim.floor:
                claim = replace(claim, floor=floor)
                verdict = judge(claim, found.objective, budget)
            budget.close(found.objective, verdict.lower_bound)
        doubts = (NotUniqueWarning, found.ambiguity), (NotProvedWarning, verdict.warning)
        fit = self._result(
            model=self,
            function=found.function,
            objective=found.objective,
            lower_bound=verdict.lower_bound,
            gap=verdict.gap,
            floor=claim.floor,
            tol=budget.tol,
            status=verdict.status,
            solver=solver.lower(),
            method=claim.method,
            iterations=budget.iterations,
            solve_time=budget.elapsed,
            history=tuple(budget.history),
            residuals=found.residuals,
            certificate=claim,
        )
        return fit, [
            kind(message) for kind, message in (*doubts, (FitWarning, found.caveat)) if message
        ]

    def _claim(self, run: Solver, budget: Budget, options: Mapping[str, Any]) -> Claim:
        """Run a solver on the problem."""
        return run(self._prepare(), budget, **options)

    def _exact_floor(self, found: Evaluation) -> float:
        """If the fit is exact, a floor under which its gap closes."""
        return 0.0

    def _find_solver(self, name: str) -> Solver:
        key = name.lower() if isinstance(name, str) else ""
        if found := self._own_solvers().get(key) or self._backends().get(key):
            return found
        hint = f" If it is missing: {_INSTALL[key]}" if key in _INSTALL else ""
        raise InputError(
            f"solver {name!r} is unknown, or does not apply to {self!r}; "
            f"choose one of: {', '.join(self.solvers())}.{hint}"
        )

    def _find_prover(self, name: str) -> Solver:
        if found := self._provers().get(name.lower()):
            return found
        raise UnsupportedError(
            f"solver {name!r} of {self._name} cannot keep a proof to replay; proof=True is for "
            "HingeFit and MaxAffineFit, with the solver 'auto'"
        )

    def _provers(self) -> Mapping[str, Solver]:
        """The solvers that can keep their tree, in the form in which they do."""
        return {}

    @abstractmethod
    def _own_solvers(self) -> Mapping[str, Solver]:
        """The table of our solvers."""

    def _backends(self) -> Mapping[str, Solver]:
        """The table of other libraries' solvers. Apart, since listing them imports them."""
        return {}

    @abstractmethod
    def _prepare(self) -> Any:
        """The centred and scaled problem that the solvers take."""

    @abstractmethod
    def _evaluate(self, claim: Any) -> Evaluation:
        """Map a solver's answer back, and recompute its objective from the user's data."""


class DataModel(DataStatement, Model[FitT]):
    """A model that is a fit to rows of data."""

    def _exact_floor(self, found: Evaluation) -> float:
        rows = self.data.w > 0
        return exact_floor(self.data.y[rows], found.residuals[rows], found.objective)

    def _on_data(self, function: Levelled, ambiguity: str = "") -> Evaluation:
        """The residuals and the loss of a function."""
        residuals = self.data.y - function.level - function.rise(self.data.X)
        return Evaluation(function, residuals, self._loss_of(residuals), ambiguity)

    def _ambiguity(self, dependent: list[int]) -> str:
        """Why the coefficients are not unique, given the dependent columns; or nothing."""
        return dependence("column", [self.features.names[j] for j in dependent])


def dependence(kind: str, names: list[str]) -> str:
    """The warning for columns that add nothing to the earlier ones."""
    if not names:
        return ""
    listed = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
    return (
        f"the fit is not unique: on this data the {kind} {listed} is constant or follows, to "
        "within rounding, from those before it"
    )
