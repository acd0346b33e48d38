"""Fitted functions. They evaluate with numpy alone."""

from abc import ABC, abstractmethod

from fitsolvers.arrays import Floats


class Levelled(ABC):
    """A function that is held as a constant `level` and its `rise` above that."""

    level: float

    def __call__(self, X: Floats) -> Floats:
        return self.rise(X) + self.level

    @abstractmethod
    def rise(self, X: Floats) -> Floats:
        """The function less its level, which keeps the digits that a large level would cost."""
