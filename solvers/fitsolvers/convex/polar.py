"""The certificate in one feature: multipliers u with ``u @ z <= 0`` for every convex z."""

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.linalg.hats import Quadratic, multipliers


def into_polar_cone(x: Floats, u: Floats, knots: Indices, increasing: bool) -> Floats:
    """Repair an estimate whose bend multipliers should vanish at `knots`, changing few entries.

    First the knots' entries absorb u's products with their hats. Then a broken line on the same
    knots is added to the multipliers, just high enough to lift them all to zero.
    """
    for _ in range(3):
        before, u = np.abs(u).sum(), _repaired(x, u, knots, increasing)
        if np.abs(u).sum() >= before / 16:  # else it is mostly the rounding of what cancelled
            return u
    return np.zeros(len(u))


def _repaired(x: Floats, u: Floats, knots: Indices, increasing: bool) -> Floats:
    u, last = u.copy(), len(x) - 1
    products = Quadratic(x, np.abs(u), u[:0], u).on(knots)
    # To leave rounding alone spares a knot of tiny weight, which has no slack for it.
    u[knots] -= products.rhs * (np.abs(products.rhs) > 8 * EPS * products.diagonal)
    deficit = np.empty(len(x))
    multipliers(x, u, knots, deficit)
    if deficit.min() >= 0:
        return u
    np.negative(deficit, out=deficit)
    posts = np.union1d(knots, [0, last])
    posts = np.union1d(posts, last // 2) if len(posts) == 2 else posts
    # The lift must vanish at a free end, so towards it a deficit needs a higher post.
    if len(posts) > 2:
        near = slice(posts[-2], last)
        deficit[near] *= (x[last] - x[posts[-2]]) / (x[last] - x[near])
        if not increasing:
            near = slice(1, posts[1])
            deficit[near] *= (x[posts[1]] - x[0]) / (x[near] - x[0])
    worst = np.maximum.reduceat(deficit, posts[:-1]).clip(min=0)
    lift = np.maximum(np.append(worst, 0.0), np.append(0.0, worst))
    lift[-1], lift[0] = 0.0, lift[0] * increasing
    u[posts] -= np.diff(np.diff(lift) / np.diff(x[posts]), prepend=0.0, append=0.0)
    return u
