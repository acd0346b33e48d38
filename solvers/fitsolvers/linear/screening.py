"""Solves a tall `Program` on the few rows whose side is in doubt (Portnoy and Koenker, 1997).

A fit to a sample tells the sign of most residuals, and so their multipliers. Those rows merge into
one, and a band of rows near the fit stays apart. Once no sign is wrong, the band's optimum is that
of all rows. A constraint that is far from binding has the multiplier zero, and so simply drops out.

`fitsolvers.linear.quantile` does the same for the simplex method. That one streams rows which it
never stores, and goes on from its last vertex. Here each band is solved afresh, so the bands
narrow quickly, and only the last ones are solved to the end.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fitsolvers.arrays import Floats, Mask
from fitsolvers.budget import Budget
from fitsolvers.dual_rows import DualRows
from fitsolvers.linear.faces import solve_by_guesses, within_bounds
from fitsolvers.linear.interior import first_guess, solve_interior
from fitsolvers.linear.program import Point, Program
from fitsolvers.linear.sampling import by_leverage, nearest
from fitsolvers.scales import WILD, typical_size

_TALL, _FEW = 40, 3000
"""Screening pays beyond this many rows to a column, and this many more."""
_SAMPLE_GAP, _BAND_GAP = 1e-3, 1e-5
"""Where to leave a sample's fit and that of its band: beneath the error that they have anyway."""
_FIRST_WIDTH, _LATER_WIDTH = 4.0, 12.0
"""In standard errors of a fit. The first band may miss some rows; a later one should not."""
_ROWS_PER_COLUMN = 6
"""The least in a band."""


def solve_program(program: Program, budget: Budget, start: Point | None = None) -> Point:
    """By the interior point method, on as few rows as will do. `start` is a nearby optimum."""
    n, p = program.data, program.matrix.width
    is_tall, is_quadratic = n > _TALL * p + _FEW, bool(program.rows.compliance[:n].any())
    is_minimax = not is_quadratic and bool(np.isinf(program.rows.high[:n]).all())
    size = _LATER_WIDTH * (n * p) ** 0.5 / 4
    if is_tall and not start and not is_minimax:
        start, size = _fit_sample(program, budget)
    if start and is_quadratic and (point := solve_by_guesses(program, start, budget)):
        return point
    beta = start.beta if start else first_guess(program, budget)
    if is_tall and not is_quadratic:
        return solve_in_bands(program, beta, size, budget)
    return solve_interior(program, beta, budget)


def _fit_sample(program: Program, budget: Budget) -> tuple[Point, float]:
    """A start, and the rows in a band that holds the optimum. The two cost about the same."""
    n, p = program.data, program.matrix.width
    low, high = program.rows.low[:n], program.rows.high[:n]
    quantile = high.sum() / (high - low).sum() if np.isfinite(high[0]) else 0.5
    spread = _FIRST_WIDTH * n * (p * quantile * (1 - quantile)) ** 0.5
    size = min(max(spread ** (2 / 3), 4 * p / min(quantile, 1 - quantile)), n / 4)
    lengths = program.matrix.lengths[:n] * (high - low if np.isfinite(high[0]) else 1.0)
    chosen, factors = by_leverage(lengths, np.random.default_rng(n).random(n), size)
    sample = program.take(chosen)
    factors = np.append(factors, np.ones(len(sample.target) - len(chosen)))
    sample = replace(sample, rows=sample.rows.scaled(factors))
    gap = _SAMPLE_GAP if program.is_linear else 0.0
    beta, dual, _ = solve_interior(sample, first_guess(sample, budget), budget, gap)
    return Point(beta, np.append(np.zeros(n), dual[len(chosen) :])), spread / size**0.5


def solve_in_bands(
    program: Program,
    beta: Floats,
    size: float,
    budget: Budget,
    visit: Callable[[Floats], object] | None = None,
) -> Point:
    """From a guess that may have the sign of about `size` rows wrong. Their loss must be linear.

    `visit` gets each later guess.
    """
    n, p = program.data, program.matrix.width
    low, high = program.rows.low[:n], program.rows.high[:n]
    kept, r = np.zeros(n, bool), program.residual(beta)[:n]
    is_rough = size > 4 * _ROWS_PER_COLUMN * p and bool(np.isfinite(high).any())
    while not budget.spent():
        size = max(size, _ROWS_PER_COLUMN * p)
        with np.errstate(divide="ignore", invalid="ignore"):
            distance = np.where(high == np.inf, -r, np.abs(r)) / program.matrix.lengths[:n]
        kept |= nearest(distance, size / n)
        if 2 * np.count_nonzero(kept) > n:
            return solve_interior(program, beta, budget)
        dual = np.where((r > 0) & (high < np.inf), high, low)
        band = _band(program, kept, dual, beta, r)
        point = solve_interior(band, beta, budget, _BAND_GAP if is_rough else 0.0)
        residual = program.residual(point.beta)
        rounding = program.rounding(point.beta)[:n]
        wrong = ~kept & (np.where(dual == high, -residual[:n], residual[:n]) > rounding)
        count, merged = np.count_nonzero(wrong), band.matrix.height - 1
        # The merged row's multiplier scales those of its rows, and should be one.
        merged_dual = np.where(kept, 0.0, dual)
        shortfall = (1 - point.dual[merged]) * float(merged_dual @ residual[:n])
        if is_rough or not point.exact:
            has_run_off = point.dual[merged] < 1 / 2 and merged_dual.any()
        else:
            has_run_off = shortfall > np.abs(merged_dual) @ rounding
        if not (count or is_rough or has_run_off):
            dual *= point.dual[merged]
            dual[kept] = point.dual[: band.data]
            others = np.delete(point.dual, merged)[band.data :]
            return point._replace(dual=np.append(dual, others))
        if has_run_off or (count > band.data / 2 and np.isfinite(high).any()):
            size *= 2
            continue
        beta, r = point.beta, residual[:n]
        program.record(budget, beta, residual)
        if visit:
            visit(beta)
        if is_rough:
            kept[:], is_rough = False, False
        kept |= wrong & (high < np.inf)
        size = min(size, _LATER_WIDTH * (p * (count + p / 4)) ** 0.5) if size < n / 2 else size
    return Point(within_bounds(program, beta), np.zeros(len(program.target)))


def _band(program: Program, kept: Mask, dual: Floats, beta: Floats, r: Floats) -> Program:
    """The kept rows, and last in the body one row for the others, with the loss max(Σ u r, 0).

    So the band has an optimum however narrow it is. Wild residuals count as less than they are,
    which only lets the fit run off sooner.
    """
    u = np.zeros(len(program.target))
    u[: program.data] = np.where(kept, 0.0, dual)
    merged = program.matrix.correlate_exactly(u)
    typical = typical_size(r, centred=False)
    loss = float(u[: program.data] @ r.clip(-WILD * typical, WILD * typical))
    target = np.array([max(loss, typical) + merged @ beta])
    return program.take(np.flatnonzero(kept)).with_rows(
        merged[None], target, DualRows.alike(1, 0, 1)
    )
