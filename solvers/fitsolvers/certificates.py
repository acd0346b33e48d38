"""What a fit keeps of its solver's claim, so that `verify` can recheck the bound.

Each family's solution extends one of these. The fields' names are part of the saved format.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fitsolvers.arrays import Floats, Indices
from fitsolvers.status import Claim

if TYPE_CHECKING:
    from scipy import sparse


class Cone(NamedTuple):
    """`size` rows of kind zero, nonneg, soc, psd, exp or power; `detail` is its order or power."""

    kind: str
    size: int
    detail: float = 0


class Region(NamedTuple):
    """The points x for which ``limits - matrix @ x`` lies in the cones.

    x is the model's scaled variable, followed by those that the constraints bring with them.
    The sparse matrix is scaled so that a distance means the same in every row.
    """

    matrix: "sparse.csr_array"
    limits: Floats
    cones: list[Cone]

    def parts(self, vector: np.ndarray) -> Iterator[tuple[Cone, np.ndarray]]:
        """Each cone, with a view of its entries."""
        ends = np.cumsum([cone.size for cone in self.cones])
        return ((c, vector[end - c.size : end]) for c, end in zip(self.cones, ends, strict=True))


class Constrained(NamedTuple):
    """What `verify` needs of the user's constraints. Zero multipliers leave the free bound."""

    region: Region
    others: Floats
    tolerance: float
    multipliers: Floats

    def gradient_and_slack(self, point: Floats) -> tuple[Floats, float]:
        """The constraints' part of the Lagrangian's gradient, and what they take from the bound."""
        x, gradient = np.append(point, self.others), self.multipliers @ self.region.matrix
        stray = np.abs(gradient[len(point) :]) @ (1 + np.abs(self.others))
        slack = self.multipliers @ (self.region.limits - self.region.matrix @ x)
        return gradient[: len(point)], float(slack + stray)


class Pairs(NamedTuple):
    """Multipliers of the constraints "the plane at row `owners` is not above row `others`".

    An entry of `others` that is −1 − k stands for the sign of that plane's slope k instead.
    """

    owners: Indices
    others: Indices
    values: Floats


class ProofTree(NamedTuple):
    """A search for the maximum (`sign` 1) or the minimum (−1) of planes, over the rows that count.

    `branchings` has, for each node in breadth-first order, the row on which it branches, or −1 for
    a leaf. Child k puts plane k on top at that row. `multipliers[leaf, k, i]` is that of "the fit
    is not below plane k at row i", with each row times its weight (for l2, the root of that).
    """

    sign: float
    branchings: Indices
    multipliers: Floats


@dataclass(frozen=True, kw_only=True)
class DualCertificate(Claim):
    """The multiplier of each row's residual, and those of the user's constraints, if any."""

    dual: Floats
    constrained: Constrained | None = None


@dataclass(frozen=True, kw_only=True)
class LinearCertificate(DualCertificate):
    """`dependent` lists the columns that add nothing to earlier ones.

    Constraints are written in ``from_beta @ beta``, for the plane's offset and slopes beta.
    """

    dependent: list[int]
    from_beta: "Floats | sparse.csr_array | None" = None


@dataclass(frozen=True, kw_only=True)
class QuantilesCertificate(Claim):
    """A row of `dual` for each quantile, in increasing order.

    ``ordering[k, i]`` is the multiplier of "at row i, fit k is not above fit k + 1", if any binds.
    """

    dual: Floats
    dependent: list[int]
    ordering: Floats | None = None


@dataclass(frozen=True, kw_only=True)
class ConvexCertificate(DualCertificate):
    """With several features, `pairs` has the multipliers of the shape.

    Constraints are written in `factor` times the fit less its level, at the rows `node_rows`.
    """

    pairs: Pairs | None
    node_rows: Indices | None = None
    factor: float | None = None


@dataclass(frozen=True, kw_only=True)
class SplineCertificate(Claim):
    """A broken line through `multipliers` at `nodes`, whose part of the allowed sign is f''.

    `modes` gives that sign on each interval. When smoothing, the line follows from `pull`, the
    weighted residual at each node.
    """

    smoothing: float
    nodes: Floats
    modes: NDArray[np.int8]
    multipliers: Floats
    pull: Floats | None


@dataclass(frozen=True, kw_only=True)
class MomentCertificate(Claim):
    """The moments' multipliers, and the edges of panels on which the functions are smooth."""

    multipliers: Floats
    edges: Floats


@dataclass(frozen=True, kw_only=True)
class PlanesCertificate(Claim):
    """`dependent` lists the columns that add nothing to earlier ones.

    `proof` has a tree for each sign that was searched, if one was asked for and kept.
    """

    dependent: list[int]
    proof: tuple[ProofTree, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class MinimumCertificate(Claim):
    """A point, and some of the cells that the method ended with, of shape (cells, n, 2)."""

    point: Floats
    cells: Floats
