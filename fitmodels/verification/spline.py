"""Rechecks a convex spline, and the dual value that bounds it."""

import numpy as np

from fitmodels.report import Check, Report
from fitmodels.result import DataFit
from fitsolvers.arrays import EPS, Floats
from fitsolvers.certificates import SplineCertificate

_FREE = 2
_SMOOTH = 1e-8
"""The jump of f' allowed, as a share of the turning nearby: ten times what solvers leave."""
_SAME = 1e-10
"""Running sums over a million pieces agree to this share."""


def verify_spline(fit: DataFit, proof: SplineCertificate, shape: str) -> Report:
    """Check the joints, the shape, the points or the loss, and the bound."""
    data, breaks = fit.model.data.counted(), fit.function.breaks
    a, b, c, d = fit.function.coefficients
    h = np.diff(breaks)
    distinct, first = np.unique(data.X[:, 0], return_index=True)
    x, places = proof.nodes, np.searchsorted(distinct, proof.nodes)
    y = data.y[first[places]]
    piece = (np.searchsorted(breaks, data.X[:, 0], "right") - 1).clip(0, len(h) - 1)
    t = data.X[:, 0] - breaks[piece]
    r = data.y - d[piece] - t * (c[piece] + t * (b[piece] + t * a[piece]))
    starts, ends = 2 * b, 2 * b + 6 * a * h
    energy = float(h @ (starts**2 + starts * ends + ends**2) / 3)
    blur = 16 * EPS * (np.abs(d) + h * (np.abs(c) + h * (np.abs(b) + h * np.abs(a))))
    if proof.smoothing:  # its pieces are running sums, whose rounding is that of the largest
        blur += 16 * EPS * (np.abs(d).max() + h * np.abs(c).max())
    steps = np.abs(d[1:] - (d + h * (c + h * (b + h * a)))[:-1])
    kinks = np.abs(np.diff(c) - (h * (starts + ends) / 2)[:-1])
    turns = h * (np.abs(starts) + np.abs(ends))
    interval = np.searchsorted(x, breaks[:-1], "right") - 1
    # A slope between two points is known no better than the rounding of their coordinates.
    slope_error = np.bincount(interval, blur + 16 * EPS * np.abs(c * breaks[1:])) / np.diff(x)
    allowed = np.convolve(slope_error + _SMOOTH * np.bincount(interval, turns), np.ones(5))[2:-2][
        interval
    ]
    smooth = (steps <= 4 * (blur[:-1] + blur[1:])).all() and (kinks <= allowed[1:]).all()
    checks = [Check("smoothness", bool(smooth), f"f' jumps by at most {kinks.max(initial=0):.1e}")]

    bends = np.zeros(len(x))
    bends[1:-1] = sum(np.diff(part) for part in _slopes(x, y))
    plain, modes = (
        np.abs(bends) > np.append(0, slope_error) + np.append(slope_error, 0),
        proof.modes,
    )
    if shape == "preserve":
        before, after = (np.sign(bends) * plain)[:-1], (np.sign(bends) * plain)[1:]
        asked = np.where(before * after < 0, _FREE, np.sign(before + after))
        unclear = np.convolve(np.pad(~plain[1:-1], 1), [1, 1], "valid") > 0
    else:
        asked, unclear = np.full(len(modes), 1 if shape == "convex" else -1), np.array(False)
    # The bound may treat an interval as straight only if further points lie on it.
    straight = (modes == 0) & (np.diff(places) > 1) & (not proof.smoothing)
    fair = len(x) == 2 or ((modes == asked) | straight | unclear).all()
    asked = np.where(unclear, modes, asked)
    sign = np.where(asked == _FREE, 0, asked)[interval]
    wrong = np.minimum(sign * starts, sign * ends) < -16 * EPS * (np.abs(starts) + np.abs(ends))
    checks.append(Check("shape", bool(fair and not wrong.any()), f"{shape}, on {len(h):,} pieces"))

    if proof.smoothing and proof.pull is not None:
        w = data.w
        node = np.searchsorted(x, data.X[:, 0])
        objective = w @ r**2 + proof.smoothing * energy
        rounding = 2 * (w * blur[piece]) @ (np.abs(r) + blur[piece])
        heights = data.y - np.quantile(data.y, 0.5, method="lower")
        bound = _smoothing_bound(x, node, heights, w, proof.pull, modes, proof.smoothing)
    else:
        # A point that is not a node may be missed by the rounding of its coordinates.
        whole = (distinct == np.round(distinct)).all() and np.abs(x).max() <= 2**53
        size = np.minimum(np.abs(data.X[:, 0]), x[-1] - x[0] if whole else np.inf)
        slope = np.abs(c) + h * (np.abs(starts) + np.abs(ends))
        extra = 200 * EPS * (np.abs(data.y) + slope[piece] * size) * ~np.isin(data.X[:, 0], x)
        met = (np.abs(r) <= blur[piece] + extra).all()
        checks.append(Check("points", bool(met), f"missed by {np.abs(r).max():.1e}"))
        objective = energy
        rounding = 2 * float(np.abs(proof.multipliers) @ (np.abs(bends) * ~plain))
        bound = 2 * float(proof.multipliers @ bends) - _energy(x, proof.multipliers, modes)
    rounding += _SAME * (objective + fit.floor)
    same = abs(objective - fit.objective) <= rounding
    checks.append(
        Check(
            "objective", bool(same), f"recomputed {objective:.12g}, reported {fit.objective:.12g}"
        )
    )
    detail = f"the dual proves {max(bound, 0):.12g}, reported {fit.lower_bound:.12g}"
    checks.append(Check("lower bound", bool(fit.lower_bound <= max(bound, 0) + rounding), detail))
    return Report(tuple(checks))


def _slopes(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The chords' slopes as rounded, and their errors, which remain where two slopes cancel."""

    def differences(v: Floats) -> tuple[Floats, Floats]:
        rounded = np.diff(v)
        back = rounded - v[1:]
        return rounded, (v[1:] - (rounded - back)) - (v[:-1] + back)

    def halves(v: Floats) -> tuple[Floats, Floats]:
        fraction, exponent = np.frexp(v)
        high = np.ldexp(np.round(np.ldexp(fraction, 26)), exponent - 26)
        return high, v - high

    (run, run_error), (rise, rise_error) = differences(x), differences(y)
    slope = rise / run
    (a, b), (c, d) = halves(slope), halves(run)
    remainder = rise - a * c - a * d - b * c - b * d
    return slope, (remainder + rise_error - slope * run_error) / run


def _energy(x: Floats, line: Floats, modes: np.ndarray) -> float:
    """The integral of the square of the broken line's part that has the allowed sign."""
    left, right = line[:-1], line[1:]
    whole = (modes == _FREE) | ((modes * left > 0) & (modes * right > 0))
    top = np.maximum(modes * left, modes * right).clip(min=0)
    partial = top**3 / np.where(top > 0, np.abs(left) + np.abs(right), 1.0)
    return float(np.diff(x) @ np.where(whole, left**2 + left * right + right**2, partial) / 3)


def _smoothing_bound(
    x: Floats, node: np.ndarray, y: Floats, w: Floats, dual: Floats, modes: np.ndarray, alpha: float
) -> float:
    """The dual value of weighted residuals at the nodes, which must be orthogonal to lines."""
    centred = (x - x[len(x) // 2]) / (x[-1] - x[0])
    total = np.bincount(node, w)
    mean = np.bincount(node, w * y) / total
    within = float(w @ (y - mean[node]) ** 2)
    if max(abs(dual.sum()), abs(dual @ centred)) > _SAME * np.abs(dual).sum():
        return within
    # Σ dualᵢ (t − xᵢ)₊ by Green's function, which keeps its digits near both ends.
    before, after = x - x[0], x[-1] - x
    later = np.append(np.cumsum((dual * after)[:0:-1])[::-1], 0.0)
    line = -(after * np.cumsum(dual * before) + before * later) / (x[-1] - x[0]) / alpha
    return float(dual @ (2 * mean - dual / total) + within) - alpha * _energy(x, line, modes)
