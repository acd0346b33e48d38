"""The bound that a direction of multipliers gives for each loss."""

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.losses import Largest, Loss, Pinball


def best_multiple(loss: Loss, u: Floats, value: float) -> tuple[float, float]:
    """The best factor on u, and the bound it proves, if ``u @ r >= value`` for every feasible r.

    That product bounds the loss if u lies in the loss's dual set: between the two prices for L1
    and quantiles, in the unit L1 ball for L∞. For squares the bound is the product less u·u / 4.
    """
    if not value > 0:
        return 0.0, 0.0
    if isinstance(loss, Pinball):
        below, above = loss.prices
        size = max(u[u.argmax()] / above, -u[u.argmin()] / below)
    else:
        size = np.abs(u).sum() if isinstance(loss, Largest) else u.dot(u) / (2 * value)
    factor = 1 / float(size) if size > 0 else 0.0
    return factor, factor * value / loss.degree


def dual_room(loss: Loss, u: Floats) -> Floats:
    """How freely each multiplier can move. At an optimum, only where the fit touches a row."""
    if isinstance(loss, Pinball):
        below, above = loss.prices
        return ((above - u) * (u + below)).clip(min=0)
    return np.abs(u) if isinstance(loss, Largest) else np.ones(len(u))
