"""Rechecks many quantile fits, their order, and the dual that bounds the sum of their losses."""

import numpy as np

from fitmodels.report import Check, Report
from fitmodels.result import DataFit
from fitmodels.verification.linear import check_balance
from fitmodels.verification.losses import SAME, Formulas
from fitmodels.verification.regression import allowance, centred
from fitsolvers.arrays import EPS, Floats
from fitsolvers.certificates import QuantilesCertificate

_IN_ORDER = 1e-12
"""Two fits that meet at a row differ there by this share of their terms, for a solve's rounding."""


def verify_quantiles(
    fit: DataFit, proof: QuantilesCertificate, levels: Floats, intercept: bool, noncrossing: bool
) -> Report:
    """With λₖ ≥ 0 on fₖ ≤ fₖ₊₁, each uₖ − λₖ + λₖ₋₁ must be orthogonal to the columns."""
    data, f, order = fit.model.data.counted(), fit.function, np.argsort(levels)
    A, w, u = centred(data.X, f.origin), data.w, proof.dual
    betas, target = np.column_stack([f.offset, f.coef])[order], data.y - f.level
    r = target - betas @ A.T
    terms = np.abs(target) + np.abs(betas) @ abs(A).T
    rounding = EPS * (4 + (A != 0).sum(axis=1)) * terms
    each = [Formulas(np.sum, 1, 1 - level, level) for level in levels[order]]
    objective = sum(loss.total(own, w) for loss, own in zip(each, r, strict=True))
    allowed = SAME * objective + float((rounding @ w).sum())
    reported = fit.residuals[fit.model.data.w > 0].T[order]
    same = abs(objective - fit.objective) <= allowed and (np.abs(reported - r) <= rounding).all()
    checks = [
        Check(
            "objective", bool(same), f"recomputed {objective:.12g}, reported {fit.objective:.12g}"
        )
    ]

    gaps, net, sizes, value = -np.diff(r, axis=0), u.copy(), np.abs(u), float(np.vdot(u, r))
    if noncrossing:
        in_order = (
            gaps >= -_IN_ORDER * terms.max(initial=0, axis=0).clip(min=np.median(terms))
        ).all()
        checks.append(Check("order", bool(in_order), f"crossed by {-gaps.min(initial=0) + 0:.1e}"))
    in_range = max(loss.dual_size(own, w) for loss, own in zip(each, u, strict=True)) <= 1 + SAME
    if (ordering := proof.ordering) is not None:
        in_range = in_range and noncrossing and bool((ordering >= 0).all())
        net -= np.diff(ordering, axis=0, prepend=0, append=0)
        sizes[:-1] += ordering
        sizes[1:] += ordering
        value -= float(np.vdot(ordering, gaps))
    checks.append(Check("dual range", bool(in_range), f"of {len(levels)} quantiles"))

    is_dense = isinstance(A, np.ndarray)
    has_constant = intercept or bool(f.level or f.offset.any() or f.origin.any())
    used = slice(0 if has_constant else 1, None)
    balance = Check(
        "dual balance",
        bool((np.abs(net @ A) <= allowance(A, sizes))[:, used].all()),
        "to rounding in each column",
    )
    if is_dense and not balance.passed:  # the separate fits are balanced in whitened columns
        A[:, 0] = has_constant
        offsets, dropped = (
            np.append(0.0, f.origin) * np.linalg.norm(w),
            [j + 1 for j in proof.dependent],
        )
        balance = check_balance(A * w[:, None], net / w, np.zeros(1), offsets, dropped)
    detail = f"the dual proves {max(value, 0):.12g}, reported {fit.lower_bound:.12g}"
    bound = Check("lower bound", fit.lower_bound <= max(value, 0) + allowed, detail)
    return Report((*checks, balance, bound))
