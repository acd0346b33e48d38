"""A bound on the hinges that are too steep for a search to see.

Such a plane is on top only in a thin slab at the edge of the data: anywhere else it would tower
over some row. There it can part rows that the search takes for tied. At best it fits the slab
exactly, and leaves all other rows to the other planes. The slabs tried are those at either end of
each feature, where rounded or clustered values make them.
"""

from collections.abc import Iterator

import numpy as np

from fitsolvers.arrays import Mask
from fitsolvers.budget import Budget
from fitsolvers.linear.methods import solve_exactly
from fitsolvers.linear.system import LinearSystem
from fitsolvers.tolerances import CONVEX_TOL

NEAR_TIES = "some rows nearly tie; round the features to make the ties exact"
_THIN = 1e-8
"""As a share of a feature's range: ten times the tolerance of the searches' multipliers."""
_NEVER_THIN = 1e-5
"""Uneven weights widen a slab, as they shrink some rows, but no further than this. Empirical."""


def steep_bound(system: LinearSystem, pieces: int) -> float:
    """No envelope with such a plane has a smaller loss. Infinite if there is no slab."""
    bound = np.inf
    for slab in _slabs(system) if pieces > 1 else ():
        if pieces > 2:
            return 0.0
        weights = system.scale[~slab] ** system.loss.degree
        rest = LinearSystem(system.X[~slab], system.y[~slab], system.loss, weights, True)
        bound = min(bound, solve_exactly(rest, Budget(CONVEX_TOL)).lower_bound)
    return bound


def _slabs(system: LinearSystem) -> Iterator[Mask]:
    """The rows near an end of a feature, where they are not all at it."""
    share = min(_THIN * system.scale.max() / system.scale.min(), _NEVER_THIN)
    for column in system.X.T:
        ends = column.min(), column.max()
        for end in ends:
            slab = np.abs(column - end) <= share * (ends[1] - ends[0])
            if (column[slab] != end).any():
                yield slab
