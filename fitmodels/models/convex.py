"""What the models that are written in cvxpy share: backends, and the user's constraints."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fitmodels import text
from fitmodels.inputs import Data
from fitmodels.models.base import DataModel, FitT, Solver
from fitmodels.result import DataFit
from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.certificates import DualCertificate
from fitsolvers.errors import UnsupportedError
from fitsolvers.losses import Loss
from fitsolvers.status import Claim

if TYPE_CHECKING:
    import cvxpy as cp


class CertifiedFit(DataFit):
    """A fit whose bound has a dual certificate."""

    certificate: DualCertificate

    @property
    def dual(self) -> Floats:
        """The multiplier of each row's residual: the certificate behind `lower_bound`."""
        dual = np.zeros(len(self.residuals))
        dual[self.model.data.w > 0] = self.certificate.dual
        return dual


class ConvexModel(DataModel[FitT]):
    """A model with a cvxpy formulation.

    Attributes
    ----------
    constraints : tuple of cvxpy.Constraint
        Those added by `subject_to`.
    """

    _lost_constraints = 0

    def __init__(self, data: Data, loss: str | Loss) -> None:
        super().__init__(data, loss)
        self.constraints: tuple[cp.Constraint, ...] = ()
        self._formulated: Any = None

    def subject_to(self, *constraints: cp.Constraint | Iterable[cp.Constraint]) -> Self:
        """A new model with these cvxpy constraints added. This one is not changed.

        Write them in the model's own expressions, such as ``model.coef >= 0``. They may be any
        that cvxpy accepts as convex, and may use parameters and variables of your own.
        """
        from fitmodels.formulations.constraints import checked

        added = checked(constraints, self._formulation.variable)
        model = copy.copy(self)
        model.constraints = (*self.constraints, *added)
        return model

    def to_cvxpy(self) -> cp.Problem:
        """The model as an ordinary cvxpy problem, whose optimal value is the fit's objective.

        Its variable is centred and scaled. After a solve, read ``model.coef.value``.
        """
        return self._formulation.problem(self.constraints)

    @property
    def _formulation(self) -> Any:
        self._require_constraints()
        if self._formulated is None:
            self._formulated = self._formulate()
        return self._formulated

    def _own_solvers(self) -> Mapping[str, Solver]:
        self._require_constraints()
        return {"auto": self._under_constraints} if self.constraints else self._free_solvers()

    def _constraint_count(self) -> int:
        return len(self.constraints) + self._lost_constraints

    def _require_constraints(self) -> None:
        if self._lost_constraints:
            raise UnsupportedError(
                "a saved fit can check its constraints, but holds no cvxpy objects to solve with; "
                "state the model again"
            )

    def _under_constraints(self, prepared: Any, budget: Budget) -> Claim:
        return self._formulation.solve_best(self.constraints, budget)

    def _backends(self) -> Mapping[str, Solver]:
        names = self._formulation.backends(self.constraints)
        return {name: partial(self._on_backend, name) for name in names}

    def _on_backend(
        self,
        name: str,
        prepared: Any,
        budget: Budget,
        *,
        verbose: bool = False,
        backend_options: Mapping[str, Any] | None = None,
    ) -> Claim:
        return self._formulation.solve(name, self.constraints, budget, verbose, backend_options)

    def _details(self) -> list[str]:
        count = self._constraint_count()
        return [text.counted(count, "constraint")] if count else []

    @abstractmethod
    def _free_solvers(self) -> Mapping[str, Solver]:
        """The table of our solvers, which take no constraints of the user's."""

    @abstractmethod
    def _formulate(self) -> Any:
        """Write the model in cvxpy."""
