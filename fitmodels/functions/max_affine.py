"""The maximum or the minimum of planes."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.linear.plane import Plane


@dataclass(frozen=True, eq=False)
class MaxAffine:
    """The upper envelope of the planes if `sign` is 1, and the lower one if it is −1."""

    planes: tuple[Plane, ...]
    sign: float

    def __call__(self, X: Floats) -> Floats:
        return reduce(np.maximum if self.sign > 0 else np.minimum, (p(X) for p in self.planes))

    def residuals(self, X: Floats, y: Floats) -> Floats:
        """y less the function, without the rounding that a large level would add."""
        each = (plane.residuals(X, y) for plane in self.planes)
        return reduce(np.minimum if self.sign > 0 else np.maximum, each)
