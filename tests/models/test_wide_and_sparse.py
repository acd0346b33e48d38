"""The interior point method on free fits, and each way to solve a sparse design's equations."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import fitmodels as fm
from fitsolvers.linalg.stacked import Stacked
from oracles import noisy
from penalised import LOSSES, Problem, assert_optimum, random_problem

pytestmark = pytest.mark.filterwarnings("ignore::fitsolvers.errors.NotUniqueWarning")
every_loss = pytest.mark.parametrize("loss", LOSSES, ids=str)
linear_losses = pytest.mark.parametrize("loss", ["l1", fm.Quantile(0.9), "linf"], ids=str)


def dummies(n, count, seed):
    levels = np.random.default_rng(seed).permutation(n) % count
    return sparse.eye_array(count, format="csr")[levels]


def panel(n, *counts):
    """Every factor has all its dummies, so each is dependent on the intercept."""
    X, y = noisy(n, 2)
    factors = [dummies(n, count, count) for count in counts]
    effects = sum(factor @ np.sin(np.arange(factor.shape[1])) for factor in factors)
    return sparse.hstack([X, *factors], format="csr"), y + effects


def hats(n, knots):
    """Linear B-splines, whose normal matrix is a band."""
    at = np.random.default_rng(1).uniform(0, knots - 1, n)
    left, rows = at.astype(int), np.arange(n).repeat(2)
    cells = np.c_[1 - at % 1, at % 1].ravel(), (rows, np.c_[left, left + 1].ravel())
    return sparse.csr_array(cells, (n, knots)), np.sin(at / 9) + noisy(n, 1)[1] / 9


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from(["l1", fm.Quantile(0.25), "linf"]))
def test_interior_point_and_simplex_agree_on_degenerate_data(seed, loss):
    X, y, _, weights, intercept, *_ = random_problem(seed, scale=3)
    model = fm.LinearFit(X, y, loss=loss, weights=weights, intercept=intercept)
    fit = model.solve("interior")
    assert_optimum(fit, model.solve("simplex").objective)
    assert fit.method == "interior point"


@linear_losses
@pytest.mark.parametrize("shape", [(600, 210), (6000, 45)])
def test_wide_fits_end_on_the_simplex_methods_vertex(loss, shape):
    model = fm.LinearFit(*noisy(*shape), loss=loss)
    fit, pivoted = model.solve("interior"), model.solve("simplex")
    assert_optimum(fit, pivoted.objective)
    np.testing.assert_allclose(fit.coef, pivoted.coef, atol=1e-9)


@every_loss
@pytest.mark.parametrize(
    "design", [lambda: panel(600, 150, 7), lambda: hats(1500, 900)], ids=["panel", "hats"]
)
@pytest.mark.parametrize(
    "options", [{}, {"lasso": 0.01, "constrain": lambda coef: [cp.sum(coef) == 1]}]
)
def test_sparse_designs(loss, design, options):
    problem = Problem(*design(), loss, is_sparse=True, **options)
    fit = problem.model().solve()
    assert_optimum(fit, problem.optimum())
    np.testing.assert_allclose(fit.predict(problem.X), problem.y - fit.residuals, atol=1e-9)


def test_dependent_dummies_get_zero_as_in_a_dense_fit():
    X, y = panel(600, 150, 7)
    with pytest.warns(fm.NotUniqueWarning):
        fit = fm.LinearFit(X, y).solve()
    np.testing.assert_allclose(fit.coef, fm.LinearFit(X.toarray(), y).solve().coef, atol=1e-9)


@pytest.mark.parametrize("kind", [sparse.coo_array, sparse.csc_matrix, sparse.lil_array])
def test_any_sparse_format_is_taken_and_left_unchanged(kind):
    X, y = panel(600, 150)
    given = kind(X)
    fit = fm.LinearFit(given, y, loss="l1").solve()
    assert_optimum(fit, fm.LinearFit(X.toarray(), y, loss="l1").solve().objective)
    assert (sparse.csr_array(given) != X).nnz == 0


@pytest.mark.parametrize("loss", ["l1", "l2", "linf"])
def test_a_sparse_design_is_never_made_dense(loss):
    fm.LinearFit(*panel(600, 150, 7), loss=loss).solve()  # loads the kernels
    X, y = panel(20_000, 5000, 7)
    tracemalloc.start()
    fit = fm.LinearFit(X, y, loss=loss).solve()
    report, peak = fit.verify(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert report
    assert peak < 8 * X.shape[0] * X.shape[1] / 20


def test_a_bad_cell_of_a_sparse_design_is_named():
    X, y = panel(600, 150)
    X.data[X.indptr[17]] = np.nan
    with pytest.raises(fm.InputError, match=r"X.*17"):
        fm.LinearFit(X, y)


def _with_long_row():
    return sparse.vstack([hats(1500, 900)[0], np.ones((1, 900))], format="csr")


@pytest.mark.parametrize(
    "body",
    [
        lambda: noisy(50, 7)[0],
        lambda: noisy(9, 400)[0],
        lambda: panel(600, 150, 7)[0],
        lambda: hats(1500, 900)[0],
        _with_long_row,
        lambda: sparse.random_array((60, 900), density=0.2, format="csr", rng=0),
    ],
    ids=["tall", "wide", "factor", "band", "long row", "wide and sparse"],
)
def test_normal_equations(body):
    body, rng = body(), np.random.default_rng(0)
    n, p = body.shape
    M = np.vstack([sparse.csr_array(body).toarray(), np.eye(p)])
    d, b = rng.lognormal(0, 2, n + p), rng.standard_normal(p)
    solve = Stacked(body, np.arange(p)).factor(d, bool)
    np.testing.assert_allclose(solve(b), np.linalg.solve(M.T * d @ M, b), rtol=1e-7, atol=1e-9)
