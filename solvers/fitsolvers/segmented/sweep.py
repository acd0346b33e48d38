"""One breakpoint beside covariates, for least squares: every gap between points in one pass.

Let Q be an orthonormal basis of the columns 1, x and Z, and r what they leave of y. A break at a
cut adds the columns 1 and x on the rows to one side of it. With E an orthonormal basis of those
two, g = Eᵀr and G = I − (QᵀE)ᵀ(QᵀE) follow from running sums. The column E v then lowers the loss
by (v · g)² / vᵀG v. A jump may take any v, and a bend takes the v of x − t, for t in the gap.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.segmented.fixed import fit_at
from fitsolvers.segmented.problem import BestLine, Sample
from fitsolvers.segmented.ranges import search_ranges
from fitsolvers.tolerances import TINY

_ROUNDINGS = 8
"""The error of an entry of G, in roundings of its running sums, before any cancellation."""
_MOST_WINDOWS = 20


class _Cuts(NamedTuple):
    """For each gap: g, G less its error, and the error of g.

    The v of a bend at t is ``(reach + stretch * s, width)``, where s is t's share of the gap.
    """

    g: Floats
    G: Floats
    error: Floats
    reach: Floats
    stretch: Floats
    width: Floats


def search_sweep(best: BestLine) -> Iterator[float]:
    """Bounds each gap. Those that rounding or the slopes' limits leave open go to a search."""
    sample, rules = best.sample, best.rules
    cuts, total = _cuts_of(sample)
    gains, shares = _bends(cuts) if rules.continuous else _jumps(cuts)
    bounds = total - gains
    knots = sample.points[:-1] + shares * np.diff(sample.points)
    if not rules.continuous:
        knots = sample.between(np.arange(1, len(sample.points)))
    before = sample.tally[1:-1]
    is_roomy = np.minimum(before, sample.tally[-1] - before) >= rules.min_points
    knot = knots[np.argmin(np.where(is_roomy & np.isfinite(bounds), bounds, np.inf))][None]
    if sample.admits(knot, rules):
        best.offer(fit_at(sample, rules, knot)[0])
    best.budget.iterations += 1
    yield max(bounds.min(), 0.0)
    is_open = bounds < best.cutoff
    closed = bounds.min(where=~is_open, initial=np.inf)
    bound = np.inf
    for bound in search_ranges(best, _windows(np.flatnonzero(is_open))):
        yield min(bound, closed)
    yield min(bound, closed)


def _windows(gaps: Indices) -> Indices:
    """A few ranges of places that cover those gaps with their ends."""
    if not len(gaps):
        return np.empty((0, 1, 2), np.int64)
    steps = np.diff(gaps)
    widest = np.sort(np.argsort(-steps, kind="stable")[: min(_MOST_WINDOWS, (steps > 1).sum())])
    first, last = gaps[np.append(0, widest + 1)], gaps[np.append(widest, -1)]
    return np.column_stack([2 * first, 2 * last + 2])[:, None]


def _cuts_of(sample: Sample) -> tuple[_Cuts, float]:
    """Each cut is seen from the nearer end, where least cancels. Also returns a bound on ‖r‖²."""
    x, root = sample.x, np.sqrt(sample.w)
    Q, R = np.linalg.qr(np.column_stack([np.ones(len(x)), x - x[0], sample.Z]) * root[:, None])
    r = sample.y * root
    size = np.linalg.norm(r)
    for _ in range(2):  # the second pass takes out the rounding of the first
        r = r - Q @ (r @ Q)
    # Q spans the columns only to within their condition, and r is no surer than y.
    tilt = EPS * np.linalg.cond(R / np.linalg.norm(R, axis=0).clip(min=TINY))
    length = max(np.linalg.norm(r) - _ROUNDINGS * tilt * size, 0.0)
    blur = tilt * (1 + size / max(length, TINY))
    columns = np.column_stack([r, Q]) * root[:, None]
    rows, points = sample.firsts[1:-1], sample.points
    half = int(np.searchsorted(sample.w.cumsum()[rows - 1], sample.w.sum() / 2))
    heads = _from_an_end(x, sample.w, columns, rows[:half], points[:half], points[1 : half + 1])
    flipped = x[::-1], sample.w[::-1], columns[::-1]
    tails = _from_an_end(*flipped, len(x) - rows[half:], points[half:-1], points[half + 1 :])
    cuts = _Cuts(*(np.concatenate(pair, axis=-1) for pair in zip(heads, tails, strict=True)))
    error = cuts.error + _ROUNDINGS * tilt
    G = cuts.G - np.array([[1.0], [0.0], [1.0]]) * error
    return cuts._replace(G=G, error=(error + _ROUNDINGS * blur) * np.linalg.norm(r)), length**2


def _from_an_end(
    x: Floats, w: Floats, columns: Floats, counts: Indices, left: Floats, right: Floats
) -> _Cuts:
    """Of the cuts after the first `counts` rows, in gaps from `left` to `right`.

    G has the rows G₀₀, G₀₁ and G₁₁, and the error is still a share.
    """
    rows, at = slice(counts.max(initial=0)), counts - 1
    d, w, columns = x[rows] - x[0], w[rows], columns[rows]
    weight, mean, squares = (np.cumsum(w * d**power)[at] for power in range(3))
    mean /= weight
    spread, is_one_point = squares - weight * mean**2, squares == 0
    spread = np.maximum(spread, EPS * squares)
    sums, moments = columns.cumsum(axis=0)[at].T, (columns * d[:, None]).cumsum(axis=0)[at].T
    level = sums / np.sqrt(weight)
    slope = (moments - mean * sums) / np.sqrt(spread + is_one_point)
    pairs = (level, level), (level, slope), (slope, slope)
    G = np.array([[1.0], [0.0], [1.0]]) - [np.einsum("ji,ji->i", a[1:], b[1:]) for a, b in pairs]
    cancelled = 1 + squares / (spread + is_one_point)
    error = _ROUNDINGS * EPS * np.sqrt(counts + columns.shape[1]) * cancelled
    reach = np.where(is_one_point, 1.0, np.sqrt(weight) * (mean - (left - x[0])))
    stretch = np.where(is_one_point, 0.0, np.sqrt(weight) * (left - right))
    return _Cuts(np.array([level[0], slope[0]]), G, error, reach, stretch, np.sqrt(spread))


def _jumps(cuts: _Cuts) -> tuple[Floats, Floats]:
    """At least gᵀG⁻¹g."""
    (g0, g1), (G00, G01, G11) = cuts.g, cuts.G
    least = (G00 + G11) / 2 - np.hypot((G00 - G11) / 2, G01)
    with np.errstate(all="ignore"):
        gains = g0**2 / G00 + (g1 - g0 * G01 / G00) ** 2 / (G11 - G01**2 / G00)
        gains = (np.sqrt(gains) + cuts.error / np.sqrt(least)) ** 2
    return np.where((least > 0) & np.isfinite(gains), gains, np.inf), np.zeros(len(gains))


def _bends(cuts: _Cuts) -> tuple[Floats, Floats]:
    """At least the most that a bend in each gap gains, and its share of the gap.

    That is at an end, or where v is parallel to G⁻¹g.
    """
    (g0, g1), (G00, G01, G11), width = cuts.g, cuts.G, cuts.width
    with np.errstate(all="ignore"):
        inner = np.array([(G11 * g0 - G01 * g1) / (G00 * g1 - G01 * g0), -G01 / G00]) * width
        inner = np.nan_to_num((inner - cuts.reach) / cuts.stretch).clip(0, 1)
        shares = np.vstack([np.zeros(len(g0)), np.ones(len(g0)), inner])
        v = cuts.reach + cuts.stretch * shares
        left = G00 * v**2 + 2 * G01 * v * width + G11 * width**2  # least at one of the four
        roots = np.abs(g0 * v + g1 * width) / np.sqrt(left)
        slack = cuts.error * np.hypot(np.abs(v).max(axis=0), width) / np.sqrt(left.min(axis=0))
        gains = (roots.max(axis=0) + slack) ** 2
    share = np.take_along_axis(shares, np.nan_to_num(roots).argmax(axis=0)[None], 0)[0]
    return np.where(np.isfinite(gains), gains, np.inf), share
