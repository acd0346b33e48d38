"""Whether planes are in order at every row, and how to put them so."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from fitsolvers.arrays import EPS, Floats, norm
from fitsolvers.linear.plane import Plane

_MEETING = 5e-13
"""Of a row's terms. Half of what `verify` grants two fits that meet there, for its own rounding."""
_SAME = 64 * EPS
"""Of the length of all coefficients: the rounding that a solve leaves in each."""


def are_ordered(planes: Sequence[Plane], X: Any, y: Floats) -> bool:
    """Whether none is above the next by more than a share of the row's own terms, or typical ones.

    The planes share their origin and their level.
    """
    origin, level = planes[0].origin, planes[0].level
    if isinstance(X, np.ndarray):
        A = X - origin
    else:
        A = X.copy()
        A.data -= origin[A.indices]  # only a column without a zero has an origin
    coef, offset = np.array([p.coef for p in planes]), np.array([[p.offset] for p in planes])
    gaps = np.diff(coef, axis=0) @ A.T + np.diff(offset, axis=0)
    if (gaps >= 0).all():
        return True
    terms = np.abs(y - level) + np.abs(offset) + np.abs(coef) @ abs(A).T
    return bool((gaps >= -_MEETING * terms.max(axis=0).clip(min=np.median(terms))).all())


def tied(thetas: Floats) -> Floats:
    """A copy in which a coefficient that differs by rounding from the fit's before equals it."""
    thetas, rounding = thetas.copy(), _SAME * (norm(thetas.ravel()) + 1)
    for before, own in pairwise(thetas):
        np.copyto(own, before, where=np.abs(own - before) <= rounding)
    return thetas


def parted(thetas: Floats, body: Any) -> Floats:
    """A copy with the intercepts moved outwards from the middle one, until nothing crosses."""
    overlaps = (-np.diff(thetas, axis=0) @ body.T).max(axis=1).clip(min=0)
    shifts, thetas = np.append(0.0, overlaps.cumsum()), thetas.copy()
    thetas[:, 0] += (shifts - shifts[len(overlaps) // 2]) / body[0, 0]
    return thetas
