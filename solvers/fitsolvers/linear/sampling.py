"""What a fit to a sample says of the other rows, after Portnoy and Koenker (1997)."""

import numpy as np

from fitsolvers.arrays import Floats, Indices, Mask


def by_leverage(lengths: Floats, draws: Floats, size: float) -> tuple[Indices, Floats]:
    """About `size` rows, drawn in proportion to length, and the inverse of each one's chance.

    That keeps the rows of high leverage. The uniform `draws` are overwritten.
    """
    certain = lengths.sum() / size
    draws *= certain
    chosen = np.flatnonzero(draws < lengths)
    return chosen, np.maximum(certain / lengths[chosen], 1.0)


def nearest(distance: Floats, share: float) -> Mask:
    """Roughly that share of the rows, nearest first. Rows of zero length are infinitely far."""
    if share >= 1:
        return np.isfinite(distance)
    few = distance[np.random.default_rng(0).integers(len(distance), size=min(len(distance), 20000))]
    few = np.append(few[np.isfinite(few)], 0.0)
    rank = min(int(share * len(few)) + 1, len(few) - 1)
    return distance <= np.partition(few, rank)[rank]
