"""Checks the two proofs that a linear program has no optimum, against the problem as stated.

Farkas's lemma: multipliers y of the rows and z = −Aᵀy of the variables prove that no point is
feasible if their products with the limits that they belong to have a positive sum. A ray proves
that there is no bound if it lowers the objective and moves towards no limit. Both need some sums to
vanish. Each is held to the rounding of its own terms, so no entry is too small to count.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fitsolvers.arrays import Floats, Mask
from fitsolvers.mpec.problem import ROW_ROUNDING, Mpec

_STRAY = 1e-11
"""An entry below this share of a backend's largest may be its rounding of a zero. It only picks
a candidate, which is then checked in full."""
_MEANT_AS_ZERO = 1e-7
"""A sum below this share of its terms is refined to zero: a hundred times HiGHS's tolerance."""
_MOST_REFINED = 1_000_000
"""Entries of the dense matrix of a refinement, which then takes under a second."""
_SLOPE_RTOL, _SLOPE_ATOL = 1e-7, 1e-9
"""A ray must descend by more than HiGHS's tolerances could fake."""


def proves_infeasible(p: Mpec, upper: Floats, multipliers: Floats) -> bool:
    """Whether the rows' multipliers, or a refinement of them, are a Farkas vector."""
    lows, highs = p.limits(upper)
    has_limit = np.isfinite(np.where(multipliers > 0, p.row_lower, p.row_upper))
    for y in _candidates(p.matrix.T, np.where(has_limit, multipliers, 0.0)):
        both = np.append(y, -_sums(p.matrix.T, y))
        used = both != 0
        terms = both[used] * np.where(both > 0, lows, highs)[used]
        sizes = np.append(np.abs(y), abs(p.matrix.T) @ np.abs(y))[used]
        rounding = ROW_ROUNDING * sizes @ np.abs(terms / both[used])
        if np.isfinite(terms).all() and terms.sum() > rounding:
            return True
    return False


def checked_ray(cone: Mpec, lower: Floats, upper: Floats, direction: Floats) -> Floats | None:
    """The direction, or a refinement of it, if it descends and stays in a cone.

    The limits of the cone's rows are zero or infinite; `lower` and `upper` are zero for a variable
    that may not fall or rise.
    """
    if not _descends(cone.cost, direction):
        return None
    for ray in _candidates(cone.matrix, direction.clip(lower, upper)):
        values = _sums(cone.matrix, ray)
        rows_hold = ((cone.row_lower <= values) & (values <= cone.row_upper)).all()
        signs_hold = not (ray[lower == 0] < 0).any() and not (ray[upper == 0] > 0).any()
        if rows_hold and signs_hold and _descends(cone.cost, ray):
            return ray
    return None


def _descends(cost: Floats, ray: Floats) -> bool:
    return bool(cost @ ray < -_SLOPE_RTOL * (np.abs(cost) @ np.abs(ray)) - _SLOPE_ATOL)


def _sums(matrix: Any, vector: Floats) -> Floats:
    """The product, with zero for each entry that is within the rounding of its terms."""
    return np.where(_cancels(matrix, vector, ROW_ROUNDING), 0.0, matrix @ vector)


def _cancels(matrix: Any, vector: Floats, share: float) -> Mask:
    return np.abs(matrix @ vector) <= share * (abs(matrix) @ np.abs(vector))


def _candidates(matrix: Any, vector: Floats) -> Iterator[Floats]:
    """The vector; without its stray entries; and with its nearly vanishing sums made to vanish."""
    if not (np.isfinite(vector).all() and vector.any()):
        return
    yield vector
    vector = np.where(np.abs(vector) > _STRAY * np.abs(vector).max(), vector, 0.0)
    yield vector
    sizes, support = abs(matrix) @ np.abs(vector), np.flatnonzero(vector)
    rows = np.flatnonzero(_cancels(matrix, vector, _MEANT_AS_ZERO) & (sizes > 0))
    if 0 < len(rows) * len(support) <= _MOST_REFINED:
        terms = matrix.tocsr()[rows][:, support].toarray() * vector[support] / sizes[rows, None]
        change = np.linalg.lstsq(terms, terms.sum(axis=1), rcond=_STRAY)[0]
        vector[support] *= 1 - change
        yield vector
