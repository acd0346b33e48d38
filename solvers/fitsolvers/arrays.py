"""Array types, the rounding unit, and the guard on allocations."""

import math
import os
import sys

import numpy as np
from numpy.typing import NDArray

from fitsolvers.errors import InputError

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

EPS = sys.float_info.epsilon
GIGABYTE = 10**9


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        return float("inf")


MEMORY = _physical_memory()


def require_memory(floats: float, what: str, remedy: str = "use fewer rows or columns") -> None:
    """Refuse work that needs more 8-byte numbers than the machine's memory holds."""
    if 8 * floats > MEMORY:
        raise InputError(
            f"{what} needs about {8 * floats / GIGABYTE:,.1f} GB, and this machine has "
            f"{MEMORY / GIGABYTE:,.1f} GB; {remedy}"
        )


def power_of_two(size: Floats | float | np.floating) -> Floats:
    """The next one above each size, and one for zero: a unit by which to scale without rounding."""
    return np.ldexp(1.0, np.frexp(size)[1])


def norm(vector: Floats) -> float:
    """The Euclidean length, without the overhead of ``numpy.linalg.norm``."""
    return math.sqrt(vector.dot(vector))
