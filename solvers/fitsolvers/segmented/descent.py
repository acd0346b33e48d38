"""Good lines for the linear losses, without a proof."""

from collections.abc import Iterator

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.segmented.fixed import fit_at
from fitsolvers.segmented.problem import BestLine
from fitsolvers.segmented.squares import find_good_lines, search_squares
from fitsolvers.tolerances import SEARCH_TOL

_EXACT_POINTS = 150
_LEAST_RESIDUAL = 1e-100
"""Guards the division by the mean residual of an exact fit. It is beneath any data."""


def find_robust_lines(best: BestLine) -> Iterator[float]:
    """Start from least-squares lines, reweighted to resemble the loss, and descend from each."""
    sample, weights = best.sample, best.sample.w
    search = search_squares if len(sample.points) <= _EXACT_POINTS else find_good_lines
    for _ in range(5):
        squares = BestLine(sample.reweighted(weights), best.rules, Budget(SEARCH_TOL))
        squares.offer(fit_at(squares.sample, best.rules, best.point.starts[1:])[0])
        yield from (0.0 for _ in search(squares))
        own = BestLine(sample, best.rules, best.budget)
        _try(own, squares.point.starts[1:])
        for _ in _descend(own):
            best.offer(own.point)
            yield 0.0
        r = sample.residuals(best.point)
        typical = np.abs(r).mean() + _LEAST_RESIDUAL
        if sample.loss.is_additive:
            below, above = sample.loss.slopes
            weights = sample.w * np.where(r > 0, above, below) / (np.abs(r) / typical + 0.2)
        else:
            weights = weights * (sample.w * np.abs(r) / typical + 0.1) ** 2


def _descend(best: BestLine) -> Iterator[None]:
    """Move all breakpoints to where free lines would cross; then one at a time, by points."""
    sample, rules, n = best.sample, best.rules, len(best.sample.points)
    stride = max(n // (8 * best.segments), 1)
    for _ in range(200):
        yield
        moved, knots = False, best.point.starts[1:]
        if rules.continuous:
            starts, heights, slopes = fit_at(sample, rules._replace(continuous=False), knots)[0]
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
    best.budget.iterations += 1
    admitted = best.sample.admits(knots, best.rules)
    return admitted and best.offer(fit_at(best.sample, best.rules, knots)[0])
