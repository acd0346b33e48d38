"""Rechecks a convex regression, and its dual certificate."""

import numpy as np

from fitmodels.functions.broken_line import BrokenLine
from fitmodels.report import Check, Report
from fitmodels.result import DataFit
from fitmodels.verification import losses
from fitmodels.verification.cones import check_constraints
from fitmodels.verification.planes import envelope
from fitsolvers.arrays import EPS, Floats
from fitsolvers.certificates import ConvexCertificate, Pairs

_BALANCED = 1e-10
"""The imbalance allowed, as a share of the dual's size: a hundredth of the default gap."""
_PAIRS_SHARE = 1e-4
"""With `_BALANCED` it allows some 50 roundings of the pairs' multipliers, which may be huge."""


def verify_convex_regression(
    fit: DataFit, proof: ConvexCertificate, sign: int, trend: int
) -> Report:
    """`sign` is 1 for convex and −1 for concave; `trend` is that of a monotone fit, or zero."""
    data, function = fit.model.data.counted(), fit.function
    w = data.w
    if isinstance(function, BrokenLine):
        rise = np.interp(data.X[:, 0], function.knots, function.heights)
        steep = np.interp(data.X[:, 0], function.knots, np.abs(function.heights))
        rounding, shape = 8 * EPS * steep, _check_line(function, sign, trend)
    else:
        rise, rounding = envelope(function, data.X)
        holds = function.sign == sign and bool((trend * function.coef >= 0).all())
        shape = Check("shape", holds, f"the envelope of {len(function.coef):,} planes, at all rows")
    target = data.y - function.level
    r, rounding = target - rise, rounding + 4 * EPS * np.abs(target)
    checks = [losses.check_objective(fit, r, w, rounding), shape]

    u = proof.dual
    net = proof.dual.copy()
    offset = 0.0
    if proof.constrained is not None and proof.factor is not None:
        point = proof.factor * rise[proof.node_rows]
        more, gradient, slack = check_constraints(proof.constrained, point)
        net[proof.node_rows] -= proof.factor * gradient
        checks += more
        offset = slack + float(gradient @ point)
    checks.append(losses.check_dual_set(fit.model.loss, u, w))
    size = np.abs(u).sum() + np.abs(net).sum()
    if proof.pairs is None:
        worst = _worst_hinge(data.X[:, 0] * (trend * sign or 1), sign * net, trend != 0)
    else:
        size += _PAIRS_SHARE * proof.pairs.values.sum()
        worst = _worst_imbalance(data.X, sign * net, proof.pairs, trend * sign)
    detail = f"no function of this shape gains more than {worst / (size or 1):.1e} on it"
    checks.append(Check("dual balance", bool(worst <= _BALANCED * size), detail))
    checks.append(losses.check_bound(fit, float(u @ target) - offset, u, r, w, rounding))
    return Report(tuple(checks))


def _check_line(line: BrokenLine, sign: int, trend: int) -> Check:
    x, z = line.knots, line.heights
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    under_chord = sign * ((1 - share) * z[:-2] + share * z[2:] - z[1:-1])
    rounding = 8 * EPS * (np.abs(z[:-2]) + np.abs(z[1:-1]) + np.abs(z[2:]))
    holds = (np.diff(x) > 0).all() and (under_chord >= -rounding).all()
    holds = holds and (trend * np.diff(z) >= -8 * EPS * np.abs(z[1:])).all()
    return Check("shape", bool(holds), f"a broken line with {len(x):,} knots")


def _worst_hinge(x: Floats, u: Floats, increasing: bool) -> float:
    """The largest u · f over the cone's generators of size one: constants, lines and hinges."""
    order = np.argsort(-x)
    x, u = x[order], u[order]
    beyond = x[1:] < x[0]
    hinges = np.cumsum(np.cumsum(u)[:-1] * -np.diff(x))[beyond] / (x[0] - x[1:][beyond])
    line = 0.0 if increasing or not len(hinges) else -hinges[-1]
    return max(abs(u.sum()), hinges.max(initial=0), line)


def _worst_imbalance(X: Floats, u: Floats, pairs: Pairs, trend: int) -> float:
    """How far u is from the gradient of the pairs' terms, and each plane's from zero."""
    owners, others, values = pairs
    if values.min(initial=0) < 0 or (trend == 0 and others.min(initial=0) < 0):
        return np.inf
    node = np.unique(X, axis=0, return_inverse=True)[1].ravel()
    real, moments = others >= 0, np.zeros(X.shape)
    total = np.bincount(node, u)
    np.add.at(total, node[others[real]], values[real])
    np.add.at(total, node[owners[real]], -values[real])
    np.add.at(moments, owners[real], values[real, None] * (X[others[real]] - X[owners[real]]))
    np.add.at(moments, (owners[~real], -1 - others[~real]), -trend * values[~real])
    extent = np.ptp(X, axis=0)
    return max(np.abs(total).max(), (np.abs(moments) / np.where(extent > 0, extent, 1)).max())
