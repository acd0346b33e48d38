"""Optima found without any of the package's solvers."""

from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import null_space, orth
from scipy.optimize import linprog, nnls

import fitmodels as fm

LOSSES = ["l2", "l1", "linf", fm.Quantile(0.8)]
every_loss = pytest.mark.parametrize("loss", LOSSES, ids=str)
ignore_ambiguity = pytest.mark.filterwarnings("ignore::fitmodels.NotUniqueWarning")
TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def score(loss, r, w=1.0):
    if loss == "l2":
        return np.sum(w * r**2)
    if loss == "linf":
        return np.max(w * np.abs(r))
    if loss == "l1":
        return np.sum(w * np.abs(r))
    return np.sum(w * np.maximum(loss.q * r, (loss.q - 1) * r))


def prices(loss):
    return (1, 1) if loss == "l1" else (1 - loss.q, loss.q)


def with_ones(X):
    return np.column_stack([np.ones(len(X)), X])


def linear_optimum(A, y, loss, w=None):
    """By HiGHS on a linear program written here, or by LAPACK."""
    n, k = A.shape
    w = np.ones(n) if w is None else w
    if loss == "l2":
        s = np.sqrt(w)
        return score(loss, y - A @ np.linalg.lstsq(A * s[:, None], y * s, rcond=1e-11)[0], w)
    if loss == "linf":
        B, t = A * w[:, None], -np.ones((n, 1))
        rows, limits = np.block([[B, t], [-B, t]]), np.r_[w * y, -w * y]
        return linprog(np.eye(k + 1)[k], rows, limits, bounds=(None, None), options=TIGHT).fun
    below, above = prices(loss)
    bounds = np.column_stack([-below * w, above * w])
    return -linprog(-y, A_eq=A.T, b_eq=np.zeros(k), bounds=bounds, options=TIGHT).fun


def best_vertex(A, y, loss):
    """By brute force over the fits through as many rows as there are columns."""
    subsets = (list(rows) for rows in combinations(range(len(y)), A.shape[1]))
    return min(score(loss, y - A @ np.linalg.lstsq(A[rows], y[rows])[0]) for rows in subsets)


def noisy(n, p, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    return X, X @ rng.standard_normal(p) + 1 + rng.standard_t(3, n)


def assert_proved(fit, optimum=None, rel=1e-8):
    assert fit.status == "optimal"
    report = fit.verify()
    assert report, report
    if optimum is not None:
        assert fit.objective == pytest.approx(optimum, rel=rel, abs=rel * fit.floor + 1e-300)


def hinge_optimum(X, y, loss, w=None, kind="max", intercept=True):
    """By brute force: the best fit for every partition of the rows, with its crease in place."""
    if kind != "max":
        flipped = fm.Quantile(1 - loss.q) if isinstance(loss, fm.Quantile) else loss
        concave = hinge_optimum(X, -y, flipped, w, "max", intercept)
        return concave if kind == "min" else min(concave, hinge_optimum(X, y, loss, w))
    A, w = with_ones(X) if intercept else X, np.ones(len(y)) if w is None else w
    distinct, group = np.unique(A, axis=0, return_inverse=True)
    best = np.inf
    for bits in product([False, True], repeat=len(distinct) - 1):
        side = np.array([True, *bits])[group.ravel()]
        # The planes are c and c + z, with A z ≥ 0 just on the side.
        design = np.hstack([A, A * side[:, None]])
        if linear_optimum(design, y, "l2", w) < best or loss != "l2":
            crease = np.hstack([0 * A, A * np.where(side, 1, -1)[:, None]])
            best = min(best, constrained_optimum(design, y, loss, w, crease))
    return best


def constrained_optimum(A, y, loss, w, G):
    """The least loss of y − A c with G c ≥ 0."""
    n, k = A.shape
    if loss == "l2":  # the best feasible fit over all sets of active constraints
        B, t = A * np.sqrt(w)[:, None], y * np.sqrt(w)
        best = np.inf
        for size in range(np.linalg.matrix_rank(G) + 1):
            for active in combinations(range(len(G)), size):
                free = null_space(G[list(active)]) if size else np.eye(k)
                c = free @ np.linalg.lstsq(B @ free, t, rcond=1e-11)[0]
                if (G @ c).min() >= -1e-11:
                    best = min(best, np.sum((t - B @ c) ** 2))
        return best
    if loss == "linf":
        cost, caps, (below, above) = np.ones(1), np.ones((n, 1)) / w[:, None], (1, 1)
    else:
        cost, caps, (below, above) = w, np.eye(n), prices(loss)
    rows = np.block([[below * A, -caps], [-above * A, -caps], [-G, np.zeros((len(G), len(cost)))]])
    limits = np.concatenate([below * y, -above * y, np.zeros(len(G))])
    return linprog(
        np.append(np.zeros(k), cost), rows, limits, bounds=(None, None), options=TIGHT
    ).fun


def convex_optimum(X, y, loss, w, sign=1, trend=0):
    """One feature: NNLS or HiGHS over sums of hinges. Several: HiGHS or Clarabel on all pairs."""
    n, d = X.shape
    if d == 1:
        x = X[:, 0] * (trend * sign or 1)
        free = np.column_stack([np.ones(n)] + ([] if trend else [x]))
        A = np.hstack([free, -free, sign * np.maximum(x[:, None] - np.unique(x), 0)])
        if loss == "l2":
            s = np.sqrt(w)
            basis = orth(free * s[:, None])
            B, t = (M - basis @ (basis.T @ M) for M in (A * s[:, None], y * s))
            B = B[:, np.linalg.norm(B, axis=0) > 1e-12]
            return np.sum((t - B @ nnls(B, t)[0]) ** 2) if B.size else t @ t
        return constrained_optimum(A, y, loss, w, np.eye(A.shape[1]))
    G = np.zeros((n, n, n + n * d))
    for i, j in product(range(n), repeat=2):
        G[i, j, j] += sign
        G[i, j, i] -= sign
        G[i, j, n + i * d : n + (i + 1) * d] = sign * (X[i] - X[j])
    G, A = np.vstack([G.reshape(n * n, -1), trend * np.eye(n + n * d)[n:]]), np.eye(n, n + n * d)
    if loss != "l2":
        return constrained_optimum(A, y, loss, w, G)
    v = cp.Variable(n + n * d)
    problem = cp.Problem(cp.Minimize(w @ (y - A @ v) ** 2), [G[G.any(axis=1)] @ v >= 0])
    return problem.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
