"""A convex regression in standard form: convex, and either free or increasing."""

import copy
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices, power_of_two, require_memory
from fitsolvers.certificates import ConvexCertificate, Pairs
from fitsolvers.engines.search import Incumbent
from fitsolvers.losses import Loss
from fitsolvers.scales import gap_floor, typical_size
from fitsolvers.status import relative_gap

_NOISE = 32 * EPS
"""Where u · y is no larger a share of its terms' reach, u may be only rounding: it proves zero."""


class Proof(NamedTuple):
    """The rows' multipliers, after scaling by `shrink`; their bound; and those of any pairs."""

    dual: Floats
    shrink: float
    bound: float
    pairs: Pairs | None = None


@dataclass(frozen=True, kw_only=True)
class ConvexSolution(ConvexCertificate):
    """The function has `level` plus `heights` at `points`, and with several features, `slopes`.

    With one feature the points are the knots, in order. The certificate scaled the multipliers
    that it was given by `shrink`.
    """

    points: Floats
    heights: Floats
    level: float
    slopes: Floats | None
    shrink: float


class ConvexProblem:
    """The rows sorted and grouped into *nodes* of equal x, with y centred, in units near one.

    A concave fit is the convex fit of −y, and a decreasing one the increasing fit on −x. Units
    are powers of two, so that ties and convexity survive the way back exactly.

    Attributes
    ----------
    nodes : (m, d) array
        Sorted, for one feature.
    group : (n,) int array
        The node of each sorted row.
    y, weights, scale : (n,) arrays
        Of the sorted rows; `scale` is the weights as factors on residuals.
    typical : float
        The typical size of y.
    """

    typical = 1.0

    def __init__(
        self, X: Floats, y: Floats, loss: Loss, weights: Floats | None, concave: bool, trend: int
    ) -> None:
        n, d = X.shape
        require_memory(n * (24 + 3 * d), "a convex regression of this many rows")
        self.X = X
        self.sign, self.increasing = -1.0 if concave else 1.0, trend != 0
        self.loss = loss.mirrored() if concave else loss
        self.x_unit = power_of_two(np.array([np.ptp(column) for column in X.T]))
        self.x_unit *= trend * self.sign or 1.0
        points = X / self.x_unit
        self.order = _canonical_order(points, y, weights)
        points = points.take(self.order, axis=0)
        fresh = np.append(True, (points[1:] != points[:-1]).any(axis=1))
        self.firsts = np.flatnonzero(fresh)
        self.group = self.firsts if len(self.firsts) == n else np.cumsum(fresh) - 1
        self.nodes = points if len(self.firsts) == n else points[fresh]

        self.y = y[self.order]
        weights = None if weights is None else weights[self.order]
        self.floor, typical = gap_floor(loss, self.y, weights), typical_size(self.y)
        few = np.sort(self.y[:: 1 + n // 500])
        self.level = float(few[len(few) // 2])
        self.y -= self.level
        spread = few[len(few) * 3 // 4] - few[len(few) // 4]
        self.y_unit = float(power_of_two(spread or typical))
        self.y *= self.sign / self.y_unit
        self.typical = typical / self.y_unit
        self.weight_unit = 1.0 if weights is None else float(power_of_two(weights.mean()))
        self.weights = np.ones(n) if weights is None else weights / self.weight_unit
        self.scale = self.weights if weights is None else loss.row_scale(self.weights)
        if d == 1 and loss.is_piecewise_linear:  # sums along x, whose rounding adds up
            self.floor *= 1 + len(self.nodes) ** 0.5 / 4
        self.loss_unit = self.weight_unit * self.y_unit**loss.degree

    def with_target(self, y: Floats) -> Self:
        """The same problem in the same units, for another y."""
        other = copy.copy(self)
        other.y = y
        return other

    def rows_of(self, first: int, end: int) -> slice:
        """The sorted rows of a range of nodes."""
        return slice(*np.append(self.firsts, len(self.y))[[first, end]])

    def between(self, first: int, end: int) -> Self:
        """The problem on a range of nodes. Its solutions give the other rows no multiplier."""
        rows = self.rows_of(first, end)
        part = self.with_target(self.y[rows])
        part.nodes, part.firsts = self.nodes[first:end], self.firsts[first:end] - rows.start
        part.order, part.group = self.order[rows], self.group[rows] - first
        part.weights, part.scale = self.weights[rows], self.scale[rows]
        return part

    def centred_nodes(self) -> Floats:
        """About their median, so that those of a dense cluster keep their digits."""
        return self.nodes - np.median(self.nodes, axis=0)

    def pooled(self, values: Floats) -> Floats:
        """The sum over each node's rows."""
        return values if len(self.nodes) == len(values) else np.add.reduceat(values, self.firsts)

    def spread(self, values: Floats) -> Floats:
        """Each row's entry of values at the nodes."""
        return values if len(self.nodes) == len(self.group) else values[self.group]

    def objective(self, z: Floats) -> float:
        """The loss of values at the nodes."""
        return self.loss.total(self.scale * (self.y - self.spread(z)))

    def incumbent(self, gap: float) -> Incumbent[Floats]:
        """For an iteration in the standard form."""
        return Incumbent(gap, self.floor / self.loss_unit, self.loss_unit)

    def gap(self, objective: float, bound: float) -> float:
        """The relative gap, from the standard form's units."""
        return relative_gap(objective, bound, self.floor / self.loss_unit)

    def bound(self, dual: Floats, sums: Floats, offset: float = 0.0) -> Proof:
        """Adjust the rows' multipliers to the nodes' `sums`, which must lie in the polar cone.

        `offset` is what constraints take from it.
        """
        u = sums
        if len(sums) < len(dual):
            share = self.weights / self.spread(self.pooled(self.weights))
            for _ in range(2):  # the second pass takes out the rounding of the first
                dual = dual - share * self.spread(self.pooled(dual))
            u = dual + share * self.spread(sums)
        # Each product rounds, and u balances a line across the data only to its own rounding.
        sizes, lengths = np.abs(self.y), np.abs(u)
        across = min(sizes.max(), max(self.typical, 1.0))
        offset += 2 * EPS * float(lengths @ sizes + lengths.sum() * across)
        value = float(u @ self.y) - offset
        if value < _NOISE * lengths.sum() * sizes.max():
            value = 0.0
        factor, bound = self.loss.best_multiple(u / self.scale, value)
        return Proof(u * factor, factor, bound)

    def in_user_terms(self, kept: Indices, z: Floats, flat: bool) -> tuple[Floats, Floats]:
        """The nodes `kept` and values z there. The knots of a `flat` problem come in order."""
        step = -1 if flat and self.x_unit[0] < 0 else 1
        return self.X[self.order[self.firsts[kept[::step]]]], z[::step] * (self.sign * self.y_unit)

    def solution(
        self,
        method: str,
        kept: Indices,
        z: Floats,
        proof: Proof,
        *,
        slopes: Floats | None = None,
        heuristic: bool = False,
    ) -> ConvexSolution:
        """In the user's terms: values z at the nodes `kept`, and what `bound` returned."""
        u, shrink, bound, pairs = proof
        points, heights = self.in_user_terms(kept, z, flat=slopes is None)
        dual = np.zeros(len(self.X))
        dual[self.order] = u * (self.sign * self.loss_unit / self.y_unit)
        if pairs is not None:
            row_of, is_slope = self.order[self.firsts], pairs.others < 0
            others = np.where(is_slope, pairs.others, row_of[pairs.others.clip(min=0)])
            units = np.where(is_slope, np.abs(self.x_unit)[(-1 - pairs.others).clip(min=0)], 1.0)
            values = pairs.values * units * (shrink * self.loss_unit / self.y_unit)
            pairs = Pairs(row_of[pairs.owners], others, values)
        return ConvexSolution(
            method=method,
            lower_bound=bound * self.loss_unit,
            floor=self.floor,
            heuristic=heuristic,
            points=points,
            heights=heights,
            level=self.level,
            slopes=None if slopes is None else slopes * (self.sign * self.y_unit / self.x_unit),
            dual=dual,
            shrink=shrink,
            pairs=pairs,
        )


def _canonical_order(points: Floats, y: Floats, weights: Floats | None) -> Indices:
    """By x, and ties by y and weight, so that the rows' order cannot choose between optima."""
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0])
        if np.diff(points[:, 0].take(order)).all():
            return order
    return np.lexsort([*([] if weights is None else [weights]), y, *points.T])
