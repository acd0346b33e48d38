"""Breiman's sum of hinges."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fitmodels.functions.hinge_sum import HingeSum
from fitmodels.inputs import Data, size_or_auto
from fitmodels.models.base import Evaluation, Solver
from fitmodels.models.registry import Entry, Flag, count_or_auto
from fitmodels.models.search import SearchModel
from fitmodels.report import Report
from fitmodels.result import DataFit
from fitmodels.verification.planes import verify_hinge_sum
from fitsolvers.arrays import Floats, require_memory
from fitsolvers.certificates import PlanesCertificate
from fitsolvers.losses import Loss

if TYPE_CHECKING:
    from fitsolvers.hinge.sums import SumProblem, SumSolution


class HingingResult(DataFit):
    """The `Fit` of `HingingHyperplanes`.

    With ``p = X @ coef.T + intercept`` it is ``p[:, 0] + np.maximum(p[:, 1:], 0) @ signs``.
    """

    function: HingeSum

    @property
    def hinges(self) -> int:
        """How many there are: as given, or as chosen."""
        return len(self.signs)

    @property
    def coef(self) -> Floats:
        """(1 + hinges, d): the slopes of the base plane, then of each hinge."""
        return self.function.coef

    @property
    def intercept(self) -> Floats:
        """(1 + hinges,): their values at x = 0."""
        f = self.function
        return f.offset - f.coef @ f.origin + np.append(f.level, 0 * f.signs)

    @property
    def signs(self) -> Floats:
        """(hinges,): 1 for a convex hinge, −1 for a concave one."""
        return self.function.signs

    @property
    def parameters(self) -> dict[str, Any]:
        """``coef``, ``intercept`` and ``signs``."""
        return {"coef": self.coef, "intercept": self.intercept, "signs": self.signs}

    def _for_refits(self) -> tuple[dict[str, Any], tuple[str, ...]]:
        return {"hinges": self.hinges}, ()

    def _terms(self) -> list[tuple[Any, ...]]:
        labels = ["base", *(f"{'+' if sign > 0 else '-'} max(0, ·)" for sign in self.signs)]
        rows = zip(labels, self.intercept, *self.coef.T, strict=True)
        return [("term", "intercept", *self.feature_names), *rows]


class HingingHyperplanes(SearchModel[HingingResult]):
    """Fit a plane plus hinges, which approximates any continuous function. There is no proof.

    See L. Breiman, *Hinging hyperplanes for regression, classification, and function
    approximation*.

    Parameters
    ----------
    X : (n,) or (n, d) array, list or data frame
    y : (n,) array
    hinges : int or "auto"
        ``"auto"`` chooses by generalised cross-validation, up to `max_hinges`.
    loss : {"l2", "l1", "linf"} or Quantile
    weights : (n,) array, optional
    max_hinges : int
    """

    _result = HingingResult
    _option_names = ("hinges", "max_hinges")
    _point_fields = ("base", "creases", "signs")

    def __init__(
        self,
        X: ArrayLike,
        y: ArrayLike,
        hinges: int | str = "auto",
        *,
        loss: str | Loss = "l2",
        weights: ArrayLike | None = None,
        max_hinges: int = 20,
    ) -> None:
        super().__init__(Data.checked(X, y, weights), loss)
        self.hinges, self.max_hinges = hinges, size_or_auto("hinges", hinges, max_hinges, 0)

    def _prepare(self) -> SumProblem:
        from fitsolvers.hinge.problem import HingeProblem
        from fitsolvers.hinge.sums import SumProblem
        from fitsolvers.linear.system import LinearSystem

        data = self.data.counted()
        require_memory(
            2 * (data.X.size + len(data.y)) * (self.max_hinges + 1), "refitting all hinges"
        )
        single = HingeProblem(LinearSystem(data.X, data.y, self.loss, data.weights, True), "best")
        return SumProblem(single, self.max_hinges, self.hinges == "auto")

    def _chosen(self, claim: SumSolution) -> dict[str, Any]:
        return {"hinges": len(claim.signs)}

    def _own_solvers(self) -> Mapping[str, Solver]:
        from fitsolvers.hinge.sums import solve_sum

        return {"auto": solve_sum}

    def _evaluate(self, claim: SumSolution) -> Evaluation:
        base, planes = claim.base, (claim.base, *claim.creases)
        coef, offset = np.array([p.coef for p in planes]), np.array([p.offset for p in planes])
        function = HingeSum(coef, offset, claim.signs, base.origin, base.level)
        return self._on_data(function, self._ambiguity(claim.dependent))

    def _verify(self, fit: HingingResult) -> Report:
        return verify_hinge_sum(fit)

    def _details(self) -> list[str]:
        return [f"hinges {self.hinges}"]


Entry(
    HingingHyperplanes,
    example=lambda x, y: HingingHyperplanes(x, y, 2),
    functions={"hinge sum": HingeSum},
    certificate=PlanesCertificate,
    command="hinging-hyperplanes",
    flags=(Flag("hinges", "a number; default auto", {"type": count_or_auto, "metavar": "K"}),),
).register()
