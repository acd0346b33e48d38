"""The exact path against HiGHS, LAPACK and brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fitmodels as fm
from oracles import (
    LOSSES,
    assert_proved,
    best_vertex,
    every_loss,
    ignore_ambiguity,
    linear_optimum,
    noisy,
    with_ones,
)

pytestmark = ignore_ambiguity

FEATURES = {
    "normal": lambda rng, n, p: rng.standard_normal((n, p)),
    "grid": lambda rng, n, p: rng.integers(0, 3, (n, p)).astype(float),
    "rare dummies": lambda rng, n, p: 1.0 * (rng.random((n, p)) < 3 / n),
    "all dummies": lambda rng, n, p: np.eye(p)[rng.integers(p, size=n)],
    "repeated rows": lambda rng, n, p: rng.integers(-9, 9, (6, p))[rng.integers(6, size=n)] * 1.0,
    "skewed": lambda rng, n, p: rng.lognormal(0, 1.5, (n, p)),
}
NOISE = {
    "heavy": lambda rng, n: rng.standard_t(2, n),
    "integer": lambda rng, n: rng.integers(-1, 2, n),
    "mostly none": lambda rng, n: (rng.random(n) < 0.1) * rng.integers(-3, 4, n),
    "none": lambda rng, n: np.zeros(n),
}


@st.composite
def problems(draw, rows=(1, 2, 3, 6, 25, 120)):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, p = draw(st.sampled_from(rows)), draw(st.integers(1, 7))
    X = FEATURES[draw(st.sampled_from(list(FEATURES)))](rng, n, p)
    y = X @ rng.integers(-2, 3, p) + NOISE[draw(st.sampled_from(list(NOISE)))](rng, n)
    w = np.append(1.0, rng.integers(0, 4, n - 1)) if draw(st.booleans()) else np.ones(n)
    return X, y, w


def assert_matches_oracle(X, y, w, loss, intercept=True):
    fit = fm.LinearFit(X, y, loss=loss, weights=w, intercept=intercept).solve()
    optimum = linear_optimum(with_ones(X) if intercept else X, y, loss, w)
    assert_proved(fit)
    assert fit.objective == pytest.approx(optimum, rel=1e-8, abs=1e-9)
    assert fit.lower_bound <= optimum + 1e-9 * max(optimum, 1)


@every_loss
@given(problems(), st.booleans())
def test_equals_oracle(loss, problem, intercept):
    assert_matches_oracle(*problem, loss, intercept)


@pytest.mark.parametrize("loss", [*LOSSES, fm.Quantile(0.002)], ids=str)
@pytest.mark.parametrize("features", FEATURES)
@pytest.mark.parametrize("noise", NOISE)
def test_equals_oracle_when_rows_are_sampled(loss, features, noise):
    rng = np.random.default_rng(1)
    X = FEATURES[features](rng, 4500, 3)
    y = X @ [1, -2, 0] + NOISE[noise](rng, 4500)
    assert_matches_oracle(X, y, np.ones(4500), loss)


@every_loss
@pytest.mark.parametrize("noise", NOISE)
def test_tall_problems_are_proved(loss, noise):
    rng = np.random.default_rng(2)
    X = np.column_stack([FEATURES[kind](rng, 60_000, 1) for kind in FEATURES if "all" not in kind])
    y = X[:, 1] + NOISE[noise](rng, 60_000)
    assert_proved(fm.LinearFit(X, y, loss=loss).solve())


@pytest.mark.parametrize("loss", ["l1", fm.Quantile(0.3)], ids=str)
@pytest.mark.parametrize("seed", range(10))
def test_is_the_best_vertex(loss, seed):
    X, y = noisy(9, 2, seed)
    fit = fm.LinearFit(X, y, loss=loss).solve()
    assert_proved(fit, best_vertex(with_ones(X), y, loss), rel=1e-12)
    assert np.sum(np.abs(fit.residuals) < 1e-13) == 3


def test_minimax_ends_on_a_vertex():
    fit = fm.LinearFit(*noisy(5000, 4), loss="linf").solve()
    assert np.sum(np.abs(fit.residuals) > fit.objective * (1 - 1e-12)) == 6
    assert np.count_nonzero(fit.dual) == 6


@every_loss
@given(problems(), st.integers(-8, 8), st.integers(-8, 8), st.randoms())
def test_order_and_units_do_not_change_the_fit(loss, problem, x_power, y_power, random):
    """Not even where many fits are equally good."""
    X, y, w = problem
    order = random.sample(range(len(y)), len(y))
    fit = fm.LinearFit(X, y, loss=loss, weights=w).solve()
    other = fm.LinearFit(
        X[order] * 10.0**x_power, y[order] * 10.0**y_power, loss=loss, weights=w[order]
    ).solve()
    assert_proved(other)
    counted = w[order] > 0
    np.testing.assert_allclose(
        other.residuals[counted] / 10.0**y_power, fit.residuals[order][counted], atol=1e-7
    )


@every_loss
@pytest.mark.parametrize("n", [50, 5000])
@pytest.mark.parametrize("power", [-20, -30, -36])
def test_noise_far_below_the_signal_is_still_fitted(loss, n, power):
    rng = np.random.default_rng(3)
    X, noise = rng.integers(-50, 50, (n, 3)) * 1.0, rng.integers(-99, 100, n) * 1.0
    fit = fm.LinearFit(X, X @ [1, 2, 3] + noise * 2.0**power, loss=loss).solve()
    unit = 2.0 ** (power * (2 if loss == "l2" else 1))
    assert_proved(fit, linear_optimum(with_ones(X), noise, loss) * unit)


@pytest.mark.parametrize("n", [40, 4000])
def test_a_wild_outlier_does_not_blur_an_l1_fit(n):
    X, y = noisy(n, 2)
    fits = [fm.LinearFit(X, np.append(far, y[1:]), loss="l1").solve() for far in (1e3, 1e18)]
    np.testing.assert_allclose(fits[1].coef, fits[0].coef, rtol=1e-12)


@every_loss
def test_many_columns(loss):
    X, y = noisy(260, 110)
    assert_matches_oracle(X, y, np.ones(260), loss)


@every_loss
def test_a_huge_row_that_hides_a_column_is_not_called_optimal(loss):
    X, y = noisy(30, 2)
    X[0], y[0] = 1e17, 0.0
    with pytest.warns(fm.NotProvedWarning, match="rows that others dwarf"):
        fit = fm.LinearFit(X, y, loss=loss).solve()
    assert (fit.status, fit.lower_bound) == ("inaccurate", 0)


@every_loss
@pytest.mark.filterwarnings("ignore::fitmodels.NotProvedWarning")
@pytest.mark.parametrize("power", range(-44, -10, 3))
def test_nearly_collinear_columns_never_give_a_false_bound(loss, power):
    rng = np.random.default_rng(4)
    a, b = rng.integers(-99, 100, (2, 40)) * 1.0
    y = a + b + rng.integers(-9, 10, 40)
    optimum = linear_optimum(with_ones(np.column_stack([a, b])), y, loss)
    fit = fm.LinearFit(np.column_stack([a, a + b * 2.0**power]), y, loss=loss).solve()
    assert fit.lower_bound <= optimum * (1 + 1e-9)
    assert fit.status != "optimal" or fit.objective == pytest.approx(optimum, rel=1e-8)


@pytest.mark.parametrize("loss", LOSSES[1:], ids=str)
@pytest.mark.parametrize("n", [200, 5000])
@pytest.mark.parametrize("limit", [{"max_iter": 0}, {"max_iter": 8}, {"time_limit": 0}], ids=str)
def test_early_stop_keeps_a_valid_bound(loss, n, limit):
    model = fm.LinearFit(*noisy(n, 6), loss=loss)
    with pytest.warns(fm.NotProvedWarning, match="stopped by the .* limit"):
        fit = model.solve(**limit)
    assert fit.status == "limit"
    assert fit.iterations <= limit.get("max_iter", 0)
    assert fit.lower_bound <= model.solve().objective <= fit.objective
    assert fit.verify()
