"""The bound that a leaf's multipliers prove, for a maximum of planes.

At row i let f be the fit, pₖ plane k, and hₖ = f − pₖ ≥ 0. A leaf says of some rows which plane is
on top, so that hₖ = 0 there. Take multipliers λₖ that are non-negative at the other rows, and
*balanced*: Aᵀλₖ = 0. Then Σ λₖ·hₖ ≥ 0 and λₖ·pₖ = 0, so u = −Σ λₖ has u·(y − f) ≥ u·y for every fit
of the leaf, which bounds its loss. Rows are weighted throughout; a minimum is the maximum for −y.

Floats balance only to rounding, and a steep enough plane turns any residual e = Aᵀλ into any error.
So no residual is excused. On the rows S where λ may move, an exactly balanced vector lies within
ρ = ‖e‖ / σ of it, for the least singular value σ of those rows that is not zero. If λ ≥ ρ wherever
its sign matters, that vector is a proof, and the bound is the worst within that distance.
"""

from typing import NamedTuple

import numpy as np

from fitmodels.inputs import Data
from fitmodels.verification.losses import Formulas
from fitsolvers.arrays import EPS, Floats, Indices, Mask

_FLAT = 1e-13
"""Points this near a flat of lower dimension, relative to their spread, are taken to lie in it.
It covers the rounding of decimal grids, and is the one thing that the replay takes on trust."""
_DEPENDENT = 64 * EPS
"""A column follows from the others if they miss it by this share of the terms: their rounding."""
_INTACT = 1e-7
"""Multipliers that miss their equations or signs by this share are refused, and not repaired. It is
a hundred times what the search accepts. No bound depends on it."""
_NOISE = 1e-11
"""A multiplier under this share of its leaf's length starts as zero. No bound depends on it."""
_RIDGE = 1e-12
"""Keeps a Gram matrix of norm one invertible: well above the rounding of its entries."""
_MOST_INVERSE = 1e8
"""Up to this norm the inverse is right to four digits, ridge and all. Beyond it an SVD is used."""
_ROUNDS = 8
_BLOCK_ENTRIES = 2**20


class LeafBounds(NamedTuple):
    """For each leaf: its bound, and whether its multipliers hold. If not, the bound is zero."""

    bounds: Floats
    holds: Mask


class Relaxations:
    """The rows of positive weight, in a basis of their own, for replaying leaves.

    Attributes
    ----------
    spans : bool
        Whether the columns said to be dependent are so. If not, no leaf proves anything.
    """

    def __init__(self, data: Data, loss: Formulas, dependent: list[int]) -> None:
        self.loss = loss
        n, scale = len(data.y), data.w[:, None] ** (1 / loss.power)
        centred = data.X - np.quantile(data.X, 0.5, axis=0, method="lower")
        spread = np.array([np.median(c[c > 0]) if c.any() else 1.0 for c in np.abs(centred).T])
        points = np.column_stack([np.ones(n), centred / spread])
        kept = np.append(True, ~np.isin(np.arange(len(spread)), dependent))
        lengths = np.linalg.norm(points[:, kept], axis=1, keepdims=True)
        sizes = np.abs(points) + np.column_stack([np.zeros(n), np.abs(data.X) / spread])
        self.spans = _follow(points / lengths, sizes / lengths, kept)
        self.points = points[:, kept] / lengths

        # Any invertible whitener keeps the span, so only the rounding of this product matters.
        A = points[:, kept] * scale
        whitener = np.linalg.inv(np.linalg.qr(A, mode="r"))
        self.Q = A @ whitener
        self.rounding = EPS * (4 + A.shape[1] + n**0.5) * (np.abs(A) @ np.abs(whitener))
        # Balanced multipliers do not see a plane, and a smaller target loses less to ρ.
        target = (data.y - np.median(data.y)) * scale[:, 0]
        self.target = target - A @ (whitener @ (target @ self.Q))

    def replay(
        self, sign: float, owners: Indices, multipliers: Floats, caution: float = 1.0
    ) -> LeafBounds:
        """`owners` (leaves, n) has each row's plane or −1; `multipliers` is (leaves, planes, n).

        A `caution` above one widens ρ, for a bound that will replay under any other rounding.
        """
        bounds, holds = np.zeros(len(owners)), np.zeros(len(owners), bool)
        planes = np.arange(multipliers.shape[1])[:, None]
        step = max(_BLOCK_ENTRIES // (len(planes) * self.Q.size), 1)
        with np.errstate(all="ignore"):  # what is not finite fails the comparisons
            for start in range(0, len(owners), step):
                block = slice(start, start + step)
                on_top = owners[block, None, :] == planes
                bounds[block], holds[block] = self._block(sign, on_top, multipliers[block], caution)
        return LeafBounds(bounds, holds)

    def _block(self, sign: float, on_top: Mask, given: Floats, caution: float) -> LeafBounds:
        n = len(self.Q)
        largest = np.abs(given).max(axis=(1, 2), keepdims=True)
        dual = given / np.where(largest == 0, 1.0, largest)
        length = np.linalg.norm(dual, axis=(1, 2), keepdims=True)
        imbalance = np.linalg.norm(dual @ self.Q, axis=2, keepdims=True)
        holds = ((imbalance <= _INTACT * length) & (on_top | (dual >= -_INTACT * length))).all(
            axis=(1, 2)
        )
        free = on_top | (dual > _NOISE * length)
        dual = np.where(free & holds[:, None, None], dual, 0.0)
        distance = self._balance(dual.reshape(-1, n), free.reshape(-1, n), on_top.reshape(-1, n))
        radius = caution * distance.reshape(len(dual), -1).sum(axis=1)
        bounds = self._weakest_bound(-sign * dual.sum(axis=1), radius)
        return LeafBounds(np.where((bounds > 0) & self.spans, bounds, 0.0), holds)

    def _balance(self, dual: Floats, support: Mask, on_top: Mask) -> Floats:
        """Project each λ, in place, and return its ρ. A row whose sign is in doubt leaves S."""
        distance, todo = np.zeros(len(dual)), np.flatnonzero(dual.any(axis=1))
        for _ in range(_ROUNDS):
            if not len(todo):
                break
            dual[todo], distance[todo] = self._project(dual[todo] * support[todo], support[todo])
            doubtful = support[todo] & ~on_top[todo] & ~(dual[todo] >= distance[todo, None])
            support[todo] &= ~doubtful
            todo = todo[doubtful.any(axis=1)]
        distance[todo] = np.inf
        # Zero is balanced exactly, and is the better choice where nothing else is certain.
        lost = ~(distance < np.linalg.norm(dual, axis=1))
        dual[lost], distance[lost] = 0.0, 0.0
        return distance

    def _project(self, dual: Floats, support: Mask) -> tuple[Floats, Floats]:
        """The nearest balanced vectors on the supports, and ρ = (‖Qᵀλ‖ + its rounding) / σ."""
        rows = support[:, :, None] * self.Q
        inverse = np.linalg.inv(self.Q.T @ rows + _RIDGE * np.eye(self.Q.shape[1]))
        size = np.linalg.norm(inverse, axis=(1, 2))
        regular = size <= _MOST_INVERSE
        inverse[~regular] = 0.0
        for _ in range(2):  # the second step takes out the error of the inverse
            dual -= support * (np.einsum("ljk,lk->lj", inverse, dual @ self.Q) @ self.Q.T)
        least = (2 * size) ** -0.5  # the 2 covers that error
        if len(rest := np.flatnonzero(~regular)):
            # The rank is that of the points alone, so that a light row still counts in full.
            extents = np.linalg.svd(support[rest, :, None] * self.points, compute_uv=False)
            within = extents > _FLAT * extents[:, :1]
            U, singular, _ = np.linalg.svd(rows[rest], full_matrices=False)
            along = np.einsum("lij,li->lj", U, dual[rest]) * within
            dual[rest] -= support[rest] * np.einsum("lij,lj->li", U, along)
            least[rest] = np.where(within, singular, np.inf).min(axis=1)
        least -= np.sqrt(support @ (self.rounding**2).sum(axis=1))
        residual = np.linalg.norm(np.abs(dual @ self.Q) + np.abs(dual) @ self.rounding, axis=1)
        return dual, np.where(least > 0, residual / least, np.inf)

    def _weakest_bound(self, u: Floats, radius: Floats) -> Floats:
        """The least of max over t ≥ 0 of t v·y − loss*(t v), over all v within the radius of u."""
        loss = self.loss
        value = np.maximum(u @ self.target - radius * np.linalg.norm(self.target), 0.0)
        if loss.power == 2:
            return (value / (np.linalg.norm(u, axis=1) + radius)) ** 2
        shares = np.maximum(u / loss.above, -u / loss.below)
        radius = radius / min(loss.above, loss.below)
        if loss.reduce is np.max:
            return value / (shares.sum(axis=1) + radius * u.shape[1] ** 0.5)
        return value / (shares.max(axis=1) + radius)


def _follow(points: Floats, sizes: Floats, kept: Mask) -> bool:
    """Whether the other columns follow from the kept ones, to the rounding of `sizes`."""
    basis, left = points[:, kept], points[:, ~kept]
    shares = np.zeros((basis.shape[1], left.shape[1]))
    for _ in range(2 if left.size else 0):  # the second pass takes out the rounding of the first
        shares += np.linalg.lstsq(basis, left - basis @ shares, rcond=None)[0]
    missed = np.linalg.norm(left - basis @ shares, axis=0)
    terms = np.linalg.norm(sizes[:, ~kept] + sizes[:, kept] @ np.abs(shares), axis=0)
    return bool((missed <= _DEPENDENT * terms).all())
