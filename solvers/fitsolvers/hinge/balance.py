"""Makes a plane's multipliers balance exactly, so that they hold against the steepest planes too.

Multipliers λ prove a bound if Aᵀλ = 0. An imbalance ε costs ε times the size of the plane, and a
plane that parts rows within ε of an edge of the data has the size 1 / ε. So no tolerance on Aᵀλ is
safe. Projecting λ on the null space of its own rows is: the projection removes whatever rests on
rows that are only nearly dependent, and otherwise changes nothing but rounding.
"""

import numpy as np

from fitsolvers.arrays import EPS, Floats, Mask
from fitsolvers.jit import helper, integer
from fitsolvers.linalg.dense import add_multiple, dot

TIED = 1e-13
"""Features of size one that are this close are equal but for rounding."""
_IDLE = 1e-9
"""A free row whose multiplier is a smaller share of their norm is left out. Any share is valid."""
_PASSES = 3


@helper
def balance(columns: Floats, fixed: Mask, duals: Floats, work: Floats) -> None:
    """λ ← λ − Q Qᵀ λ on its support, for a basis Q of the columns there; zero elsewhere.

    A free row whose multiplier turns negative leaves the support. `work` has a row more than
    `columns`.
    """
    norm = np.sqrt(dot(duals, duals))
    for _ in range(_PASSES):
        count = integer(0)
        for i in range(len(duals)):
            if fixed[i] or duals[i] > _IDLE * norm:
                for j in range(len(columns)):
                    work[j, count] = columns[j, i]
                work[-1, count] = duals[i]
                count += 1
        _project(work, count)
        signs_hold, count = True, 0
        for i in range(len(duals)):
            if fixed[i] or duals[i] > _IDLE * norm:
                duals[i] = work[-1, count]
                signs_hold &= fixed[i] or duals[i] >= -EPS * norm
                count += 1
            else:
                duals[i] = 0.0
        if signs_hold:
            return
    for i in range(len(duals)):
        duals[i] = 0.0


@helper
def _project(vectors: Floats, length: int) -> None:
    """Take the others out of the last vector, by modified Gram–Schmidt with the longest first."""
    for _ in range(len(vectors) - 1):
        pivot, squares = -1, TIED**2
        for j in range(len(vectors) - 1):
            own = dot(vectors[j, :length], vectors[j])
            if own > squares:
                pivot, squares = j, own
        if pivot < 0:
            break
        longest = vectors[pivot, :length]
        for j in range(len(vectors)):
            if j != pivot:
                add_multiple(vectors[j, :length], -dot(longest, vectors[j]) / squares, longest)
        for i in range(length):
            longest[i] = 0.0
