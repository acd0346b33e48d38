"""Exact L1 and quantile fits of any height, after Portnoy and Koenker (1997).

A fit to a sample tells the sign of most residuals. The rows that are surely above the fit merge
into one, as do those below; by convexity that can only lower the loss, and changes nothing while
their signs hold. So the optimum of the small problem is the optimum of all, once no sign is wrong.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from fitsolvers.arrays import EPS, Floats, norm
from fitsolvers.budget import Budget
from fitsolvers.jit import kernel
from fitsolvers.linalg.design import Design
from fitsolvers.linear.certificate import LinearSolution, certify
from fitsolvers.linear.sampling import by_leverage, nearest
from fitsolvers.linear.simplex import Slopes, Vertex, minimise_pinball
from fitsolvers.linear.system import LinearSystem

_SAMPLE_SHARE = 1 / 16
_BAND_WIDTH = 2.5
"""In standard errors of the sample's fit; the few rows that it misses are repaired."""
_REFINEMENTS = 4
_IN_BAND = 2
"""The group of the rows that are not merged; 0 and 1 are those below and above the fit."""
_SHAKE = 1e5 * EPS
"""Relative to a typical target: well above a residual's rounding, and well below the gap."""
_LEAST_SIZE = 1e-100
"""Stands in for a typical target that underflowed. Any size whose square is a float would do."""


def solve_quantile(system: LinearSystem, budget: Budget) -> LinearSolution:
    """Find an optimal vertex by the simplex method. Iterations are pivots."""
    return refine(system, budget, partial(_solve, system, slopes=system.loss.slopes, budget=budget))


def refine(
    system: LinearSystem,
    budget: Budget,
    fit: Callable[[Floats], Vertex],
    method: str = "simplex",
    start: Floats | None = None,
) -> LinearSolution:
    """Fit the target, and then the residual: that recovers digits where the noise is tiny."""
    beta, r = np.zeros(system.whitener.shape[1]), system.target
    if start is not None:
        beta, r = start.copy(), system.residual(start)
    below, above = slopes = system.loss.slopes
    for _ in range(_REFINEMENTS):
        vertex = fit(r)
        beta += vertex.z.dot(system.whitener)
        r = system.residual(beta)
        rounding = 2 * len(r) * system.rounding(beta) * min(slopes)
        if budget.stopped_by or _disagreement(r, vertex.dual, below, above) <= rounding:
            break
    return certify(system, beta, vertex.dual, method, residual=r)


@kernel
def _disagreement(r: Floats, dual: Floats, below: float, above: float) -> float:
    """Σ max((above − dualᵢ) rᵢ, (−below − dualᵢ) rᵢ), which is the loss less ``dual @ r``.

    It is summed row by row so that a wild outlier does not blur it.
    """
    total = 0.0
    for i in range(len(r)):
        total += max((above - dual[i]) * r[i], (-below - dual[i]) * r[i])
    return total


def _solve(
    rows: Design, target: Floats, slopes: Slopes, budget: Budget, lengths: Floats | None = None
) -> Vertex:
    n, k = len(target), rows.rank
    if not target.any():
        return Vertex(np.zeros(k), np.zeros(n), np.empty(0, np.int64))
    if k == 0 or n <= 1000 + 200 * k:
        return minimise_pinball(rows.white_rows(), target, slopes, budget)
    rng = np.random.default_rng(n)
    lengths = rows.white_row_lengths() if lengths is None else lengths
    draws = rng.random(n)
    shaken = _shake(target, lengths, draws)
    z = _solve_sample(rows, shaken, lengths, draws, slopes, budget)
    r = rows.subtract(shaken, z @ rows.whitener)
    del shaken
    quantile, sampled = slopes[1] / sum(slopes), n * _SAMPLE_SHARE
    share = 2 * _BAND_WIDTH * (k * quantile * (1 - quantile) / sampled) ** 0.5 + 2 * k / sampled
    with np.errstate(divide="ignore", invalid="ignore"):
        distance = np.divide(np.abs(r, out=draws), lengths, out=lengths)
    del draws
    vertex = _solve_band(rows, r, distance, share, slopes, budget)
    return _unshaken(rows, target, vertex._replace(z=z + vertex.z), budget)


def solve_near(
    rows: Design, r: Floats, lengths: Floats, share: float, slopes: Slopes, budget: Budget
) -> Vertex:
    """Fit the residual of a guess that has the sign of about that share of the rows wrong."""
    if not r.any() or not rows.rank or share > 1 / 2:
        return _solve(rows, r, slopes, budget)
    shaken = _shake(r, lengths, np.random.default_rng(len(r)).random(len(r)))
    with np.errstate(divide="ignore", invalid="ignore"):
        distance = np.abs(shaken) / lengths
    return _unshaken(rows, r, _solve_band(rows, shaken, distance, share, slopes, budget), budget)


def _unshaken(rows: Design, target: Floats, vertex: Vertex, budget: Budget) -> Vertex:
    """The fit of the true target through the same basis."""
    if len(vertex.basis) < rows.rank or budget.stopped_by:
        return vertex
    basis = rows.white_rows(vertex.basis).T
    sizes = np.abs(basis).max(axis=1)
    return vertex._replace(z=np.linalg.solve(basis / sizes[:, None], target[vertex.basis] / sizes))


def _shake(target: Floats, lengths: Floats, draws: Floats) -> Floats:
    """Perturb the target a little above rounding, so that rows tied with the fit have a side."""
    stride = max(1, len(target) // 1000)
    few, few_lengths = np.abs(target[::stride]), lengths[::stride]
    useful = (few > 0) & (few_lengths > 0)
    typical = np.median(few[useful] / few_lengths[useful]) if useful.any() else norm(target)
    shaken = draws[::-1] - 0.5  # reversed, so as not to depend on whether the row is sampled
    shaken *= lengths
    shaken *= _SHAKE * (typical or _LEAST_SIZE)
    shaken += target
    return shaken


def _solve_sample(
    rows: Design, target: Floats, lengths: Floats, draws: Floats, slopes: Slopes, budget: Budget
) -> Floats:
    """Fit a sample drawn in proportion to length, which keeps the rows of high leverage."""
    chosen, factors = by_leverage(lengths, draws, len(target) * _SAMPLE_SHARE)
    lengths = lengths[chosen]
    factors *= _SAMPLE_SHARE**0.5
    sample = rows.sample(chosen, factors)
    return _solve(sample, target[chosen] * factors, slopes, budget, lengths * factors).z


def _solve_band(
    rows: Design, r: Floats, distance: Floats, share: float, slopes: Slopes, budget: Budget
) -> Vertex:
    """Fit the residual r of a good guess, keeping apart only a band of rows near the guess.

    `distance` is each row's residual over its length. The array r is reused for the result.
    """
    above = r > 0
    groups = above.astype(np.uint8)
    kept = np.flatnonzero(nearest(distance, share))
    groups[kept] = _IN_BAND
    merged, merged_target = rows.group_sums(groups, 3, r)
    columns, z = rows.white_rows(kept), np.zeros(rows.rank)
    while True:
        reduced = np.hstack([columns, merged[:, :_IN_BAND]])
        target = np.append(r[kept], merged_target[:_IN_BAND]) - z @ reduced
        vertex = minimise_pinball(reduced, target, slopes, budget)
        moved = z + vertex.z
        if budget.stopped_by:
            break
        # No row moves further than its length times the fit's move, so only near ones can cross.
        near = np.flatnonzero(distance <= norm(moved))
        near = near[groups[near] != _IN_BAND]
        now_above = rows.sample(near).subtract(r[near], moved @ rows.whitener) > 0
        wrong = near[now_above != above[near]]
        if len(wrong) == 0:
            break
        if len(wrong) > len(kept) // 4 and share < 1:
            # The band was too narrow to hold the fit, which ran off: widen it, and start again.
            share *= 2
            wrong = np.flatnonzero(nearest(distance, share) & (groups != _IN_BAND))
        else:
            z = moved
        freed, freed_target = rows.sample(wrong).group_sums(groups[wrong], 3, r[wrong])
        merged, merged_target = merged - freed, merged_target - freed_target
        groups[wrong] = _IN_BAND
        kept, columns = np.append(kept, wrong), np.hstack([columns, rows.white_rows(wrong)])
    low, high = vertex.dual[-2:]
    dual = np.array([low, high, 0.0]).take(groups, out=r, mode="clip")
    dual[kept] = vertex.dual[:-2]
    return Vertex(moved, dual, kept[vertex.basis[vertex.basis < len(kept)]])
