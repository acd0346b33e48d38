"""Rechecks a fit that is the maximum or the minimum of planes, and was found by a search."""

import numpy as np

from fitmodels.functions.max_affine import MaxAffine
from fitmodels.report import Check, Report
from fitmodels.result import DataFit
from fitmodels.verification import losses
from fitmodels.verification.replay import check_proof
from fitsolvers.arrays import EPS, Floats

SEARCH_NOTE = "The lower bound rests on a search, which this check cannot replay."
_NO_PROOF = SEARCH_NOTE.removesuffix(".") + " without the tree that solve(proof=True) keeps."


def verify_planes(fit: DataFit, kind: str, pieces: int) -> Report:
    """Check the objective and the envelope's kind, and replay the proof if there is one."""
    data, sign = fit.model.data.counted(), fit.function.sign
    w = data.w
    rise, rounding = envelope(fit.function, data.X)
    target = data.y - fit.function.level
    found = "max" if sign > 0 else "min"
    checks = (
        losses.check_objective(fit, target - rise, w, rounding + 4 * EPS * np.abs(target)),
        Check("shape", kind in ("best", found), f"the {found} of its planes"),
    )
    if (proof := getattr(fit.certificate, "proof", None)) is None:
        return Report(checks, (_NO_PROOF,) if fit.lower_bound > 0 else ())
    every = (*checks, *check_proof(fit, proof, kind, pieces))
    return Report(every, replayed=all(check.passed for check in every))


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
