"""The bounds of the least-squares broken line: boxes, multipliers, and dominated labels."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import fitmodels as fm
from benchmarks.problems import broken_line, random_walk
from fitsolvers.losses import Squares
from fitsolvers.segmented import multipliers, regions, squares
from fitsolvers.segmented.problem import Sample
from oracles import assert_proved
from piecewise_oracles import segmented_optimum

FREE = (-np.inf, np.inf)
LIMITS = [FREE, (0, np.inf), (-np.inf, 0), (0, 0), (-0.5, 1), (0.5, 0.5), (-0.1, 0.1), (1, 3)]
RULES = ["", "slopes", "each slope", "points", "forced", "slopes, points, forced"]


def case(seed, rules, n, k):
    """Ties in x and in y, weights, and the rules named."""
    rng = np.random.default_rng(seed)
    x = np.arange(n, dtype=float) if rng.random() < 0.5 else np.sort(rng.uniform(0, n, n))
    x = np.sort(np.append(x, rng.choice(x, rng.choice([0, n // 3]))))
    noise = rng.normal(size=len(x))
    shapes = noise, noise.cumsum(), rng.integers(0, 3, len(x)), np.sin(8 * x / n) * n + noise / 10
    y = shapes[rng.integers(4)] * 1.0
    w = np.ones(len(x)) if rng.random() < 0.5 else rng.lognormal(0, 1.5, len(x))
    limits = np.array([FREE] * k)
    if "slope" in rules:
        limits[:] = np.array(LIMITS)[rng.integers(1, len(LIMITS), k if "each" in rules else 1)]
    options = {"weights": w, "slope_bounds": limits, "min_points": 0}
    if "points" in rules:
        options["min_points"] = int(rng.integers(1, n // k + 1))
    if "forced" in rules:
        at = rng.choice([x[n // 2], rng.uniform(-1, n + 1)])
        options["through"] = [(at, y.mean() + rng.normal())]
    return x, y, options


def force_boxes(monkeypatch, first_blocks):
    """From a poor line, with no help in finding a better one, down to the finest boxes."""
    monkeypatch.setattr(squares, "_needs_boxes", lambda _: True)
    monkeypatch.setattr(squares, "_FEW_CUTS", 0)
    monkeypatch.setattr(regions, "FIRST_BLOCKS", first_blocks)
    for name in ("find_good_lines", "_try_cuts"):
        monkeypatch.setattr(squares, name, lambda *_: iter(()))


def check_under_a_tight_ceiling(monkeypatch, model, optimum):
    """The boxes must keep the optimum, though nothing dearer by a millionth need be kept."""
    search = squares._search_boxes

    def tight(best):
        best.enough = (optimum * (1 + 1e-6) + 1e-7) / best.unit
        for bound in search(best):
            assert (bound + best.sample.within) * best.unit <= optimum * (1 + 1e-8) + 1e-8
            yield bound

    for each in (search, tight):
        monkeypatch.setattr(squares, "_search_boxes", each)
        fit = model.solve()
        assert_proved(fit)
        assert fit.objective == pytest.approx(optimum, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("seed", range(6))
def test_boxes_equal_brute_force(monkeypatch, seed, rules):
    x, y, options = case(seed, rules, 7, 3)
    w, limits, least = options["weights"], options["slope_bounds"], options["min_points"]
    optimum = segmented_optimum(x, y, 3, "l2", w, limits, least, None, options.get("through", ()))
    force_boxes(monkeypatch, 1 + seed % 3)
    check_under_a_tight_ceiling(monkeypatch, fm.SegmentedFit(x, y, 3, **options), optimum)


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("seed", range(12))
def test_boxes_equal_the_recursion_alone(monkeypatch, seed, rules):
    k = 3 + seed % 4
    x, y, options = case(seed, rules, 30 + 10 * (seed % 7), k)
    model = fm.SegmentedFit(x, y, k, **options)
    monkeypatch.setattr(squares, "_needs_boxes", lambda _: False)
    optimum = model.solve().objective
    force_boxes(monkeypatch, 2 + seed % 9)
    check_under_a_tight_ceiling(monkeypatch, model, optimum)


@pytest.mark.parametrize("limits", LIMITS[1:], ids=str)
@pytest.mark.parametrize("moves", [0, 10**6])
def test_multipliers_keep_the_loss_and_make_the_best_constant(monkeypatch, limits, moves):
    monkeypatch.setattr(multipliers, "_MOST_MOVES", moves)
    rng = np.random.default_rng(0)
    x, y, w = np.sort(rng.random(40)), rng.normal(size=40).cumsum(), rng.uniform(0.2, 3, 40)
    sample = Sample(x, y, w, Squares())
    x, y, w, (low, high) = sample.x, sample.y, sample.w, limits
    data = multipliers.shifted(sample, np.array([limits], float))
    slopes = rng.normal(size=39).clip(low, high)
    f = np.append(0, np.cumsum(slopes * np.diff(x)))
    below, above = np.nan_to_num([slopes - low, high - slopes], posinf=0)
    parts = data.constant + w @ (data.y - f) ** 2 + data.on_low @ below + data.on_high @ above
    assert parts == pytest.approx(w @ (y - f) ** 2, rel=1e-11)
    if moves and low < high:
        A = np.tri(40) * np.append(1, np.diff(x)) * np.sqrt(w)[:, None]
        bounds = np.array([FREE, *[limits] * 39]).T
        least = 2 * lsq_linear(A, y * np.sqrt(w), bounds, "bvls").cost
        assert data.constant == pytest.approx(least, rel=1e-8)


@pytest.mark.parametrize(
    ("data", "segments", "options", "optimum"),
    [
        (broken_line(3000, 4), 4, {"monotone": "increasing"}, 276.0497344),
        (broken_line(3000, 4), 4, {"slope_bounds": (-1, 1)}, 205.5322402),
        (random_walk(3000), 10, {}, 42705.02893),
        ((np.arange(3000), random_walk(3000)[1] + 100 * np.arange(3000)), 10, {}, 42705.02893),
    ],
    ids=["monotone", "bounded", "random walk", "steep trend"],
)
def test_fits_that_jumps_bound_poorly_are_proved(data, segments, options, optimum):
    assert_proved(fm.SegmentedFit(*data, segments, min_points=0, **options).solve(), optimum)


def test_a_stop_or_too_many_boxes_leave_a_valid_answer(monkeypatch):
    model = fm.SegmentedFit(*random_walk(1000), 6, min_points=0)
    optimum = model.solve()
    for iterations in range(max(optimum.iterations - 20, 0), optimum.iterations - 6, 3):
        with pytest.warns(fm.NotProvedWarning, match="iteration limit"):
            assert model.solve(max_iter=iterations).lower_bound <= optimum.objective
    monkeypatch.setattr(squares, "_MOST_BOXES", 0)
    assert_proved(model.solve(), optimum.objective)


def test_slope_limits_bound_the_loss_before_any_search(monkeypatch):
    """A line that cannot keep up with the data is best at its limit throughout."""
    monkeypatch.setattr(squares, "find_good_lines", lambda _: pytest.fail("it searched"))
    x = np.linspace(0, 1, 600)
    y = np.exp(5 * x)
    fit = fm.SegmentedFit(x, y, 6, slope_bounds=(-1, 1), min_points=0).solve()
    assert_proved(fit, len(x) * np.var(y - x))
