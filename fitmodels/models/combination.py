"""What linear, polynomial and basis fits share: each is a linear combination of columns."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from fitmodels.functions.combination import Combination
from fitmodels.inputs import Data
from fitmodels.models.base import Evaluation, Solver
from fitmodels.models.convex import CertifiedFit, ConvexModel
from fitmodels.report import Report
from fitmodels.verification.linear import verify_combination
from fitmodels.verification.regression import verify_regression
from fitsolvers.arrays import Floats
from fitsolvers.certificates import LinearCertificate
from fitsolvers.linear.plane import Plane
from fitsolvers.losses import Loss, as_loss
from fitsolvers.penalties import Penalty

if TYPE_CHECKING:
    from fitmodels.formulations.linear import CombinationFormulation
    from fitsolvers.linear.certificate import LinearSolution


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
    _penalty: Penalty | None = None
    _limits: Floats | None = None

    def __init__(self, data: Data, loss: str | Loss) -> None:
        super().__init__(data, "l2")
        self.loss = as_loss(loss, homogeneous=False)

    @property
    def _is_plain(self) -> bool:
        """Whether the columns may be whitened, as the pivoting methods and QR need."""
        is_free = self._penalty is None and self._limits is None
        return is_free and self.loss.is_homogeneous and isinstance(self.data.X, np.ndarray)

    @abstractmethod
    def _columns(self) -> Floats:
        """The columns on all rows of the data."""

    @abstractmethod
    def _function(self, plane: Plane) -> Combination:
        """The fitted function."""

    def _counted(self) -> tuple[Any, Floats, Loss, Floats | None, bool]:
        """The columns, y, the loss, the weights and the intercept, on rows of positive weight."""
        columns, y, weights = self._columns(), self.data.y, self.data.weights
        if weights is not None and not weights.all():
            rows = weights > 0
            columns, y, weights = columns[rows], y[rows], weights[rows]
        return columns, y, self.loss, weights, self._has_intercept

    def _prepare(self) -> Any:
        if self._is_plain:
            from fitsolvers.linear.system import LinearSystem

            return LinearSystem(*self._counted())
        from fitsolvers.linear.regression import Regression

        return Regression(*self._counted(), self._penalty, self._limits)

    def _free_solvers(self) -> Mapping[str, Solver]:
        from fitsolvers.linear.methods import methods

        if self._is_plain:
            return methods(self.loss)
        from fitsolvers.linear.regression import solve_regression

        return {"auto": solve_regression, "interior": solve_regression}

    def _formulate(self) -> CombinationFormulation:
        from fitmodels.formulations.linear import LinearFormulation
        from fitmodels.formulations.regression import RegressionFormulation

        return (LinearFormulation if self._is_plain else RegressionFormulation)(self._prepare())

    def _evaluate(self, claim: LinearSolution) -> Evaluation:
        residuals = claim.plane.residuals(self._columns(), self.data.y)
        objective = self._loss_of(residuals)
        if self._penalty:
            objective += self._penalty(claim.plane.coef)
        # Constraints may settle what the data leaves open.
        ambiguity = "" if self.constraints else self._ambiguity(claim.dependent)
        return Evaluation(self._function(claim.plane), residuals, objective, ambiguity)

    def _exact_floor(self, found: Evaluation) -> float:
        """Meeting the rows says nothing of a penalty, so only the loss is excused."""
        return super()._exact_floor(found._replace(objective=self._loss_of(found.residuals)))

    def _verify(self, fit: ResultT) -> Report:
        if self._is_plain:
            return verify_combination(fit, fit.certificate, self._has_intercept)
        count = len(fit.function.plane.coef)
        limits = np.tile([-np.inf, np.inf], (count, 1)) if self._limits is None else self._limits
        weights = (self._penalty or Penalty()).on(count)
        return verify_regression(fit, fit.certificate, self._has_intercept, weights, limits)
