"""The Frisch–Newton interior point method (Portnoy and Koenker, 1997), for any `Program`.

It works on the dual. The slacks are u − low and high − u, and their multipliers m and p are the
negative and positive parts of a residual:

    u @ M = cost,    r = target − M β = κ u / 2 + p − m,    (u − low) m = (high − u) p = μ.

Each Newton step is a least-squares fit with the weights d = 1 / (κ / 2 + m / (u − low) +
p / (high − u)). A limit that is infinite has no pair.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, norm
from fitsolvers.dual_rows import DualRows
from fitsolvers.engines.interior import Direction, PredictorCorrector
from fitsolvers.jit import kernel
from fitsolvers.linalg.normal import Solve
from fitsolvers.linear.program import Program
from fitsolvers.scales import median, typical_size

_FIRMER = 1e3
"""In a linear program an equation outweighs all other rows by this: it gains as much each step."""
_FIRMEST = 1e9
"""No row outweighs the quadratic ones by more, or their part of the matrix would drown in its
rounding. This is a proximal term on u, which changes the steps and not their goal."""
_FIRMEST_AT_NEED = 1e15
"""Constraints across columns of very different sizes need multipliers that such a term lets grow
too slowly. It then shrinks, until the quadratic rows keep only a few bits."""
_HELD_BACK, _FIRMING = 0.1, 30
"""Where it leaves this share of a constraint's miss after a full step, it shrinks so many times."""
_LEAP = 100
"""Beside a lasso, a like term lets a multiplier grow about this many times in a step. Else one that
uses little of its range, as under a very light or heavy lasso, would drown the others' weights."""
_LAST_LEAP = 1e-5
"""Where a lasso can interpolate, that term stays above this share of a row's loss. Else the rows
of data would drown the weights that still have to choose among the columns."""
_FIRST_SHARE = 0.4
"""Of a row's loss, for μ; of all rows' multipliers, for a constraint's. Empirical, and flat."""
_PROXIMAL = 1e-2
"""Doubling β costs this share of μ, so the term fades with the barrier."""
_WIDE_RESIDUAL = 0.1
"""With about as many columns as rows a start interpolates, and says nothing of the residuals."""
_EXCURSION = 100
"""The residuals are updated, and so keep the rounding of a β that was this many times larger."""
_INSIDE = 0.9
"""How far towards its limit the multiplier of a quadratic row may start."""
_TO_BOUNDARY = 0.9995
"""Nearer than for other families: no row of a fit has a reason to stay off its limit."""


class _Rows(NamedTuple):
    """The iterate. `slacks` and `parts` have a row for the low limits, and one for the high."""

    u: Floats
    r: Floats
    slacks: Floats
    parts: Floats
    d: Floats


class FrischNewton(PredictorCorrector[Floats]):
    """Starts on the central path of the given coefficients, but for the dual's equations.

    Attributes
    ----------
    typical : float
        The size of a residual at the start.
    firming : float
        The factor by which the proximal term on u has had to shrink.
    """

    def __init__(
        self, program: Program, beta: Floats, spent: Callable[[], bool], wild: float
    ) -> None:
        self.program, self.spent = program, spent
        self.beta, self.wild = _on_firm_corners(program, beta), wild
        self.is_quadratic = not program.is_linear
        low, high, _ = program.rows
        n, r = len(low), program.residual(self.beta)
        self._pairs = int(np.isfinite(low).sum() + np.isfinite(high).sum())
        self._equations = np.flatnonzero(program.equations)
        missed = np.where(r > 0, high == np.inf, low == -np.inf) & (program.rows.compliance == 0)
        self.typical = max(
            _mean_size(r[: program.data], wild), np.abs(r[missed]).mean() if missed.any() else 0.0
        )
        if 2 * len(beta) > program.data:
            self.typical = max(self.typical, _WIDE_RESIDUAL)
        self.rows = _Rows(np.empty(n), r, np.ones((2, n)), np.zeros((2, n)), np.empty(n))
        with np.errstate(divide="ignore"):
            _centre(program.rows, self.rows, *self._first_sizes())
        self._softness = 1 / (_FIRMEST * program.curvature) if self.is_quadratic else 0.0
        self.firming = 1.0
        self._constraints = np.flatnonzero((high - low == np.inf) & (program.rows.compliance == 0))
        self._solve: Solve | None = None
        self._furthest = 0.0
        self._least_range = _least_range(program)
        interpolates = program.matrix.width >= program.data and self._least_range < np.inf
        self._least_proximal = _LAST_LEAP * self.typical * self._least_range if interpolates else 0
        self._changes = np.empty((2, 2, n))
        self._weighted = self._fitted = np.empty(n)

    @property
    def pairs(self) -> int:
        return self._pairs

    @property
    def to_boundary(self) -> float:
        return _TO_BOUNDARY

    @property
    def complementarity(self) -> float:
        """The duality gap, once the equations hold."""
        return float(np.vdot(self.rows.slacks, self.rows.parts))

    def factor(self) -> Solve:
        """The solver of the normal equations at this iterate, whose weights are ``rows.d``."""
        if self._solve is None:
            d = self.rows.d
            mu = self.complementarity / max(self.pairs, 1)
            proximal = max(mu / _LEAP**2, self._least_proximal)
            _weigh(self.program.rows, self.rows, self._softness, proximal, self._least_range)
            if len(self._equations) and not self._softness:
                d[self._equations] = 0.0
                d[self._equations] = _FIRMER * (d.sum() or 1.0)
            self._solve = self.program.matrix.factor(d, self.spent, shift=self._shift())
        return self._solve

    def _shift(self) -> float:
        """A proximal term. Without it, β runs off wherever the optimal set is unbounded."""
        return _PROXIMAL * self.complementarity / max(self.pairs, 1) / (1 + norm(self.beta) ** 2)

    def _first_sizes(self) -> tuple[float, Floats]:
        """μ, and a guess at the size of each multiplier. A constraint may hold many rows."""
        (low, high, compliance), data = self.program.rows, self.program.data
        sizes = np.minimum((high - low) / 2, 2 * self.typical / compliance)
        one_sided = np.isinf(sizes)
        sizes[one_sided] = max(1.0, self.program.cost.max(initial=0) / data)
        sizes[data:][one_sided[data:]] = _FIRST_SHARE * data * median(sizes[:data])
        paired = np.isfinite(low) | np.isfinite(high)
        products = (sizes * np.abs(self.rows.r))[paired]
        mu = max(
            _mean_size(products, self.wild) if products.any() else 0.0,
            self.typical * median(sizes[:data]),
        )
        return _FIRST_SHARE * mu, sizes

    def _iterate(self) -> tuple[Floats, Floats]:
        return self.rows.slacks.ravel(), self.rows.parts.ravel()

    def _newton(self, s: Floats, multipliers: Floats) -> Callable[[Floats], Direction[Floats]]:
        program, solve, (ds, dm) = self.program, self.factor(), self._changes

        def direction(c: Floats) -> Direction[Floats]:
            aims = c.reshape(2, -1)
            _right_side(program.rows, self.rows, aims, self._weighted)
            step = solve(program.matrix.correlate(self._weighted) - program.cost)
            self._fitted = program.matrix.times(step)
            _expand(program.rows, self.rows, aims, self._fitted, ds, dm)
            return Direction(step, ds.ravel(), dm.ravel())

        return direction

    def _move(self, direction: Direction[Floats], primal: float, dual: float) -> None:
        if primal > 0 and dual > 0:
            self.beta += dual * direction.step
            ds, dm = self._changes
            before = self.rows.u[self._constraints] if self._softness else None
            _advance(self.program.rows, self.rows, self._fitted, ds, dm, primal, dual)
            if before is not None and self._is_held_back(before, primal):
                self.firming = min(self.firming * _FIRMING, _FIRMEST_AT_NEED / _FIRMEST)
                self._softness = 1 / (_FIRMEST * self.firming * self.program.curvature)
            self._solve = None
            self._furthest = max(self._furthest, size := norm(self.beta) + 1)
            if self._furthest > _EXCURSION * size:
                self.rows.r[:], self._furthest = self.program.residual(self.beta), size

    def _is_held_back(self, before: Floats, share: float) -> bool:
        """Whether a constraint is still missed for the proximal term: by softness · Δu."""
        rows, (low, high, _) = self._constraints, self.program.rows
        r, left = self.rows.r[rows], self._softness * np.abs(self.rows.u[rows] - before) / share
        held = np.where(r > 0, high[rows], -low[rows]) == np.inf
        held &= left > _HELD_BACK * np.abs(r)
        return bool(held.any() and (np.abs(r) > self.program.rounding(self.beta)[rows])[held].any())


def _on_firm_corners(program: Program, beta: Floats) -> Floats:
    """β on the corner of each lasso that outweighs all the data, as it is on the central path."""
    (low, high, compliance), data = program.rows, slice(program.data)
    reach = np.where(high - low < np.inf, (high - low) / 2, 1.0)
    total = max(reach[data].sum(), program.cost.max(initial=0))
    is_firm = ((compliance == 0) & (reach > _FIRST_SHARE * total))[program.matrix.height :]
    beta = beta.copy()
    beta[program.matrix.units[is_firm]] = program.target[program.matrix.height :][is_firm]
    return beta


def _least_range(program: Program) -> float:
    """The scale of the multipliers: a light lasso's if the fit can interpolate, else the data's."""
    ranges = (program.rows.high - program.rows.low)[program.matrix.height :]
    lassos = ranges[ranges < np.inf]
    if not len(lassos):
        return np.inf
    return min(median(lassos), 1.0) if program.matrix.width >= program.data else 1.0


def _mean_size(values: Floats, wild: float) -> float:
    """The mean of |values|, each at most `wild` typical ones; one if all are zero."""
    typical = typical_size(values, centred=False)
    return float(np.abs(values).clip(max=wild * typical).mean()) or typical


@kernel
def _centre(limits: DualRows, rows: _Rows, mu: float, sizes: Floats) -> None:
    """Between two limits, u maximises u r + μ log(u − low) + μ log(high − u).

    For a range of width W and t = |r| W / 2μ, the nearer slack is then W / (1 + t + √(1 + t²)).
    A quadratic row starts near its own optimum, and one with a single limit its size from that.
    """
    for i in range(len(rows.u)):
        low, high, r = limits.low[i], limits.high[i], rows.r[i]
        width = high - low
        if limits.compliance[i] > 0:
            u = min(max(2 * r / limits.compliance[i], _INSIDE * low), _INSIDE * high)
            below, above = u - low, high - u
        elif width < np.inf:
            t = abs(r) * width / (2 * mu)
            near = width / (1 + t + np.hypot(1.0, t))
            u = high - near if r > 0 else low + near
            below, above = (width - near, near) if r > 0 else (near, width - near)
        else:
            u = low + sizes[i] if low > -np.inf else high - sizes[i] if high < np.inf else 0.0
            below, above = u - low, high - u
        rows.u[i] = u
        excess = r - limits.compliance[i] * u / 2
        for side, slack in enumerate((below, above)):
            if slack < np.inf:
                rows.slacks[side, i] = slack
                rows.parts[side, i] = max(mu / slack, excess if side else -excess)


@kernel
def _weigh(limits: DualRows, rows: _Rows, softness: float, mu: float, least: float) -> None:
    """d = 1 / (κ / 2 + m / (u − low) + p / (high − u) + softness + μ / (u² + least²))."""
    (m, p), (below, above) = (rows.parts[0], rows.parts[1]), (rows.slacks[0], rows.slacks[1])
    for i in range(len(m)):
        proximal = softness + mu / (rows.u[i] ** 2 + least**2)
        rows.d[i] = 1 / (limits.compliance[i] / 2 + m[i] / below[i] + p[i] / above[i] + proximal)


@kernel
def _right_side(limits: DualRows, rows: _Rows, aims: Floats, out: Floats) -> None:
    """u + d q, with q = r − κ u / 2 + c_low − c_high for the aims c. Then Δu = d (q − M Δβ)."""
    for i in range(len(out)):
        q = rows.r[i] - limits.compliance[i] * rows.u[i] / 2
        q += aims[0, i] if limits.low[i] > -np.inf else 0.0
        q -= aims[1, i] if limits.high[i] < np.inf else 0.0
        out[i] = rows.u[i] + rows.d[i] * q


@kernel
def _expand(
    limits: DualRows, rows: _Rows, aims: Floats, fitted: Floats, ds: Floats, dm: Floats
) -> None:
    """The slacks change by ±Δu, and each part λ by c − λ − (λ / s) Δs. Absent ones stay."""
    for i in range(len(fitted)):
        has_low, has_high = limits.low[i] > -np.inf, limits.high[i] < np.inf
        c_low, c_high = aims[0, i] if has_low else 0.0, aims[1, i] if has_high else 0.0
        q = rows.r[i] - limits.compliance[i] * rows.u[i] / 2 + c_low - c_high
        du = rows.d[i] * (q - fitted[i])
        ds[0, i], ds[1, i] = du if has_low else 0.0, -du if has_high else 0.0
        dm[0, i] = c_low - rows.parts[0, i] * (1 + du / rows.slacks[0, i])
        dm[1, i] = c_high - rows.parts[1, i] * (1 - du / rows.slacks[1, i])


@kernel
def _advance(
    limits: DualRows,
    rows: _Rows,
    fitted: Floats,
    ds: Floats,
    dm: Floats,
    primal: float,
    dual: float,
) -> None:
    """u and the slacks take the share `primal` of their step; r and its parts the share `dual`."""
    for i in range(len(fitted)):
        q = rows.r[i] - limits.compliance[i] * rows.u[i] / 2
        free = rows.d[i] * (q - fitted[i])  # the step of a row without limits
        du = ds[0, i] if limits.low[i] > -np.inf else -ds[1, i] if limits.high[i] < np.inf else free
        rows.u[i] += primal * du
        rows.r[i] -= dual * fitted[i]
        for side in range(2):
            rows.slacks[side, i] += primal * ds[side, i]
            rows.parts[side, i] += dual * dm[side, i]
