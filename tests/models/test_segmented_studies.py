"""Broken lines as studies state them: covariates, forced points, a given error, and spikes."""

import json

import cvxpy as cp
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import fitmodels as fm
from benchmarks.problems import random_walk
from fitmodels.cli import main
from fitmodels.estimators import SegmentedRegressor
from oracles import assert_proved

rng = np.random.default_rng(0)
age, site = np.arange(60.0), np.tile(["a", "b", "c"], 20)
STUDY = pd.DataFrame({"dose": rng.normal(size=60), "age": age, "site": site})
STUDY["y"] = 1 + 2 * np.maximum(age - 20.5, 0) + 3 * STUDY.dose + 5 * (site == "c")
NOISY = STUDY.assign(y=STUDY.y + rng.normal(size=60))


def test_a_formula_with_categories():
    fit = fm.SegmentedFit.from_formula("y ~ dose + age + site", STUDY, along="age").solve()
    assert_proved(fit, 0)
    assert fit.breakpoints == pytest.approx([20.5])
    assert fit.coef == pytest.approx([3, 0, 5], abs=1e-9)
    assert fit.intercepts == pytest.approx([1, -40])
    assert fit.predict(STUDY[::-1]) == pytest.approx(STUDY.y[::-1].to_numpy())
    assert "site[T.c]" in fit.summary()
    assert "along age" in fit.summary()


def test_dates_in_a_later_column():
    frame = STUDY[["dose"]].assign(day=pd.date_range("2020-01-01", periods=60))
    y, through = STUDY.y - 5 * (site == "c"), [("2020-01-01", 1)]
    fit = fm.SegmentedFit(frame, y, along="day", through=through).solve()
    assert fit.as_times(fit.breakpoints) == np.datetime64("2020-01-21T12:00")
    assert "2020-01-21" in fit.summary()
    fixed = fm.SegmentedFit(frame, y, along="day", breakpoints=["2020-01-21 12:00"]).solve()
    assert_proved(fixed, 0)
    table = fit.bootstrap(5).to_pandas()
    assert table.loc["breakpoints[0]", "estimate"] == pd.Timestamp("2020-01-21 12:00")
    assert table.loc["coef[dose]", "low"] == pytest.approx(3)


def test_a_covariate_that_adds_nothing_is_named():
    frame = NOISY[["age", "dose"]].assign(months=12 * age)
    with pytest.warns(fm.NotUniqueWarning, match="months"):
        fit = fm.SegmentedFit(frame, NOISY.y, along="age").solve()
    assert_proved(fit, fm.SegmentedFit(frame[["age", "dose"]], NOISY.y, along=0).solve().objective)
    assert fit.coef[1] == 0


def test_a_hockey_stick_from_the_origin():
    x, y = np.arange(1.0, 21), np.minimum(np.arange(1.0, 21), 8) + np.tile([0.1, -0.1], 10)
    fit = fm.SegmentedFit(x, y, through=(0, 0), slope_bounds=[(None, None), (0, 0)]).solve()
    grid = np.linspace(7, 9, 2001)
    losses = [np.linalg.lstsq(np.minimum(x, t)[:, None], y)[1][0] for t in grid]
    assert_proved(fit, min(losses), 1e-5)
    assert fit.predict([0]) == pytest.approx([0], abs=1e-12)


def test_max_error_on_a_long_series():
    x, y = random_walk(20_000)
    fit = fm.SegmentedFit(x, y, max_error=3).solve()
    assert_proved(fit)
    assert np.abs(y - fit.predict(x)).max() <= 3
    assert fm.SegmentedFit(x, y, fit.segments - 1, loss="linf").solve().lower_bound > 3
    with pytest.warns(fm.NotProvedWarning):
        assert fm.SegmentedFit(x, y, max_error=3).solve(max_iter=1).objective <= 3 * (1 + 1e-9)
    with pytest.raises(fm.InfeasibleError, match=f"at least {fit.segments} segments"):
        fm.SegmentedFit(x, y, max_error=3, max_segments=10).solve()


def test_min_segments():
    fit = fm.SegmentedFit(age, age + NOISY.dose, "auto", min_segments=3).solve()
    assert fit.segments == fit.candidates[0]["segments"] == 3


@pytest.mark.parametrize("options", [{"segments": 4}, {"segments": 3, "continuous": False}])
def test_a_spike_is_pointed_out(options):
    y = 0.5 * age + 0.3 * NOISY.dose + 8 * (age == 17)
    with pytest.warns(fm.FitWarning, match="row 42 alone, at x = 17; .* min_points=5"):
        fm.SegmentedFit(age[::-1], y[::-1], **options).solve()
    for least in (0, 5):
        assert_proved(fm.SegmentedFit(age, y, min_points=least, **options).solve())


@pytest.mark.parametrize("continuous", [True, False])
def test_as_a_surrogate(continuous):
    frame = NOISY[["dose", "age"]]
    fit = fm.SegmentedFit(frame, NOISY.y, along="age", continuous=continuous).solve()
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds={0: (2, 2), 1: (40, 40)})
    m.fit = fit.as_pyomo(m.x)
    m.goal = pyo.Objective(expr=m.fit.y)
    pyo.SolverFactory("highs").solve(m)
    assert m.goal() == pytest.approx(fit.predict([2, 40])[0])
    if continuous:
        assert fit.as_cvxpy(cp.Constant([2.0, 40.0])).value == pytest.approx(m.goal())


def test_the_picture_takes_out_the_covariates():
    ax = fm.SegmentedFit.from_formula("y ~ dose + age + site", STUDY, along="age").solve().plot()
    dots, (grid, values) = ax.collections[0].get_offsets(), ax.lines[0].get_data()
    assert np.interp(dots[:, 0], grid, values) == pytest.approx(np.array(dots[:, 1]))
    assert ax.get_xlabel() == "age"


def test_the_estimator():
    frame = STUDY[["dose", "age"]]
    fitted = SegmentedRegressor(along="age").fit(frame, STUDY.y - 5 * (site == "c"))
    assert (*fitted.breakpoints_, *fitted.coef_) == pytest.approx((20.5, 3))
    assert len(SegmentedRegressor(max_error=0.1).fit(age, np.abs(age - 9)).slopes_) == 2


@pytest.mark.parametrize(
    ("flags", "name", "value"),
    [
        (["--formula", "y ~ dose + age + site", "--along", "age"], "coef", [3, 0, 5]),
        (["--y", "t", "--x", "age", "--through", "0,7", "--segments", "1"], "intercepts", [7]),
        (["--y", "t", "--x", "age", "--max-error", "0.1", "--min-segments", "2"], "slopes", [1, 1]),
    ],
)
def test_the_command_line(flags, name, value, tmp_path, capsys):
    STUDY.assign(t=age).to_csv(path := tmp_path / "study.csv", index=False)
    assert main(["fit", str(path), "--model", "segmented", "--json", *flags]) == 0
    assert json.loads(capsys.readouterr().out)[name] == pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"along": None}, "along="),
        ({"along": "Age"}, "there are dose, age"),
        ({"along": 2}, "name or place"),
        ({"through": [1, 2, 3]}, "pairs"),
        ({"through": [(1, np.nan)]}, "through has NaN"),
        ({"through": [(1, 2), (1, 3)]}, "two values at x = 1"),
        ({"through": [(0, 0), (1, 1), (2, 0), (3, 1)]}, "4 points in through"),
        ({"through": [(0, 1), (9, 0)], "monotone": "increasing"}, "allowed slopes"),
        ({"max_error": -1}, "at least 0"),
        ({"max_error": 1, "segments": 2}, "chooses the segments"),
        ({"max_error": 1, "loss": "l2"}, "linf"),
        ({"max_error": 0.01, "max_segments": 2}, "no line of up to 2"),
        ({"min_segments": 2}, "needs segments='auto'"),
        ({"segments": "auto", "min_segments": 4, "max_segments": 3}, "at least 4"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(fm.FitError, match=message):
        fm.SegmentedFit(NOISY[["dose", "age"]], NOISY.y, **{"along": "age"} | options).solve()


def test_an_estimator_lists_the_labels_that_along_may_take():
    with pytest.raises(fm.InputError, match="'dose', 'age'"):
        SegmentedRegressor(along="Age").fit(NOISY[["dose", "age"]], NOISY.y)


@pytest.mark.parametrize("size", [{"segments": "auto"}, {"max_error": 0.1}])
def test_with_jumps_each_forced_point_may_need_its_own_segment(size):
    rules = {"through": [(25, 25), (35, 5)], "continuous": False, "monotone": "increasing"}
    fit = fm.SegmentedFit(STUDY[["dose", "age"]], age % 30, along="age", **size, **rules).solve()
    assert_proved(fit, 0)
    assert fit.segments == 2
