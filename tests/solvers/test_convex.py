"""Convex regression against non-negative least squares, HiGHS and Clarabel."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls

import fitmodels as fm
from fitsolvers.convex import active_set
from oracles import assert_proved, convex_optimum, every_loss, score

SHAPES = {1: "convex", -1: "concave"}
TRENDS = {0: None, 1: "increasing", -1: "decreasing"}
POINTS = {
    "normal": lambda rng, n, d: rng.standard_normal((n, d)),
    "grid": lambda rng, n, d: rng.integers(0, 4, (n, d)) * 1.0,
    "decimal grid": lambda rng, n, d: rng.integers(0, 30, (n, d)) * 0.1,
    "on a line": lambda rng, n, d: rng.integers(-4, 5, (n, 1)) * np.ones(d),
}
VALUES = {
    "noise": lambda rng, X: rng.standard_normal(len(X)),
    "ties": lambda rng, X: rng.integers(0, 3, len(X)) * 1.0,
    "bowl": lambda rng, X: (X**2).sum(axis=1),
    "noisy bowl": lambda rng, X: (X**2).sum(axis=1) + rng.standard_t(2, len(X)),
    "vee": lambda rng, X: np.abs(X[:, 0] - 1),
    "constant": lambda rng, X: np.full(len(X), 2.5),
}


@st.composite
def problems(draw, rows, d):
    rng, n = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.sampled_from(rows))
    X = POINTS[draw(st.sampled_from(list(POINTS)))](rng, n, d)
    y = VALUES[draw(st.sampled_from(list(VALUES)))](rng, X)
    return (
        X,
        y,
        rng.integers(1, 4, n) * 1.0,
        draw(st.sampled_from([1, -1])),
        draw(st.sampled_from([0, 1, -1])),
    )


def parabola(n, noise=0.1):
    rng = np.random.default_rng(2)
    x = rng.uniform(-1, 1, n)
    return x, x * x + noise * rng.standard_normal(n)


def assert_matches_oracle(loss, X, y, w, sign, trend):
    model = fm.ConvexRegression(
        X, y, loss=loss, weights=w, shape=SHAPES[sign], monotone=TRENDS[trend]
    )
    optimum = convex_optimum(X, y, loss, w, sign, trend)
    for solver in model._own_solvers():
        fit = model.solve(solver)
        assert_proved(fit)
        assert fit.objective == pytest.approx(optimum, rel=1e-8, abs=1e-9)
        assert fit.lower_bound <= optimum * (1 + 1e-10) + 1e-9


@every_loss
@given(problems([1, 2, 3, 5, 12, 60], 1))
def test_one_feature_equals_oracle(loss, problem):
    assert_matches_oracle(loss, *problem)


@every_loss
@settings(max_examples=30)
@given(st.one_of(problems([4, 8, 14], 2), problems([6, 14], 3)))
def test_several_features_equal_oracle(loss, problem):
    assert_matches_oracle(loss, *problem)


def test_the_printed_method_is_not_optimal():
    model = fm.ConvexRegression(range(5), [0, 5, 0, 2, 3])
    printed, exact = (model.solve("dual-active-set", release=release) for release in (False, True))
    assert (printed.status, printed.objective) == ("local", pytest.approx(16.742857))
    assert printed.lower_bound <= 50 / 3
    assert printed.verify()
    assert_proved(exact, 50 / 3)
    np.testing.assert_allclose(exact.predict(range(5)), [5 / 3, 5 / 3, 5 / 3, 2, 3])


@pytest.mark.parametrize("solver", ["auto", "dual-active-set"])
def test_equals_non_negative_least_squares_on_the_dual(solver):
    x, y = parabola(80)
    x, y = np.sort(x), y[np.argsort(x)]
    D = np.diff(np.diff(np.eye(80), axis=0) / np.diff(x)[:, None], axis=0)
    D /= np.abs(D).max(axis=1, keepdims=True)
    expected = y + D.T @ nnls(D.T, -y)[0]
    np.testing.assert_allclose(
        fm.ConvexRegression(x, y).solve(solver).predict(x), expected, atol=1e-8
    )


def test_the_safeguard_alone_reaches_the_optimum(monkeypatch):
    model = fm.ConvexRegression(*parabola(2000, 1e-3))
    optimum = model.solve().objective

    def useless(loss, increasing):
        ends = np.array([0, len(loss.x) - 1])
        return active_set.Line(ends, loss.on(ends).minimiser())

    monkeypatch.setattr(active_set, "drop_until_convex", useless)
    assert_proved(model.solve(), optimum, rel=1e-12)


def test_tied_x_are_pooled_with_summed_weights():
    fit = fm.ConvexRegression([0, 1, 1, 1, 2], [0, 1, 2, 3, 0]).solve()
    np.testing.assert_allclose(fit.values, 6 / 5)


@every_loss
@pytest.mark.parametrize("gap", [1e-5, 1e-8])
def test_nearly_tied_x(loss, gap):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 8, 200) + gap * rng.random(200)
    y = (x - 3) ** 2 + rng.standard_normal(200)
    fit = fm.ConvexRegression(x, y, loss=loss).solve()
    assert_proved(fit)
    assert fit.objective <= fm.ConvexRegression(np.floor(x), y, loss=loss).solve().objective * (
        1 + 1e-4
    )


@pytest.mark.parametrize("solver", ["auto", "dual-active-set"])
def test_x_a_rounding_apart(solver):
    fit = fm.ConvexRegression([0.3, 0.1 + 0.2, 1, 2, 3], [5, 0, 1, 0, 1]).solve(solver)
    assert_proved(fit, fm.ConvexRegression([0.3, 1, 2, 3], [0, 1, 0, 1]).solve().objective)


@every_loss
@pytest.mark.parametrize("noise", [0.1, 1e-5, 1e-9, 0])
def test_tall_problems_with_few_or_many_knots(loss, noise):
    x, y = parabola(10_000, noise)
    fit = fm.ConvexRegression(x, y, loss=loss).solve()
    assert_proved(fit)
    assert fit.objective <= score(loss, y - x * x) + 1e-11


def test_several_features_hold_few_constraints_and_extrapolate_gently():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (200, 2))
    fit = fm.ConvexRegression(X, (X**2).sum(axis=1) + 0.01 * rng.standard_normal(200)).solve()
    assert_proved(fit)
    assert fit.statistics["constraints"] < 200**2 / 8
    assert np.abs(fit.coef).max() < 3
    assert 2 < fit.predict([1.5, 1.5])[0] < 4.5


@every_loss
@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("limit", [0, 2])
def test_early_stop_is_convex_with_a_valid_bound(loss, d, limit):
    x, y = parabola(120, 0.01)
    model = fm.ConvexRegression(np.column_stack([x, x[::-1]])[:, :d], y, loss=loss)
    for solver in model._own_solvers():
        with pytest.warns(fm.NotProvedWarning, match="iteration limit"):
            fit = model.solve(solver, max_iter=limit)
        assert fit.verify()
        assert fit.lower_bound <= model.solve().objective <= fit.objective


def test_several_features_with_one_huge_value():
    x, y = np.arange(30.0), np.append(np.random.default_rng(1).normal(size=29), 1e6)
    assert_proved(fm.ConvexRegression(np.column_stack([x, x % 2]), y).solve())


@pytest.mark.parametrize("shape", ["convex", "concave"])
@pytest.mark.parametrize("monotone", [None, "increasing", "decreasing"])
def test_a_start_from_bins_changes_nothing(shape, monotone):
    x, y = parabola(80_000, 0.1)
    weights = np.random.default_rng(0).integers(0, 9, len(x))
    model = fm.ConvexRegression(x.round(5), y, weights=weights, shape=shape, monotone=monotone)
    assert_proved(model.solve(), model.solve("dual-active-set").objective)
