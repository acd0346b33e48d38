"""The relaxation of a continuous line whose breakpoints lie in ranges.

Each breakpoint may spread its bend, all of one sign s, over the points p of its range:

    f(x) = a + b x + z · γ + Σⱼ sⱼ Σₚ cⱼₚ max(x − xₚ, 0),    c ≥ 0.

That is the convex hull of its single bends, and is exact once the range is one gap. Few c are
positive, so their columns are generated: the multipliers u of a fit to some of them price all
others by two running sums, Gₚ = Σᵢ uᵢ max(xᵢ − xₚ, 0). Once no sⱼ Gₚ is positive, u proves a bound.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices, Mask
from fitsolvers.linear.cone import Cone, ConeFit
from fitsolvers.segmented.extent import Extent
from fitsolvers.segmented.problem import BestLine
from fitsolvers.segmented.stretches import Stretches

_HEAVY = 1e3
"""An equation outweighs the data by this. A lighter one loosens a bound; a heavier loses digits."""
OTHER_HEAVINESS = 30.0, 1e5
"""To try where a node cannot be split."""
_PRICED = 1e-13
"""A column whose price is a smaller share of Σ |u| is not worth a round; the bound pays for it."""
_UNBALANCED = 1e-9
"""Beyond this share of Σ |u| an imbalance is not rounding, and u proves nothing."""
_NO_LIMIT = 1e9
"""A slope limit this far out is left to the exact fits: its row would drown the others."""
_MOST_ROUNDS, _MOST_BENDS = 40, 100
"""A range that needs more, as on a smooth curve without noise, is better split."""


class Relaxed(NamedTuple):
    """What a relaxation tells of a node.

    Attributes
    ----------
    knots : array
        Each breakpoint's mean place.
    gains : array
        How much of the loss its freedom may have saved.
    bends : (2, m) int array
        The breakpoint and the point of each bend that was used, for the children to start from.
    """

    bound: float
    knots: Floats
    gains: Floats
    bends: Indices


class _Rows(NamedTuple):
    """The data, then the forced points, then a row for each slope limit. Each is scaled.

    `links` has the entries of each breakpoint's bends in the last, and `slacks` their own columns.
    """

    places: Indices
    scale: Floats
    links: Floats
    slacks: Floats
    cone: Cone

    def on(self, kept: Mask) -> "_Rows":
        """With only those rows of the data."""
        cone, data = self.cone, int(kept.sum())
        kept = np.append(kept, np.ones(len(self.places) - len(kept), bool))
        cone = Cone(cone.free[:, kept], cone.target[kept], cone.loss, data)
        return _Rows(self.places[kept], self.scale[kept], self.links, self.slacks[:, kept], cone)


class Hull:
    """Relaxes the nodes of one problem."""

    def __init__(self, best: BestLine, heaviness: float = _HEAVY) -> None:
        self.best, self.points = best, best.sample.points
        self.rows = _rows_of(best, heaviness)
        self.gaps, self.stretches, self.extent = np.diff(self.points), Stretches(best), Extent(best)

    def relax(self, ranges: Indices, signs: Floats, bends: Indices) -> Relaxed:
        """`ranges` are of places, and `bends` are those of a wider node."""
        first, last = ranges[:, 0] // 2, (ranges[:, 1] + 1) // 2
        rows, free = self._without_overlaps(first, last, signs)
        shares = np.append(0, free.cumsum()) / len(free)
        dropped = (shares[last + 1] - shares[first]) * self.best.objective
        apart = self.stretches.bound(free, first, last) if rows is not self.rows else 0.0
        owners = np.arange(len(signs))
        if not rows.cone.data or apart >= self.best.cutoff:
            return Relaxed(apart, self.points[first], dropped, bends[:, :0])
        moved = bends[0], bends[1].clip(first[bends[0]], last[bends[0]])
        bends = np.array(
            sorted({*zip(*np.c_[moved, (owners, first), (owners, last)].tolist(), strict=True)})
        ).T
        slacks = len(rows.slacks)
        fit = ConeFit(np.zeros(len(rows.cone.free)), np.zeros(slacks + bends.shape[1]), np.empty(0))
        for rounds in range(_MOST_ROUNDS + 1):
            fit = rows.cone.fit(np.vstack([rows.slacks, self._columns(rows, signs, bends)]), fit)
            u = np.where(rows.slacks.sum(axis=0) * fit.dual > 0, 0.0, fit.dual)
            prices = self._prices(rows, signs, u, first, last)
            least = _PRICED * float(np.abs(u) @ rows.scale)
            joining = _joining(prices, first, bends[:, fit.held[slacks:] > 0], bends, least)
            is_over = rounds == _MOST_ROUNDS or bends.shape[1] > _MOST_BENDS
            if not joining.size or is_over or self.best.budget.is_late:
                break
            own = np.array([prices[j][p - first[j]] for j, p in bends.T])
            stays = (fit.held[slacks:] > 0) | (own > -least)
            bends = np.c_[bends[:, stays], joining]
            held = np.r_[fit.held[:slacks], fit.held[slacks:][stays], np.zeros(joining.shape[1])]
            fit = fit._replace(held=held)
        bound = self._bound(rows, u, np.array([own.max() for own in prices]), first, last)
        bound, sizes = self.best.sample.loss.combined([bound, apart]), fit.held[slacks:]
        if bound >= self.best.cutoff:
            return Relaxed(bound, self.points[first], dropped, bends)
        knots, gains = self._collapsed(bends, sizes, first, last)
        return Relaxed(bound, knots, gains + dropped, bends[:, sizes > 0])

    def _without_overlaps(self, first: Indices, last: Indices, signs: Floats) -> tuple[_Rows, Mask]:
        """Where bends of both signs may lie, every point can be met, so its rows are dropped.

        Also returns those points.
        """
        ups, downs = np.zeros((2, len(self.points)), bool)
        for sign, low, high in zip(signs, first, last, strict=True):
            (ups if sign > 0 else downs)[low : high + 1] = True
        both = ups & downs
        inner = np.r_[False, both[:-2] & both[1:-1] & both[2:], False]
        if not inner.any():
            return self.rows, inner
        kept = ~inner[self.rows.places[: self.rows.cone.data]]
        return self.rows.on(kept), inner

    def _columns(self, rows: _Rows, signs: Floats, bends: Indices) -> Floats:
        owners, at = bends
        columns = np.maximum(self.points[rows.places] - self.points[at, None], 0.0) * rows.scale
        columns[:, len(rows.scale) - rows.links.shape[1] :] = rows.links[owners]
        return columns * signs[owners, None]

    def _prices(
        self, rows: _Rows, signs: Floats, u: Floats, first: Indices, last: Indices
    ) -> list[Floats]:
        """u @ column, for each breakpoint and each point of its range."""
        beyond = np.bincount(rows.places, u * rows.scale, len(self.points))[:0:-1].cumsum()
        G = np.append((beyond * self.gaps[::-1]).cumsum()[::-1], 0.0)
        linked = rows.links @ u[len(u) - rows.links.shape[1] :]
        parts = zip(signs, linked, first, last, strict=True)
        return [sign * (G[low : high + 1] + extra) for sign, extra, low, high in parts]

    def _bound(
        self, rows: _Rows, u: Floats, dearest: Floats, first: Indices, last: Indices
    ) -> float:
        """u @ target, less what any imbalance can be worth to a line that beats the incumbent."""
        sample, cone = self.best.sample, rows.cone
        total, loss = np.abs(u) @ rows.scale, sample.loss
        imbalance = float(np.abs(cone.free @ u).sum())
        if max(imbalance, dearest.max()) > _UNBALANCED * total:
            return 0.0
        height, steepest = self.extent.limits(first, last)
        excess = (dearest + EPS * total).clip(min=0) @ (steepest[:-1] + steepest[1:])
        excess += (imbalance + EPS * total) * (height + 2 * steepest[0])
        return loss.best_multiple(u[: cone.data], u @ cone.target - excess)[1] + sample.within

    def _collapsed(
        self, bends: Indices, sizes: Floats, first: Indices, last: Indices
    ) -> tuple[Floats, Floats]:
        """Each breakpoint's mean place, and the loss of the change if all its bend moves there."""
        rows, loss = self.rows, self.best.sample.loss
        knots, gains = (self.points[first] + self.points[last]) / 2, np.zeros(len(first))
        for j in range(len(first)):
            own = (bends[0] == j) & (sizes > 0)
            if own.any():
                at, c = self.points[bends[1, own]], sizes[own]
                knots[j] = min(max(c @ at / c.sum(), at.min()), at.max())
                inside = slice(*self.best.sample.x.searchsorted([at.min(), at.max()]))
                x = self.best.sample.x[inside]
                change = c @ np.maximum(x - at[:, None], 0) - c.sum() * np.maximum(x - knots[j], 0)
                gains[j] = loss.total(change * rows.scale[inside]) if len(x) else 0.0
        return self.best.sample.snapped(knots), gains


def _joining(
    prices: list[Floats], first: Indices, used: Indices, present: Indices, least: float
) -> Indices:
    """The dearest column between each two bends in use, if it is worth a round and is new."""
    found, known = [], set(zip(*present.tolist(), strict=True))
    for j, own in enumerate(prices):
        fences = sorted({0, len(own), *(used[1, used[0] == j] - first[j]).tolist()})
        for low, high in pairwise(fences):
            dearest = low + int(own[low:high].argmax())
            if own[dearest] > least and (j, dearest + first[j]) not in known:
                found.append((j, dearest + first[j]))
    return np.array(found, np.int64).reshape(-1, 2).T


def _rows_of(best: BestLine, heaviness: float) -> _Rows:
    sample, (forced_x, forced_y, forced_Z) = best.sample, best.sample.forced
    loss, limits = sample.loss, best.rules.limits
    sides = np.abs(limits) < _NO_LIMIT
    sides[:, 1] &= limits[:, 0] < limits[:, 1]
    segments, is_high = np.nonzero(sides)
    x, count = np.append(sample.x, forced_x), len(segments)
    scale = loss.row_scale(sample.plain)
    heavy = heaviness * loss.total(scale) ** (1 / loss.degree) / min(loss.slopes) ** 2
    scale = np.r_[scale, np.full(len(forced_x) + count, heavy)]

    free = np.zeros((len(scale), 2 + sample.Z.shape[1]))
    free[: len(x)] = np.column_stack([np.ones(len(x)), x, np.vstack([sample.Z, forced_Z])])
    free[len(x) :, 1] = 1.0
    free = np.linalg.qr(free)[0].T * (scale * len(scale) ** 0.5)
    target = np.r_[sample.y, forced_y, limits[sides]] * scale
    slacks = np.zeros((count, len(scale)))
    slacks[:, len(x) :] = np.diag(np.where(is_high, heavy, -heavy))
    return _Rows(
        places=np.append(np.searchsorted(sample.points, x), np.zeros(count, np.int64)),
        scale=scale,
        links=heavy * (np.arange(best.segments - 1)[:, None] < segments),
        slacks=slacks[limits[segments, 0] < limits[segments, 1]],
        cone=Cone(np.ascontiguousarray(free), target, loss, len(sample.x)),
    )
