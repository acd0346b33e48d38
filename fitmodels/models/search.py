"""What the models that search for bends share: their limits, and the handling of wild rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from fitmodels.models.base import DataModel, FitT, Solver
from fitsolvers.budget import Budget
from fitsolvers.scales import clipped
from fitsolvers.status import SEARCH_SECONDS, Claim
from fitsolvers.tolerances import SEARCH_TOL

_FINER = 100
"""Even clipped, a wild row outweighs dozens of others, so the second search needs a finer gap."""
_SAME_LOSS = 1e-13
"""Two sums over the rows, both led by the same wild one, may differ by this share in rounding."""


class SearchModel(DataModel[FitT]):
    """A fit that is not convex."""

    _default_tol = SEARCH_TOL
    _default_time_limit = SEARCH_SECONDS
    _point_fields: ClassVar[tuple[str, ...]]
    """The fields of a solver's claim that hold the function, as opposed to its proof."""

    def _claim(self, run: Solver, budget: Budget, options: Mapping[str, Any]) -> Claim:
        """The bound is that of the problem as stated. The fit may come from a second search.

        Where wild rows make up most of a robust loss, any fit to the others is within the gap. So
        the search runs again with them clipped, and its fit is kept unless it is worse.
        """
        claim = super()._claim(run, budget, options)
        rows, y = self.data.w > 0, self.data.y.copy()
        if budget.stopped_by or (tame := clipped(y[rows], self.loss)) is None:
            return claim
        _, residuals, objective, *_ = self._evaluate(claim)
        reached = np.abs(residuals[rows]) < np.abs(y[rows] - tame) / 2
        y[rows] = np.where(reached, y[rows], tame)
        if not objective / 2 < self._loss_of(self.data.y - y) <= 2 * objective:
            return claim  # those that the fit leaves alone hardly count
        model = self._on(replace(self.data, y=y), **self._chosen(claim))
        with budget.off_the_record(_FINER):
            robust = run(model._prepare(), budget, **options)
        if self._evaluate(robust).objective > objective * (1 + _SAME_LOSS):
            return claim
        return replace(claim, **{name: getattr(robust, name) for name in self._point_fields})

    def _chosen(self, claim: Any) -> dict[str, Any]:
        """The options that fix the size which a search has chosen, if it was left open."""
        return {}
