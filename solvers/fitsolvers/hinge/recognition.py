"""Recognises a hinge fit in an MPEC by its structure alone.

Each pair must be two slacks, each defined by one equation as ``level - row @ plane``, with the same
level and the same data row for both planes. The rest of the model must put one of the four losses
on the levels, and nothing else. Any other constraint, bound or cost means it is not a plain hinge.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fitsolvers.arrays import Floats, Indices
from fitsolvers.losses import Absolute, Largest, Loss, Quantile, Squares
from fitsolvers.mpec.problem import Mpec

_SAME = 1e-15
"""Coefficients this close, relatively, are one number after a few roundings in scaling."""
_SAME_SHARE = 1e-14
"""Likewise for the rows' quantiles, which take several more operations."""
_MOST_ENTRIES = 1e8
"""In the dense copy of the data: 800 MB."""


class NotAHinge(Exception):
    """The MPEC is something else."""


class _Caps(NamedTuple):
    """Variables that are each at least ``slope * level[row] + constant``, for several rows."""

    variables: Indices
    rows: Indices
    slopes: Floats
    constants: Floats


class RecognisedHinge:
    """The objective is, up to a constant, the loss of ``y - max(X @ first, X @ second)``.

    Raises `NotAHinge` if the MPEC is not of that form.
    """

    X: Floats
    y: Floats
    weights: Floats
    loss: Loss

    def __init__(self, mpec: Mpec) -> None:
        self.mpec, n = mpec, len(mpec.pairs)
        self._slacks = mpec.pairs.T.ravel()
        _require(n > 1 and len(np.unique(self._slacks)) == 2 * n)
        _require((mpec.lower[self._slacks] == 0).all() and np.isinf(mpec.upper).all())
        holders = sparse.csc_array(mpec.matrix)[:, self._slacks]
        _require((np.diff(holders.indptr) == 1).all())
        defining = holders.indices
        _require(len(np.unique(defining)) == 2 * n)
        _require((mpec.row_lower[defining] == mpec.row_upper[defining]).all())
        others = sparse.diags_array(1.0 - np.isin(np.arange(len(mpec.cost)), self._slacks))
        per_slack = sparse.diags_array(-1 / holders.data)
        self._sides = sparse.csr_array(per_slack @ mpec.matrix[defining] @ others)
        self._sides.eliminate_zeros()
        self._constants = mpec.row_lower[defining] / holders.data

        # What both sides of a pair hold is its level; scale the sides so that it agrees.
        first, second = self._sides[:n], self._sides[n:]
        shared = sparse.vstack([first.multiply(second != 0), second.multiply(first != 0)], "csr")
        sizes = abs(shared).sum(axis=1)
        _require(sizes.all())
        unit = sparse.diags_array(1 / sizes)
        levels = sparse.csr_array(unit @ shared)
        _require(abs(levels[:n] - levels[n:]).max() <= _SAME)
        self._shift, shifts = np.split(self._constants / sizes, 2)
        _require(np.allclose(self._shift, shifts, rtol=_SAME, atol=0))
        self._read_planes(sparse.csr_array(unit @ (shared - self._sides)))
        self._level = levels[:n]
        self._level.sort_indices()
        self._read_loss(np.setdiff1d(np.arange(len(mpec.row_lower)), defining))

    def point(self, first: Floats, second: Floats) -> Floats:
        """All the MPEC's variables for a hinge."""
        x = np.zeros(len(self.mpec.cost))
        x[self._planes[0]], x[self._planes[1]] = first, second
        level = np.maximum(self.X @ first, self.X @ second) - self._shift
        entries = self._level.tocoo()
        parts = level[entries.row] / entries.data
        x[entries.col] = parts.clip(min=0) if self._level.nnz > len(level) else parts
        x[self._caps.variables] = self.mpec.lower[self._caps.variables]
        heights = self._caps.slopes * level[self._caps.rows] + self._caps.constants
        np.maximum.at(x, self._caps.variables, heights)
        x[self._slacks] = (self._sides @ x + self._constants).clip(min=0)
        pairs = self.mpec.pairs
        x[pairs[np.arange(len(pairs)), x[pairs].argmin(axis=1)]] = 0.0
        return x

    def _read_planes(self, rows: sparse.csr_array) -> None:
        """Split the variables into two planes, whose columns hold the same data."""
        rows.eliminate_zeros()
        n, used = rows.shape[0] // 2, np.unique(rows.indices)
        _require(len(used) > 0 and len(used) * n < _MOST_ENTRIES)
        pattern = (rows[:, used] != 0).astype(float)
        count, group = connected_components(pattern.T @ pattern, directed=False)
        _require(count == 2)
        data = (rows[:n] + rows[n:])[:, used].toarray()  # no variable is on both sides of a pair
        halves = []
        for plane in range(2):
            columns = np.flatnonzero(group == plane)
            on_side = pattern[:, columns].sum(axis=1).reshape(2, n) > 0
            _require(not on_side.all(axis=0).any())
            halves.append(columns[np.lexsort(data[:, columns].astype(np.float32))])
        _require(len(halves[0]) == len(halves[1]))
        _require(np.allclose(data[:, halves[0]], data[:, halves[1]], rtol=_SAME, atol=0))
        self.X, self._planes = np.ascontiguousarray(data[:, halves[0]]), used[halves]

    def _read_loss(self, rest: Indices) -> None:
        p, n, levels = self.mpec, len(self.X), self._level.indices
        roles = np.concatenate([self._slacks, self._planes.ravel(), levels])
        _require(len(np.unique(roles)) == len(roles))
        caps = np.setdiff1d(np.arange(len(p.cost)), roles)
        passive = roles[: -len(levels)]
        _require(not p.cost[passive].any() and np.isinf(p.lower[self._planes]).all())
        self._caps = _Caps(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))
        if len(levels) == 2 * n:  # the level is a positive part less a negative part
            _require(not (len(rest) or len(caps) or p.hessian.nnz or p.lower[levels].any()))
            slopes = np.sort((p.cost[levels] / self._level.data).reshape(n, 2), axis=1)
            _require((self._level.data.reshape(n, 2).prod(axis=1) < 0).all() and p.cost.min() >= 0)
            self._set_pinball(np.zeros(n), slopes[:, 1], -slopes[:, 0])
            return
        _require(len(levels) == n and np.isinf(p.lower[levels]).all())
        if p.hessian.nnz:
            curvature = p.hessian.diagonal()[levels]
            _require(not (len(rest) or len(caps)) and p.hessian.nnz == n and curvature.all())
            self.loss, self.weights = Squares(), curvature / 2
            self.y = self._shift - p.cost[levels] / curvature * self._level.data
        else:
            _require(not p.cost[levels].any() and len(rest) == 2 * n and len(caps) in (1, n))
            self._read_caps(rest, caps)

    def _read_caps(self, rest: Indices, caps: Indices) -> None:
        """Each row of the data must have a rising and a falling line under one variable."""
        p, n = self.mpec, len(self.X)
        rows = p.matrix[rest]
        on_cap, on_level = rows[:, caps], rows[:, self._level.indices]
        _require(rows.nnz == 4 * n and (np.diff(on_cap.indptr) == 1).all())
        _require((np.diff(on_level.indptr) == 1).all() and (p.cost[caps] > 0).all())
        lower, upper = p.row_lower[rest], p.row_upper[rest]
        rising = on_cap.data > 0
        _require(np.isinf(np.where(rising, upper, lower)).all() and (p.lower[caps] <= 0).all())
        owner = on_level.indices
        slopes = -on_level.data / on_cap.data * self._level.data[owner]
        constants = np.where(rising, lower, upper) / on_cap.data
        self._caps = _Caps(caps[on_cap.indices], owner, slopes, constants)
        _require((np.bincount(owner, minlength=n) == 2).all())
        down, up = np.lexsort((slopes, owner)).reshape(n, 2).T
        variables, zeros = self._caps.variables, -constants / slopes
        _require((variables[down] == variables[up]).all())
        _require(len(np.unique(variables)) == len(caps))
        _require(np.allclose(zeros[down], zeros[up], rtol=_SAME, atol=0))
        cost = p.cost[variables[up]]
        self._set_pinball(zeros[up], cost * slopes[up], -cost * slopes[down])
        if len(caps) == 1:
            _require(self.loss == Absolute())
            self.loss = Largest()

    def _set_pinball(self, kinks: Floats, below: Floats, above: Floats) -> None:
        """A level above its kink costs `below` a unit: the data is then below the fit."""
        _require((below > 0).all() and (above > 0).all())
        shares = above / (below + above)
        _require(np.ptp(shares) <= _SAME_SHARE)
        symmetric = abs(shares[0] - 0.5) <= _SAME_SHARE
        self.loss = Absolute() if symmetric else Quantile(float(shares[0]))
        self.y, self.weights = self._shift + kinks, above if symmetric else below + above


def _require(condition: object) -> None:
    if not condition:
        raise NotAHinge
