"""The number of segments that "auto" takes."""

import numpy as np
import pytest
from scipy import optimize, stats

import fitmodels as fm

X = np.linspace(0, 1, 60)
THREE = np.interp(X, [0, 0.31, 0.7, 1], [0, 2, 1, 1.5])
NOISES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "heavy": lambda rng, n: rng.standard_t(2, n),
    "skewed": lambda rng, n: rng.lognormal(size=n),
    "growing": lambda rng, n: rng.normal(size=n) * np.linspace(1, 5, n),
    "wild": lambda rng, n: rng.normal(size=n) + 1e3 * (rng.permutation(n) == 0),
}
LOSSES = ["l2", "l1", "linf", fm.Quantile(0.9)]


def noise(n, kind="normal", seed=0):
    return NOISES[kind](np.random.default_rng(seed), n)


def auto(x, y, **options):
    fit = fm.SegmentedFit(x, y, "auto", **options).solve()
    assert min(fit.candidates, key=lambda row: row["bic"])["segments"] == fit.segments
    return fit


def share_with(segments, x, mean, size, kind="normal", runs=20, **options):
    ys = (mean + size * noise(len(x), kind, seed) for seed in range(runs))
    return np.mean([auto(x, y, **options).segments == segments for y in ys])


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize(
    "x", [np.arange(12), np.arange(80), np.arange(40) // 4], ids=["short", "long", "tied"]
)
def test_a_straight_line_stays_straight(x, kind):
    assert share_with(1, x, x, 1, kind) >= 0.9


@pytest.mark.parametrize(
    "options",
    [*({"loss": loss} for loss in LOSSES[1:]), {"continuous": False}, {"through": [(0, 0)]}],
    ids=str,
)
def test_other_losses_and_rules(options):
    assert share_with(1, X[:30], X[:30], 1, "heavy", runs=10, **options) >= 0.9
    assert auto(X, np.minimum(X, 0.5) + 0.03 * noise(60), **options).segments == 2


@pytest.mark.parametrize("x", [np.linspace(0, 1, 12), np.arange(30) // 10 / 2], ids=["12", "tied"])
def test_a_clear_break_at_few_points(x):
    assert share_with(2, x, np.abs(2 * x - 1), 0.15) >= 0.9


def test_a_short_peak_in_long_data():
    x = np.arange(2000)
    fit = auto(x, np.maximum(6 - np.abs(x - 811), 0) + 0.3 * noise(2000))
    assert fit.breakpoints == pytest.approx([805, 811, 817], abs=1)


@pytest.mark.parametrize("kind", ["normal", "wild"])
def test_a_zigzag_whose_first_sizes_explain_little(kind):
    x = np.linspace(0, 10, 120)
    assert auto(x, np.abs(x % 2 - 1) + 0.1 * noise(120, kind)).segments == 10


def test_only_a_quantile_bends():
    x = np.linspace(0, 1, 400)
    y = (0.1 + np.maximum(x - 0.5, 0)) * np.random.default_rng(0).uniform(-1, 1, 400)
    assert auto(x, y).segments == 1
    assert auto(x, y, loss=fm.Quantile(0.9)).segments == 2


@pytest.mark.parametrize("size", [10, 1e6, 1e30])
def test_a_wild_row_neither_hides_a_break_nor_makes_one(size):
    errors = 0.1 * noise(60) + size * (np.arange(60) == 9)
    assert auto(X, X + errors).segments == 1
    assert auto(X, THREE + errors, loss="l1").segments == 3


@pytest.mark.parametrize("size", [0, 0.05])
def test_a_covariate_that_resembles_a_bend(size):
    z = X * X + 0.1 * noise(60, seed=1)
    assert auto(np.c_[X, z], THREE + 3 * z + size * noise(60), along=0).segments == 3
    assert auto(np.c_[X, z], X + 3 * z + size * noise(60), along=0).segments == 1


def test_weights_are_precisions():
    weights = np.where(X < 0.5, 1e4, 1e-2)
    errors = noise(60) / np.sqrt(weights)
    assert auto(X, X + errors, weights=weights).segments == 1
    assert auto(X, np.abs(X - 0.25) + errors, weights=weights).segments == 2


def test_a_size_that_misses_a_forced_point_cannot_win(tmp_path):
    fit = auto(X, X + 0.1 * noise(60), through=[(0.1, 0), (0.11, 1), (0.12, 0), (1, 1)])
    assert fit.predict([0.1, 0.11, 0.12, 1]) == pytest.approx([0, 1, 0, 1], abs=1e-8)
    fit.save(tmp_path / "fit.json")
    assert fm.load(tmp_path / "fit.json").candidates == fit.candidates


@pytest.mark.parametrize("loss", ["l2", "l1"])
def test_units_and_order_move_every_score_alike(loss):
    y, order = THREE + 0.1 * noise(60, "heavy"), np.random.default_rng(0).permutation(60)
    fits = (
        auto(X, y, loss=loss),
        auto(1e-8 * X[order], 1e8 * (y[order] + 50), loss=loss, weights=np.full(60, 3.0)),
    )
    first, second = (np.array([row["bic"] for row in fit.candidates]) for fit in fits)
    assert second - first == pytest.approx(60 * np.log(3e16), abs=1e-3)


def test_the_score_is_the_stated_one():
    y = X + noise(60, "heavy")

    def deviance(p):
        logs = stats.t.logpdf(y, 4, p[0] + p[1] * X, np.exp(p[2])) - stats.t.logpdf(0, 4)
        return -2 * logs.sum()

    stated = optimize.minimize(deviance, [0, 1, 0]).fun - 60 * np.log(58 / 60) + 2 * np.log(60)
    assert auto(X, y).candidates[0]["bic"] == pytest.approx(stated, abs=0.05)


def test_only_the_chosen_size_is_proved():
    y = THREE + 0.1 * noise(60)
    fit = auto(X, y, loss="l1")
    same = fm.SegmentedFit(X, y, 3, loss="l1", min_points=5).solve()
    assert fit.status == "optimal"
    assert fit.objective == pytest.approx(same.objective)
    assert [row["lower_bound"] for row in fit.candidates[3:]] == [0, 0]


@pytest.mark.parametrize(("rows", "least"), [(2, 2), (9, 3), (10, 4), (49, 4), (50, 5)])
def test_the_usual_least_segment(rows, least):
    assert fm.SegmentedFit(X[:rows], X[:rows], "auto").min_points == least


@pytest.mark.filterwarnings("ignore::fitmodels.FitWarning")
@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"max_iter": 0}, {"max_iter": 5}], ids=str)
def test_a_choice_that_is_cut_short_still_has_a_line_and_a_bound(limit):
    fit = fm.SegmentedFit(X, THREE + 0.1 * noise(60), "auto", loss="l1").solve(**limit)
    assert len(fit.candidates) < 5
    assert 0 <= fit.lower_bound <= fit.objective


def test_a_choice_that_is_cut_short_says_so():
    x = np.linspace(0, 9, 150)
    with pytest.warns(fm.FitWarning) as caught:
        fit = fm.SegmentedFit(x, np.abs(x % 2 - 1), "auto").solve(time_limit=1e-9)
    assert fit.segments < 9
    assert any("ended the choice of segments at 1" in str(each.message) for each in caught)
