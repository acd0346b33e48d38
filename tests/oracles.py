"""Optima found without any of the package's solvers."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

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
