"""When SCIP's bound may be reported. It comes with no certificate, and holds only to tolerances."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.spatial import KDTree

from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget, Step
from fitsolvers.status import Claim, relative_gap
from fitsolvers.tolerances import SEARCH_TOL

Solution = TypeVar("Solution", bound=Claim)

_WIDEST_RATIO = 1e6
"""Of sizes in the data. Beyond it the smaller is within ten times SCIP's dual tolerance of 1e-7."""
_QUICK_NODES = 2000
"""For our own search: enough to finish its descents, and most problems that SCIP can finish."""
_QUICK_SHARE = 0.25
"""Of the time left, the most that our own search may take."""


def beyond_tolerances(points: Floats, y: Floats, weights: Floats) -> str:
    """What in the data SCIP cannot resolve, if anything. `points` has one to a row."""
    if weights.max() > _WIDEST_RATIO * weights.min():
        return "the weights are too uneven"
    deviations = np.abs(y - np.quantile(y, 0.5, method="lower"))
    deviations = deviations[deviations > 0]
    if len(deviations) and deviations.max() > _WIDEST_RATIO * np.median(deviations):
        return "some y are too large beside the rest"
    distinct = np.unique(points, axis=0)
    if len(distinct) > 1:
        distinct = distinct / np.where(np.ptp(distinct, axis=0) > 0, np.ptp(distinct, axis=0), 1.0)
        if KDTree(distinct).query(distinct, 2)[0][:, 1].min() * _WIDEST_RATIO < 1:
            return "some points nearly coincide"
    return ""


def quick_budget(budget: Budget) -> Budget:
    """For a short search of our own within a solve. It ends when the solve's budget does."""

    def follow(_: Step) -> None:
        if budget.spent():
            raise KeyboardInterrupt

    return Budget(SEARCH_TOL, budget.seconds_left * _QUICK_SHARE, _QUICK_NODES, follow)


class Scrutiny:
    """Screens the bounds of one solve, and tells the result what became of them."""

    def __init__(self, fault: str) -> None:
        self.fault = fault
        self._doubt = ""
        self._taken = False

    def screened(self, bound: float, failure: str, feasible: float, floor: float) -> float:
        """SCIP's bound, or zero. `feasible` is the least loss of a fit that is known."""
        if failure:
            self._doubt = failure
        elif self.fault:
            self._doubt = f"scip's bound is dropped: for its tolerances, {self.fault}"
        elif bound > feasible and relative_gap(bound, feasible, floor) > SEARCH_TOL:
            self._doubt = "scip's bound is dropped: a known fit has a smaller loss"
        else:
            self._taken |= bound > 0
            return min(bound, feasible)
        return 0.0

    def marked(self, solution: Solution) -> Solution:
        """The solution, with the source of its bound or the reason why it has none."""
        statistics = dict(solution.statistics)
        if self._taken and solution.lower_bound > 0:
            statistics["bound_claimed_by"] = "scip"
        if self._doubt:
            statistics["bound_dropped"] = self._doubt
        return replace(solution, statistics=statistics, doubt=self._doubt or solution.doubt)
