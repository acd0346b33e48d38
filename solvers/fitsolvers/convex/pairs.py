"""A set of the constraints between pairs of nodes, and the certificate from their multipliers."""

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.certificates import Pairs
from fitsolvers.convex.problem import ConvexProblem, Proof

_BALANCED = 1e-12
"""No imbalance beyond this share of its terms passes, however few digits x has left for a step."""
_LAST_BITS = 8 * EPS
"""Nodes that are collinear but for this share of x, as on a decimal grid, count as collinear."""
_FLAT = 1e-10
"""Of the steps' correlations. The multipliers of inactive pairs leave this much. Empirical."""
_RIDGE = 1e-15
"""A few roundings of the diagonal, which keeps the moments of collinear steps invertible."""
_LEAST_FACTOR = 1e-6
"""A multiplier that a correction shrinks further is taken to be zero. Empirical."""


class Constraints:
    """Each says ``z[other] - z[owner] - step @ slopes[owner] >= 0``. They are sorted by owner.

    The sign of a slope is such a constraint too, between a node and itself with a unit step.
    `blur` is how much of each step may be rounding.
    """

    def __init__(self, problem: ConvexProblem, owners: Indices, others: Indices) -> None:
        nodes = problem.nodes
        self.owners, self.others, self.count = owners, others, len(nodes)
        self.columns = np.where(others < 0, owners, others)
        self.steps = np.ascontiguousarray((nodes[self.columns] - nodes[owners]).T)
        self.steps[-1 - others[others < 0], np.flatnonzero(others < 0)] = -1.0
        sizes = np.abs(self.steps)
        self.blur = np.minimum(_BALANCED * sizes, _LAST_BITS * (sizes + np.abs(nodes[owners].T)))
        self.starts = np.searchsorted(owners, np.arange(len(nodes) + 1))

    def rises(self, z: Floats) -> Floats:
        """z[other] − z[owner]."""
        return z[self.columns] - z[self.owners]

    def slacks(self, z: Floats, slopes: Floats) -> Floats:
        """The constraints' left sides."""
        return self.rises(z) - (self.steps * slopes.T[:, self.owners]).sum(axis=0)

    def on_values(self, multipliers: Floats) -> Floats:
        """The transpose of `rises`."""
        return np.bincount(self.columns, multipliers, self.count) - self.by_owner(multipliers)

    def by_owner(self, values: Floats) -> Floats:
        """Sums along the last axis. Every node must own a constraint."""
        return np.add.reduceat(values, self.starts[:-1], axis=-1)


def prove(
    problem: ConvexProblem,
    dual: Floats,
    rows: Constraints,
    multipliers: Floats,
    added: Floats | float = 0.0,
    offset: float = 0.0,
) -> Proof:
    """The certificate from estimates of the rows' and the constraints' multipliers.

    A node's multipliers must balance, Σ λ · step = 0, as its slopes are free. Each is moved in
    proportion to its size; a node that cannot be balanced loses them all, which is always valid.
    `added` is what the multipliers of further constraints add at the nodes.
    """
    multipliers = multipliers.clip(min=0)
    steps, d = rows.steps, len(rows.steps)
    for attempt in range(8):
        imbalance = rows.by_owner(multipliers * steps)
        off = (np.abs(imbalance) - rows.by_owner(multipliers * rows.blur)).max(axis=0) > 0
        if attempt == 7 or not off.any():
            break
        lengths = np.sqrt(rows.by_owner(multipliers * steps**2))
        lengths[lengths == 0] = 1.0
        unit = steps / lengths[:, rows.owners]
        moments = np.array([rows.by_owner(multipliers * step * unit) for step in unit])
        moments = moments.transpose(2, 0, 1) + _RIDGE * d * np.eye(d)
        tilt = np.linalg.solve(moments, (imbalance / lengths).T[..., None])[..., 0] * off[:, None]
        factors = 1 - (unit * tilt.T[:, rows.owners]).sum(axis=0)
        multipliers = multipliers * factors * (factors > _LEAST_FACTOR)
    multipliers[off[rows.owners]] = 0.0
    used = multipliers > 0
    # Multipliers can go round in circles on collinear nodes, and dwarf their net sum.
    unsure = np.abs(imbalance[:, ~off]).sum() + 4 * EPS * multipliers.sum()
    offset += unsure * 2 * np.ptp(problem.y)
    proof = problem.bound(dual, added - rows.on_values(multipliers), offset)
    return proof._replace(pairs=Pairs(rows.owners[used], rows.others[used], multipliers[used]))


def rests_on_rounding(problem: ConvexProblem, pairs: Pairs | None) -> bool:
    """Whether a node's multipliers balance along a line or a flat, which may hold only to rounding.

    Nodes of few digits, such as integers, cannot be that near a line without lying on it.
    """
    nodes = problem.nodes
    if pairs is None or (nodes.astype(np.float32) == nodes).all():
        return False
    real = pairs.others >= 0
    owners, values = pairs.owners[real], pairs.values[real]
    steps, d = nodes[pairs.others[real]] - nodes[owners], nodes.shape[1]
    moments = np.zeros((len(nodes), d, d))
    np.add.at(moments, owners, values[:, None, None] * steps[:, :, None] * steps[:, None])
    lengths = np.sqrt(np.einsum("mjj->mj", moments))
    lengths[lengths == 0] = 1.0  # along an axis the ties are exact
    moments /= lengths[:, :, None] * lengths[:, None]
    moments[:, range(d), range(d)] = 1.0
    return bool(np.linalg.eigvalsh(moments).min() < _FLAT)
