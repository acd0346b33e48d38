"""Seeded linear fits with every combination of options, and their optima by Clarabel."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import fitmodels as fm
from oracles import assert_proved

LOSSES = "l1", "l2", "linf", fm.Quantile(0.25), fm.Huber(0.7)
TIGHT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


def assert_optimum(fit, optimum):
    """The oracles here are good to about 1e-9, even where the optimum is zero."""
    assert_proved(fit)
    assert fit.objective == pytest.approx(optimum, rel=1e-8, abs=1e-8)


def loss_in_cvxpy(loss, r, w):
    if isinstance(loss, fm.Huber):
        return w @ cp.huber(r, loss.delta)
    if isinstance(loss, fm.Quantile):
        return w @ cp.maximum(loss.q * r, (loss.q - 1) * r)
    if loss == "linf":
        return cp.max(cp.multiply(w, cp.abs(r)))
    return w @ (cp.square(r) if loss == "l2" else cp.abs(r))


class Problem(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    loss: Any = "l1"
    weights: Any = None
    intercept: bool = True
    lasso: Any = 0.0
    ridge: Any = 0.0
    bounds: Any = None
    constrain: Any = None
    is_sparse: bool = False

    def model(self):
        is_free = not (np.any(self.lasso) or np.any(self.ridge))
        model = fm.LinearFit(
            sparse.csr_array(self.X) if self.is_sparse else self.X,
            self.y,
            loss=self.loss,
            weights=self.weights,
            intercept=self.intercept,
            penalty=None if is_free else fm.Lasso(self.lasso) + fm.Ridge(self.ridge),
            bounds=self.bounds,
        )
        return model.subject_to(self.constrain(model.coef)) if self.constrain else model

    def optimum(self):
        (n, p), ones = self.X.shape, np.ones(self.X.shape[1])
        coef, intercept = cp.Variable(p), cp.Variable() if self.intercept else 0
        w = np.ones(n) if self.weights is None else self.weights
        objective = loss_in_cvxpy(self.loss, self.y - self.X @ coef - intercept, w)
        objective += (self.lasso * ones) @ cp.abs(coef)
        if np.any(self.ridge):
            objective += (self.ridge * ones) @ cp.square(coef)
        constraints = self.constrain(coef) if self.constrain else []
        for sign, side in zip((1, -1), self.bounds or (None, None), strict=True):
            if side is not None:
                constraints += [
                    sign * (coef[j] - s) >= 0 for j, s in enumerate(side * ones) if np.isfinite(s)
                ]
        return cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL, **TIGHT)


def random_problem(seed, scale=1):
    """With ties, dummies, duplicates, exact fits and more columns than rows."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    n, p = pick((30, 3), (30, 8), (12, 6), (6, 9), (5, 70), (60, 12))
    n *= scale
    dummies = np.eye(p)[rng.integers(p, size=n)]
    normal = rng.standard_normal((n, p))
    mixed = np.c_[normal[:, :2] + 5, dummies[:, 2:]]
    X = pick(normal, normal, rng.integers(0, 3, (n, p)) * 1.0, dummies, mixed, np.exp(normal))
    if rng.random() < 0.15:
        X[:, -1] = X[:, 0]
    line = X @ rng.integers(-2, 3, p)
    y = pick(
        line + rng.standard_t(2, n), line + rng.standard_t(2, n), line, rng.integers(0, 3, n) * 1.0
    )
    some = rng.integers(0, 3, p) * 1.0
    return Problem(
        X,
        y,
        pick(*LOSSES),
        pick(None, None, rng.uniform(0.1, 3, n), np.append(rng.integers(0, 3, n - 1), 1.0)),
        pick(True, True, False),
        pick(0, 0, 0.1, 2.0, some, 1e3),
        pick(0, 0, 0, 0.5, some[::-1]),
        pick(None, None, None, (0, None), (-0.5, 1), (np.where(some, -np.inf, 0.25), 0.25)),
        pick(
            *[None] * 8,
            lambda c: [cp.sum(c) == 0.5],
            lambda c: [cp.diff(c[:3]) >= 0, c[0] >= 0],
            lambda c: [cp.norm1(c[:3]) <= 1, c[0] + c[1] <= 0.6],
        ),
        pick(False, True),
    )


def uneven_columns():
    """Like a table of states: a population, rates and an area, in their own units."""
    rng = np.random.default_rng(0)
    spreads = np.array([4e3, 600, 0.6, 1.3, 8, 50, 9e4])
    X = [4e3, 4e3, 1, 70, 50, 100, 7e4] + spreads * rng.standard_normal((50, 7))
    return X, 7 + 4 * rng.standard_normal(50)
