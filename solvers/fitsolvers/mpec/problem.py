"""The standard form of an MPEC, its scaling, and what its solvers return."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.engines.search import Incumbent
from fitsolvers.errors import InfeasibleError
from fitsolvers.status import Claim
from fitsolvers.tolerances import TINY

FEASIBILITY = 1e-7
"""The violation, in the scaled problem, that a returned point may have."""
_FLOOR = 1e-3
"""The floor of the gap, in the scaled problem."""
ROW_ROUNDING = 1e-14
"""The share of a row's terms that its sum may lose: some fifty roundings."""
_SMALL_LIMIT = 1e3
"""A limit below the reciprocal of this is met to 1e-4 of itself, not absolutely. Empirical."""
_NOISE = 1e-13
"""A magnitude below this share of the median is taken for the rounding of a zero."""
_LEAST_TYPICAL = 1e-6
"""The least share of the median to scale by, so that most values stay moderate. Empirical."""


@dataclass(frozen=True, kw_only=True)
class Mpec:
    """Minimise ½ xᵀ hessian x + cost · x + constant, within bounds on x and on ``matrix @ x``.

    Each row of `pairs` names two variables that are non-negative, and of which one must be zero.
    """

    hessian: Any
    cost: Floats
    constant: float
    matrix: Any
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    pairs: Indices

    def objective(self, x: Floats) -> float:
        """The objective at x."""
        return float(x @ (self.hessian @ x) / 2 + self.cost @ x + self.constant)

    def limits(self, upper: Floats) -> tuple[Floats, Floats]:
        """The lower and the upper limits of the rows and then the variables, capped at `upper`."""
        return np.append(self.row_lower, self.lower), np.append(self.row_upper, upper)

    def violation(self, x: Floats) -> float:
        """The most by which x misses a bound, a row or a pair, beyond the rounding of a row."""
        values = np.append(self.matrix @ x, x)
        rounding = ROW_ROUNDING * np.append(abs(self.matrix) @ np.abs(x), np.abs(x))
        misses = [x[self.pairs].min(axis=1)]
        for sign, limits in zip((1, -1), self.limits(self.upper), strict=True):
            # A limit far smaller than the others must still be met to a share of its own size.
            sizes = np.where(limits == 0, 1.0, np.minimum(_SMALL_LIMIT * np.abs(limits), 1.0))
            misses.append((sign * (limits - values) - rounding) / sizes)
        return float(np.concatenate(misses).max(initial=0.0))


@dataclass(frozen=True, kw_only=True)
class MpecSolution(Claim):
    """The best point found (None if a limit came first), and its objective."""

    point: Floats | None
    objective: float


class Scaled:
    """An MPEC whose entries, typical variable and typical cost are near one, and the way back.

    The backends' tolerances are absolute, and mean nothing before this.
    """

    def __init__(self, original: Mpec) -> None:
        p = original
        rows, columns = _equilibrate(p.matrix)
        curvature = p.hessian.diagonal() * columns**2
        minimisers = np.abs(p.cost * columns)[curvature > 0] / curvature[curvature > 0]
        lows = np.append(p.row_lower * rows, p.lower / columns)
        highs = np.append(p.row_upper * rows, p.upper / columns)
        # A limit that the origin meets may be as loose as 1e15, and says little of the size.
        required = np.concatenate([lows[lows > 0], highs[highs < 0], minimisers])
        optional = np.append(-lows[lows < 0], highs[highs > 0]).min(initial=np.inf)
        if optional < _typical(required) or not required.any():
            required = np.append(required, optional)
        size = _typical(required)
        self.columns, rows = columns * size, rows / size
        self.unit = _typical(np.append(p.cost * self.columns, curvature * size**2))
        self.floor = min(_FLOOR, 1 / self.unit)  # in the user's units it is never above one
        C = sparse.diags_array(self.columns)
        self.mpec = replace(
            p,
            hessian=sparse.csr_array(C @ p.hessian @ C) / self.unit,
            cost=p.cost * self.columns / self.unit,
            constant=p.constant / self.unit,
            matrix=sparse.csr_array(sparse.diags_array(rows) @ p.matrix @ C),
            row_lower=p.row_lower * rows,
            row_upper=p.row_upper * rows,
            lower=p.lower / self.columns,
            upper=p.upper / self.columns,
        )

    def incumbent(self, gap: float) -> Incumbent[Floats]:
        """For a search of the scaled problem."""
        return Incumbent(gap, self.floor, self.unit)

    def solution(
        self, best: Incumbent[Floats], bound: float, method: str, statistics: dict[str, Any]
    ) -> MpecSolution:
        """The outcome of a search, in the original's terms."""
        if bound == np.inf:
            raise InfeasibleError("no point satisfies the constraints and the complementarity")
        point = best.point if best.found else None
        # An objective whose terms cancel is known no better than their rounding.
        constant, cost = abs(self.mpec.constant), np.abs(self.mpec.cost)
        terms = 0.0 if point is None else constant + cost @ np.abs(point)
        return MpecSolution(
            method=method,
            lower_bound=(bound - EPS * terms) * self.unit,
            point=None if point is None else point * self.columns,
            objective=best.objective * self.unit,
            floor=self.floor * self.unit,
            statistics=statistics,
        )


def _typical(values: Floats) -> float:
    """A power of two near the small end of the magnitudes, or one if there are none.

    Loose bounds and heavy penalties are common, and must not make the tolerances coarse.
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if len(sizes) == 0:
        return 1.0
    middle = np.quantile(sizes, 0.5, method="lower")
    least = max(sizes[sizes > _NOISE * middle].min(), _LEAST_TYPICAL * middle)
    return float(2.0 ** np.round(np.log2(least)))


def _equilibrate(matrix: Any) -> tuple[Floats, Floats]:
    """Powers of two for rows and columns that bring the entries' logarithms near zero.

    Least squares on the logarithms (Curtis and Reid) undoes any choice of units. Entries that
    remain tiny are noise, and get less weight in the second round.
    """
    entries = sparse.coo_array(matrix)
    entries.eliminate_zeros()
    height, width = entries.shape
    i, j = entries.row, entries.col
    logs, weights = np.log2(np.abs(entries.data)), np.ones(entries.nnz)
    rows, columns = np.zeros(height), np.zeros(width)
    for _ in range(2):
        row_weights = np.maximum(np.bincount(i, weights, height), TINY)
        column_weights = np.maximum(np.bincount(j, weights, width), TINY)
        for _ in range(50):
            rows = -np.bincount(i, weights * (logs + columns[j]), height) / row_weights
            columns = -np.bincount(j, weights * (logs + rows[i]), width) / column_weights
        weights = 1 / np.maximum(-(logs + rows[i] + columns[j]) / 3, 1.0) ** 3
    return np.exp2(rows.round()), np.exp2(columns.round())
