"""Ordinary but awkward data, on each kind of solver."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import fitmodels as fm
from oracles import assert_proved, every_loss, linear_optimum, noisy, score, with_ones

solvers = pytest.mark.parametrize("solver", ["auto", "highs", "clarabel"])


@every_loss
@pytest.mark.parametrize("solver", ["auto", "highs", "clarabel", "osqp"])
@pytest.mark.parametrize("intercept", [True, False])
def test_weighted(loss, solver, intercept):
    X, y = noisy(30, 3)
    w = np.linspace(0.5, 3, 30)
    fit = fm.LinearFit(X, y, loss=loss, weights=w, intercept=intercept).solve(solver)
    assert_proved(fit, linear_optimum(with_ones(X) if intercept else X, y, loss, w))
    assert score(loss, y - X @ fit.coef - fit.intercept, w) == pytest.approx(fit.objective)
    np.testing.assert_allclose(y - fit.predict(X), fit.residuals, atol=1e-13)


@every_loss
@solvers
@pytest.mark.parametrize("own_ones", [False, True])
def test_timestamps_that_span_two_seconds(loss, solver, own_ones):
    seconds = np.arange(128) / 64
    y, x = 3 * seconds + noisy(128, 1)[1] / 100, 1.7e9 + seconds
    X = with_ones(x) if own_ones else x
    fit = fm.LinearFit(X, y, loss=loss, intercept=not own_ones).solve(solver)
    assert_proved(fit, linear_optimum(with_ones(seconds), y, loss))
    assert score(loss, y - fit.predict(X)) == pytest.approx(fit.objective, rel=1e-12)


@every_loss
@solvers
@pytest.mark.parametrize(
    ("x_unit", "y_unit"), [(1e-8, 1e-8), (1e8, 1e8), (1e8, 1e-8), (1e-180, 1), (1e90, 1)]
)
def test_units(loss, solver, x_unit, y_unit):
    X, y = noisy(30, 2)
    fit = fm.LinearFit(X * x_unit, y * y_unit, loss=loss).solve(solver)
    assert fit.status == "optimal"
    optimum = linear_optimum(with_ones(X), y, loss)
    assert score(loss, fit.residuals / y_unit) == pytest.approx(optimum, rel=1e-8)


@every_loss
@solvers
def test_timestamps_as_y(loss, solver):
    X, y = noisy(30, 2)
    y = np.round(y * 64) / 64
    fit = fm.LinearFit(X, y + 1.7e9, loss=loss).solve(solver)
    assert_proved(fit, linear_optimum(with_ones(X), y, loss))


@every_loss
@solvers
def test_runs_of_zero_weights(loss, solver):
    X, y = noisy(90, 2)
    w = 1.0 * (np.arange(90) // 10 % 3 == 1)
    X[w == 0], y[w == 0] = 1e30, -1e40
    fit = fm.LinearFit(X, y, loss=loss, weights=w).solve(solver)
    assert_proved(fit, linear_optimum(with_ones(X[w > 0]), y[w > 0], loss))
    assert fit.residuals.shape == fit.dual.shape == (90,)
    assert not fit.dual[w == 0].any()


@every_loss
@solvers
@pytest.mark.parametrize("column", ["duplicate", "constant", "zero", "sum with offset"])
def test_dependent_column(loss, solver, column):
    X, y = noisy(30, 2)
    extra = {"duplicate": X[:, 0], "constant": 7.0, "zero": 0.0}.get(column, X.sum(axis=1) + 1e3)
    frame = pd.DataFrame(X, columns=["a", "b"]).assign(extra=extra)
    with pytest.warns(fm.NotUniqueWarning, match="column extra"):
        fit = fm.LinearFit(frame, y, loss=loss).solve(solver)
    assert_proved(fit, linear_optimum(with_ones(X), y, loss))


@every_loss
@solvers
def test_three_rows(loss, solver):
    x, y = np.array([0, 1, 3]), np.array([1, 4, 2])
    assert_proved(
        fm.LinearFit(x, y, loss=loss).solve(solver), linear_optimum(with_ones(x), y, loss)
    )


@every_loss
@pytest.mark.parametrize("shape", [(1, 1), (8, 14), (40, 300)])
def test_more_columns_than_rows(loss, shape):
    with pytest.warns(fm.NotUniqueWarning):
        fit = fm.LinearFit(*noisy(*shape), loss=loss).solve()
    assert_proved(fit, 0)


@every_loss
def test_no_features_gives_a_location(loss):
    y = noisy(21, 1)[1]
    expected = {"l2": y.mean(), "l1": np.median(y), "linf": (y.min() + y.max()) / 2}
    fit = fm.LinearFit(np.empty((21, 0)), y, loss=loss).solve()
    assert fit.intercept == pytest.approx(expected.get(loss, np.sort(y)[16]))


@every_loss
def test_to_cvxpy_is_an_ordinary_problem(loss):
    X, y = noisy(30, 2)
    model = fm.LinearFit(X * 100 + 5, y * 30, loss=loss, weights=np.arange(30))
    problem, fit = model.to_cvxpy(), model.solve()
    assert problem.solve(solver=cp.CLARABEL) == pytest.approx(fit.objective, rel=1e-6)
    np.testing.assert_allclose(model.coef.value, fit.coef, rtol=1e-4)
    assert model.intercept.value == pytest.approx(fit.intercept, rel=1e-4)


@pytest.mark.parametrize("library", [pd, pl])
def test_column_names_carry_through(library):
    X, y = noisy(20, 2)
    fit = fm.LinearFit(library.DataFrame({"a": X[:, 0], "b": X[:, 1]}), library.Series(y)).solve()
    assert fit.feature_names == ("a", "b")
    shuffled = library.DataFrame({"note": ["text"] * 20, "b": X[:, 1], "a": X[:, 0]})
    np.testing.assert_array_equal(fit.predict(shuffled), fit.predict(X))
    with pytest.raises(fm.InputError, match="lacks the column 'b'"):
        fit.predict(library.DataFrame({"a": [1.0], "c": [2.0]}))


def test_model_keeps_its_own_data_and_leaves_the_callers_alone():
    X, y = noisy(3000, 2)
    expected = fm.LinearFit(X.copy(), y.copy(), loss="l1").solve()
    X.flags.writeable = False
    model = fm.LinearFit(X, y, loss="l1")
    y[:] = 0
    np.testing.assert_array_equal(model.solve().coef, expected.coef)
    np.testing.assert_array_equal(model.solve().coef, expected.coef)


def test_fit_pickles():
    X, y = noisy(20, 2)
    fit = fm.LinearFit(X, y, loss="l1").solve()
    copy = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(copy.predict(X), fit.predict(X))
    assert copy.verify()
