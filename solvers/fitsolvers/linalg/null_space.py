"""The dependent columns of a matrix that is too large for a QR factorisation."""

import numpy as np

from fitsolvers.arrays import EPS, Floats, norm
from fitsolvers.linalg.normal import Spent
from fitsolvers.linalg.stacked import Stacked

_MOST = 100
"""Each dependence that is found costs a few passes over the matrix."""
_STRETCH = 1e-11
"""Each pass then shrinks what lies outside the null space by many digits, yet stays accurate."""
_PASSES = 4
_NULL = 64 * EPS
"""M x is zero if it is at most this share of its terms."""
_NEGLIGIBLE = 1e-9
"""A column with a smaller share in a null vector has no part in it."""


def null_vectors(matrix: Stacked, spent: Spent) -> dict[int, Floats]:
    """For up to a hundred columns that earlier ones explain, an x with M x = 0 that ends in a one.

    The columns must be near one in size. Inverse iteration takes a random vector to the null space.
    Less its part along those found, its last entry marks the last dependent column that is left.
    """
    rng, found = np.random.default_rng(0), dict[int, Floats]()
    try:
        solve = matrix.factor(np.ones(len(matrix.lengths)), spent, _STRETCH)
    except np.linalg.LinAlgError:
        return found
    is_empty, terms = matrix.is_empty, norm(matrix.lengths) / max(matrix.width, 1) ** 0.5
    while len(found) < _MOST and not spent():
        x = rng.uniform(1, 2, matrix.width) * rng.choice([-1, 1], matrix.width) * ~is_empty
        for _ in range(_PASSES):
            for j, other in found.items():
                x -= x[j] * other
            if not norm(x) > _NEGLIGIBLE**0.5:
                return found
            x -= solve(matrix.correlate(matrix.times(x)))
        for j, other in found.items():
            x -= x[j] * other
        x[np.abs(x) < _NEGLIGIBLE * np.abs(x).max()] = 0.0
        if not (norm(x) > _NEGLIGIBLE**0.5 and norm(matrix.times(x)) <= _NULL * terms * norm(x)):
            break
        last = int(np.flatnonzero(x)[-1])
        found[last] = x / x[last]
    return found
