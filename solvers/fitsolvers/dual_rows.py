"""Losses, penalties and constraints in one form: each row by the range of its multiplier."""

from typing import Any, NamedTuple

import numpy as np

from fitsolvers.arrays import Floats


class DualRows(NamedTuple):
    """Each row's loss is the most of u r − compliance · u² / 4, over low ≤ u ≤ high."""

    low: Floats
    high: Floats
    compliance: Floats

    @classmethod
    def alike(cls, count: int, low: Any, high: Any, compliance: Any = 0.0) -> "DualRows":
        """From numbers, or from arrays of that length."""
        return cls(*(np.full(count, part, float) for part in (low, high, compliance)))

    @classmethod
    def joined(cls, *parts: "DualRows") -> "DualRows":
        """One after another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Any) -> "DualRows":
        """Those rows."""
        return DualRows(*(part[rows] for part in self))

    def scaled(self, loss: Any, residual: float = 1.0) -> "DualRows":
        """The rows of `loss` times the loss, as a function of r / `residual`."""
        factor = loss * residual
        return DualRows(self.low * factor, self.high * factor, self.compliance / residual / factor)
