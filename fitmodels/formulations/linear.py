"""Linear, polynomial and basis fits in cvxpy, and the proof of what a backend returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from fitmodels.formulations.constraints import FEASIBILITY, VARIABLE_NAME, Region, assigned
from fitmodels.formulations.losses import loss_expression
from fitmodels.formulations.multipliers import find_multipliers
from fitmodels.verification.cones import Multipliers, check_multipliers
from fitmodels.verification.report import Check
from fitsolvers.arrays import Floats, norm, require_memory
from fitsolvers.budget import Budget
from fitsolvers.errors import SolverError, UnsupportedError
from fitsolvers.linear.certificate import LinearSolution, certify, steer
from fitsolvers.linear.methods import solve_exactly
from fitsolvers.linear.system import LinearSystem
from fitsolvers.losses import Squares
from fitsolvers.plugins.cvxpy import backends
from fitsolvers.status import Status, judge

_SIMPLEX_ROWS = 1000
"""Up to here HiGHS is quick on the primal form, and gives a vertex; beyond, Clarabel goes first."""


class Membership(NamedTuple):
    """What is needed to test the constraints again: the region, and its own variables' values."""

    region: Region
    from_beta: Floats
    others: list[Any]

    def recheck(self, beta: Floats) -> Check:
        """Whether beta meets the constraints."""
        distance = self.region.violation(self.from_beta @ beta, self.others)
        return Check("constraints", distance <= FEASIBILITY, f"missed by {distance:.1e}, scaled")


@dataclass(frozen=True, kw_only=True)
class ConstrainedSolution(LinearSolution):
    """A solution under the user's constraints; `multipliers` is None if the bound needs none."""

    region: Membership
    multipliers: Multipliers | None = None


class LinearFormulation:
    """The problem in a variable θ for which columns and target are near one in size.

    Attributes
    ----------
    variable : cvxpy.Variable
        θ.
    parameters : cvxpy.Expression
        The intercept and the coefficients, in the user's units.
    """

    def __init__(self, system: LinearSystem) -> None:
        self.system, n = system, len(system.target)
        self.unit = float(np.abs(system.target).mean()) or system.scale.mean() * (
            abs(system.level) or 1.0
        )
        self.to_beta = system.standardiser().T * (n**0.5 * self.unit)
        used = self.used = self.to_beta.any(axis=1)
        self.from_beta = np.zeros(self.to_beta.T.shape)
        self.from_beta[:, used] = np.linalg.inv(self.to_beta[used])
        self.variable = cp.Variable(self.to_beta.shape[1], name=VARIABLE_NAME)
        matrix, constant = system.parameter_map()
        self.parameters = (matrix @ self.to_beta) @ self.variable + constant
        self._unconstrained_backends: list[str] | None = None

    def problem(self, constraints: Sequence[cp.Constraint]) -> cp.Problem:
        """The problem, with its objective in the user's units."""
        factor = self.unit**self.system.loss.degree
        loss = loss_expression(self.system.loss, self._residual())
        return cp.Problem(cp.Minimize(factor * loss), list(constraints))

    def backends(self, constraints: Sequence[cp.Constraint]) -> list[str]:
        """The installed solvers that accept this loss with these constraints."""
        if not constraints and self._unconstrained_backends is not None:
            return self._unconstrained_backends
        Region(constraints, self.variable)  # refuses parameters without a value
        objective = cp.Minimize(loss_expression(self.system.loss, self.variable - 1))
        problem = cp.Problem(objective, list(constraints))
        names = [name for name in backends.installed() if backends.accepts(name, problem)]
        if not constraints:
            self._unconstrained_backends = names
        return names

    def solve(
        self,
        name: str,
        constraints: Sequence[cp.Constraint],
        budget: Budget,
        verbose: bool,
        options: Mapping[str, Any],
    ) -> LinearSolution:
        """Run a backend on the problem, and prove what its multipliers prove."""
        system, region = self.system, Region(constraints, self.variable)
        # Naming the residual changes nothing, and makes the backend report its multipliers.
        r = cp.Variable(len(system.target))
        definition = self._residual() == r
        objective = cp.Minimize(loss_expression(system.loss, r))
        problem = cp.Problem(objective, [definition, *(region.scaled() or self._pins())])
        with assigned([(self.variable, None)]):
            found = backends.run(name, problem, budget, verbose, options)
            point = self.variable.value
        if not found or point is None or not np.isfinite(point).all():
            if constraints or not budget.stopped_by:
                raise SolverError(f"{name} found no fit before {budget.stopped_by or 'it failed'}")
            point = np.zeros(self.variable.size)
        beta, dual = self.to_beta @ point, definition.dual_value
        if isinstance(system.loss, Squares):
            dual = 2 * system.residual(beta)
        elif dual is None or not np.isfinite(dual).all():
            dual = np.zeros(len(system.target))
        solution = certify(system, beta, steer(system, dual), name)
        if not constraints:
            return solution
        others = [variable.value for variable in region.others]
        plain = self._constrained(solution, Membership(region, self.from_beta, others), beta)
        return self._with_multipliers(plain, point, dual)

    def solve_best(self, constraints: Sequence[cp.Constraint], budget: Budget) -> LinearSolution:
        """The free optimum if it meets the constraints; else backends, until one is proved."""
        system, region = self.system, Region(constraints, self.variable)
        free = solve_exactly(system, budget)
        budget.history.clear()  # its points need not be feasible
        if not region.others:
            membership = Membership(region, self.from_beta, [])
            solution = self._constrained(free, membership, _beta(free))
            if solution.feasible or budget.stopped_by:
                return solution
        small_lp = len(system.target) <= _SIMPLEX_ROWS and not isinstance(system.loss, Squares)
        order = ["highs", "clarabel"] if small_lp else ["clarabel", "highs"]
        able = self.backends(constraints)
        tried: list[tuple[bool, float, int, LinearSolution]] = []
        failure = None
        for name in [name for name in order if name in able] or able[:1]:
            try:
                attempt = self.solve(name, constraints, budget, False, {})
            except SolverError as error:
                failure = error
                continue
            objective = system.loss.total(system.residual(_beta(attempt)))
            verdict = judge(attempt, objective, attempt.floor, budget)
            if verdict.status is Status.OPTIMAL:
                return attempt
            tried.append((not attempt.feasible, verdict.gap, len(tried), attempt))
            if budget.stopped_by:
                break
        if not tried:
            raise failure or UnsupportedError("no installed solver handles these constraints")
        return min(tried)[-1]

    def _pins(self) -> list[cp.Constraint]:
        """Hold the dependent columns at zero, as our solvers do: free, they upset backends."""
        dependent = np.flatnonzero(~self.system.qr.independent[self.used])
        return [self.variable[dependent] == 0] if len(dependent) else []

    def _residual(self) -> cp.Expression:
        require_memory(20 * self.system.X.size, "the cvxpy formulation")
        columns = self.system.rows().T @ (self.to_beta / self.unit)
        return self.system.target / self.unit - columns @ self.variable

    def _constrained(
        self, solution: LinearSolution, membership: Membership, beta: Floats
    ) -> ConstrainedSolution:
        fields: dict[str, Any] = vars(solution) | {"feasible": membership.recheck(beta).passed}
        return ConstrainedSolution(**fields, region=membership)

    def _with_multipliers(
        self, plain: ConstrainedSolution, point: Floats, dual: Floats
    ) -> ConstrainedSolution:
        """Raise the bound of the free problem by the constraints' multipliers, if they hold up."""
        system, beta = self.system, self.to_beta @ point
        pull = system.correlate(dual) @ self.to_beta
        found = find_multipliers(plain.region.region.scaled(), self.variable, point, pull)
        if found is None or not check_multipliers(found[0]).passed:
            doubt = "no multipliers were found for the constraints; integer variables have none"
            return replace(plain, doubt=doubt)
        multipliers, error = found
        multipliers = multipliers._replace(matrix=multipliers.matrix @ self.from_beta)
        force = multipliers.values @ multipliers.matrix
        slack = float(multipliers.values @ multipliers.limits - force @ beta) + error
        proof = certify(
            system, beta, steer(system, dual, force), plain.method, force=force, slack=slack
        )
        # The residuals' dual cannot answer a force along dependent columns.
        stray = (system.correlate(proof.dual / system.scale) - proof.shrink * force) @ self.to_beta
        bound = proof.lower_bound - float(np.abs(stray) @ (1 + np.abs(point)))
        if (
            bound <= plain.lower_bound
            or norm(stray) > 1e-8 * self.unit * norm(proof.dual / system.scale) * len(dual) ** 0.5
        ):
            return plain
        multipliers = multipliers._replace(values=multipliers.values * proof.shrink)
        return replace(plain, lower_bound=bound, dual=proof.dual, multipliers=multipliers)


def _beta(solution: LinearSolution) -> Floats:
    return np.append(solution.plane.offset, solution.plane.coef)
