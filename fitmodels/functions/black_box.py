"""A user's function of one vector."""

from dataclasses import dataclass

from fitsolvers.arrays import Floats
from fitsolvers.nonsmooth.problem import Function, call


@dataclass(frozen=True)
class BlackBox:
    """Calls it on each row."""

    f: Function

    def __call__(self, X: Floats) -> Floats:
        return call(self.f, X)[:, 0]
