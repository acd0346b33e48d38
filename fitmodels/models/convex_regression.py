"""The best convex or concave function, with no other assumption."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fitmodels import text
from fitmodels.functions.broken_line import BrokenLine
from fitmodels.functions.max_affine import MaxAffine
from fitmodels.inputs import Data
from fitmodels.models.base import Evaluation, Solver
from fitmodels.models.convex import CertifiedFit, ConvexModel
from fitmodels.models.registry import MONOTONE, SHAPE, Entry
from fitmodels.report import Report
from fitmodels.verification.convex_regression import verify_convex_regression
from fitsolvers.arrays import Floats
from fitsolvers.certificates import ConvexCertificate
from fitsolvers.errors import InputError
from fitsolvers.losses import Loss
from fitsolvers.options import one_of

if TYPE_CHECKING:
    import cvxpy as cp

    from fitmodels.formulations.convex_regression import RegressionFormulation
    from fitsolvers.convex.problem import ConvexProblem, ConvexSolution

_TRENDS = {None: 0, "increasing": 1, "decreasing": -1}
_MOST_SHOWN = 20


class ConvexResult(CertifiedFit):
    """The `Fit` of a `ConvexRegression`: the maximum of its planes, or if concave the minimum."""

    model: ConvexRegression
    function: BrokenLine | MaxAffine
    certificate: ConvexCertificate

    @property
    def knots(self) -> Floats:
        """With one feature: the x at which the line bends, and the two ends."""
        return self._line.knots

    @property
    def values(self) -> Floats:
        """With one feature: the fit at the knots."""
        return self._line.heights + self._line.level

    @property
    def slopes(self) -> Floats:
        """With one feature: the slope between each knot and the next."""
        return self._line.slopes

    @property
    def coef(self) -> Floats:
        """(planes, d): each plane's slopes."""
        return self.function.coef

    @property
    def intercept(self) -> Floats:
        """Each plane's value at x = 0."""
        return self.function.intercept

    @property
    def parameters(self) -> dict[str, Any]:
        """``knots``, ``values`` and ``slopes``; with several features, ``coef``, ``intercept``."""
        flat = isinstance(self.function, BrokenLine)
        names = ("knots", "values", "slopes") if flat else ("coef", "intercept")
        return {name: getattr(self, name) for name in names}

    @property
    def _line(self) -> BrokenLine:
        if not isinstance(self.function, BrokenLine):
            raise AttributeError("with several features there are no knots; see coef and intercept")
        return self.function

    def _terms(self) -> list[tuple[Any, ...]]:
        if not isinstance(self.function, BrokenLine):
            return [("planes", len(self.coef))]
        if len(self.knots) > _MOST_SHOWN:
            return [("knots", len(self.knots))]
        slopes = [*self.slopes[: len(self.knots) - 1], ""]
        rows = zip(
            (text.cell(self.model.features.show(x, self.knots), 15).strip() for x in self.knots),
            self.values,
            slopes,
            strict=True,
        )
        return [("knot", "value", "slope after"), *rows]


class ConvexRegression(ConvexModel[ConvexResult]):
    """Minimise the loss of ``y - f(X)`` over all convex, or all concave, functions f.

    Parameters
    ----------
    X : (n,) or (n, d) array, list or data frame
    y : (n,) array
    loss : {"l2", "l1", "linf"} or Quantile
    weights : (n,) array, optional
    shape : {"convex", "concave"}
    monotone : {None, "increasing", "decreasing"}
        In every feature.
    """

    _result = ConvexResult
    _option_names = ("shape", "monotone")

    def __init__(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        loss: str | Loss = "l2",
        weights: ArrayLike | None = None,
        shape: str = "convex",
        monotone: str | None = None,
    ) -> None:
        super().__init__(Data.checked(X, y, weights), loss)
        self.shape: str = one_of("shape", shape, ("convex", "concave"))
        self.monotone: str | None = one_of("monotone", monotone, _TRENDS)
        if self.data.features.count == 0:
            raise InputError("X has no columns")

    @property
    def fitted(self) -> cp.Expression:
        """The fit at each row, in the data's order, as a cvxpy expression for `subject_to`."""
        return self._formulation.fitted(self.data)

    def _bootstrap_caveat(self) -> str:
        return "the values of a convex regression at single points"

    def _prepare(self) -> ConvexProblem:
        from fitsolvers.convex.problem import ConvexProblem

        data, concave = self.data.counted(), self.shape == "concave"
        return ConvexProblem(
            data.X, data.y, self.loss, data.weights, concave, _TRENDS[self.monotone]
        )

    def _free_solvers(self) -> Mapping[str, Solver]:
        from fitsolvers.convex.methods import methods

        return methods(self.loss, self.data.features.count)

    def _formulate(self) -> RegressionFormulation:
        from fitmodels.formulations.convex_regression import RegressionFormulation

        return RegressionFormulation(self._prepare())

    def _evaluate(self, claim: ConvexSolution) -> Evaluation:
        function: BrokenLine | MaxAffine
        if self.data.features.count == 1:
            function = BrokenLine(claim.points[:, 0], claim.heights, claim.level)
        else:
            slopes = np.zeros(claim.points.shape) if claim.slopes is None else claim.slopes
            origin = np.median(claim.points, axis=0)
            offset = claim.heights - ((claim.points - origin) * slopes).sum(axis=1)
            sign = 1.0 if self.shape == "convex" else -1.0
            function = MaxAffine(slopes, offset, origin, claim.level, sign)
        return self._on_data(function)

    def _verify(self, fit: ConvexResult) -> Report:
        return verify_convex_regression(
            fit, fit.certificate, 1 if self.shape == "convex" else -1, _TRENDS[self.monotone]
        )

    def _details(self) -> list[str]:
        return [self.shape, *filter(None, [self.monotone]), *super()._details()]


Entry(
    ConvexRegression,
    example=ConvexRegression,
    functions={"broken line": BrokenLine, "max-affine": MaxAffine},
    certificate=ConvexCertificate,
    command="convex",
    flags=(SHAPE, MONOTONE),
).register()
