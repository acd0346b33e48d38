"""A bound on the hinges that are too steep for a search to see.

Such a plane is on top only in a thin slab at the edge of the data: anywhere else it would tower
over some row. There it can part rows that the search takes for tied. At best it fits the slab
exactly, and leaves all other rows to the other planes. The slabs tried are those at either end of
each feature, where rounded or clustered values make them; and with two or three features, those at
every facet of the data's hull.
"""

from collections.abc import Callable, Iterator

import numpy as np

from fitsolvers.arrays import EPS, Floats, Mask
from fitsolvers.budget import Budget
from fitsolvers.linear.methods import solve_exactly
from fitsolvers.linear.system import LinearSystem
from fitsolvers.tolerances import CONVEX_TOL

NEAR_TIES = "some rows nearly tie; round the features to make the ties exact"
_THIN = 1e-8
"""As a share of a feature's range: ten times the tolerance of the searches' multipliers."""
_THIN_ON_A_LINE = 1e-10
"""With one feature the tree has a check of its own, and the sweep resolves a tenth of this."""
_NEVER_THIN = 1e-5
"""Uneven weights widen a slab, as they shrink some rows, but no further than this. Empirical."""
_ON_FACET = 16 * EPS
"""A row this near an oblique facet, as a share of the features' size, is on it but for rounding."""
_MOST_HULL_FEATURES, _MOST_HULL_ROWS = 3, 100_000


def plane_bound(system: LinearSystem, pieces: int) -> float:
    """The least loss of one plane. Of more, nothing is known without a search."""
    return solve_exactly(system, Budget(CONVEX_TOL)).lower_bound if pieces == 1 else 0.0


def steep_bound(
    system: LinearSystem,
    pieces: int,
    bound_of: Callable[[LinearSystem, int], float] = plane_bound,
    thin: float = 0.0,
) -> float:
    """No envelope with such a plane has a smaller loss. Infinite if there is no slab.

    `bound_of` gives a lower bound for the other rows, with one piece less. `thin` widens the slabs.
    """
    slabs = {slab.tobytes(): slab for slab in _slabs(system, thin)} if pieces > 1 else {}
    bound = np.inf
    for slab in slabs.values():
        if slab.all():
            continue
        weights = system.scale[~slab] ** system.loss.degree
        rest = LinearSystem(system.X[~slab], system.y[~slab], system.loss, weights, True)
        bound = min(bound, bound_of(rest, pieces - 1))
    return bound


def _slabs(system: LinearSystem, thin: float) -> Iterator[Mask]:
    """The rows near an edge, where they are not all on it."""
    kept = system.qr.independent[1:] & np.not_equal(system.X, system.X[0]).any(axis=0)
    X = system.X if kept.all() else system.X.compress(kept, axis=1)
    n, d = X.shape
    thin = max(thin, _THIN if d > 1 else _THIN_ON_A_LINE)
    share = min(thin * system.scale.max() / system.scale.min(), _NEVER_THIN)
    for column in X.T:
        ends = column.min(), column.max()
        for end in ends:
            slab = np.abs(column - end) <= share * (ends[1] - ends[0])
            if (column[slab] != end).any():
                yield slab
    if 1 < d <= _MOST_HULL_FEATURES and d < n <= _MOST_HULL_ROWS:
        yield from _facet_slabs(X, share)


def _facet_slabs(X: Floats, share: float) -> Iterator[Mask]:
    from scipy.spatial import ConvexHull, QhullError

    extent = np.ptp(X, axis=0)
    points = (X - X.min(axis=0)) / extent
    rounding = _ON_FACET * (1 + np.abs(X).max(axis=0) / extent)
    try:
        facets = ConvexHull(points).equations
    except QhullError:  # flat, which the check of the columns' rank answers for
        return
    for facet in facets:
        depths = -facet[-1] - points @ facet[:-1]
        slab = depths <= share
        if depths[slab].max(initial=0) > np.abs(facet[:-1]) @ rounding:
            yield slab
