"""Polynomials in Newton's form, on nodes taken from the data in Leja's order.

Each node is the point at which the previous basis polynomial is largest, so the basis is the
lower factor of the Vandermonde matrix under partial pivoting. It is well conditioned however x is
spread, where Chebyshev polynomials are so only for x spread over its whole range; and being
products of differences, its values keep their digits for timestamps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fitmodels.functions.combination import Combination
from fitsolvers.arrays import EPS, Floats

_LOST = 1e-6
"""An error of this share of a polynomial's variation leaves fewer digits than a summary prints."""
_OWN_ROUNDING = 100 * EPS
"""The share of its values that any form of a polynomial may lose, however little it varies."""


@dataclass(frozen=True, eq=False)
class NewtonBasis:
    """N₀ = 1 and Nⱼ₊₁(x) = Nⱼ(x) (x − nodes[j]) / scales[j]."""

    nodes: Floats
    scales: Floats

    @classmethod
    def on(cls, x: Floats, degree: int) -> NewtonBasis:
        """The basis whose members reach magnitude one on x, or vanish there once x runs out."""
        nodes, scales = np.empty(degree), np.empty(degree)
        values, node = np.ones(len(x)), x.min()
        for j in range(degree):
            values *= np.abs(x - node)
            largest = values.max()
            nodes[j], scales[j] = node, largest or np.ptp(x) or 1.0
            values /= scales[j]
            node = x[values == values.max()].min()
        return cls(nodes, scales)

    def __call__(self, x: Floats) -> Floats:
        """N₁, N₂, ... at x, one to a column."""
        return np.cumprod((x[:, None] - self.nodes) / self.scales, axis=1, dtype=np.float64)

    def to_powers(self) -> Floats:
        """The matrix whose column j holds the coefficients of 1, x, x², ... in Nⱼ."""
        matrix = np.eye(len(self.nodes) + 1)
        for j, (node, scale) in enumerate(zip(self.nodes, self.scales, strict=True)):
            matrix[:, j + 1] = (np.roll(matrix[:, j], 1) - node * matrix[:, j]) / scale
        return matrix


@dataclass(frozen=True, eq=False)
class Polynomial(Combination):
    """A plane in the columns of a `NewtonBasis`."""

    basis: NewtonBasis

    def columns(self, X: Floats) -> Floats:
        return self.basis(X[:, 0])

    def powers(self) -> Floats:
        """The coefficients of 1, x, x², ..."""
        return self.basis.to_powers() @ np.append(self.plane.intercept, self.plane.coef)

    def powers_lose_digits(self) -> bool:
        """Whether summing `powers` cancels or overflows within the range of the data."""
        nodes = self.basis.nodes
        if not len(nodes):
            return False
        x = np.append(nodes, nodes[0] + self.basis.scales[0])  # with both ends of the data
        with np.errstate(all="ignore"):
            powers, values = self.powers()[::-1], self(x[:, None])
            rounding = EPS * np.polyval(np.abs(powers), np.abs(x))
            error = np.maximum(rounding, np.abs(np.polyval(powers, x) - values)).max()
        allowed = _LOST * np.abs(self.plane.coef).sum() + _OWN_ROUNDING * np.abs(values).max()
        return not error <= allowed
