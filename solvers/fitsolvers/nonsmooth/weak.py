"""The global weak derivative: the slope through a point with the least L1 error over a box."""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from fitsolvers.arrays import Floats

_ROOT_ROUNDING = 1e-9
"""Keeps a whole root, such as 64 ** (1 / 3), from rounding down. Any small value would do."""
_TIE = 1e-12
"""A cumulative weight this near one half is a tie, but for the rounding of its sum."""


@cache
def quadrature(n: int, most: int) -> tuple[Floats, Floats]:
    """About `most` points of the unit cube at most, and weights that sum to one.

    Gauss's rule on equal panels, which meet at the centre; in many dimensions, Sobol's points.
    """
    each = int(most ** (1 / max(n, 1)) + _ROOT_ROUNDING)
    if each < 3:
        from scipy.stats import qmc

        size = 1 << (max(most, 8 * n).bit_length() - 1)
        return qmc.Sobol(n, seed=0).random(size), np.full(size, 1 / size)
    panels = 1 if each < 4 else 2 * max(each // 8, 1)
    nodes, weights = leggauss(min(each // panels, 4))
    line = ((np.arange(panels)[:, None] + (nodes + 1) / 2) / panels).ravel()
    places = np.indices((len(line),) * n).reshape(n, -1).T
    return line[places], (np.tile(weights, panels) / (2 * panels))[places].prod(axis=1)


def weak_slope(steps: Floats, rises: Floats, weights: Floats) -> Floats:
    """The p with the least Σ w |rise − p · step|, for steps of shape (points, n).

    This is problem (15) of the paper on global linearisation, with a quadrature for its integral.
    In one dimension that is a weighted median of difference quotients; of a tie, the middle.
    """
    if steps.shape[1] > 1:
        from fitsolvers.linear.methods import fit_plane
        from fitsolvers.losses import Absolute

        return fit_plane(steps * weights[:, None], rises * weights, Absolute())[0]
    moved = steps[:, 0] != 0
    if not moved.any():
        return np.zeros(1)
    quotients = rises[moved] / steps[moved, 0]
    order = np.argsort(quotients)
    mass = np.cumsum((weights * np.abs(steps[:, 0]))[moved][order])
    middle = np.searchsorted(mass, mass[-1] * np.array([0.5 - _TIE, 0.5 + _TIE]))
    return quotients[order[middle]].mean(keepdims=True)
