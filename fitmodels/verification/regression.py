"""Rechecks a sparse, penalised, bounded or Huber fit, without making a sparse design dense.

For multipliers u of the residuals r, every b within the bounds has

    loss + penalty ≥ u · r(beta) − loss*(u) + Σⱼ [penaltyⱼ(bⱼ) − gⱼ (bⱼ − betaⱼ)],

where g = u @ A, less the constraints' gradient. Each term of that sum has its least value in
closed form. For a free coefficient it is finite only if gⱼ = 0, which must hold to rounding.
"""

from typing import Any

import numpy as np

from fitmodels.report import Check, Report
from fitmodels.result import DataFit
from fitmodels.verification import losses
from fitmodels.verification.cones import check_constraints
from fitsolvers.arrays import EPS, Floats
from fitsolvers.certificates import LinearCertificate

_ROUNDINGS = 8
"""How many times the solvers' own allowance for rounding in g is granted here."""


def verify_regression(
    fit: DataFit,
    proof: LinearCertificate,
    intercept: bool,
    weights: tuple[Floats, Floats],
    limits: Floats,
) -> Report:
    """Check the objective, the bounds and constraints, and that the dual proves the bound.

    `weights` are those of the lasso and the ridge.
    """
    data, plane, u = fit.model.data.counted(), fit.function.plane, proof.dual
    A, w = centred(fit.function.columns(data.X), plane.origin), data.w
    beta, target = np.append(plane.offset, plane.coef), data.y - plane.level
    lasso, ridge = (np.append(0.0, part) for part in weights)
    low, high = np.vstack([[-np.inf, np.inf] if intercept else [0.0, 0.0], limits]).T

    r = target - A @ beta
    rounding = EPS * (4 + (A != 0).sum(axis=1)) * (np.abs(target) + abs(A) @ np.abs(beta))
    penalty = float(lasso @ np.abs(beta) + ridge @ beta**2)
    checks = [losses.check_objective(fit, r, w, rounding, penalty)]
    within = ((low <= beta) & (beta <= high)).all() and (intercept or plane.level == 0)
    checks.append(Check("bounds", bool(within), f"{np.isfinite(limits).sum():,} of them"))

    g, slack = A.T @ u, 0.0
    terms = lasso * (beta != 0) + 2 * ridge * np.abs(beta)
    if (held := proof.constrained) is not None and proof.from_beta is not None:
        more, gradient, slack = check_constraints(held, proof.from_beta @ beta)
        checks += more
        g -= gradient @ proof.from_beta
        terms += (np.abs(held.multipliers) @ abs(held.region.matrix))[: len(gradient)] @ abs(
            proof.from_beta
        )
    checks.append(losses.check_dual_set(fit.model.loss, u, w))

    # Rounding may move g towards the nearest slope that the penalty has at beta.
    slope = 2 * ridge * beta
    least = np.where(beta <= low, -np.inf, slope + np.where(beta > 0, lasso, -lasso))
    most = np.where(beta >= high, np.inf, slope + np.where(beta < 0, -lasso, lasso))
    allowed = allowance(A, np.abs(u), terms)
    nearest = g.clip(least, most)
    g = np.where(np.abs(nearest - g) <= allowed, nearest, g + np.sign(nearest - g) * allowed)
    excess = g - g.clip(-lasso, lasso)
    with np.errstate(divide="ignore"):
        best = np.divide(excess, 2 * ridge, out=np.zeros(len(g)), where=excess != 0).clip(low, high)
    unbalanced = np.count_nonzero(np.isinf(best))
    checks.append(
        Check("dual balance", not unbalanced, f"{unbalanced:,} columns are out of balance")
    )
    best[np.isinf(best)] = 0.0
    value = u @ r - slack + lasso @ np.abs(best) + ridge @ best**2 - g @ (best - beta)
    checks.append(losses.check_bound(fit, float(value), u, r, w, rounding))
    return Report(tuple(checks))


def allowance(A: Any, sizes: Floats, terms: Floats | float = 0.0) -> Floats:
    """The rounding in ``u @ A``, for u of those sizes, or each row of them; and further terms."""
    magnitudes, counts = abs(A), (A != 0).sum(axis=0)
    terms = terms + sizes @ magnitudes + _least(magnitudes) * sizes.max()
    return _ROUNDINGS * EPS * (16 + np.sqrt(2 * counts)) * terms


def centred(X: Any, origin: Floats) -> Any:
    """[1, X − origin]. Of a sparse X, only columns without a zero have an origin."""
    if isinstance(X, np.ndarray):
        return np.column_stack([np.ones(len(X)), X - origin])
    from scipy import sparse

    ones = sparse.csr_array(np.ones((X.shape[0], 1)))
    return sparse.hstack([ones, X - ones @ sparse.csr_array(origin[None])], format="csr")


def _least(sizes: Any) -> Floats:
    """The least positive entry of each column, or zero."""
    if isinstance(sizes, np.ndarray):
        least = np.min(sizes, axis=0, where=sizes > 0, initial=np.inf)
    else:
        least = np.full(sizes.shape[1], np.inf)
        np.minimum.at(least, sizes.indices, np.where(sizes.data > 0, sizes.data, np.inf))
    return np.where(least < np.inf, least, 0.0)
