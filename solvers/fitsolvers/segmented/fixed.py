"""The best line for given breakpoints, which is a convex problem."""

from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.linalg.runs import runs_between
from fitsolvers.linear.equations import fit_with_equations
from fitsolvers.segmented.problem import Line, Rules, Sample
from fitsolvers.tolerances import TINY

_GRACE = 0.3
"""Seconds that a fit may run past the time limit, so that only a large one is cut short."""


class _System(NamedTuple):
    """The loss of b − A c, plus `rest`, under C c = d. The covariates are the last columns."""

    A: Floats
    b: Floats
    C: Floats
    d: Floats
    rest: float


def fit_at(sample: Sample, rules: Rules, knots: Floats) -> tuple[Line, float]:
    """The line, and a lower bound on the loss of any with those breakpoints."""
    starts = np.append(sample.points[0], knots)
    cuts = np.append(np.searchsorted(sample.points, starts), len(sample.points))
    if not rules.continuous:
        line, bound = fit_apart(sample, np.column_stack([cuts[:-1], cuts[1:]]), rules.limits)
        heights = line.heights + line.slopes * (starts - line.starts)
        return line._replace(starts=starts, heights=heights), bound + sample.within
    limits = np.vstack([(-np.inf, np.inf), rules.limits])
    own, coef, bound = _solve(sample, _system(sample, starts, cuts), limits)
    heights = own[0] + np.append(0.0, np.cumsum(own[1:-1] * np.diff(starts)))
    line = Line(starts, heights, own[1:], coef)
    return _reseated(sample, line) if sample.wild else line, bound + sample.within


def fit_apart(sample: Sample, spans: Indices, limits: Floats) -> tuple[Line, float]:
    """A line for the points between each pair of cuts, from the first of them; and a bound."""
    starts = sample.points[spans[:, 0].clip(max=len(sample.points) - 1)]
    systems = [_system(sample, starts[j : j + 1], cuts) for j, cuts in enumerate(spans)]
    both = [np.array([(-np.inf, np.inf), pair]) for pair in limits]
    if sample.has_covariates:
        own, coef, bound = _solve(sample, _side_by_side(systems), np.vstack(both))
        return Line(starts, own[::2], own[1::2], coef), bound
    fits = [_solve(sample, *part) for part in zip(systems, both, strict=True)]
    heights, slopes = np.transpose([own for own, _, _ in fits])
    return Line(starts, heights, slopes), sample.loss.combined([bound for _, _, bound in fits])


def ramps(x: Floats, segment: Indices, starts: Floats) -> Floats:
    """The columns of the first height and of each slope, at x on those segments."""
    passed = np.tril(np.tile(np.r_[1.0, np.diff(starts), 0.0], (len(starts), 1)))
    A = passed[segment]
    A[np.arange(len(x)), segment + 1] = x - starts[segment]
    return A


def _solve(sample: Sample, system: _System, limits: Floats) -> tuple[Floats, Floats, float]:
    """The coefficients of the line, those of the covariates, and the bound."""
    (A, b, C, d, rest), own = system, len(limits)
    limits = np.vstack([limits, np.full((A.shape[1] - own, 2), [-np.inf, np.inf])])
    seconds = sample.budget.seconds_left + _GRACE if sample.budget else np.inf
    coef, bound = fit_with_equations(A, b, sample.loss, limits, C, d, seconds)
    return coef[:own], coef[own:], bound + rest


def _system(sample: Sample, starts: Floats, cuts: Indices) -> _System:
    """Of a continuous line on the points between the cuts. If pooled, two rows stand for a run."""
    cuts = np.maximum.accumulate(cuts)
    edges, count = sample.firsts[cuts], len(starts)
    rows = slice(edges[0], edges[-1])
    if sample.is_pooled:
        weight, x, y, spread, slope, cost = runs_between(sample.x, sample.y, sample.w, edges).T
        reach = np.outer(np.sqrt(spread / np.maximum(weight, TINY)), [-1, 1])
        x, y = (x[:, None] + reach).ravel(), (y[:, None] + slope[:, None] * reach).ravel()
        w, rest = weight.repeat(2) / 2, cost.sum()
        segment = np.arange(count).repeat(2)
    else:
        x, y, w = sample.x[rows], sample.y[rows], sample.w[rows]
        segment, rest = np.arange(count).repeat(np.diff(edges)), 0.0
    A, scale = ramps(x, segment, starts), sample.loss.row_scale(w)
    if sample.has_covariates:
        A = np.hstack([A, sample.Z[rows]])
    A *= scale[:, None]
    return _System(A, y * scale, *_equations(sample, starts, cuts), rest)


def _equations(sample: Sample, starts: Floats, cuts: Indices) -> tuple[Floats, Floats]:
    x, y, Z = sample.forced
    if not len(x):
        return np.empty((0, len(starts) + 1 + Z.shape[1])), y
    segment = np.searchsorted(cuts, np.searchsorted(sample.points, x), "right") - 1
    own = (segment >= 0) & (segment < len(starts))
    return np.hstack([ramps(x[own], segment[own], starts), Z[own]]), y[own]


def _side_by_side(systems: list[_System]) -> _System:
    """Separate lines that share their covariates."""

    def joined(parts: tuple[Floats, ...]) -> Floats:
        units = np.eye(len(parts))
        lines = [np.kron(unit, part[:, :2]) for unit, part in zip(units, parts, strict=True)]
        return np.hstack([np.vstack(lines), np.vstack(parts)[:, 2:]])

    A, b, C, d, rest = zip(*systems, strict=True)
    return _System(joined(A), np.concatenate(b), joined(C), np.concatenate(d), sum(rest))


def _reseated(sample: Sample, line: Line) -> Line:
    """Past a huge y the summed heights carry its rounding. Within that, each follows its rows."""
    rounding = 2 * EPS * np.maximum.accumulate(np.abs(line.heights))
    parts = np.split(sample.residuals(line), sample.edges(line.starts)[1:-1])
    misses = np.array([part[np.abs(part).argmin()] if len(part) else 0.0 for part in parts])
    return line._replace(heights=line.heights + misses * (np.abs(misses) <= rounding))
