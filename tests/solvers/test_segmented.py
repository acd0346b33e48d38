import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fitmodels as fm
from benchmarks.problems import broken_line
from fitsolvers.segmented import continuous, squares
from oracles import assert_proved, every_loss, linear_optimum
from piecewise_oracles import jumping_optimum, segmented_optimum

LIMITS = [(-np.inf, np.inf), (0, np.inf), (-np.inf, 0), (0, 0), (-0.5, 1), (0.5, 0.5), (1, 3)]


def small_case(seed, rules, most=7):
    rng = np.random.default_rng(seed)
    k, n = int(rng.integers(2, 4)), rng.integers(4, most + 1)
    x = np.arange(n, dtype=float) if rng.random() < 0.5 else np.sort(rng.uniform(0, n, n))
    x = rng.permutation(np.append(x, rng.choice(x, rng.choice([0, 0, 3]))))
    y = [
        rng.normal(size=len(x)),
        rng.integers(0, 3, len(x)),
        np.abs(x - 2.5) + 0.1 * rng.normal(size=len(x)),
    ][rng.integers(3)]
    w = np.ones(len(x)) if rng.random() < 0.5 else rng.uniform(0.2, 3, len(x))
    limits = np.array([LIMITS[i] for i in rng.integers(len(LIMITS), size=k) * ("slopes" in rules)])
    return x, y * 1.0, k, w, limits, int(rng.integers(1, 5)) * ("points" in rules)


def check_against_brute_force(case, loss, is_continuous=True):
    x, y, k, w, limits, least = case
    optimum = (segmented_optimum if is_continuous else jumping_optimum)(
        x, y, k, loss, w, limits, least
    )
    model = fm.SegmentedFit(
        x,
        y,
        k,
        loss=loss,
        weights=w,
        slope_bounds=limits,
        min_points=least,
        continuous=is_continuous,
    )
    if optimum == np.inf:
        with pytest.raises(fm.InfeasibleError, match="min_points"):
            model.solve()
        return
    fit = model.solve()
    assert_proved(fit)
    assert fit.objective == pytest.approx(optimum, rel=1e-6, abs=1e-8)
    assert fit.lower_bound <= optimum * (1 + 1e-9) + 1e-9


every_rule = pytest.mark.parametrize("rules", ["", "slopes", "points", "slopes and points"])


@every_rule
@settings(max_examples=30)
@given(seed=st.integers(0, 2**32))
def test_least_squares_equals_brute_force(seed, rules):
    check_against_brute_force(small_case(seed, rules), "l2")


@every_rule
@pytest.mark.parametrize("loss", ["l1", "linf", fm.Quantile(0.8)], ids=str)
@settings(max_examples=6)
@given(seed=st.integers(0, 2**32))
def test_linear_losses_equal_brute_force(seed, rules, loss):
    check_against_brute_force(small_case(seed, rules, 6), loss)


@every_rule
@every_loss
@settings(max_examples=10)
@given(seed=st.integers(0, 2**32))
def test_jumps_equal_brute_force(seed, rules, loss):
    check_against_brute_force(small_case(seed, rules, 10), loss, False)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"continuous": False},
        {"min_points": 30},
        {"monotone": "increasing"},
        {"continuous": False, "min_points": 40},
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", range(4))
def test_blocks_and_a_poor_start_change_nothing(monkeypatch, options, seed):
    model = fm.SegmentedFit(*broken_line(200, 3, seed), 4, **{"min_points": 0} | options)
    optimum = model.solve().objective
    monkeypatch.setattr(squares, "_FIRST_BLOCKS", 7)
    assert_proved(model.solve(), optimum)
    monkeypatch.setattr(squares, "find_good_lines", lambda best: iter(()))
    assert_proved(model.solve(), optimum)


def test_published_optima(reference, answers):
    for case in answers["segmented"].values():
        table = pd.read_csv(reference / case["file"])
        table = table[table.group == case["group"]] if "group" in case else table
        fit = fm.SegmentedFit(
            table["time" if "group" in case else "x"], table.y, case["segments"]
        ).solve()
        assert_proved(fit, case["optimal_rss"])
        assert fit.breakpoints == pytest.approx(case["optimal_breakpoints"], rel=1e-6)
    x, y = pd.read_csv(reference / "titanium.csv").to_numpy().T
    for k, optimum in answers["titanium_l2"]["optimal_rss_by_segments"].items():
        assert_proved(fm.SegmentedFit(x, y, int(k)).solve(), optimum)
    for k, found in answers["titanium_l2"]["pwlf_best_rss_by_segments"].items():
        assert fm.SegmentedFit(x, y, int(k)).solve().objective <= found + 5e-7


@every_loss
def test_two_segments_are_the_best_hinge(loss):
    x, y = broken_line(60, 3)
    hinge = fm.HingeFit(x, y, loss=loss, kind="best").solve()
    assert_proved(fm.SegmentedFit(x, y, 2, loss=loss).solve(), hinge.objective, 1e-6)


@pytest.mark.parametrize("loss", ["l2", "l1"])
@pytest.mark.parametrize("is_continuous", [True, False])
def test_order_units_offsets_and_zero_weights_change_nothing(loss, is_continuous):
    x, y = broken_line(30, 3)
    x, options = np.round(x * 2**20) / 2**19, {"loss": loss, "continuous": is_continuous}
    base = fm.SegmentedFit(x, y, 3, **options).solve()
    for a, b, c, d in [(1, 1e4, 1, 1), (1, 1.7e9, 1, 0), (1e-8, 0, 1e8, 0), (-1e8, 0, 1e-8, 1e-5)]:
        fit = fm.SegmentedFit(
            np.append(a * x + b, 0)[::-1],
            np.append(c * y + d, 7)[::-1],
            3,
            weights=np.arange(31) > 0,
            **options,
        ).solve()
        assert_proved(fit, base.objective * c ** (2 if loss == "l2" else 1), 1e-6)
        assert np.sort((fit.breakpoints - b) / a) == pytest.approx(base.breakpoints, abs=1e-6)


@every_loss
@pytest.mark.parametrize("n", [12, 2000])
def test_exact_data_with_segments_to_spare(loss, n):
    x = np.linspace(0, 1, n)
    y = np.abs(x - 0.3141) - 2 * np.maximum(x - 0.7, 0)
    for k in (3, 5):
        assert_proved(fm.SegmentedFit(x, y, k, loss=loss).solve(), 0, 1e-6)
    assert_proved(fm.SegmentedFit(x, 0 * x + 4, 3, loss=loss).solve(), 0)
    fit = fm.SegmentedFit(x, y, "auto", loss=loss).solve()
    assert fit.breakpoints == pytest.approx([0.3141, 0.7])
    assert fit.predict([-1, 2]) == pytest.approx([1.3141, -0.9141])


def test_bic_finds_the_segments():
    x = np.linspace(0, 3, 400)
    y = np.interp(x, [0, 1, 2, 3], [0, 2, 1, 1]) + np.random.default_rng(0).normal(0, 0.1, 400)
    fit = fm.SegmentedFit(x, y, "auto").solve()
    assert_proved(fit, fm.SegmentedFit(x, y, 3).solve().objective)
    assert [row["segments"] for row in fit.candidates] == [1, 2, 3, 4, 5]
    assert min(fit.candidates, key=lambda row: row["bic"])["segments"] == fit.segments == 3
    assert "bic" in fit.summary()


@every_loss
def test_fixed_breakpoints(loss):
    x, y = broken_line(80, 3)
    A = np.column_stack([x**0, x, np.maximum(x[:, None] - [0.3, 0.6], 0)])
    assert_proved(
        fm.SegmentedFit(x, y, breakpoints=[0.6, 0.3], loss=loss).solve(), linear_optimum(A, y, loss)
    )
    rising = fm.LinearFit(x[:, None].clip([0, 0.3, 0.6], [0.3, 0.6, 1]), y, loss=loss)
    optimum = rising.subject_to(rising.coef >= 0).solve().objective
    assert_proved(
        fm.SegmentedFit(x, y, breakpoints=[0.3, 0.6], loss=loss, monotone="increasing").solve(),
        optimum,
        1e-7,
    )
    with pytest.warns(fm.NotUniqueWarning):
        fm.SegmentedFit([0, 1, 2], [0, 1, 0], breakpoints=[0.2, 0.5, 1], loss=loss).solve()


@pytest.mark.parametrize("loss", ["l2", "l1"])
@pytest.mark.parametrize("options", [{}, {"slope_bounds": [(None, None), (0, 2), (0, 0)]}], ids=str)
def test_the_pyomo_model(loss, options):
    model = fm.SegmentedFit(*broken_line(7, 2), 3, loss=loss, **options)
    optimum, mpec = model.solve().objective, model.to_pyomo()
    fm.register_pyomo()
    assert pyo.check_optimal_termination(pyo.SolverFactory("fitmodels").solve(mpec))
    assert mpec.loss() == pytest.approx(optimum, rel=1e-6)
    assert_proved(model.solve("scip"), optimum, 1e-6)


def test_limits_keep_a_valid_bound(monkeypatch):
    model = fm.SegmentedFit(*broken_line(400, 2), 5)
    optimum = model.solve()
    for iterations in (0, 3, optimum.iterations // 2):
        with pytest.warns(fm.NotProvedWarning, match="iteration limit"):
            fit = model.solve(max_iter=iterations)
        assert fit.verify()
        assert fit.lower_bound <= optimum.objective <= fit.objective
    monkeypatch.setattr(continuous, "MOST_LABELS", 1)
    monkeypatch.setattr(continuous, "FIRST_LABELS", 1)
    with pytest.warns(fm.NotProvedWarning, match="memory"):
        assert model.solve().lower_bound <= optimum.objective


def test_a_robust_fit_of_many_segments_is_local():
    x, y = broken_line(600, 11)
    y[::20] += 5
    fit = fm.SegmentedFit(x, y, 11, loss="l1", min_points=10).solve()
    true = fm.SegmentedFit(x, y, breakpoints=np.arange(1, 11) / 11, loss="l1").solve()
    assert fit.status == "local"
    assert fit.objective <= true.objective


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"segments": 5}, "at least 6 distinct"),
        ({"segments": 0}, "at least 1"),
        ({"segments": "many"}, "integer or 'auto'"),
        ({"breakpoints": [4]}, "not inside"),
        ({"breakpoints": [1], "segments": 3}, "make 2 segments"),
        ({"slope_bounds": [(0, 1)] * 3}, "2 such pairs"),
        ({"slope_bounds": (1, 2), "monotone": "decreasing"}, "no slope"),
        ({"monotone": "up"}, "unknown monotone"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.SegmentedFit(range(5), [0, 1, 0, 1, 0], **options).solve()


@pytest.mark.parametrize("outlier", [1e7, 99999999])
def test_a_huge_outlier_does_not_blur_the_rest(outlier):
    fit = fm.SegmentedFit(range(6), [3, 3, 8, outlier, 2, 9], 4).solve()
    assert fit.lower_bound < 1e-6
    assert fit.objective <= 1e-6 * fit.floor


def test_a_heavy_weight_with_slope_bounds():
    options = {"weights": [1e6, 1, 1, 1, 1, 1], "monotone": "increasing", "min_points": 2}
    known = fm.SegmentedFit(range(6), [8, 8, 0, 8, 7, 9], breakpoints=[2, 3, 4], **options).solve()
    assert_proved(
        fm.SegmentedFit(range(6), [8, 8, 0, 8, 7, 9], 4, **options).solve(), known.objective
    )


def test_a_monotone_line_against_the_trend():
    x = np.linspace(0, 1, 1500)
    y = np.sin(6 * x) + np.random.default_rng(0).normal(0, 0.2, 1500)
    rising = fm.SegmentedFit(x, y, 4, monotone="increasing").solve()
    assert_proved(fm.SegmentedFit(-x, y, 4, monotone="decreasing").solve(), rising.objective)
