"""What one chunk of a large data set sends back from a pass: a few weighted rows in its place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fitsolvers.arrays import Floats, Indices
from fitsolvers.linear.plane import Plane
from fitsolvers.losses import Loss
from fitsolvers.tolerances import TINY

_SLAB = 512  # rows that are factorised at once, within the cache
_BLOCK = 16 * _SLAB


class Rows(NamedTuple):
    """Data with positive weights, if any."""

    X: Floats
    y: Floats
    w: Floats | None

    def table(self, rows: Indices | slice, origin: Floats) -> Floats:
        """Columns of X and y, less the origin, and then the weights."""
        y = self.y[rows]
        w = np.ones(len(y)) if self.w is None else self.w[rows]
        return np.column_stack([self.X[rows] - origin[:-1], y - origin[-1], w])


class Survey(NamedTuple):
    """Tables as from `Rows.table`, about the chunk's own `origin`.

    `moments` has the same least-squares problem as the chunk, on rows scaled as for the loss.
    """

    rows: int
    origin: Floats
    moments: Floats
    sample: Floats


class Reduction(NamedTuple):
    """The loss of the latest plane; the rows kept apart; and the others' sums by their `keys`."""

    objective: float
    kept: Floats
    keys: Indices
    sums: Floats


def merges_rows(loss: Loss) -> bool:
    """Whether rows on one side of the fit cost the same as their sum does."""
    return loss.is_piecewise_linear and loss.is_additive


def survey(rows: Rows, place: int, loss: Loss, most: int) -> Survey | None:
    """The first pass. The sample has an eighth of the rows, or about `most` numbers."""
    n, k = len(rows.y), rows.X.shape[1] + 1
    if not n:
        return None
    origin = np.median(rows.table(slice(None, None, n // 100 + 1), np.zeros(k))[:, :-1], axis=0)
    triangles = []
    for first in range(0, n, _BLOCK):
        table = np.roll(rows.table(slice(first, first + _BLOCK), origin), 1, axis=1)
        if rows.w is not None:
            table[:, 0] = loss.row_scale(table[:, 0])
            table[:, 1:] *= table[:, :1]
        height = _SLAB if len(table) == _BLOCK and 8 * k < _SLAB else len(table)
        slabs = _triangle(table.reshape(-1, height, k + 1))
        triangles.append(_triangle(slabs.reshape(-1, k + 1)))
    R = _triangle(np.vstack(triangles))
    # A point either side of the mean for each direction has the same mean and scatter.
    count = max(len(R) - 1, 1)
    steps = R[1:, 1:] * (count**0.5 / R[0, 0]) if len(R) > 1 else np.zeros((1, k))
    points = R[0, 1:] / R[0, 0] + np.vstack([steps, -steps])
    moments = np.column_stack([points, np.full(2 * count, R[0, 0] ** 2 / (2 * count))])
    size = 1 + min(n // 8, most // (k + 1) // (1 if merges_rows(loss) else 100))
    sample = rows.table(np.sort(np.random.default_rng(place).integers(n, size=size)), origin)
    sample[:, -1] *= n / size if loss.is_additive else 1
    return Survey(n, origin, moments, sample)


def _triangle(matrices: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def reduce(
    rows: Rows,
    _: int,
    loss: Loss,
    origin: Floats,
    planes: Sequence[Plane],
    anchor: int,
    whitener: Floats,
    share: float,
) -> Reduction:
    """For L∞, keep the worst rows under the last plane.

    For quantiles, keep that share of the rows which lie nearest to ``planes[anchor]`` for their
    leverage, and merge the others wherever all the planes agree on their sides. The planes are
    about the origin, and so is the whitener, whose rows hold slopes and then a constant.
    """
    n, k = len(rows.y), len(origin)
    if not n:
        return Reduction(0.0, np.empty((0, k + 1)), np.empty(0, np.int64), np.empty((0, k + 1)))
    forms = np.array([[*-p.coef, 1.0] for p in planes])
    levels, merging = np.array([[p.intercept] for p in planes]), whitener.size > 0
    last, distance, keys = np.empty(n), np.empty(n), np.zeros(n, np.int64)
    for first in range(0, n, _BLOCK):
        part = slice(first, first + _BLOCK)
        centred = rows.X[part] - origin[:-1]
        r = forms[:, :-1] @ centred.T + (rows.y[part] - origin[-1]) - levels
        last[part] = r[-1]
        if merging:
            white = whitener[:, :-1] @ centred.T + whitener[:, -1:]
            distance[part] = r[anchor] ** 2 / (np.einsum("ij,ij->j", white, white) + TINY)
            keys[part] = 1 + (1 << np.arange(len(planes))) @ (r > 0)
    if not merging:
        distance = -np.abs(last if rows.w is None else last * rows.w)
    count = min(int(share * n) + 1, n) if share else 0
    kept = np.sort(np.argpartition(distance, count - 1)[:count]) if count else keys[:0]
    keys[kept] = 0
    sums = np.zeros((keys.max() + 1, k + 1))
    for first in range(0, n if merging else 0, 8 * _BLOCK):
        part = slice(first, first + 8 * _BLOCK)
        table = rows.table(part, origin)
        weights, table[:, -1] = table[:, -1].copy(), 1.0
        members = weights, keys[part], np.arange(len(table) + 1)
        sums += sparse.csc_array(members, (len(sums), len(table))) @ table
    used = 1 + np.flatnonzero(sums[1:, -1])
    return Reduction(loss(last, rows.w), rows.table(kept, origin), used, sums[used])
