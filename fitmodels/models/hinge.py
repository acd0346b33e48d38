"""The maximum or the minimum of two planes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fitmodels.functions.max_affine import MaxAffine
from fitmodels.inputs import Data
from fitmodels.models.base import DataModel, Evaluation, Solver, dependence
from fitmodels.result import DataFit
from fitmodels.verification.planes import verify_planes
from fitmodels.verification.report import Report
from fitsolvers.arrays import Floats
from fitsolvers.errors import UnsupportedError
from fitsolvers.losses import Loss
from fitsolvers.options import one_of
from fitsolvers.status import SEARCH_SECONDS, SEARCH_TOL

if TYPE_CHECKING:
    import pyomo.environ as pyo

    from fitsolvers.hinge.problem import HingeProblem, HingeSolution


class HingeResult(DataFit):
    """The `Fit` of a `HingeFit`. The planes are in order of their slopes; they may be equal."""

    function: MaxAffine

    @property
    def coef(self) -> Floats:
        """(2, d): each plane's slopes."""
        return self.function.coef

    @property
    def intercept(self) -> Floats:
        """(2,): each plane's value at x = 0."""
        return self.function.intercept

    @property
    def kind(self) -> str:
        """Whether the fit is the ``"max"`` or the ``"min"`` of its planes."""
        return "max" if self.function.sign > 0 else "min"

    @property
    def parameters(self) -> dict[str, Any]:
        """``coef``, ``intercept`` and ``kind``."""
        return {"coef": self.coef, "intercept": self.intercept, "kind": self.kind}

    def _terms(self) -> list[tuple[Any, ...]]:
        slopes = zip(self.feature_names, *self.coef, strict=True)
        return [(f"{self.kind} of", "plane 0", "plane 1"), ("intercept", *self.intercept), *slopes]


class HingeFit(DataModel[HingeResult]):
    """Minimise the loss of ``y - max(X @ coef[0] + intercept[0], X @ coef[1] + intercept[1])``.

    The problem is not convex. See Queiroz, Humes and Júdice, *On finding global optima for the
    hinge fitting problem*.

    Parameters
    ----------
    X : (n,) or (n, d) array, list or data frame
    y : (n,) array
    loss : {"l2", "l1", "linf"} or Quantile
    weights : (n,) array, optional
    kind : {"max", "min", "best"}
        A convex hinge, a concave one, or whichever fits better.
    """

    _result = HingeResult
    _default_tol = SEARCH_TOL
    _default_time_limit = SEARCH_SECONDS

    def __init__(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        loss: str | Loss = "l2",
        weights: ArrayLike | None = None,
        kind: str = "max",
    ) -> None:
        super().__init__(Data.checked(X, y, weights), loss)
        self.kind: str = one_of("kind", kind, ("max", "min", "best"))

    def to_pyomo(self) -> "pyo.ConcreteModel":
        """The paper's MPEC, in the data's own units, on the rows of positive weight.

        ``x`` and ``y`` are the planes, each with its intercept last. ``sigma`` is the fitted value
        less the observed one, and ``r`` and ``s`` are its distances from the planes, which
        ``hinge`` makes complementary. A linear loss adds ``gamma``.
        """
        from fitmodels.formulations.hinge import mpec

        if self.kind == "best":
            raise UnsupportedError("kind='best' is two MPECs; state kind='max' or kind='min'")
        data = self.data.counted()
        A = np.column_stack([data.X, np.ones(len(data.y))])
        return mpec(A, data.y, self.loss, data.weights, 1 if self.kind == "max" else -1)

    def _prepare(self) -> "HingeProblem":
        from fitsolvers.hinge.problem import HingeProblem
        from fitsolvers.linear.system import LinearSystem

        data = self.data.counted()
        return HingeProblem(LinearSystem(data.X, data.y, self.loss, data.weights, True), self.kind)

    def _own_solvers(self) -> Mapping[str, Solver]:
        from fitsolvers.hinge.methods import methods

        return methods(self.loss)

    def _backends(self) -> Mapping[str, Solver]:
        from fitmodels.formulations.hinge import backends

        return backends(self.loss)

    def _evaluate(self, claim: "HingeSolution") -> Evaluation:
        function = MaxAffine.of(claim.planes, claim.sign)
        ambiguity = dependence("column", [self.data.features.names[j] for j in claim.dependent])
        residuals = self.data.y - function.level - function.rise(self.data.X)
        return Evaluation(function, residuals, self._loss_of(residuals), ambiguity)

    def _verify(self, fit: HingeResult) -> Report:
        return verify_planes(fit, None if self.kind == "best" else self.kind)

    def _details(self) -> list[str]:
        return [f"kind {self.kind}"]
