"""How many partitions a complete enumeration would visit."""

from math import comb
from numbers import Integral

from fitsolvers.budget import non_negative
from fitsolvers.errors import InputError


def separable_partitions(points: int, features: int) -> int:
    """Schläfli's count of the ways a hyperplane can split points in general position.

    It is Σ C(points − 1, i) for i from 0 to `features`, with a partition and its mirror image
    counted once, and the trivial one included. Points in special position allow fewer. This is
    v in Theorem 3 of Queiroz, Humes and Júdice.
    """
    non_negative("features", features, Integral)
    if non_negative("points", points, Integral) == 0:
        raise InputError("points must be at least 1")
    return sum(comb(points - 1, i) for i in range(features + 1))
