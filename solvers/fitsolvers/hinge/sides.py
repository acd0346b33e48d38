"""The two sides of a hinge, and the best plane for each."""

from fitsolvers.arrays import Floats, Mask
from fitsolvers.linear.methods import fit_plane
from fitsolvers.losses import Loss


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
