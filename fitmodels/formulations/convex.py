"""What every cvxpy formulation shares: running a backend, under the user's constraints or none."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from fitmodels.formulations.constraints import ConicForm
from fitmodels.formulations.infeasibility import refusal
from fitmodels.verification.cones import check_multipliers
from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.certificates import Constrained, Region
from fitsolvers.errors import InfeasibleError, SolverError, UnsupportedError
from fitsolvers.losses import Loss
from fitsolvers.plugins.cvxpy import backends
from fitsolvers.scales import WILD, clipped, signs_hold
from fitsolvers.status import Claim, Status, judge

_SIMPLEX_ROWS = 1000
"""Up to here HiGHS is quick on a linear program, and gives a vertex; beyond, Clarabel is."""
_MISS = 1e-9
"""The share of a typical residual by which a constraint may be missed: a tenth of the gap's."""
_LEAST_MISS = 1e-14
"""An exact fit still gets a few dozen roundings of its variable, which is near one."""
_FREE_BACKENDS: dict[frozenset[object], list[str]] = {}
"""By an objective's atoms, which decide its cones, and the solvers. Asking them takes 50 ms."""


class Answer(NamedTuple):
    """From a backend: the scaled variable, and estimates of the multipliers in the user's units."""

    point: Floats
    dual: Floats
    constrained: Constrained | None


class ConvexFormulation(ABC):
    """Minimise ``unit ** loss.degree * loss(residual)``, in a variable near one in size."""

    loss: Loss
    rows: int
    unit: float
    variable: cp.Variable

    @property
    def loss_unit(self) -> float:
        """Takes the scaled objective to the user's."""
        return self.unit**self.loss.degree

    def problem(self, constraints: Sequence[cp.Constraint]) -> cp.Problem:
        """The problem, with its objective in the user's units."""
        residual = unbounded(self._target()[0] - self._fitted(self.variable))
        return cp.Problem(
            cp.Minimize(self.loss_unit * self._scaled_objective(residual)),
            [*self._shape(), *constraints],
        )

    def backends(self, constraints: Sequence[cp.Constraint]) -> list[str]:
        """The installed solvers that accept this loss with these constraints."""
        if constraints:
            return self._accepting(ConicForm(constraints, self.variable).constraints)
        kind = frozenset([*self._like_objective().atoms(), *backends.installed()])
        if kind not in _FREE_BACKENDS:
            _FREE_BACKENDS[kind] = self._accepting([])
        return _FREE_BACKENDS[kind]

    def solve(
        self,
        name: str,
        constraints: Sequence[cp.Constraint],
        budget: Budget,
        verbose: bool = False,
        options: Mapping[str, Any] | None = None,
    ) -> Claim:
        """Run a backend on the problem, and prove what its multipliers prove.

        Wild rows would defeat its tolerances, so it first sees them clipped, if only signs count.
        """
        run = partial(self._run, name, constraints, budget, verbose, options)
        target, scale = self._target()
        if (tame := clipped(y := target / scale, self.loss)) is not None:
            with budget.off_the_record():
                answer, shape = run(tame * scale)
            if budget.stopped_by or signs_hold(y, tame, self._fitted(answer.point) / scale):
                return self._prove(name, answer, shape)
        return self._prove(name, *run(target))

    def _run(
        self,
        name: str,
        constraints: Sequence[cp.Constraint],
        budget: Budget,
        verbose: bool,
        options: Mapping[str, Any] | None,
        target: Floats,
    ) -> tuple[Answer, list[cp.Constraint]]:
        """A backend's answer for that target, and the model's own constraints with their duals."""
        form = ConicForm(constraints, self.variable) if constraints else None
        shape = self._shape()
        others = [*shape, *(form.constraints if form else self._pins())]
        # Naming the residual changes nothing, and makes the backend report its multipliers.
        r = cp.Variable(self.rows)
        definition = target - self._fitted(self.variable) == r
        problem = cp.Problem(cp.Minimize(self._scaled_objective(r)), [definition, *others])
        before = self.variable.value
        try:
            found = backends.run(name, problem, budget, verbose, options)
            point = self.variable.value
        except InfeasibleError:
            if form:
                raise refusal(name, others, self.variable, budget) from None
            raise SolverError(f"{name} failed: it calls a feasible problem infeasible") from None
        finally:
            self.variable.save_value(before)
        if not found or point is None or not np.isfinite(point).all():
            if not budget.stopped_by or (form and not budget.interrupted):
                raise SolverError(f"{name} found no fit before {budget.stopped_by or 'it failed'}")
            point = np.zeros(self.variable.size)
            if form and form.others is not None:
                form.others.value = np.zeros(form.others.size)
        dual = definition.dual_value
        if dual is None or not np.isfinite(dual).all():
            dual = np.zeros(self.rows)
        to_user = self.loss_unit / self.unit
        constrained = None
        if form:
            multipliers = form.multipliers() * self.loss_unit
            if not check_multipliers(form.region, multipliers, len(point)).passed:
                multipliers[:] = 0.0
            constrained = Constrained(
                form.region, form.other_values(), self._tolerance(point), multipliers
            )
        return Answer(point, dual * to_user, constrained), shape

    def solve_best(self, constraints: Sequence[cp.Constraint], budget: Budget) -> Claim:
        """The free optimum if it meets the constraints; else others, until one is proved."""
        form = ConicForm(constraints, self.variable)
        if form.others is None:
            idle = Constrained(form.region, np.empty(0), 0.0, np.zeros(len(form.region.limits)))
            free = self._solve_free(budget, idle)
            budget.history.clear()  # its points need not be feasible
            if free.feasible or budget.stopped_by:
                return free
        small_lp = self.rows <= _SIMPLEX_ROWS and self.loss.is_piecewise_linear
        tried: list[tuple[bool, float, int, Claim]] = []

        def is_proved(attempt: Claim) -> bool:
            verdict = judge(attempt, self._objective(attempt), budget)
            tried.append((not attempt.feasible, verdict.gap, len(tried), attempt))
            return verdict.status is Status.OPTIMAL

        if (own := self._solve_polyhedral(form.region, budget)) and is_proved(own):
            return own
        able = self._accepting(form.constraints)
        failure: Exception = UnsupportedError("no installed solver handles these constraints")
        for name in ["highs", "clarabel", "scs"] if small_lp else ["clarabel", "highs", "scs"]:
            if name not in able or budget.stopped_by:
                continue
            try:
                attempt = self.solve(name, constraints, budget)
            except SolverError as error:
                failure = error
                continue
            if is_proved(attempt):
                return attempt
        if not tried:
            raise failure
        return min(tried)[-1]

    def _accepting(self, constraints: list[cp.Constraint]) -> list[str]:
        problem = cp.Problem(cp.Minimize(self._like_objective()), constraints)
        return [name for name in backends.installed() if backends.accepts(name, problem)]

    def _tolerance(self, point: Floats) -> float:
        """How far a constraint may be missed: too little to matter beside the residuals."""
        residual = np.abs(self._target()[0] - self._fitted(point)).clip(max=WILD).mean()
        return float(np.clip(_MISS * residual, _LEAST_MISS, _MISS))

    def _scaled_objective(self, r: cp.Expression) -> cp.Expression:
        """Of the scaled residuals, and of the variable."""
        return self.loss.expression(cp, r)

    def _like_objective(self) -> cp.Expression:
        """A small objective of the same kind."""
        return self.loss.expression(cp, cp.Variable(2))

    def _solve_polyhedral(self, region: Region, budget: Budget) -> Claim | None:
        """Our own solution under linear constraints, if this family has a method for them."""
        return None

    def _shape(self) -> list[cp.Constraint]:
        """The model's own constraints."""
        return []

    def _pins(self) -> list[cp.Constraint]:
        """Constraints that only settle what the data leaves open, for use without the user's."""
        return []

    @abstractmethod
    def _target(self) -> tuple[Floats, Floats]:
        """The weighted y over `unit`, and the factor that its weight put on each row."""

    @abstractmethod
    def _fitted(self, point: Floats | cp.Variable) -> Any:
        """The weighted fit over `unit`: of the variable, or its value at a point."""

    @abstractmethod
    def _prove(self, name: str, answer: Answer, shape: list[cp.Constraint]) -> Claim:
        """Repair a backend's multipliers into a certificate."""

    @abstractmethod
    def _solve_free(self, budget: Budget, constrained: Constrained) -> Claim:
        """Our own solution without the user's constraints, marked feasible if it meets them."""

    @abstractmethod
    def _objective(self, claim: Any) -> float:
        """The objective of a claim's point."""


def unbounded(vector: cp.Expression) -> cp.Expression:
    """The same vector, of whose range cvxpy infers nothing.

    It takes the range of a dense matrix times a free variable to be NaN, and that of any multiple
    to be zero. HiGHS is handed those as bounds, and then solves another problem.
    """
    return cp.hstack([vector])
