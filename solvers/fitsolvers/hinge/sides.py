"""The two sides of a hinge, and the best plane for each."""

import numpy as np

from fitsolvers.arrays import Floats, Indices, Mask
from fitsolvers.linear.methods import fit_plane
from fitsolvers.losses import Loss


def refit(A: Floats, b: Floats, loss: Loss, side: Mask, planes: Floats) -> Floats:
    """`refit_each` for two planes."""
    return refit_each(A, b, loss, 1 - side, planes)


def refit_each(A: Floats, b: Floats, loss: Loss, owners: Indices, planes: Floats) -> Floats:
    """The best plane for each one's rows. What they leave open stays as in `planes`.

    A plane without rows becomes a copy of another.
    """
    fitted, counts = planes.copy(), np.bincount(owners, minlength=len(planes))
    for j in np.flatnonzero(counts):
        rows = owners == j
        part = A[rows]
        fitted[j] += fit_plane(part, b[rows] - part @ fitted[j], loss)[0]
    fitted[counts == 0] = fitted[owners[0]]
    return fitted
