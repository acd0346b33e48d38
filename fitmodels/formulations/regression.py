"""Sparse, penalised, bounded and Huber fits in cvxpy, and the proof of what a backend returns."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from fitmodels.formulations.constraints import VARIABLE_NAME
from fitmodels.formulations.convex import Answer
from fitmodels.formulations.linear import CombinationFormulation, beta_of
from fitsolvers.arrays import EPS, Floats, power_of_two
from fitsolvers.budget import Budget
from fitsolvers.certificates import Constrained
from fitsolvers.linear.certificate import LinearSolution
from fitsolvers.linear.faces import within_bounds
from fitsolvers.linear.program import Point, Program
from fitsolvers.linear.regression import Regression, solve_regression
from fitsolvers.scales import median

_ON_CORNER = 1e-7
"""A backend's coefficient this near zero or a bound, in a variable of size one, may be on it."""
_ROUNDINGS = 16
"""Of its terms, in the constraints' gradient: as for the cost of any `Program`."""


class RegressionFormulation(CombinationFormulation):
    """The problem in the variable θ of a `Regression`.

    Attributes
    ----------
    parameters : cvxpy.Expression
        The intercept and the coefficients, in the user's units.
    """

    def __init__(self, regression: Regression) -> None:
        self.regression, self.loss = regression, regression.loss
        self.rows, self.unit = len(regression.target), regression.unit
        self.weight_unit = float(power_of_two(median(regression.weights)))
        units, first = regression.to_beta, int(regression.intercept)
        self.variable = cp.Variable(len(units), name=VARIABLE_NAME)
        self.from_beta = sparse.diags_array(
            1 / units, offsets=1 - first, shape=(len(units), len(units) + 1 - first)
        ).tocsr()
        self.coef = (
            cp.multiply(units[first:], self.variable[first:])
            if regression.origin.size
            else np.empty(0)
        )
        on_origin = np.append(1.0, -regression.origin) * units if first else np.zeros(len(units))
        matrix = sparse.vstack(
            [on_origin[None], sparse.diags_array(units).tocsr()[first:]], format="csr"
        )
        self.parameters = matrix @ self.variable + np.append(
            regression.level, 0 * regression.origin
        )

    @property
    def loss_unit(self) -> float:
        return super().loss_unit * self.weight_unit

    def _scaled_objective(self, r: cp.Expression) -> cp.Expression:
        weights = self.regression.weights / self.weight_unit
        return self.loss.weighted_expression(cp, r, weights, self.unit) + self._penalty()

    def _like_objective(self) -> cp.Expression:
        return super()._like_objective() + self._penalty()

    def _penalty(self) -> Any:
        lasso, ridge = (
            self.regression.lasso / self.loss_unit,
            self.regression.ridge / self.loss_unit,
        )
        total = cp.norm1(cp.multiply(lasso, self.coef)) if lasso.any() else 0
        return total + (cp.sum_squares(cp.multiply(ridge**0.5, self.coef)) if ridge.any() else 0)

    def _shape(self) -> list[cp.Constraint]:
        first, bounds = int(self.regression.intercept), []
        for sign, side in zip((1, -1), self.regression.limits.T, strict=True):
            if len(held := np.flatnonzero(np.isfinite(side))):
                limits = side[held] / self.regression.to_beta[held + first]
                bounds.append(sign * (self.variable[held + first] - limits) >= 0)
        return bounds

    def _target(self) -> tuple[Floats, Floats]:
        return self.regression.target, np.ones(self.rows)

    def _fitted(self, point: Floats | cp.Variable) -> Any:
        return self.regression.body @ point

    def _program(self) -> tuple[Program, Floats]:
        return self.regression.program, self.regression.weights

    def _prove(self, name: str, answer: Answer, shape: list[cp.Constraint]) -> LinearSolution:
        """The constraints' multipliers become a cost, which the rows' own must then balance."""
        regression, (theta, dual, constrained) = self.regression, answer
        program, slack = regression.program, 0.0
        theta = within_bounds(program, np.resize(theta, program.matrix.width))[: len(theta)]
        if constrained:
            gradient, slack = constrained.gradient_and_slack(theta)
            cost = np.append(gradient / program.unit, program.cost[len(theta) :])
            program = replace(program, cost=cost)
        for near in 0.0, _ON_CORNER:
            beta, u, _ = regression.completed(program, theta, dual, near)
            if constrained and not program.is_balanced(u):
                program = replace(program, cost=_nearest_cost(program, cost, u, constrained))
            if program.is_balanced(u):
                break
        solution = regression.solution(name, program, Point(beta, u), slack)
        return self._under(solution, constrained, solution.shrink) if constrained else solution

    def _solve_free(self, budget: Budget, constrained: Constrained) -> LinearSolution:
        return self._under(solve_regression(self.regression, budget), constrained, 0.0)

    def _objective(self, claim: LinearSolution) -> float:
        regression, coef = self.regression, claim.plane.coef
        r = regression.target - self._fitted(self.from_beta @ beta_of(claim))
        penalty = regression.lasso @ np.abs(coef) + regression.ridge @ coef**2
        return self.loss(r * self.unit, regression.weights) + float(penalty)


def _nearest_cost(program: Program, cost: Floats, u: Floats, constrained: Constrained) -> Floats:
    """The cost that u best balances, within the rounding of the sum that gave `cost`.

    Where large multipliers cancel in a column, that rounding is far more than the sum's last bits.
    """
    own = constrained.region.matrix.shape[1] - len(constrained.others)
    terms = np.abs(constrained.multipliers) @ abs(constrained.region.matrix)
    error = np.zeros(len(cost))
    error[:own] = _ROUNDINGS * EPS * terms[:own] / program.unit
    return program.matrix.correlate_exactly(u).clip(cost - error, cost + error)
