"""The losses and their duals, written a second time so that the solvers' copy is not trusted."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fitmodels.report import Check
from fitmodels.result import DataFit
from fitsolvers.arrays import Floats
from fitsolvers.losses import Huber, Loss, Pinball

SAME = 1e-12
"""Two sums of the same terms in different orders agree to this share, even over 1e7 rows."""


class Formulas(NamedTuple):
    """The sum or the maximum, by `reduce`, of w · max(above · r, −below · r) ** power.

    Beyond ``|r| = delta`` a square goes on as its tangent.
    """

    reduce: Callable[[Floats], Any]
    power: int = 1
    below: float = 1.0
    above: float = 1.0
    delta: float = np.inf

    def total(self, r: Floats, w: Floats) -> float:
        """The weighted loss."""
        sizes = np.maximum(self.above * r, -self.below * r)
        inner = np.minimum(sizes, self.delta)
        return float(self.reduce(w * (inner * (2 * sizes - inner) if self.power == 2 else sizes)))

    def blur(self, r: Floats, w: Floats, rounding: Floats) -> float:
        """How far the loss can move when each residual moves by its rounding error."""
        curved = np.minimum(2 * np.abs(r) + rounding, 2 * self.delta)
        rate = curved if self.power == 2 else max(self.below, self.above)
        return float(self.reduce(w * rounding * rate))

    def dual_size(self, u: Floats, w: Floats) -> float:
        """The share that u takes of the loss's steepest slopes."""
        shares = np.maximum(u / self.above, -u / self.below) / w
        shares /= 2 * self.delta if self.power == 2 else 1.0
        return float(shares.sum() if self.reduce is np.max else shares.max())

    def conjugate(self, u: Floats, w: Floats) -> float:
        """The most by which u·r exceeds the loss of r, if `dual_size` is at most one."""
        return float(np.sum(u**2 / w)) / 4 if self.power == 2 else 0.0


_BY_NAME = {"l2": Formulas(np.sum, 2), "linf": Formulas(np.max)}


def formulas(loss: Loss) -> Formulas:
    """The one place where a check asks which loss it has."""
    if isinstance(loss, Pinball):
        return Formulas(np.sum, 1, *loss.prices)
    if isinstance(loss, Huber):
        return Formulas(np.sum, 2, delta=loss.delta)
    return _BY_NAME[loss.saved]


def check_objective(
    fit: DataFit, r: Floats, w: Floats, rounding: Floats, penalty: float = 0.0
) -> Check:
    """Hold the fit's objective and residuals against r, on the rows of positive weight w."""
    loss = formulas(fit.model.loss)
    objective = loss.total(r, w) + penalty
    reported = fit.residuals[fit.model.data.w > 0]
    same = abs(objective - fit.objective) <= SAME * objective + loss.blur(r, w, rounding)
    same = same and bool((np.abs(reported - r) <= rounding).all())
    return Check("objective", same, f"recomputed {objective:.12g}, reported {fit.objective:.12g}")


def check_dual_set(loss: Loss, u: Floats, w: Floats) -> Check:
    """Whether u is within the range in which ``u @ r`` bounds the loss of every r."""
    if formulas(loss) == _BY_NAME["l2"]:
        return Check("dual range", True, "any multipliers bound a sum of squares")
    size = formulas(loss).dual_size(u, w)
    return Check("dual range", bool(size <= 1 + SAME), f"uses {size:.12g} of what is allowed")


def check_bound(
    fit: DataFit, value: float, u: Floats, r: Floats, w: Floats, rounding: Floats
) -> Check:
    """Hold the fit's bound against `value`, the least product of u with a feasible residual."""
    loss = formulas(fit.model.loss)
    bound = max(value - loss.conjugate(u, w), 0.0)
    allowed = SAME * fit.objective + loss.blur(r, w, rounding)
    detail = f"the dual proves {bound:.12g}, reported {fit.lower_bound:.12g}"
    return Check("lower bound", fit.lower_bound <= bound + allowed, detail)
