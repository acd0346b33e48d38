"""A set of the constraints between pairs of nodes, and the certificate from their multipliers."""

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.certificates import Pairs
from fitsolvers.convex.problem import ConvexProblem, Proof

_BALANCED = 1e-12


class Constraints:
    """Each says ``z[other] - z[owner] - step @ slopes[owner] >= 0``. They are sorted by owner.

    The sign of a slope is such a constraint too, between a node and itself with a unit step.
    """

    def __init__(self, problem: ConvexProblem, owners: Indices, others: Indices) -> None:
        nodes = problem.nodes
        self.owners, self.others, self.count = owners, others, len(nodes)
        self.columns = np.where(others < 0, owners, others)
        self.steps = np.ascontiguousarray((nodes[self.columns] - nodes[owners]).T)
        self.steps[-1 - others[others < 0], np.flatnonzero(others < 0)] = -1.0
        self.starts = np.searchsorted(owners, np.arange(len(nodes) + 1))

    def rises(self, z: Floats) -> Floats:
        """z[other] − z[owner]."""
        return z[self.columns] - z[self.owners]

    def slacks(self, z: Floats, slopes: Floats) -> Floats:
        """The constraints' left sides."""
        return self.rises(z) - (self.steps * slopes.T[:, self.owners]).sum(axis=0)

    def on_values(self, forces: Floats) -> Floats:
        """The transpose of `rises`."""
        return np.bincount(self.columns, forces, self.count) - self.by_owner(forces)

    def by_owner(self, values: Floats) -> Floats:
        """Sums along the last axis. Every node must own a constraint."""
        return np.add.reduceat(values, self.starts[:-1], axis=-1)


def prove(
    problem: ConvexProblem,
    dual: Floats,
    rows: Constraints,
    prices: Floats,
    force: Floats | float = 0.0,
    offset: float = 0.0,
) -> Proof:
    """The certificate from estimates of the rows' and the constraints' multipliers.

    A node's multipliers must balance, Σ price · step = 0, as its slopes are free. Each is moved in
    proportion to its size; a node that cannot be balanced loses them all, which is always valid.
    """
    prices, steps, d = prices.clip(min=0), rows.steps, len(rows.steps)
    for attempt in range(8):
        imbalance = rows.by_owner(prices * steps)
        size = rows.by_owner(prices * np.abs(steps).max(axis=0))
        off = np.abs(imbalance).max(axis=0) > _BALANCED * size
        if attempt == 7 or not off.any():
            break
        moments = np.array([rows.by_owner(prices * step * steps) for step in steps]).transpose(
            2, 0, 1
        )
        ridge = (1e-15 * np.trace(moments, axis1=1, axis2=2) + 1e-300)[:, None, None] * np.eye(d)
        tilt = np.linalg.solve(moments + ridge, imbalance.T[..., None])[..., 0] * off[:, None]
        factors = 1 - (steps * tilt.T[:, rows.owners]).sum(axis=0)
        prices = prices * factors * (factors > 1e-6)
    prices[off[rows.owners]] = 0.0
    used = prices > 0
    # Multipliers can go round in circles on collinear nodes, and dwarf their net force.
    unsure = np.abs(imbalance[:, ~off]).sum() + 4 * EPS * prices.sum()
    offset += unsure * 2 * np.ptp(problem.y)
    proof = problem.bound(dual, force - rows.on_values(prices), offset)
    return proof._replace(pairs=Pairs(rows.owners[used], rows.others[used], prices[used]))
