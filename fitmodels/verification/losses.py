"""The losses and their duals, written a second time so that the solvers' copy is not trusted."""

import numpy as np

from fitmodels.result import DataFit
from fitmodels.verification.report import Check
from fitsolvers.arrays import Floats
from fitsolvers.losses import Largest, Loss, Quantile, Squares


def loss_of(loss: Loss, r: Floats, w: Floats) -> float:
    """The weighted loss."""
    if isinstance(loss, Squares):
        return float(np.sum(w * r**2))
    if isinstance(loss, Largest):
        return float(np.max(w * np.abs(r)))
    if isinstance(loss, Quantile):
        return float(np.sum(w * np.maximum(loss.q * r, (loss.q - 1) * r)))
    return float(np.sum(w * np.abs(r)))


def blur(loss: Loss, r: Floats, w: Floats, rounding: Floats) -> float:
    """How far the loss can move when each residual moves by its rounding error."""
    if isinstance(loss, Squares):
        return float(np.sum(w * rounding * (2 * np.abs(r) + rounding)))
    return float(np.max(w * rounding) if isinstance(loss, Largest) else w @ rounding)


def check_objective(fit: DataFit, r: Floats, w: Floats, rounding: Floats) -> Check:
    """Hold the fit's objective and residuals against r, on the rows of positive weight w."""
    loss, weights = fit.model.loss, fit.model.data.weights
    objective = loss_of(loss, r, w)
    reported = fit.residuals if weights is None else fit.residuals[weights > 0]
    same = abs(objective - fit.objective) <= 1e-12 * objective + blur(loss, r, w, rounding)
    same = same and bool((np.abs(reported - r) <= rounding).all())
    return Check("objective", same, f"recomputed {objective:.12g}, reported {fit.objective:.12g}")


def check_dual_set(loss: Loss, u: Floats, w: Floats) -> Check:
    """Whether u is within the range in which ``u @ r`` bounds the loss of every r."""
    if isinstance(loss, Squares):
        return Check("dual range", True, "any multipliers bound a sum of squares")
    if isinstance(loss, Largest):
        size = np.sum(np.abs(u) / w)
    elif isinstance(loss, Quantile):
        size = np.max(np.maximum(u / loss.q, u / (loss.q - 1)) / w)
    else:
        size = np.max(np.abs(u) / w)
    return Check("dual range", bool(size <= 1 + 1e-12), f"uses {size:.12g} of what is allowed")


def check_bound(
    fit: DataFit, value: float, u: Floats, r: Floats, w: Floats, rounding: Floats
) -> Check:
    """Hold the fit's bound against `value`, the least product of u with a feasible residual."""
    loss = fit.model.loss
    bound = max(value - (float(np.sum(u**2 / w)) / 4 if isinstance(loss, Squares) else 0.0), 0.0)
    allowed = 1e-12 * fit.objective + blur(loss, r, w, rounding)
    detail = f"the dual proves {bound:.12g}, reported {fit.lower_bound:.12g}"
    return Check("lower bound", fit.lower_bound <= bound + allowed, detail)
