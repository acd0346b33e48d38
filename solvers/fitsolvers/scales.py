"""The typical size of y, and what follows from it: the gap's floor, and which rows are wild.

A fill value, an outlier or a heavy weight must not move it, so it is a median.
"""

from functools import lru_cache

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.losses import Loss
from fitsolvers.tolerances import CONVEX_TOL

WILD = 1e3
"""A y further than this many typical sizes from the rest is wild. Up to there it costs the other
rows three digits of sixteen, which every tolerance can spare."""
_CLEAR = 1e-3
"""A fit this near a clipped y, in shares of its size, is taken to touch it."""
_FLOOR = 2e-6
"""Of the typical size. Times the default tolerance it is about a hundred roundings, and no more."""
_LARGEST_OF_MANY = 4
"""How much larger than a typical rounding error the largest of many is, which L∞ feels."""
_OWN_ROUNDING = 64 * EPS
"""A row is met exactly if it is missed by at most this share of its own size, ..."""
_SHARED_ROUNDING = 1e-12
"""... plus this share of the typical size, since a fit's parameters carry other rows' rounding."""
_SAMPLE = 1001  # rows from which a median is taken; it is then right to about 5%


def sizes(y: Floats, level: float) -> Floats:
    """Each y's distance from the level, or from zero where that is nearer.

    So where most rows hold a fill value, which is then the level, the others keep their own size.
    """
    return np.minimum(np.abs(y - level), np.abs(y))


def median(values: Floats) -> float:
    """The lower median, which is one of the values; of a fixed sample, if there are many."""
    few = values[_sample(len(values))] if len(values) > 2 * _SAMPLE else values.copy()
    few.partition(middle := (len(few) - 1) // 2)
    return float(few[middle])


def typical_size(y: Floats, scale: Floats | None = None, centred: bool = True) -> float:
    """The median of the `sizes` that are not zero, each times its row's scale.

    A constant y has its own size, and a y of zeros the size one.
    """
    level = median(y) if centred else 0.0
    for rows in (_sample(len(y)), slice(None)) if len(y) > 2 * _SAMPLE else (slice(None),):
        found = sizes(y[rows], level) if scale is None else sizes(y[rows], level) * scale[rows]
        if 2 * np.count_nonzero(found) > len(found):
            break
    found = found[found > 0]
    if len(found):
        return median(found)
    return (abs(level) or 1.0) * (1.0 if scale is None else median(scale[scale > 0]))


def gap_floor(loss: Loss, y: Floats, weights: Floats | None, centred: bool = True) -> float:
    """The least denominator of the gap: the loss of residuals a tiny share of the typical size."""
    if not loss.is_homogeneous:
        weight = 1.0 if weights is None else median(weights)
        return len(y) * weight * loss.total(np.array([_FLOOR * typical_size(y, None, centred)]))
    scale = None if weights is None else loss.row_scale(weights)
    size = _FLOOR * typical_size(y, scale, centred)
    if not loss.is_additive:
        return _LARGEST_OF_MANY * size
    rows = len(y) if weights is None else np.count_nonzero(weights)
    return rows * size**loss.degree * sum(loss.slopes) / 2


def exact_floor(y: Floats, residuals: Floats, objective: float) -> float:
    """A floor that closes the gap of a fit which meets *every* row to rounding; or else zero.

    Beside one huge y that rounding is a large loss, but it can hide no misfit of another row.
    """
    allowed = _OWN_ROUNDING * sizes(y, median(y)) + _SHARED_ROUNDING * typical_size(y)
    return 2 * objective / CONVEX_TOL if (np.abs(residuals) <= allowed).all() else 0.0


def counts_signs(loss: Loss) -> bool:
    """Whether moving a y further from the fit leaves the optimum where it is."""
    return loss.is_additive and loss.is_piecewise_linear


def clipped(y: Floats, loss: Loss) -> Floats | None:
    """A copy of y with its wild entries drawn in; None if it has none, or their size counts."""
    if not counts_signs(loss):
        return None
    level, reach = median(y), WILD * typical_size(y)
    tame = y.clip(level - reach, level + reach)
    return None if np.array_equal(tame, y) else tame


def signs_hold(y: Floats, tame: Floats, fitted: Floats) -> bool:
    """Whether a fit stops clearly short of each clipped y. If so it suits the true ones too."""
    moved = y != tame
    short = (tame - fitted)[moved] * np.sign(y - tame)[moved]
    return bool((short > _CLEAR * np.abs(tame[moved] - median(tame))).all())


@lru_cache(4)
def _sample(rows: int) -> Indices:
    """Spread by the golden ratio, so that no period in the rows can line up with it."""
    return (np.arange(_SAMPLE) * (5**0.5 - 1) / 2 % 1 * rows).astype(np.int64)
