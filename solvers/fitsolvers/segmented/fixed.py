"""The best line for given breakpoints, which is a convex problem."""

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.linalg.runs import runs_between
from fitsolvers.linear.bounded import fit_within_bounds
from fitsolvers.segmented.problem import Line, Rules, Sample
from fitsolvers.tolerances import TINY


def fit_at(sample: Sample, rules: Rules, knots: Floats) -> tuple[Line, float]:
    """The line, and a lower bound on the loss of any with those breakpoints."""
    starts = np.append(sample.points[0], knots)
    edges = sample.edges(starts)
    if not rules.continuous:
        parts = zip(edges[:-1], edges[1:], starts, rules.limits, strict=True)
        heights, slopes, bounds = np.transpose([fit_segment(sample, *part) for part in parts])
        bound = sample.loss.combined(bounds)
        return Line(starts, heights, slopes), bound + sample.within
    A, b, rest = design(sample, starts, edges)
    limits = np.vstack([(-np.inf, np.inf), rules.limits])
    coef, bound = fit_within_bounds(A, b, sample.loss, limits)
    heights = coef[0] + np.append(0.0, np.cumsum(coef[1:-1] * np.diff(starts)))
    line = Line(starts, heights, coef[1:])
    return _reseated(sample, line) if sample.wild else line, bound + rest + sample.within


def _reseated(sample: Sample, line: Line) -> Line:
    """Past a huge y the summed heights carry its rounding. Within that, each follows its rows."""
    rounding = 2 * EPS * np.maximum.accumulate(np.abs(line.heights))
    parts = np.split(sample.residuals(line), sample.edges(line.starts)[1:-1])
    misses = np.array([part[np.abs(part).argmin()] if len(part) else 0.0 for part in parts])
    return line._replace(heights=line.heights + misses * (np.abs(misses) <= rounding))


def fit_segment(
    sample: Sample, first: int, end: int, start: float, limits: Floats
) -> tuple[float, float, float]:
    """The best line for some rows: its height at `start`, its slope, and a bound on its loss."""
    if first >= end:
        return 0.0, float(np.clip(0, *limits)), 0.0
    A, b, rest = design(sample, sample.x[first : first + 1], np.array([first, end]))
    coef, bound = fit_within_bounds(A, b, sample.loss, np.array([(-np.inf, np.inf), limits]))
    return coef[0] + coef[1] * (start - sample.x[first]), coef[1], bound + rest


def design(sample: Sample, starts: Floats, edges: Indices) -> tuple[Floats, Floats, float]:
    """Weighted columns for the first height and each slope, the target, and the loss left out.

    For least squares two rows stand for each segment's.
    """
    rows, count = slice(edges[0], edges[-1]), len(starts)
    if sample.loss.is_quadratic:
        weight, x, y, spread, slope, cost = runs_between(sample.x, sample.y, sample.w, edges).T
        reach = np.outer(np.sqrt(spread / np.maximum(weight, TINY)), [-1, 1])
        x, y = (x[:, None] + reach).ravel(), (y[:, None] + slope[:, None] * reach).ravel()
        w, rest = weight.repeat(2) / 2, cost.sum()
        segment = np.arange(count).repeat(2)
    else:
        x, y, w = sample.x[rows], sample.y[rows], sample.w[rows]
        segment, rest = np.arange(count).repeat(np.diff(edges)), 0.0
    passed = np.tril(np.tile(np.r_[1.0, np.diff(starts), 0.0], (count, 1)))
    A, scale = passed[segment], sample.loss.row_scale(w)
    A[np.arange(len(x)), segment + 1] = x - starts[segment]
    A *= scale[:, None]
    return A, y * scale, rest
