"""Many quantiles at once, apart and in order."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import fitmodels as fm
from oracles import noisy
from penalised import assert_optimum, loss_in_cvxpy, random_problem

pytestmark = pytest.mark.filterwarnings("ignore::fitsolvers.errors.NotUniqueWarning")
LEVELS = [0.5, 0.1, 0.45, 0.9, 0.55]


def joint_optimum(X, y, levels, noncrossing, weights=None, intercept=True):
    w = np.ones(len(y)) if weights is None else weights
    X = sparse.csr_array(X)  # for a dense one, cvxpy infers false bounds and gives them to HiGHS
    fits = [X @ cp.Variable(X.shape[1]) + intercept * cp.Variable() for _ in levels]
    total = sum(
        loss_in_cvxpy(fm.Quantile(q), y - fit, w)
        for q, fit in zip(sorted(levels), fits, strict=True)
    )
    ordered = [(fits[k] - fits[k - 1])[w > 0] >= 0 for k in range(1, len(fits)) if noncrossing]
    return cp.Problem(cp.Minimize(total), ordered).solve(cp.HIGHS)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.booleans())
def test_against_highs(seed, noncrossing):
    X, y, _, weights, intercept, *_ = random_problem(seed)
    options = {"noncrossing": noncrossing, "weights": weights, "intercept": intercept}
    fit = fm.MultiQuantileFit(X, y, LEVELS, **options).solve()
    assert_optimum(fit, joint_optimum(X, y, LEVELS, **options))


@pytest.mark.parametrize("shape", [(5000, 3), (4500, 50)])
def test_each_is_the_fit_at_its_own_level(shape):
    X, y = noisy(*shape)
    fit = fm.MultiQuantileFit(X, y, LEVELS).solve()
    assert fit.verify()
    for k, q in enumerate(LEVELS):
        alone = fm.LinearFit(X, y, loss=fm.Quantile(q)).solve()
        np.testing.assert_allclose(fit.coef[k], alone.coef, atol=1e-9)
        np.testing.assert_allclose(fit.predict(X[:9])[:, k], alone.predict(X[:9]), atol=1e-9)


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_fits_that_would_cross_are_ordered(solver):
    (X, y), levels = noisy(300, 4), np.linspace(0.3, 0.7, 9)
    apart = fm.MultiQuantileFit(X, y, levels).solve(solver)
    fit = fm.MultiQuantileFit(X, y, levels, noncrossing=True).solve(solver)
    assert np.diff(apart.predict(X)).min() < -0.01
    assert np.diff(fit.predict(X)).min() > -1e-12
    assert_optimum(fit, joint_optimum(X, y, levels, True))
    assert fit.model.to_cvxpy().solve(cp.HIGHS) == pytest.approx(fit.objective)


@pytest.mark.parametrize("noncrossing", [False, True])
def test_sparse_design(noncrossing):
    X, y = noisy(400, 2)
    X = sparse.hstack([X, sparse.eye_array(60, format="csr")[np.arange(400) % 60]], format="csr")
    fit = fm.MultiQuantileFit(X, y, LEVELS, noncrossing=noncrossing).solve()
    assert_optimum(fit, joint_optimum(X, y, LEVELS, noncrossing))


@pytest.mark.parametrize(
    ("levels", "message"),
    [([], "list of levels"), ([0.5, 0.5], "more than once"), ([0.5, 1], "between 0 and 1")],
)
def test_bad_levels_are_named(levels, message):
    with pytest.raises(fm.InputError, match=message):
        fm.MultiQuantileFit(*noisy(30, 2), levels)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_an_exact_fit_with_mostly_zero_rows_is_in_order(seed, intercept):
    rng = np.random.default_rng(seed)
    X = sparse.csr_array(np.c_[rng.random(150) < 0.3, np.eye(60)[rng.integers(60, size=150)]])
    y = X[:, [0]].toarray().ravel() * 2e-8
    fit = fm.MultiQuantileFit(X, y, LEVELS, noncrossing=True, intercept=intercept).solve()
    assert_optimum(fit, 0.0)
    np.testing.assert_allclose(fit.predict(X).T, np.tile(y, (len(LEVELS), 1)), atol=1e-20)


@pytest.mark.parametrize("intercept", [True, False])
def test_a_stopped_fit_is_in_order_and_no_worse_than_the_median(intercept):
    (X, y), levels = noisy(600, 6), np.linspace(0.3, 0.7, 9)
    model = fm.MultiQuantileFit(X, y, levels, noncrossing=True, intercept=intercept)
    first = fm.MultiQuantileFit(X, y, levels, intercept=intercept).solve().iterations
    r = fm.LinearFit(X, y, loss="l1", intercept=intercept).solve().residuals
    at_median = sum(np.maximum(q * r, (q - 1) * r).sum() for q in levels)
    for steps in 0, 1, 2, 4, 8:
        with pytest.warns(fm.NotProvedWarning, match="the gap is"):
            fit = model.solve(max_iter=first + steps)
        assert np.diff(fit.predict(X)).min() > -1e-12
        assert fit.lower_bound <= fit.objective <= at_median * (1 + 1e-12)


def test_a_total_of_columns_with_an_offset():
    (X, y), levels = noisy(200, 4), np.linspace(0.4, 0.6, 5)
    far = np.c_[X, X[:, 0] + X[:, 1]] + 1e5
    fit = fm.MultiQuantileFit(far, y, levels, noncrossing=True).solve()
    assert_optimum(fit, joint_optimum(X, y, levels, True))
    assert not fit.coef[:, -1].any()
