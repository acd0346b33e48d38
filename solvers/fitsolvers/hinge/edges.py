"""A bound on the hinges that are too steep for a search to see.

Such a plane is on top only in a thin slab at the edge of the data: anywhere else it would tower
over some row. There it can part rows that the search takes for tied. At best it fits the slab
exactly, and leaves all other rows to the other planes. The slabs tried are those at either end of
each feature, where rounded or clustered values make them; and with two or three features, those at
every facet of the data's hull. With more, the facets are too many, and the tree looks after them in
`fitsolvers.hinge.balance`.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices, Mask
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
MOST_HULL_FEATURES = 3
_MOST_HULL_ROWS = 8000
"""More rows are searched by cells, which tell the sides of a crease apart down to rounding."""
_MOST_GROUPS = 256


def plane_bound(system: LinearSystem, pieces: int) -> float:
    """The least loss of one plane. Of more, nothing is known without a search."""
    return solve_exactly(system, Budget(CONVEX_TOL)).lower_bound if pieces == 1 else 0.0


class SteepPlanes:
    """Bounds the envelopes that have such a plane, no more finely than a search needs.

    On a curved edge nearly every facet has a slab. Leaving out many slabs at once gives a lower
    bound for each, so groups of them are halved only while their bound matters.

    `bound_of` gives a lower bound for the other rows, with one piece less. `thin` widens the slabs.
    """

    def __init__(
        self,
        system: LinearSystem,
        pieces: int,
        bound_of: Callable[[LinearSystem, int], float] = plane_bound,
        thin: float = 0.0,
    ) -> None:
        self.system, self.pieces = system, pieces
        self.bound_of, self.thin = bound_of, thin

    def cap(self, bound: float) -> float:
        """The lesser of a bound and the loss that such an envelope might reach."""
        if bound <= 0 or self.pieces == 1:
            return bound
        groups = self._groups
        while groups and groups[0][0] < bound and len(groups) < _MOST_GROUPS:
            slabs = groups[0][1]
            if len(slabs) == 1:
                break
            halves = slabs[: len(slabs) // 2], slabs[len(slabs) // 2 :]
            groups[:1] = [(self._without(half), half) for half in halves]
            groups.sort(key=lambda group: group[0])
        return min(bound, groups[0][0]) if groups else bound

    @cached_property
    def _groups(self) -> list[tuple[float, list[Indices]]]:
        """Lists of slabs with their bounds, the least first."""
        rows = len(self.system.X)
        found = (np.flatnonzero(slab) for slab in _slabs(self.system, self.thin))
        slabs = list({slab.tobytes(): slab for slab in found if len(slab) < rows}.values())
        return [(self._without(slabs), slabs)] if slabs else []

    def _without(self, slabs: list[Indices]) -> float:
        system = self.system
        others = np.ones(len(system.X), bool)
        others[np.concatenate(slabs)] = False
        if not others.any():
            return 0.0
        weights = system.scale[others] ** system.loss.degree
        rest = LinearSystem(system.X[others], system.y[others], system.loss, weights, True)
        return self.bound_of(rest, self.pieces - 1)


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
    if 1 < d <= MOST_HULL_FEATURES and d < n <= _MOST_HULL_ROWS:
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
