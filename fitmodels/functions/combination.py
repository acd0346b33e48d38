"""A linear combination of columns: by default the features themselves."""

from dataclasses import dataclass

from fitsolvers.arrays import Floats
from fitsolvers.linear.plane import Plane


@dataclass(frozen=True, eq=False)
class Combination:
    """The function ``plane(columns(X))``."""

    plane: Plane

    def columns(self, X: Floats) -> Floats:
        """The columns at the points X."""
        return X

    def __call__(self, X: Floats) -> Floats:
        return self.plane(self.columns(X))
