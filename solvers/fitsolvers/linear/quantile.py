"""Exact L1 and quantile fits of any height, after Portnoy and Koenker (1997).

A fit to a sample tells the sign of most residuals. The rows that are surely above the fit merge
into one, as do those below; by convexity that can only lower the loss, and changes nothing while
their signs hold. So the optimum of the small problem is the optimum of all, once no sign is wrong.
"""

import numpy as np

from fitsolvers.arrays import EPS, Floats, Mask, norm
from fitsolvers.budget import Budget
from fitsolvers.linear.certificate import LinearSolution, certify
from fitsolvers.linear.simplex import Vertex, minimise_pinball
from fitsolvers.linear.system import LinearSystem
from fitsolvers.losses import Pinball

_SAMPLE_SHARE = 1 / 8
_BAND_WIDTH = 2.5
"""In standard errors of the sample's fit; the few rows that it misses are repaired."""
_REFINEMENTS = 4


class _Sample:
    """Rows held in memory, behind the part of `LinearSystem`'s interface that is used here."""

    def __init__(self, columns: Floats) -> None:
        self.columns = columns
        self.rank = len(columns)
        self.whitener = np.eye(self.rank)

    def residual(self, beta: Floats, target: Floats) -> Floats:
        return target - beta @ self.columns

    def correlate(self, u: Floats) -> Floats:
        return self.columns @ u

    def white_rows(self, indices: np.ndarray | None = None, spare: int = 0) -> Floats:
        if indices is None:
            return self.columns
        return self.columns.take(np.concatenate([indices, np.zeros(spare, np.int64)]), axis=1)

    def white_row_lengths(self) -> Floats:
        return np.sqrt(np.einsum("ji,ji->i", self.columns, self.columns))


Rows = LinearSystem | _Sample


def solve_quantile(system: LinearSystem, budget: Budget) -> LinearSolution:
    """Find an optimal vertex. Iterations are pivots."""
    loss = system.loss
    assert isinstance(loss, Pinball)
    beta, r = np.zeros(system.whitener.shape[1]), system.target
    # Fitting the residual again recovers digits when the noise is tiny beside the signal.
    for _ in range(_REFINEMENTS):
        vertex = _solve(system, r, loss.prices, budget)
        beta = beta + vertex.z @ system.whitener
        r = system.residual(beta)
        if budget.stopped_by or _signs_agree(system, beta, r, vertex, loss.prices):
            break
    dual = np.clip(vertex.dual, -loss.prices[0], loss.prices[1], out=vertex.dual)
    return certify(system, beta, dual, "simplex", residual=r)


def _signs_agree(
    system: LinearSystem, beta: Floats, r: Floats, vertex: Vertex, prices: tuple[float, float]
) -> bool:
    """Whether each residual is zero or has the sign that its dual value assumes, up to rounding."""
    products = vertex.dual * r
    products[vertex.basis] = 0.0
    wrong = np.abs(r[products < 0]).sum() + np.abs(r[vertex.basis]).sum()
    return bool(wrong <= 2 * len(r) * system.rounding(beta) * min(prices) / max(prices))


def _solve(rows: Rows, target: Floats, prices: tuple[float, float], budget: Budget) -> Vertex:
    n, k = len(target), rows.rank
    if k == 0 or n <= 1000 + 200 * k:
        return minimise_pinball(rows.white_rows(), target, prices, budget)
    rng = np.random.default_rng(n)
    lengths = rows.white_row_lengths()
    shaken = _shake(target, lengths, rng)
    z = _solve_sample(rows, shaken, lengths, prices, budget, rng)
    r = rows.residual(z @ rows.whitener, shaken)
    del shaken
    quantile, sampled = prices[1] / sum(prices), n * _SAMPLE_SHARE
    share = 2 * _BAND_WIDTH * (k * quantile * (1 - quantile) / sampled) ** 0.5 + 2 * k / sampled
    with np.errstate(divide="ignore", invalid="ignore"):
        distance = np.divide(np.abs(r), lengths, out=lengths)
    vertex = _solve_band(rows, r, distance, share, prices, budget)
    z = z + vertex.z
    if len(vertex.basis) == k:
        basis = rows.white_rows(vertex.basis).T
        z += np.linalg.solve(basis, target[vertex.basis] - basis @ z)
    return vertex._replace(z=z)


def _shake(target: Floats, lengths: Floats, rng: np.random.Generator) -> Floats:
    """Perturb the target a little above rounding, so that rows tied with the fit have a side."""
    stride = max(1, len(target) // 1000)
    few, few_lengths = np.abs(target[::stride]), lengths[::stride]
    useful = (few > 0) & (few_lengths > 0)
    typical = np.median(few[useful] / few_lengths[useful]) if useful.any() else norm(target)
    shaken = rng.random(len(target))
    shaken -= 0.5
    shaken *= lengths
    shaken *= 1e5 * EPS * (typical or 1e-100)
    shaken += target
    return shaken


def _solve_sample(
    rows: Rows,
    target: Floats,
    lengths: Floats,
    prices: tuple[float, float],
    budget: Budget,
    rng: np.random.Generator,
) -> Floats:
    """Fit a sample drawn in proportion to length, which keeps the rows of high leverage."""
    certain = lengths.sum() / (len(target) * _SAMPLE_SHARE)
    draws = rng.random(len(target))
    draws *= certain
    chosen = np.flatnonzero(draws < lengths)
    del draws
    factor = np.maximum(certain / lengths[chosen], 1.0) * _SAMPLE_SHARE**0.5
    columns = rows.white_rows(chosen)
    columns *= factor
    return _solve(_Sample(columns), target[chosen] * factor, prices, budget).z


def _solve_band(
    rows: Rows,
    r: Floats,
    distance: Floats,
    share: float,
    prices: tuple[float, float],
    budget: Budget,
) -> Vertex:
    """Fit the residual r of a good guess, keeping apart only a band of rows near the guess."""
    high = r > 0
    band = _nearest(distance, share)
    z, current = np.zeros(rows.rank), r
    while True:
        kept = np.flatnonzero(band)
        columns = rows.white_rows(kept, spare=2)
        target = np.append(current[kept], [0.0, 0.0])
        for place, side in ((-2, high), (-1, ~high)):
            merged = (side & ~band).astype(np.float64)
            columns[:, place] = rows.whitener @ rows.correlate(merged)
            target[place] = merged @ current
        del merged, current
        vertex = minimise_pinball(columns, target, prices, budget)
        current = rows.residual((z + vertex.z) @ rows.whitener, r)
        wrong = np.where(high, current < 0, current > 0) & ~band
        misses = np.count_nonzero(wrong)
        if misses > len(kept) // 4 and share < 1 and not budget.stopped_by:
            # The band was too narrow to hold the fit, which ran off: start again from the guess.
            share *= 2
            band |= _nearest(distance, share)
            current = rows.residual(z @ rows.whitener, r)
            continue
        z += vertex.z
        if misses == 0 or budget.stopped_by:
            break
        band |= wrong
    dual = np.where(high, vertex.dual[-2], vertex.dual[-1])
    dual[kept] = vertex.dual[:-2]
    return Vertex(z, dual, kept[vertex.basis[vertex.basis < len(kept)]])


def _nearest(distance: Floats, share: float) -> Mask:
    """Roughly that share of the rows, nearest first. Rows of zero length are infinitely far."""
    if share >= 1:
        return np.isfinite(distance)
    few = distance[np.random.default_rng(0).integers(len(distance), size=min(len(distance), 20000))]
    few = np.append(few[np.isfinite(few)], 0.0)
    rank = min(int(share * len(few)) + 1, len(few) - 1)
    return distance <= np.partition(few, rank)[rank]
