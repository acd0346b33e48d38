"""Broken lines and maxima of planes by brute force: one convex problem for each arrangement."""

from functools import partial
from itertools import combinations, combinations_with_replacement, product

import clarabel
import numpy as np
from scipy import sparse

from oracles import prices, score, with_ones


def constrained(A, y, loss, w, G, h):
    """The least loss of y − A c with G c <= h, by Clarabel."""
    n, p = A.shape
    if loss == "l2":
        P, q, rows, limits = 2 * (A.T * w) @ A, -2 * (w * y) @ A, G, h
    else:
        below, above = (w, w) if loss == "linf" else np.outer(prices(loss), w)
        E = np.ones((n, 1)) if loss == "linf" else np.eye(n)
        rows = np.block(
            [
                [A * below[:, None], -E],
                [-A * above[:, None], -E],
                [G, np.zeros((len(G), E.shape[1]))],
            ]
        )
        limits, q = np.r_[below * y, -above * y, h], np.append(np.zeros(p), np.ones(E.shape[1]))
        P = np.zeros((len(q), len(q)))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    cones = [clarabel.NonnegativeConeT(len(limits))]
    found = clarabel.DefaultSolver(
        sparse.csc_matrix(np.triu(P)), q, sparse.csc_matrix(rows), limits, cones, settings
    ).solve()
    c = np.array(found.x)[:p]
    feasible = (G @ c <= h + 1e-8).all()
    return score(loss, y - A @ c, w) if feasible else np.inf


def _slope_rows(slopes, limits):
    G, h = np.vstack([-slopes, slopes]), np.append(-limits[:, 0], limits[:, 1])
    return G[np.isfinite(h)], h[np.isfinite(h)]


def _least(columns, x, y, loss, w, G, h, Z, through):
    """With covariates after the line's columns, and two inequalities for each forced point."""
    Z = np.empty((len(x), 0)) if Z is None else Z
    at, values = np.reshape(through, (-1, 2)).T
    C = columns(at)
    G, h = np.vstack([G, C, -C, np.zeros(G.shape[1])]), np.r_[h, values, -values, 1]
    return constrained(
        np.hstack([columns(x), Z]), y, loss, w, np.pad(G, [(0, 0), (0, Z.shape[1])]), h
    )


def _bent(ends, signs, x):
    return np.column_stack([with_ones(x), signs * np.maximum(x[:, None] - ends.ravel(), 0)])


def _apart(cuts, x):
    member = np.eye(len(cuts) + 1)[np.searchsorted(cuts, x, "right")]
    return np.hstack([member, member * x[:, None]])


def segmented_optimum(x, y, k, loss, w, limits, min_points=0, Z=None, through=()):
    """A bend in a gap is two bends of one sign at its ends."""
    points, best = np.union1d(x, [at for at, _ in through]), np.inf
    for places in combinations_with_replacement(range(2 * len(points) - 1), k - 1):
        if any(p % 2 and places.count(p) > 1 for p in places):
            continue
        ends = np.array([(points[p // 2], points[(p + 1) // 2]) for p in places]).reshape(-1, 2)
        knots = np.r_[points[0], ends.mean(axis=1), points[-1]]
        if ((x >= knots[:-1, None]) & (x <= knots[1:, None])).sum(axis=1).min() < min_points:
            continue
        for signs in product((1, -1), repeat=k - 1):
            signs = np.repeat(signs, 2)
            slopes = np.column_stack(
                [np.zeros(k), np.ones(k), np.tri(k, k - 1, -1).repeat(2, axis=1) * signs]
            )
            G, h = _slope_rows(slopes, limits)
            G, h = np.vstack([G, -np.eye(2 * k)[2:]]), np.append(h, np.zeros(2 * k - 2))
            best = min(best, _least(partial(_bent, ends, signs), x, y, loss, w, G, h, Z, through))
    return best


def jumping_optimum(x, y, k, loss, w, limits, min_points=0, Z=None, through=()):
    points, best = np.union1d(x, [at for at, _ in through]), np.inf
    G, h = _slope_rows(np.eye(2 * k)[k:], limits)
    for cuts in combinations(points[1:], k - 1):
        if _apart(cuts, x)[:, :k].sum(axis=0).min() >= max(min_points, 1):
            best = min(best, _least(partial(_apart, cuts), x, y, loss, w, G, h, Z, through))
    return best


def max_affine_optimum(X, y, k, loss, w):
    A, best = with_ones(X), np.inf
    each = [np.kron(np.eye(k)[j], A) for j in range(k)]
    for owners in product(range(k), repeat=len(y)):
        if (np.diff(np.maximum.accumulate((-1, *owners))) <= 1).all():
            own = np.array([each[j][i] for i, j in enumerate(owners)])
            G = np.vstack([plane - own for plane in each])
            G = G[G.any(axis=1)]
            best = min(best, constrained(own, y, loss, w, G, np.zeros(len(G))))
    return best
