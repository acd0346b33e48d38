"""What the maxima and minima of planes share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from fitmodels.functions.max_affine import MaxAffine
from fitmodels.models.base import Evaluation, Solver
from fitmodels.models.search import SearchModel
from fitmodels.report import Report
from fitmodels.result import DataFit
from fitmodels.verification.planes import verify_planes
from fitmodels.verification.replay import auditor
from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.certificates import PlanesCertificate
from fitsolvers.losses import Loss

if TYPE_CHECKING:
    from fitsolvers.hinge.problem import HingeProblem, HingeSolution


class PlanesResult(DataFit):
    """An envelope of planes. They are in order of their slopes; some may be equal."""

    function: MaxAffine
    certificate: PlanesCertificate

    @property
    def coef(self) -> Floats:
        """(planes, d): each plane's slopes."""
        return self.function.coef

    @property
    def intercept(self) -> Floats:
        """(planes,): each plane's value at x = 0."""
        return self.function.intercept

    @property
    def kind(self) -> str:
        """Whether the fit is the ``"max"`` or the ``"min"`` of its planes."""
        return "max" if self.function.sign > 0 else "min"

    @property
    def parameters(self) -> dict[str, Any]:
        """``coef``, ``intercept`` and ``kind``."""
        return {"coef": self.coef, "intercept": self.intercept, "kind": self.kind}

    def _for_refits(self) -> tuple[dict[str, Any], tuple[str, ...]]:
        return {"kind": self.kind} if "kind" in self.model._options() else {}, ("coef", "intercept")

    def _aligned(self, function: Any, parameters: dict[str, Any]) -> dict[str, Any]:
        """Each of a refit's planes is matched to the one of these that is nearest on the data."""
        from scipy.optimize import linear_sum_assignment

        X = self.model.data.X[:: len(self.residuals) // 1000 + 1]
        own, other = (
            f.coef @ (X - f.origin).T + (f.offset + f.level)[:, None]
            for f in (self.function, function)
        )
        order = linear_sum_assignment(np.abs(own[:, None] - other).sum(axis=2))[1]
        return {name: values[order] for name, values in parameters.items()}

    def _terms(self) -> list[tuple[Any, ...]]:
        slopes = zip(self.feature_names, *self.coef, strict=True)
        names = (f"plane {j}" for j in range(len(self.coef)))
        return [(f"{self.kind} of", *names), ("intercept", *self.intercept), *slopes]


PlanesT = TypeVar("PlanesT", bound=PlanesResult)


class PlanesModel(SearchModel[PlanesT]):
    """A search for the best envelope of `pieces` planes, whose `kind` is "max", "min" or "best"."""

    kind: str
    pieces: int = 2
    _point_fields = ("planes", "sign")

    def _pyomo_arguments(self) -> tuple[Floats, Floats, Loss, Floats | None, int]:
        data = self.data.counted()
        A = np.column_stack([data.X, np.ones(len(data.y))])
        return A, data.y, self.loss, data.weights, 1 if self.kind == "max" else -1

    def _prepare(self) -> HingeProblem:
        from fitsolvers.hinge.problem import HingeProblem
        from fitsolvers.linear.system import LinearSystem

        data = self.data.counted()
        return HingeProblem(
            LinearSystem(data.X, data.y, self.loss, data.weights, True), self.kind, self.pieces
        )

    def _own_solvers(self) -> Mapping[str, Solver]:
        from fitsolvers.hinge.methods import methods

        table = methods(self.loss)
        return table if self.pieces == 2 else {"auto": table["auto"]}

    def _provers(self) -> Mapping[str, Solver]:
        from fitsolvers.hinge.proving import solve_with_proof

        def solve(
            problem: HingeProblem, budget: Budget, *, threads: int | None = None
        ) -> HingeSolution:
            budget.use_threads(threads)
            audit = auditor(self.data, self.loss, problem.system.dependent)
            return solve_with_proof(problem, budget, audit)

        return {"auto": solve}

    def _backends(self) -> Mapping[str, Solver]:
        from fitmodels.formulations.hinge import backends

        return backends(self.loss, self.pieces)

    def _evaluate(self, claim: HingeSolution) -> Evaluation:
        function = MaxAffine.of(claim.planes, claim.sign)
        found = self._on_data(function, self._ambiguity(claim.dependent))
        return found._replace(caveat=claim.caveat)

    def _verify(self, fit: PlanesT) -> Report:
        return verify_planes(fit, self.kind, self.pieces)
