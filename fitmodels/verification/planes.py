"""Rechecks a fit that is the maximum or the minimum of planes, and was found by a search."""

import numpy as np

from fitmodels.result import Fit
from fitmodels.verification import losses
from fitmodels.verification.report import Check, Report
from fitsolvers.arrays import EPS

SEARCH_NOTE = "The lower bound rests on a search, which this check cannot replay."


def verify_planes(fit: Fit, kind: str | None) -> Report:
    """Check the objective, and that the envelope is of the kind asked for, if any."""
    data, sign = fit.model.data.counted(), fit.function.sign
    w = np.ones(len(data.y)) if data.weights is None else data.weights
    least, rounding = np.full(len(w), np.inf), np.zeros(len(w))
    for coef, origin, level, offset in fit.function.planes:
        r = sign * (data.y - level - offset - (data.X - origin) @ coef)
        size = np.abs(data.y - level) + abs(offset) + np.abs(data.X - origin) @ np.abs(coef)
        least, rounding = np.minimum(least, r), np.maximum(rounding, EPS * (4 + len(coef)) * size)
    found = "max" if sign > 0 else "min"
    checks = (
        losses.check_objective(fit, sign * least, w, rounding),
        Check("shape", kind in (None, found), f"the {found} of its planes"),
    )
    return Report(checks, (SEARCH_NOTE,) if fit.lower_bound > 0 else ())
