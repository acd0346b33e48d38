"""Convex regression in cvxpy, and the proof of what a backend returns."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from fitmodels.formulations.constraints import VARIABLE_NAME
from fitmodels.formulations.convex import Answer, ConvexFormulation
from fitmodels.inputs import Data
from fitmodels.verification.cones import holds_at
from fitsolvers.arrays import Floats, Indices, require_memory
from fitsolvers.budget import Budget
from fitsolvers.certificates import Constrained
from fitsolvers.convex import chain, pairs
from fitsolvers.convex.envelope import gentlest_slopes
from fitsolvers.convex.hull import simplest_knots
from fitsolvers.convex.methods import solve_exactly
from fitsolvers.convex.outliers import values_at_nodes
from fitsolvers.convex.problem import ConvexProblem, ConvexSolution
from fitsolvers.errors import UnsupportedError
from fitsolvers.tolerances import CONVEX_TOL


@dataclass(frozen=True, kw_only=True)
class ConstrainedSolution(ConvexSolution):
    """A solution under the user's constraints."""

    constrained: Constrained
    node_rows: Indices
    factor: float


class RegressionFormulation(ConvexFormulation):
    """The variable holds the fit at each distinct x, so ties need no constraints."""

    def __init__(self, problem: ConvexProblem) -> None:
        self.standard = problem
        self.loss = problem.loss
        self.rows = len(problem.y)
        self.unit = problem.loss_unit ** (1 / self.loss.degree)
        self.variable = cp.Variable(len(problem.nodes), name=VARIABLE_NAME)
        self.flat = problem.nodes.shape[1] == 1 or len(problem.nodes) == 1
        self.slopes = cp.Variable(problem.nodes.shape, name="slopes")

    def fitted(self, data: Data) -> cp.Expression:
        """The fit at all rows. One of zero weight lies on the line through its neighbours."""
        p, m = self.standard, len(self.standard.nodes)
        if len(data.y) == self.rows:
            values = self.variable[p.group[np.argsort(p.order)]]
        elif self.flat and m > 1:
            x, nodes = data.X[:, 0] / p.x_unit[0], p.nodes[:, 0]
            left = (np.searchsorted(nodes, x) - 1).clip(0, m - 2)
            share = (x - nodes[left]) / (nodes[left + 1] - nodes[left])
            z = self.variable
            values = cp.multiply(1 - share, z[left]) + cp.multiply(share, z[left + 1])
        else:
            raise UnsupportedError("the fit at rows of zero weight is not determined; remove them")
        return p.sign * p.y_unit * values + p.level

    def _target(self) -> tuple[Floats, Floats]:
        return self.standard.scale * self.standard.y, self.standard.scale

    def _fitted(self, point: Floats | cp.Variable) -> Any:
        p = self.standard
        return sparse.csr_array((p.scale, (np.arange(self.rows), p.group))) @ point

    def _shape(self) -> list[cp.Constraint]:
        p, z = self.standard, self.variable
        m, d = p.nodes.shape
        if not self.flat:
            rows = self._all_pairs()
            count, place = len(rows.owners), np.arange(len(rows.owners))
            one = sparse.eye_array(m, format="csr")
            columns = rows.owners + m * np.arange(d)[:, None]
            steps = sparse.csr_array(
                (rows.steps.ravel(), (np.tile(place, d), columns.ravel())), (count, m * d)
            )
            return [
                (one[rows.columns] - one[rows.owners]) @ z >= steps @ cp.vec(self.slopes, order="F")
            ]
        shape = [z[1] >= z[0]] if p.increasing and m > 1 else []
        if m > 2:
            # Each value is under its neighbours' chord: no entry exceeds one, however close the x.
            gaps = np.diff(p.nodes[:, 0])
            spans = gaps[:-1] + gaps[1:]
            bands = [gaps[1:] / spans, -np.ones(m - 2), gaps[:-1] / spans]
            shape.append(
                sparse.diags_array(bands, offsets=[0, 1, 2], shape=(m - 2, m)).tocsr() @ z >= 0
            )
        return shape

    def _all_pairs(self) -> pairs.Constraints:
        m, d = self.standard.nodes.shape
        require_memory(40 * m * m * (d + 2), "the cvxpy formulation, with all pairs of rows,")
        owners, others = np.meshgrid(
            np.arange(m), np.arange(-d * self.standard.increasing, m), indexing="ij"
        )
        return pairs.Constraints(self.standard, owners[owners != others], others[owners != others])

    def _prove(self, name: str, answer: Answer, shape: list[cp.Constraint]) -> ConvexSolution:
        """A backend's values are made convex first, so its slight violations cannot flatter it."""
        p, (point, dual, constrained) = self.standard, answer
        dual, z = dual * p.scale * (self.unit / p.loss_unit), point.copy()
        gradient, offset = np.zeros(len(z)), 0.0
        if constrained is not None:
            scaled, slack = constrained.gradient_and_slack(point)
            gradient, offset = scaled / p.loss_unit, float(slack + scaled @ point) / p.loss_unit
        if self.flat:
            knots = simplest_knots(p, z, 0.0 if constrained else CONVEX_TOL)
            solution = p.solution(name, knots, z[knots], chain.prove(p, dual, gradient, offset))
        else:
            rows = self._all_pairs()
            slopes = self.slopes.value
            multipliers = shape[0].dual_value
            if slopes is None or multipliers is None or not point.any():
                slopes, multipliers = np.zeros(p.nodes.shape), np.zeros(len(rows.owners))
            proof = pairs.prove(p, dual, rows, multipliers, gradient, offset)
            z, slopes = gentlest_slopes(p, z, slopes, 0.0 if constrained else CONVEX_TOL)
            solution = p.solution(name, np.arange(len(z)), z, proof, slopes=slopes)
        return solution if constrained is None else self._under(solution, constrained)

    def _solve_free(self, budget: Budget, constrained: Constrained) -> ConvexSolution:
        return self._under(solve_exactly(self.standard, budget), constrained)

    def _objective(self, claim: ConvexSolution) -> float:
        return (
            self.standard.objective(values_at_nodes(self.standard, claim)) * self.standard.loss_unit
        )

    def _under(self, solution: ConvexSolution, constrained: Constrained) -> ConstrainedSolution:
        p = self.standard
        changes: dict[str, Any] = {
            "feasible": holds_at(constrained, values_at_nodes(p, solution)),
            "constrained": constrained._replace(
                multipliers=constrained.multipliers * solution.shrink
            ),
            "node_rows": p.order[p.firsts],
            "factor": p.sign / p.y_unit,
        }
        return ConstrainedSolution(**vars(solution) | changes)
