"""Rechecks a broken line with free breakpoints."""

import numpy as np

from fitmodels.report import Check, Report
from fitmodels.result import DataFit
from fitmodels.verification import losses
from fitmodels.verification.planes import SEARCH_NOTE
from fitsolvers.arrays import EPS, Floats


def verify_segments(
    fit: DataFit, slope_bounds: Floats, continuous: bool, min_points: int
) -> Report:
    """The objective, and each rule that the model sets."""
    f, data = fit.function, fit.model.data.counted()
    x = data.X[:, 0]
    target = data.y - f.level
    w = data.w
    rise, size, rows = np.empty(len(x)), np.empty(len(x)), []
    ends = np.r_[-np.inf, f.starts[1:], np.inf]
    for j, (start, height, slope) in enumerate(zip(f.starts, f.heights, f.slopes, strict=True)):
        own = (x >= ends[j]) & (x < ends[j + 1])
        rise[own] = height + slope * (x[own] - start)
        size[own] = abs(height) + np.abs(slope * (x[own] - start))
        rows.append(int(own.sum() + continuous * (x == ends[j + 1]).sum()))
    jumps = np.abs(np.diff(f.heights) - f.slopes[:-1] * np.diff(f.starts))
    blur = np.abs(np.diff(f.slopes)) * np.abs(f.starts).max() + np.abs(f.heights).max()
    limits = slope_bounds[: len(f.slopes)]
    checks = [
        losses.check_objective(fit, target - rise, w, 4 * EPS * (size + np.abs(target))),
        Check("order", bool((np.diff(f.starts) >= 0).all()), "the breakpoints increase"),
        Check("slopes", bool((f.slopes.clip(*limits.T) == f.slopes).all()), "within their bounds"),
        Check("points", min(rows) >= min_points, f"the fewest in a segment is {min(rows)}"),
    ]
    if continuous:
        detail = f"the largest jump is {jumps.max(initial=0):.2g}"
        checks.append(Check("continuity", bool((jumps <= 16 * EPS * blur).all()), detail))
    return Report(tuple(checks), (SEARCH_NOTE,) if fit.lower_bound > 0 else ())
