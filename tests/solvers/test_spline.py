import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline, make_smoothing_spline

import fitmodels as fm
from oracles import assert_proved

unproved = pytest.mark.filterwarnings("ignore::fitmodels.NotProvedWarning")
RECIPROCAL_X = np.array([0, 0.05, 0.1, 0.2, 0.8, 0.85, 0.9, 0.95, 1])
RECIPROCAL = RECIPROCAL_X, 1 / ((0.05 + RECIPROCAL_X) * (1.05 - RECIPROCAL_X))


def from_bends(gaps, bends):
    return np.append(0, np.cumsum(gaps)), np.append(
        0, np.cumsum(gaps * np.append(0, np.cumsum(bends)))
    )


def convex_points(n, seed=0):
    rng = np.random.default_rng(seed)
    return from_bends(rng.integers(32, 96, n - 1) / 64, rng.uniform(0.05, 1, n - 2) ** 2)


def parabola(n, noise=0.1):
    rng = np.random.default_rng(2)
    x = np.sort(rng.uniform(-1, 1, n))
    return x, x * x + noise * rng.standard_normal(n)


def assert_convex(fit, sign=1):
    breaks = fit.spline.x
    second = sign * fit.spline(np.linspace(breaks[:-1], breaks[1:], 5), 2)
    assert second.min() >= -1e-9 * np.abs(second).max()


@pytest.mark.parametrize(
    "options", [{}, {"start": 1}, {"damping": "none"}, {"damping": "paper"}], ids=str
)
def test_published_energy(options):
    fit = fm.ConvexSpline(*RECIPROCAL).solve("newton", **options)
    assert_proved(fit, 890579.53711458, rel=1e-12)
    assert_convex(fit)
    assert len(fit.spline.x) > 9


def test_only_the_papers_shift_depends_on_units():
    def steps(unit, **options):
        model = fm.ConvexSpline(RECIPROCAL[0], RECIPROCAL[1] * unit)
        return model.solve("newton", **options).iterations

    assert steps(1, damping="paper", start=1) > 5000 > 20 > steps(1e-6, damping="paper")
    assert steps(1e-8) == steps(1) == steps(1e8) <= 5


def test_convergence_is_superlinear():
    history = fm.ConvexSpline(*convex_points(30)).solve().history
    sizes = np.array([step.residual for step in history])
    ratios = sizes[1:] / sizes[:-1]
    assert (np.diff(ratios[-3:]) < 0).all()
    assert ratios[-1] < 1e-3


def test_equals_the_natural_spline_when_that_is_convex():
    x = np.linspace(0, 2, 12) ** 1.1
    fit, t = fm.ConvexSpline(x[::-1], np.exp(x[::-1])).solve(), np.linspace(0, x[-1], 99)
    natural = CubicSpline(x, np.exp(x), bc_type="natural")
    np.testing.assert_allclose(fit.predict(t), natural(t), rtol=1e-13)
    assert fit.spline.integrate(0, 2) == pytest.approx(natural.integrate(0, 2))
    assert fit.predict(-2) == pytest.approx([1 - 2 * natural(0, 1)])


@pytest.mark.parametrize("smoothing", [1, 50])
def test_equals_the_smoothing_spline_when_that_is_convex(smoothing):
    (x, y), w = parabola(40), 1.0 + np.arange(40) % 3
    fit, t = (
        fm.ConvexSpline(x, y, smoothing=smoothing, weights=w).solve(),
        np.linspace(x[0], x[-1], 99),
    )
    assert_proved(fit)
    np.testing.assert_allclose(
        fit.predict(t), make_smoothing_spline(x, y, w, smoothing)(t), atol=1e-8
    )


@unproved
@pytest.mark.parametrize("solver", ["highs", "osqp", "clarabel"])
@pytest.mark.parametrize(
    "model",
    [
        fm.ConvexSpline(*RECIPROCAL),
        fm.ConvexSpline(*parabola(12, 0.3), smoothing=1e-3),
        fm.ConvexSpline(range(9), [0, 0, 0, 1, 5, 6, 6.1, 4, 4], shape="preserve"),
    ],
    ids=["interpolation", "smoothing", "preserve"],
)
def test_the_reference_converges_from_both_sides(solver, model):
    optimum, errors = model.solve().objective, []
    for grid in (8, 64):
        fit = model.solve(solver, grid=grid)
        assert fit.lower_bound <= optimum * (1 + 1e-10)
        errors.append(fit.objective / optimum - 1)
    assert fit.lower_bound == pytest.approx(optimum, rel=1e-4)
    assert -1e-8 < errors[1] < min(errors[0] / 10, 1e-4)
    assert model.to_cvxpy(64).solve("CLARABEL") == pytest.approx(optimum, rel=1e-4)


def test_the_reference_owns_up():
    with pytest.warns(fm.NotProvedWarning, match="discretised"):
        fit = fm.ConvexSpline(*RECIPROCAL).solve("clarabel", grid=8)
    assert fit.status == "inaccurate"
    assert fit.verify()


@given(
    st.integers(0, 2**32),
    st.sampled_from([3, 4, 10, 300]),
    st.sampled_from([0, 2, 6]),
    st.booleans(),
)
def test_uneven_spacing_and_bends(seed, n, orders, preserve):
    rng = np.random.default_rng(seed)
    bends = 10 ** rng.uniform(-3, 0, n - 2) * (rng.choice([1, 1, -1], n - 2) if preserve else 1)
    x, y = from_bends(10 ** rng.uniform(-orders, 0, n - 1), bends)
    fit = fm.ConvexSpline(x, y, shape="preserve" if preserve else "convex").solve()
    assert_proved(fit)
    natural = CubicSpline(x, y, bc_type="natural")(x, 2)
    energy = np.diff(x) @ (natural[:-1] ** 2 + natural[:-1] * natural[1:] + natural[1:] ** 2) / 3
    assert fit.objective >= energy * (1 - 1e-8)


def test_many_points():
    fit = fm.ConvexSpline(*convex_points(50_000)).solve()
    assert_proved(fit, fm.ConvexSpline(*convex_points(50_000)).solve(damping="none").objective)
    assert_convex(fit)


@pytest.mark.parametrize("smoothing", [0, 0.01, "auto"])
@pytest.mark.parametrize(
    ("x_unit", "y_unit", "offset"), [(1e-8, 1e8, 0), (1e8, -1e-8, 0), (1 / 16, 1, 1.7e9)]
)
def test_units_offsets_and_concavity(smoothing, x_unit, y_unit, offset):
    x, y = convex_points(30)
    y = y + (0 if smoothing == 0 else np.sin(x**2))
    plain = fm.ConvexSpline(x, y, smoothing=smoothing).solve()
    weight = smoothing if smoothing == "auto" else smoothing * x_unit**3
    shape = "convex" if y_unit > 0 else "concave"
    fit = fm.ConvexSpline(x * x_unit + offset, y * y_unit, shape=shape, smoothing=weight).solve()
    assert_proved(fit)
    t = x[:-1] + 0.25
    np.testing.assert_allclose(
        fit.predict(t * x_unit + offset) / y_unit, plain.predict(t), atol=1e-6
    )


@pytest.mark.parametrize("offset", [0, 1.7e9])
def test_collinear_runs_with_rounding(offset):
    t = np.arange(20) * 0.1
    y = 0.3 * t + np.maximum(t - 1, 0) ** 2
    assert np.diff(np.diff(y) / np.diff(t + offset)).min() < 0
    fit = fm.ConvexSpline(t + offset, y).solve()
    assert_proved(fit)
    assert not fit.spline(offset + np.linspace(0, 0.99, 50), 2).any()


@pytest.mark.parametrize("smoothing", [0, 1, "auto"])
def test_two_points_and_a_straight_line(smoothing):
    for x in ([0, 1], [0, 1, 1, 3, 7]):
        fit = fm.ConvexSpline(x, 2 * np.array(x) + 1, smoothing=smoothing).solve()
        assert_proved(fit, 0)
        assert fit.predict(10) == pytest.approx([21])


@pytest.mark.parametrize("name", ["akima", "rpn14", "concavity_test"])
def test_preserve_follows_the_data(reference, name):
    x, y = np.loadtxt(reference / f"{name}.csv", delimiter=",", skiprows=1).T
    fit = fm.ConvexSpline(x, y, shape="preserve").solve()
    assert_proved(fit)
    signs = np.sign(np.diff(np.diff(y) / np.diff(x)))
    for i in np.flatnonzero(signs[:-1] == signs[1:]):
        second = fit.spline(np.linspace(x[i + 1], x[i + 2], 20)[1:-1], 2)
        assert (signs[i] * second >= 0).all() if signs[i] else not second.any()


def test_preserve_bends_through_an_inflection_on_a_point():
    x = np.arange(-3.0, 4)
    fit = fm.ConvexSpline(x, x**3, shape="preserve").solve()
    assert_proved(fit)
    assert fit.spline(-0.5, 2) < 0 < fit.spline(0.5, 2)


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (range(4), [0, 1, 1, 3], r"not convex.*\(1, 1\).*shape='preserve'.*smoothing"),
        ([0, 1, 1, 2], [0, 1, 2, 5], "x = 1 has both y = 1 and y = 2.*smoothing"),
        (range(5), [2, 1, 0, 1, 2], r"corner at \(2, 0\).*smoothing"),
        (np.arange(7) * 0.1, np.abs(np.arange(7) * 0.1 - 0.3), "corner at"),
        ([1, 1], [2, 2], "two distinct"),
    ],
)
def test_data_without_an_interpolant(x, y, message):
    with pytest.raises(fm.FitError, match=message):
        fm.ConvexSpline(x, y).solve()


@pytest.mark.parametrize(
    "options", [{"smoothing": -1}, {"smoothing": "gcv"}, {"shape": "preserve", "smoothing": 1}]
)
def test_bad_options(options):
    with pytest.raises(fm.InputError, match="smooth"):
        fm.ConvexSpline([0, 1], [0, 1], **options)


@given(st.integers(0, 2**32), st.sampled_from([3, 6, 40, 1000]), st.integers(-9, 4), st.booleans())
def test_smoothing_lies_between_convex_regression_and_a_line(seed, n, power, ties):
    rng = np.random.default_rng(seed)
    x, w = np.append([-1, 1], rng.uniform(-1, 1, n)), rng.integers(1, 4, n + 2)
    x = np.round(x, 1) if ties else x
    y = np.abs(x) * rng.integers(-1, 2) + rng.standard_normal(n + 2) * 10.0 ** rng.integers(-3, 1)
    fit = fm.ConvexSpline(x, y, smoothing=10.0**power, weights=w).solve()
    assert_proved(fit)
    assert_convex(fit)
    least, most = (
        model(x, y, weights=w).solve().objective for model in (fm.ConvexRegression, fm.LinearFit)
    )
    assert least * (1 - 1e-9) <= fit.objective <= most * (1 + 1e-9)


def test_cross_validation_uses_the_true_degrees_of_freedom():
    x, y = parabola(40)
    y = y + np.abs(x)
    fit = fm.ConvexSpline(x, y, smoothing="auto").solve()

    def score(smoothing):
        def fitted(values):
            return values - fm.ConvexSpline(x, values, smoothing=smoothing).solve().residuals

        base = fitted(y)
        freedom = sum((fitted(y + 1e-7 * e) - base) @ e / 1e-7 for e in np.eye(40))
        return 40 * np.sum((y - base) ** 2) / (40 - freedom) ** 2

    assert fit.statistics["gcv"] == pytest.approx(score(fit.smoothing), rel=1e-5)
    assert fit.statistics["gcv"] < min(score(fit.smoothing * 3), score(fit.smoothing / 3))


@pytest.mark.parametrize("smoothing", [0, 1e-4])
def test_early_stop_keeps_a_valid_bound(smoothing):
    model = fm.ConvexSpline(
        *(parabola(50) if smoothing else convex_points(50)), smoothing=smoothing
    )
    with pytest.warns(fm.NotProvedWarning, match="iteration limit"):
        fit = model.solve(max_iter=1)
    assert fit.lower_bound <= model.solve().objective
    assert bool(fit.verify()) is bool(smoothing)  # an unfinished interpolant has kinks


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ([0, 0.3, 0.1 + 0.2, 1], [0, 5, 5, 0]),
        ([0, 0.3, 0.1 + 0.2, 1], [0, 1, 2, 5]),
        (1.7e12 + np.arange(4), [0, 1000, 1999, 2997]),
        (1.7e15 + np.arange(4), [0, 10, 15, 17]),
        (np.linspace(0, 1, 10**5), 1e6 - np.linspace(0, 1, 10**5) ** 2),
    ],
)
def test_rounding_excuses_no_real_bend(x, y):
    with pytest.raises(fm.InfeasibleError, match="not convex"):
        fm.ConvexSpline(x, y).solve()


def test_nearly_tied_and_very_dense_points():
    for x in ([0, 0.3, 0.1 + 0.2, 1], [0, 0.1, 0.2, 0.3, 0.1 + 0.2, 0.4, 0.5]):
        x, tied = np.array(x), np.round(x, 9)
        optimum = fm.ConvexSpline(tied, 1 + tied**2).solve().objective
        assert_proved(fm.ConvexSpline(x, 1 + x**2).solve(), optimum)
    x = np.sort(np.random.default_rng(0).random(200_000))
    for y, energy in ((np.exp(x), (np.e**2 - 1) / 2), (1e6 + x * x, 4)):
        fit = fm.ConvexSpline(x, y).solve()
        assert_proved(fit)
        assert fit.objective == pytest.approx(energy, rel=0.01)


@pytest.mark.parametrize("offset", [0, 2000, 1.7e9])
def test_preserve_with_a_straight_run_far_from_zero(offset):
    for seed in range(20):
        t = np.sort(np.random.default_rng(seed).random(20))
        y = np.maximum(t - 0.5, 0) ** 2 + t
        assert_proved(fm.ConvexSpline(offset + t, y, shape="preserve").solve(max_iter=500))


def test_two_distinct_points_verify():
    assert_proved(fm.ConvexSpline([0, 1], [0, 1], shape="preserve").solve(), 0)
    tied = fm.ConvexSpline([0.3, 0.3, 0.2, 0.2], [0.5, 0.8, 0.2, 0.1], smoothing=1)
    assert_proved(tied.solve(), 0.05)
