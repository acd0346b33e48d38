"""Rechecks a fit that is the maximum or the minimum of planes, and was found by a search."""

import numpy as np

from fitmodels.functions.max_affine import MaxAffine
from fitmodels.report import Check, Report
from fitmodels.result import DataFit
from fitmodels.verification import losses
from fitsolvers.arrays import EPS, Floats

SEARCH_NOTE = "The lower bound rests on a search, which this check cannot replay."


def verify_planes(fit: DataFit, kind: str | None) -> Report:
    """Check the objective, and that the envelope is of the kind asked for, if any."""
    data, sign = fit.model.data.counted(), fit.function.sign
    w = data.w
    rise, rounding = envelope(fit.function, data.X)
    target = data.y - fit.function.level
    found = "max" if sign > 0 else "min"
    checks = (
        losses.check_objective(fit, target - rise, w, rounding + 4 * EPS * np.abs(target)),
        Check("shape", kind in (None, found), f"the {found} of its planes"),
    )
    return Report(checks, (SEARCH_NOTE,) if fit.lower_bound > 0 else ())


def envelope(function: MaxAffine, X: Floats) -> tuple[Floats, Floats]:
    """The function less its level, plane by plane, and its rounding error."""
    centred, sign = X - function.origin, function.sign
    top, size = np.full(len(X), -np.inf), np.zeros(len(X))
    for coef, offset in zip(function.coef, function.offset, strict=True):
        top = np.maximum(top, sign * (centred @ coef + offset))
        size = np.maximum(size, np.abs(centred) @ np.abs(coef) + abs(offset))
    return sign * top, EPS * (4 + X.shape[1]) * size


def verify_hinge_sum(fit: DataFit) -> Report:
    """Check the objective, hinge by hinge."""
    data, f = fit.model.data.counted(), fit.function
    w, centred = data.w, data.X - f.origin
    r = data.y - f.level - (centred @ f.coef[0] + f.offset[0])
    for coef, offset, sign in zip(f.coef[1:], f.offset[1:], f.signs, strict=True):
        r -= sign * np.maximum(centred @ coef + offset, 0)
    size = np.abs(centred) @ np.abs(f.coef).sum(axis=0) + np.abs(f.offset).sum()
    rounding = EPS * (4 + sum(f.coef.shape)) * (size + np.abs(data.y - f.level))
    return Report((losses.check_objective(fit, r, w, rounding),), ("The only bound is zero.",))
