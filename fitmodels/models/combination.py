"""What linear, polynomial and basis fits share: each is a linear combination of columns."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from fitmodels.functions.combination import Combination
from fitmodels.models.base import Evaluation, Solver
from fitmodels.models.convex import ConvexModel
from fitmodels.result import Fit
from fitmodels.verification.linear import verify_combination
from fitmodels.verification.report import Report
from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.linear.plane import Plane

if TYPE_CHECKING:
    from fitmodels.formulations.linear import LinearFormulation
    from fitsolvers.linear.certificate import LinearSolution
    from fitsolvers.linear.system import LinearSystem


class CombinationResult(Fit):
    """A fit that is linear in its coefficients."""

    function: Combination

    @property
    def dual(self) -> Floats:
        """The multiplier of each row's residual: the certificate behind `lower_bound`."""
        weights = self.model.data.weights
        dual = np.zeros(len(self.residuals))
        dual[slice(None) if weights is None else weights > 0] = self.certificate.dual
        return dual


ResultT = TypeVar("ResultT", bound=CombinationResult)


class CombinationModel(ConvexModel[ResultT]):
    """A subclass gives the columns, and the function that a plane in those columns stands for."""

    _has_intercept: bool

    @abstractmethod
    def _columns(self) -> Floats:
        """The columns on all rows of the data."""

    @abstractmethod
    def _function(self, plane: Plane) -> Combination:
        """The fitted function."""

    @abstractmethod
    def _ambiguity(self, dependent: list[int]) -> str:
        """Why the coefficients are not unique, given the dependent columns; or nothing."""

    def _prepare(self) -> "LinearSystem":
        from fitsolvers.linear.system import LinearSystem

        columns, y, weights = self._columns(), self.data.y, self.data.weights
        if weights is not None and not weights.all():
            rows = weights > 0
            columns, y, weights = columns[rows], y[rows], weights[rows]
        return LinearSystem(columns, y, self.loss, weights, self._has_intercept)

    def _own_solvers(self) -> Mapping[str, Solver]:
        from fitsolvers.linear.methods import methods

        return {"auto": self._under_constraints} if self.constraints else methods(self.loss)

    def _under_constraints(self, system: "LinearSystem", budget: Budget) -> "LinearSolution":
        return self._formulation.solve_best(self.constraints, budget)

    def _formulate(self) -> "LinearFormulation":
        from fitmodels.formulations.linear import LinearFormulation

        return LinearFormulation(self._prepare())

    def _evaluate(self, claim: "LinearSolution") -> Evaluation:
        residuals = claim.plane.residuals(self._columns(), self.data.y)
        # Constraints may settle what the data leaves open.
        ambiguity = "" if self.constraints else self._ambiguity(claim.dependent)
        return Evaluation(self._function(claim.plane), residuals, ambiguity)

    def _verify(self, fit: ResultT) -> Report:
        return verify_combination(fit, self._has_intercept)
