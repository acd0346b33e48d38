"""What linear, polynomial and basis fits share: each is a linear combination of columns."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from fitmodels.functions.combination import Combination
from fitmodels.models.base import Evaluation, Solver
from fitmodels.models.convex import CertifiedFit, ConvexModel
from fitmodels.report import Report
from fitmodels.verification.linear import verify_combination
from fitsolvers.arrays import Floats
from fitsolvers.certificates import LinearCertificate
from fitsolvers.linear.plane import Plane

if TYPE_CHECKING:
    from fitmodels.formulations.linear import LinearFormulation
    from fitsolvers.linear.certificate import LinearSolution
    from fitsolvers.linear.system import LinearSystem


class CombinationResult(CertifiedFit):
    """A fit that is linear in its coefficients."""

    function: Combination
    certificate: LinearCertificate

    def _for_refits(self) -> tuple[dict[str, Any], tuple[str, ...]]:
        return {}, tuple(self.parameters)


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

    def _prepare(self) -> LinearSystem:
        from fitsolvers.linear.system import LinearSystem

        columns, y, weights = self._columns(), self.data.y, self.data.weights
        if weights is not None and not weights.all():
            rows = weights > 0
            columns, y, weights = columns[rows], y[rows], weights[rows]
        return LinearSystem(columns, y, self.loss, weights, self._has_intercept)

    def _free_solvers(self) -> Mapping[str, Solver]:
        from fitsolvers.linear.methods import methods

        return methods(self.loss)

    def _formulate(self) -> LinearFormulation:
        from fitmodels.formulations.linear import LinearFormulation

        return LinearFormulation(self._prepare())

    def _evaluate(self, claim: LinearSolution) -> Evaluation:
        residuals = claim.plane.residuals(self._columns(), self.data.y)
        # Constraints may settle what the data leaves open.
        ambiguity = "" if self.constraints else self._ambiguity(claim.dependent)
        return Evaluation(
            self._function(claim.plane), residuals, self._loss_of(residuals), ambiguity
        )

    def _verify(self, fit: ResultT) -> Report:
        return verify_combination(fit, fit.certificate, self._has_intercept)
