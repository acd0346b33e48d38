"""Linear, polynomial and basis fits in cvxpy, and the proof of what a backend returns."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from fitmodels.formulations.constraints import VARIABLE_NAME, ConicForm
from fitmodels.formulations.convex import Answer, ConvexFormulation, unbounded
from fitmodels.formulations.infeasibility import proved_infeasible
from fitmodels.verification.cones import check_multipliers, holds_at
from fitsolvers.arrays import Floats, norm, require_memory
from fitsolvers.budget import Budget
from fitsolvers.certificates import Constrained, Region
from fitsolvers.linear.certificate import LinearSolution, certify, steer
from fitsolvers.linear.constrained import is_polyhedral, solve_within
from fitsolvers.linear.methods import solve_exactly
from fitsolvers.linear.program import Program, of_data, row_duals
from fitsolvers.linear.system import LinearSystem
from fitsolvers.linear.wide import METHOD

_STRAY = 1e-8
"""Beyond the backends' accuracy, a part of the gradient that no dual balances voids the proof."""
_CANCELLED = 1000
"""Terms this much larger than the gradient that they add up to leave it visibly rounded."""
_HAIR = 1e-9
"""A dual this little beyond its range is so by rounding, and can spare twice as much."""
_MOST_SHRINKS = 5


@dataclass(frozen=True, kw_only=True)
class ConstrainedSolution(LinearSolution):
    """A solution under the user's constraints."""

    constrained: Constrained
    from_beta: Any


class CombinationFormulation(ConvexFormulation):
    """What the formulations of a fit that is linear in its coefficients share."""

    from_beta: Any  # takes the plane's offset and slopes to the variable

    def _solve_polyhedral(self, region: Region, budget: Budget) -> LinearSolution | None:
        if not is_polyhedral(region):
            return None
        if error := proved_infeasible(self._with_own(region), budget):
            raise error
        program, weights = self._program()
        point, others, multipliers = solve_within(program, self.variable.size, region, budget)
        theta = point.beta[: self.variable.size]
        dual = row_duals(program, point.dual, self.loss, weights, self.unit)
        if not check_multipliers(region, multipliers, len(theta)).passed:  # nothing but rounding
            multipliers[:] = 0.0
        constrained = Constrained(region, others, self._tolerance(theta), multipliers)
        return self._prove(METHOD, Answer(theta, dual, constrained), [])

    def _with_own(self, region: Region) -> Region:
        """The region within the model's own constraints, which are bounds."""
        if not (shape := self._shape()):
            return region
        own = ConicForm(shape, self.variable).region
        own.matrix.resize((len(own.limits), region.matrix.shape[1]))
        matrix = sparse.vstack([region.matrix, own.matrix], format="csr")
        return Region(matrix, np.append(region.limits, own.limits), region.cones + own.cones)

    @abstractmethod
    def _program(self) -> tuple[Program, Floats]:
        """The problem in the scaled variable, and the weights that it was given."""

    @abstractmethod
    def _prove(self, name: str, answer: Answer, shape: list[cp.Constraint]) -> LinearSolution: ...

    def _under(
        self, solution: LinearSolution, constrained: Constrained, share: float, **changes: Any
    ) -> ConstrainedSolution:
        """Attach the constraints, with that share of their multipliers."""
        changes["feasible"] = holds_at(constrained, self.from_beta @ beta_of(solution))
        constrained = constrained._replace(multipliers=constrained.multipliers * share)
        changes |= {"constrained": constrained, "from_beta": self.from_beta}
        return ConstrainedSolution(**vars(solution) | changes)


class LinearFormulation(CombinationFormulation):
    """The problem in a variable θ for which columns and target are near one in size.

    Attributes
    ----------
    parameters : cvxpy.Expression
        The intercept and the coefficients, in the user's units.
    """

    def __init__(self, system: LinearSystem) -> None:
        self.system = system
        self.loss = system.loss
        self.rows = len(system.target)
        sizes = np.abs(system.target[system.target != 0])
        self.unit = float(
            np.median(sizes) if len(sizes) else system.scale.mean() * (abs(system.level) or 1.0)
        )
        self.to_beta = system.standardiser().T * (self.rows**0.5 * self.unit)
        self.used = self.to_beta.any(axis=1)
        self.from_beta = np.zeros(self.to_beta.T.shape)
        self.from_beta[:, self.used] = np.linalg.inv(self.to_beta[self.used])
        self.variable = cp.Variable(self.to_beta.shape[1], name=VARIABLE_NAME)
        matrix, constant = system.parameter_map()
        self.parameters = unbounded((matrix @ self.to_beta) @ self.variable + constant)

    def _pins(self) -> list[cp.Constraint]:
        """Hold the dependent columns at zero, as our solvers do: free, they upset backends."""
        dependent = np.flatnonzero(~self.system.qr.independent[self.used])
        return [self.variable[dependent] == 0] if len(dependent) else []

    def _target(self) -> tuple[Floats, Floats]:
        return self.system.target / self.unit, self.system.scale

    def _fitted(self, point: Floats | cp.Variable) -> Any:
        require_memory(20 * self.system.X.size, "the cvxpy formulation")
        if isinstance(point, np.ndarray):
            return self.system.subtract(np.zeros(self.rows), self.to_beta @ point / -self.unit)
        return self.system.rows().T @ (self.to_beta / self.unit) @ point

    def _program(self) -> tuple[Program, Floats]:
        body, weights = self.system.rows().T @ (self.to_beta / self.unit), np.ones(self.rows)
        return of_data(body, self._target()[0], self.loss, weights, self.unit), weights

    def _prove(self, name: str, answer: Answer, shape: list[cp.Constraint]) -> LinearSolution:
        system, (point, dual, constrained) = self.system, answer
        beta = self.to_beta @ point
        if self.loss.is_quadratic:
            dual = 2 * system.residual(beta)
        free = certify(system, beta, steer(system, dual), name)
        if constrained is None:
            return free
        proof, constrained = self._certified(name, point, dual, constrained)
        scaled = constrained.gradient_and_slack(point)[0]
        # The residuals' dual cannot answer a gradient along dependent columns.
        u = proof.dual / system.scale
        stray = system.correlate(u) @ self.to_beta - proof.shrink * scaled
        bound = proof.lower_bound - float(np.abs(stray) @ (1 + np.abs(point)))
        if bound <= free.lower_bound or norm(stray) > _STRAY * self.unit * norm(u) * self.rows**0.5:
            return self._under(free, constrained, 0.0)
        return self._under(proof, constrained, proof.shrink, lower_bound=bound)

    def _certified(
        self, name: str, point: Floats, dual: Floats, constrained: Constrained
    ) -> tuple[LinearSolution, Constrained]:
        """A proof, and the constraints' multipliers of which it takes the share `shrink`.

        Multipliers that cancel have another gradient once they are scaled and rounded. So those
        are shrunk first, with room to spare, and the dual is balanced against what they then give.
        """
        system, beta = self.system, self.to_beta @ point
        for tries_left in reversed(range(_MOST_SHRINKS)):
            scaled, slack = constrained.gradient_and_slack(point)
            gradient = scaled @ self.from_beta
            dual = steer(system, dual, gradient)
            proof = certify(system, beta, dual.copy(), name, rhs=gradient, slack=slack)
            share, (region, _, _, multipliers) = proof.shrink, constrained
            cancels = norm(np.abs(multipliers) @ abs(region.matrix)) > _CANCELLED * norm(scaled)
            if not (tries_left and cancels and abs(share - 1) < _HAIR):
                break
            if share >= 1:
                bound = proof.lower_bound / share
                proof = replace(proof, dual=proof.dual / share, lower_bound=bound, shrink=1.0)
                break
            dual, constrained = (
                dual * share**2,
                constrained._replace(multipliers=multipliers * share**2),
            )
        return proof, constrained

    def _solve_free(self, budget: Budget, constrained: Constrained) -> LinearSolution:
        return self._under(solve_exactly(self.system, budget), constrained, 0.0)

    def _objective(self, claim: LinearSolution) -> float:
        return self.loss.total(self.system.residual(beta_of(claim)))


def beta_of(solution: LinearSolution) -> Floats:
    """Its plane's offset, and then the slopes."""
    return np.append(solution.plane.offset, solution.plane.coef)
