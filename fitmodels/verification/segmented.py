"""Rechecks a broken line with free breakpoints."""

from typing import NamedTuple

import numpy as np

from fitmodels.functions.segments import AdjustedSegments, adjusted
from fitmodels.inputs import Data
from fitmodels.report import Check, Report
from fitmodels.result import DataFit
from fitmodels.verification import losses
from fitmodels.verification.planes import SEARCH_NOTE
from fitsolvers.arrays import EPS, Floats

_MET = 1e-8
"""A forced point may be missed by this share of the range of y, and an error by this of itself."""


class Demands(NamedTuple):
    """What the model asks of its line."""

    slope_bounds: Floats
    continuous: bool
    min_points: int
    through: Floats
    max_error: float | None


def verify_segments(fit: DataFit, demands: Demands) -> Report:
    """The objective, and each rule that the model sets."""
    whole, data = adjusted(fit.function), fit.model.data.counted()
    f, x = whole.line, data.X[:, whole.along]
    r, rounding = _residuals(whole, x, np.delete(data.X, whole.along, axis=1), data.y)
    ordered, knots = np.sort(x), f.starts[1:]
    ends = np.searchsorted(ordered, knots, "right" if demands.continuous else "left")
    fewest = (np.append(ends, len(x)) - np.append(0, np.searchsorted(ordered, knots))).min()
    limits = demands.slope_bounds[: len(f.slopes)]
    checks = [
        losses.check_objective(fit, r, data.w, rounding),
        Check("order", bool((np.diff(f.starts) >= 0).all()), "the breakpoints increase"),
        Check("slopes", bool((f.slopes.clip(*limits.T) == f.slopes).all()), "within their bounds"),
        Check("points", bool(fewest >= demands.min_points), f"the fewest in a segment is {fewest}"),
    ]
    if demands.continuous:
        jumps = np.abs(np.diff(f.heights) - f.slopes[:-1] * np.diff(f.starts))
        blur = np.abs(np.diff(f.slopes)) * np.abs(f.starts).max() + np.abs(f.heights).max()
        detail = f"the largest jump is {jumps.max(initial=0):.2g}"
        checks.append(Check("continuity", bool((jumps <= 16 * EPS * blur).all()), detail))
    if len(demands.through):
        checks.append(_check_through(whole, data, demands.through))
    if demands.max_error is not None:
        noise = (data.w * (rounding + EPS * np.abs(data.y))).max() + _MET * fit.floor
        is_within = (data.w * np.abs(r)).max() <= demands.max_error * (1 + _MET) + 4 * noise
        detail = f"the largest is {(data.w * np.abs(r)).max():.10g}"
        checks.append(Check("error", bool(is_within), detail))
    return Report(tuple(checks), (SEARCH_NOTE,) if fit.lower_bound > 0 else ())


def _residuals(whole: AdjustedSegments, x: Floats, Z: Floats, y: Floats) -> tuple[Floats, Floats]:
    """With the rounding of each."""
    f, target = whole.line, y - whole.level
    j = np.digitize(x, np.sort(f.starts[1:]))
    run, linear = f.slopes[j] * (x - f.starts[j]), (Z - whole.origin) * whole.coef
    size = np.abs(f.heights[j]) + np.abs(run) + np.abs(linear).sum(axis=1) + np.abs(target)
    return target - (f.heights[j] + run) - linear.sum(axis=1), 4 * EPS * size


def _check_through(whole: AdjustedSegments, data: Data, through: Floats) -> Check:
    x, y = through.T
    r, rounding = _residuals(whole, x, np.zeros((len(x), len(whole.coef))), y)
    allowed = _MET * np.ptp(np.append(data.y, y)) + rounding + EPS * np.abs(y)
    detail = f"the largest miss is {np.abs(r).max():.2g}"
    return Check("through", bool((np.abs(r) <= allowed).all()), detail)
