"""The two sides of a hinge, and the best plane for each."""

import numpy as np

from fitsolvers.arrays import Floats, Mask
from fitsolvers.budget import Budget
from fitsolvers.linear.methods import solve_exactly
from fitsolvers.linear.system import LinearSystem
from fitsolvers.losses import Loss
from fitsolvers.status import CONVEX_TOL


def sides(A: Floats, planes: Floats) -> Mask:
    """The rows on which the first plane is on top, or level with the second."""
    return A @ (planes[0] - planes[1]) >= 0


def refit(A: Floats, b: Floats, loss: Loss, side: Mask, planes: Floats) -> Floats:
    """The best plane for each side. What a side's rows leave open stays as in `planes`."""
    fitted = planes.copy()
    for plane, rows in zip(fitted, (side, ~side), strict=True):
        part = A[rows]
        plane += fit_plane(part, b[rows] - part @ plane, loss)[0]
    if side.all() or not side.any():
        fitted[:] = fitted[0 if side[0] else 1]
    return fitted


def fit_plane(A: Floats, b: Floats, loss: Loss) -> tuple[Floats, float]:
    """The best coefficients for these rows, and a lower bound on their loss."""
    if len(b) == 0:
        return np.zeros(A.shape[1]), 0.0
    system = LinearSystem(np.ascontiguousarray(A), b, loss, None, False)
    solution = solve_exactly(system, Budget(CONVEX_TOL))
    return solution.plane.coef, solution.lower_bound
