from fractions import Fraction
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fitsolvers.budget import Budget
from fitsolvers.engines.search import run
from fitsolvers.errors import InfeasibleError
from fitsolvers.losses import Largest
from fitsolvers.segmented.auto import solve_by
from fitsolvers.segmented.methods import search_generally
from fitsolvers.segmented.minimax import fewest_segments, has_corridor, search_corridor
from fitsolvers.segmented.problem import BestLine, Rules, Sample
from fitsolvers.segmented.trials import SegmentedProblem
from fitsolvers.status import judge
from fitsolvers.tolerances import SEARCH_TOL
from piecewise_oracles import jumping_optimum, segmented_optimum

FREE = (-np.inf, np.inf)
LIMITS = [(0, np.inf), (-np.inf, 0), (0, 0), (-0.5, 1), (0.5, 0.5), (1, 3)]
seeds = given(seed=st.integers(0, 2**32))
both_kinds = pytest.mark.parametrize("continuous", [True, False])


def sample_of(x, y, w=None, through=None):
    through = None if through is None else np.array(through, float)
    return Sample(np.array(x, float), np.array(y, float), w, Largest(), through=through)


def rules_of(k, continuous=True, limits=FREE, min_points=0):
    return Rules(np.tile(np.array(limits, float), (k, 1)), continuous, min_points)


def predict(found, x):
    starts, heights, slopes, _ = found.line
    j = np.searchsorted(starts[1:], x, "right")
    return heights[j] + slopes[j] * (x - starts[j])


def solve(x, y, k, continuous=True, w=None, limits=FREE, through=None, search=None, **budget):
    """The claim, its recomputed objective, and its status."""
    problem = SegmentedProblem(
        sample_of(x, y, w, through), rules_of(k, continuous, limits), None, False
    )
    budget = Budget(SEARCH_TOL, **budget)
    found = solve_by(search or search_corridor, "corridor", problem, budget)
    objective = np.abs((y - found.level - predict(found, x)) * (1 if w is None else w)).max()
    return found, objective, judge(found, objective, budget).status


def assert_keeps_the_rules(found, x, k, continuous, limits=FREE):
    starts, heights, slopes, _ = found.line
    assert len(starts) == k
    assert (np.diff(starts) > 0).all()
    assert (limits[0] <= slopes).all()
    assert (slopes <= limits[1]).all()
    if continuous:
        rounding = 1e-14 * (np.abs(heights).max() + np.abs(slopes).max() * np.abs(starts).max())
        reached = heights[:-1] + slopes[:-1] * np.diff(starts)
        assert reached == pytest.approx(heights[1:], rel=0, abs=rounding)
    else:
        assert len(set(np.searchsorted(starts, x, "right"))) == k


def case(seed, most=7, segments=3):
    rng = np.random.default_rng(seed)
    k = int(rng.integers(2, segments + 1))
    n = rng.integers(k + 1, most + 1)
    x = np.arange(n, dtype=float) if rng.random() < 0.5 else np.sort(rng.uniform(0, n, n))
    x = rng.permutation(np.append(x, rng.choice(x, rng.choice([0, 0, 3]))))
    y = [
        rng.normal(size=len(x)),
        rng.integers(0, 3, len(x)),
        np.abs(x - 2.5) + rng.choice([0, 0.1]) * rng.normal(size=len(x)),
        (x - 2) ** 2,
        np.full(len(x), 0.1),
    ][rng.choice(5, p=[0.35, 0.3, 0.2, 0.1, 0.05])]
    w = np.ones(len(x)) if rng.random() < 0.5 else rng.uniform(0.2, 3, len(x))
    return x, y * 1.0, k, w, rng


@both_kinds
@pytest.mark.parametrize("limited", [False, True])
@settings(max_examples=25)
@seeds
def test_equals_brute_force(seed, continuous, limited):
    x, y, k, w, rng = case(seed)
    limits = LIMITS[rng.integers(len(LIMITS))] if limited else FREE
    oracle = segmented_optimum if continuous else jumping_optimum
    optimum = oracle(x, y, k, "linf", w, rules_of(k, limits=limits).limits)
    found, objective, status = solve(x, y, k, continuous, w, limits)
    assert status == "optimal"
    assert objective == pytest.approx(optimum, rel=1e-8, abs=1e-8)
    assert found.lower_bound <= optimum * (1 + 1e-9) + 1e-9
    assert_keeps_the_rules(found, x, k, continuous, limits)


@both_kinds
@pytest.mark.parametrize("forced", [0, 1, 2])
@settings(max_examples=15)
@seeds
def test_equals_branch_and_bound(seed, continuous, forced):
    x, y, k, w, rng = case(seed, 20, 4)
    at = rng.choice(np.union1d(x, [-1, 0.5, 2.25]), forced, replace=False)
    through = np.column_stack([np.sort(at), rng.integers(0, 3, forced)])
    if not has_corridor(sample_of(x, y, w, through), rules_of(k, continuous)):
        return
    other, reached, _ = solve(x, y, k, continuous, w, through=through, search=search_generally)
    found, objective, status = solve(x, y, k, continuous, w, through=through)
    assert status == "optimal"
    assert other.lower_bound - 1e-9 <= objective <= reached + 1e-9
    assert found.level + predict(found, through[:, 0]) == pytest.approx(through[:, 1], abs=1e-12)
    assert_keeps_the_rules(found, x, k, continuous)


@both_kinds
@settings(max_examples=40)
@seeds
def test_units_and_offsets_change_nothing(seed, continuous):
    x, y, k, w, rng = case(seed, 40, 8)
    x, y = np.round(64 * x), np.round(64 * y)  # so that the offsets are exact
    k = min(k, len(set(x)) - 1)
    a, b, c = 10.0 ** rng.integers(-8, 9, 3)
    optimum = solve(x, y, k, continuous, w)[1]
    for moved, unit in (((x * a, y * b), b), ((1e6 - x, y + 1e12), 1)):
        _, objective, status = solve(*moved, k, continuous, w * c)
        assert status == "optimal"
        assert objective / (unit * c) == pytest.approx(optimum, rel=1e-8, abs=1e-6)


def exact_optimum(x, y, w, k, continuous):
    """In rational numbers, for distinct x: the largest error at which k bends are unavoidable."""
    x, y, w = ([Fraction(v) for v in values] for values in (x, y, w))
    bends = []
    for a, b, c in combinations(range(len(x)), 3):
        share = (x[c] - x[b]) / (x[c] - x[a])
        excess = share * y[a] + (1 - share) * y[c] - y[b]
        error = abs(excess) / (share / w[a] + (1 - share) / w[c] + 1 / w[b])
        bends.append((c, a, continuous and excess > 0, error))
    bends.sort()
    for level in sorted((bend[-1] for bend in bends), reverse=True):
        count, reached = 0, [0, 0]
        for c, a, upwards, error in bends:
            if error >= level and a >= reached[upwards]:
                count, reached[upwards] = count + 1, c
        if count >= k:
            return level
    return 0


@both_kinds
@settings(max_examples=80)
@seeds
def test_the_bound_holds_in_exact_arithmetic_on_hostile_data(seed, continuous):
    rng = np.random.default_rng(seed)
    n, k = 9, int(rng.integers(2, 6))
    x = np.cumsum(np.where(rng.random(n) < 0.3, 10.0 ** rng.integers(-14, 0), 1.0))
    y = rng.normal(size=n) + rng.choice([0, 0, 1e6, 1e12]) * x
    y[rng.integers(n)] += rng.choice([0, 0, 1e8, 1e15])
    w = 10.0 ** (rng.choice([0, 0, 6]) * rng.uniform(-1, 1, n))
    optimum = exact_optimum(x, y, w, k, continuous)
    found, objective, status = solve(x, y, k, continuous, w)
    assert found.lower_bound <= optimum
    if status == "optimal":
        assert objective - optimum <= SEARCH_TOL * max(objective, found.floor)


@both_kinds
@settings(max_examples=60)
@seeds
def test_the_fewest_segments_change_at_each_optimum(seed, continuous):
    x, y, _, w, rng = case(seed, 14)
    limits = LIMITS[rng.integers(len(LIMITS))] if rng.random() < 0.3 else FREE
    sample = sample_of(x, y, w)
    scaled = tuple(np.array(limits) * sample.x_unit / sample.y_unit)
    sizes = range(1, len(sample.points) + 1 - continuous)
    optima = [np.inf] + [solve(x, y, k, continuous, w, limits)[1] for k in sizes]
    for k, (before, error) in enumerate(pairwise(optima), 1):
        if error < before - 1e-6:
            assert fewest_segments(sample, continuous, error / sample.loss_unit, scaled) == k
            if k > 1:
                less = (before - 1e-7) / sample.loss_unit
                assert fewest_segments(sample, continuous, less, scaled) >= k


@pytest.mark.parametrize("offset", [0, 1e6])
def test_an_exact_fit_needs_no_error_and_its_spare_segments_do_not_bend(offset):
    x = np.linspace(0, 3, 301)
    y = offset + np.interp(x, [0, 1.005, 2, 3], [0, 2, 1, 1])
    assert fewest_segments(sample_of(x, y), True, 0.0) == 3
    found, _, status = solve(x, y - offset, 7)
    assert status == "optimal"
    assert (np.abs(np.diff(found.line.slopes)) > 1e-9).sum() == 2


def test_forced_points_that_are_in_line_but_for_rounding_share_a_segment():
    x = np.linspace(1000, 1002, 21)
    y = np.minimum(x - 1000, 1) / 3 + 0.01 * (-1) ** np.arange(21)
    through = [(1000 + t, t / 3) for t in (0.1, 0.3, 0.4, 0.7)]
    sample = sample_of(x, y, through=through)
    assert fewest_segments(sample, True, 0.011 / sample.loss_unit) == 2
    _, objective, status = solve(x, y, 2, through=through)
    assert status == "optimal"
    assert objective == pytest.approx(0.01)


def test_forced_points_that_need_more_segments_are_refused():
    x, through = np.arange(6.0), [(0.5, 0), (1.5, 1), (2.5, 0), (3.5, 1)]
    assert fewest_segments(sample_of(x, x, through=through), True, 1e3) == 3
    with pytest.raises(InfeasibleError, match="4 points in through"):
        solve(x, x, 2, through=through)


@pytest.mark.parametrize(
    ("x", "through", "limits", "message"),
    [
        ([0, 1, 1], None, FREE, r"the rows tied at x = 1 .* at least 1\.5"),
        ([0, 1, 2], [(2, 5)], FREE, "the forced point and the row tied at x = 2 .* at least 2"),
        ([0, 1, 2], [(3, 0), (3, 1)], FREE, "the forced points tied at x = 3"),
        ([0, 1, 2], None, (-np.inf, 0), "no allowed slope joins the rows at x = . and 2"),
    ],
)
def test_an_impossible_error_names_its_cause(x, through, limits, message):
    sample = sample_of(x, [0, 0, 3], through=through)
    with pytest.raises(InfeasibleError, match=message):
        fewest_segments(sample, True, 1 / sample.loss_unit, limits)


def test_where_it_applies():
    x = np.arange(8.0)
    plain = sample_of(x, x**2)
    assert has_corridor(plain, rules_of(3, limits=(0, 1)))
    assert has_corridor(plain, rules_of(3, False, min_points=1))
    assert has_corridor(sample_of(x, x, through=[(-1, 0)]), rules_of(3, False))
    assert not has_corridor(plain, rules_of(3, min_points=1))
    assert not has_corridor(plain, rules_of(3, False, min_points=2))
    assert not has_corridor(plain, Rules(np.array([FREE, (0, 0)]), True, 0))
    assert not has_corridor(sample_of(x, x, through=[(9, 0)]), rules_of(3, False))
    assert not has_corridor(Sample(x, x, None, Largest(), np.sin(x)[:, None]), rules_of(3))


@both_kinds
@pytest.mark.parametrize("shape", ["walk", "parabola"])
def test_many_rows_are_proved_and_a_stop_leaves_a_valid_bound(shape, continuous):
    x = np.arange(10_000.0)
    y = x**2 if shape == "parabola" else np.random.default_rng(0).normal(size=len(x)).cumsum()
    found, optimum, status = solve(x, y, 25, continuous)
    assert status == "optimal"
    assert optimum <= found.lower_bound * (1 + 1e-10)
    found, objective, status = solve(x, y, 25, continuous, max_iter=6)
    assert status == "limit"
    assert 0 < found.lower_bound <= optimum <= objective


@both_kinds
@pytest.mark.parametrize("through", [None, [(0.5, 5)]])
def test_thousands_of_segments_need_no_start(continuous, through):
    x = np.arange(10_000.0)
    sample = sample_of(x, np.random.default_rng(0).normal(size=len(x)).cumsum(), through=through)
    budget = Budget(SEARCH_TOL)
    best = BestLine(sample, rules_of(2000, continuous), budget)
    bound = run(best, budget, search_corridor(best), known=0.0)
    assert best.gap_to(bound) <= 1e-9
    assert len(best.point.starts) == 2000
    assert fewest_segments(sample, continuous, best.objective) == 2000
