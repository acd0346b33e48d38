"""Good lines for the linear losses and for covariates, without a proof."""

from collections.abc import Iterator

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.segmented.fixed import fit_at
from fitsolvers.segmented.problem import BestLine, Rules
from fitsolvers.segmented.squares import find_good_lines, search_squares
from fitsolvers.tolerances import SEARCH_TOL

_EXACT_POINTS = 150
_LEAST_RESIDUAL = 1e-100
"""Guards the division by the mean residual of an exact fit. It is beneath any data."""


def find_robust_lines(best: BestLine, rounds: int) -> Iterator[float]:
    """Start from least-squares lines, reweighted to resemble the loss, and descend from each.

    They are fitted to what the covariates of the best line so far leave.
    """
    sample, weights = best.sample, best.sample.w
    search = search_squares if len(sample.points) <= _EXACT_POINTS else find_good_lines
    coef = _first_coef(best)
    for _ in range(rounds):
        squares = BestLine(sample.reweighted(weights, coef), best.rules, Budget(SEARCH_TOL))
        squares.offer(fit_at(squares.sample, best.rules, best.point.starts[1:])[0])
        yield from (0.0 for _ in search(squares))
        own, earlier = BestLine(sample, best.rules, best.budget), best.objective
        _try(own, squares.point.starts[1:])
        for _ in _descend(own):
            best.offer(own.point)
            best.budget.iterations += 1
            yield 0.0
        r, coef = sample.residuals(best.point), best.point.coef
        typical = np.abs(r).mean() + _LEAST_RESIDUAL
        if sample.loss.is_quadratic:
            if own.objective >= earlier:
                return
            continue
        if sample.loss.is_additive:
            below, above = sample.loss.slopes
            weights = sample.w * np.where(r > 0, above, below) / (np.abs(r) / typical + 0.2)
        else:
            weights = weights * (sample.w * np.abs(r) / typical + 0.1) ** 2


def _first_coef(best: BestLine) -> Floats:
    """The covariates' coefficients beside a free line of many segments, which any breaks suit."""
    sample, count = best.sample, 4 * best.segments
    if not sample.has_covariates or len(sample.points) < 4 * count + sample.Z.shape[1]:
        return best.point.coef
    knots = sample.points[len(sample.points) * np.arange(1, count) // count]
    return fit_at(sample, Rules(np.full((count, 2), [-np.inf, np.inf]), True, 0), knots)[0].coef


def _descend(best: BestLine) -> Iterator[None]:
    """Move all breakpoints to where free lines would cross; then one at a time, by points."""
    sample, rules, n = best.sample, best.rules, len(best.sample.points)
    stride = max(n // (8 * best.segments), 1)
    for _ in range(200):
        yield
        moved, knots = False, best.point.starts[1:]
        if rules.continuous:
            starts, heights, slopes, _ = fit_at(sample, rules._replace(continuous=False), knots)[0]
            jumps, turns = np.diff(heights) - slopes[:-1] * np.diff(starts), np.diff(slopes)
            step = np.divide(-jumps, turns, out=np.zeros(len(knots)), where=turns != 0)
            moved = any(_try(best, knots + step / 3**i) for i in range(4))
        for j in range(0 if moved else len(knots)):
            for shift in (-stride, stride - rules.continuous):
                knots = best.point.starts[1:].copy()
                on_point = shift >= 0 and rules.continuous
                cut = sample.points.searchsorted(knots[j], "right" if on_point else "left") + shift
                if 0 < cut < n:
                    knots[j] = sample.points[cut] if rules.continuous else sample.between(cut)
                    moved |= _try(best, knots)
                yield
        if not moved and stride <= max(n // 5000, 1):
            return
        stride = stride if moved else max(stride // 3, 1)


def _try(best: BestLine, knots: Floats) -> bool:
    knots = best.sample.snapped(knots) if best.rules.continuous else knots
    admitted = best.sample.admits(knots, best.rules)
    return admitted and best.offer(fit_at(best.sample, best.rules, knots)[0])
