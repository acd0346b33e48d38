"""Covariates, forced points and a given error, against brute force."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fitmodels as fm
from benchmarks.problems import broken_plane
from fitsolvers.segmented import methods
from oracles import assert_proved, every_loss
from piecewise_oracles import jumping_optimum, segmented_optimum

pytestmark = pytest.mark.filterwarnings("ignore::fitmodels.NotUniqueWarning")
LIMITS = [(-np.inf, np.inf), (0, np.inf), (-np.inf, 0), (0, 0), (-0.5, 1), (0.5, 0.5), (1, 3)]
seeds = given(seed=st.integers(0, 2**32))


def small_study(seed, covariates, forced):
    """Ties, dummies that mimic a break, columns that add nothing, and points beyond the data."""
    rng = np.random.default_rng(seed)
    k, n = int(rng.choice([1, 2, 2, 3])), int(rng.integers(4, 7))
    x = np.arange(n, dtype=float) if rng.random() < 0.5 else np.sort(rng.uniform(0, n, n))
    places = np.append(x, [-1, 1.5, n + 0.5])
    x = rng.permutation(np.append(x, rng.choice(x, rng.choice([0, 3, 6]))))
    kinds = [rng.normal(size=len(x)), x > 2, np.maximum(x - 2, 0), 2 * x + 1, x**2, x**0]
    picks = rng.choice(6, rng.integers(1, 3) * covariates, p=[0.4, 0.2, 0.1, 0.1, 0.1, 0.1])
    Z = np.array(kinds)[picks].T
    y = [rng.normal(size=len(x)), rng.integers(0, 3, len(x)) * 1.0, np.abs(x - 2.5)][
        rng.integers(3)
    ]
    at = rng.choice(places, rng.choice([1, 1, 2, 3, 4]) * forced, replace=False)
    limits = rng.integers(len(LIMITS), size=k) * (rng.random() < 0.3)
    return {
        "x": x,
        "y": y + Z.sum(axis=1),
        "k": k,
        "w": np.ones(len(x)) if rng.random() < 0.5 else rng.uniform(0.2, 3, len(x)),
        "limits": np.array(LIMITS)[limits],
        "min_points": int(rng.choice([0, 0, 0, 2])) * (len(x) >= 2 * k and len(at) < 3),
        "Z": Z,
        "through": [(t, float(rng.integers(0, 3))) for t in at],
    }


def stated(case, loss, continuous, **changes):
    options = {
        "segments": case["k"],
        "along": 0,
        "through": case["through"],
        "loss": loss,
        "weights": case["w"],
        "slope_bounds": case["limits"],
        "min_points": case["min_points"],
        "continuous": continuous,
    }
    return fm.SegmentedFit(np.column_stack([case["x"], case["Z"]]), case["y"], **options | changes)


def check(case, loss, continuous):
    optimum = (segmented_optimum if continuous else jumping_optimum)(**case, loss=loss)
    if optimum == np.inf:
        with pytest.raises(fm.InfeasibleError):
            stated(case, loss, continuous).solve()
        return
    fit = stated(case, loss, continuous).solve()
    assert_proved(fit)
    assert fit.objective == pytest.approx(optimum, rel=2e-6, abs=1e-7)
    assert fit.lower_bound <= optimum * (1 + 1e-7) + 1e-8


@every_loss
@pytest.mark.parametrize("continuous", [True, False])
@pytest.mark.parametrize(("covariates", "forced"), [(1, 0), (0, 1), (1, 1)])
@settings(max_examples=6)
@seeds
def test_equals_brute_force(seed, loss, continuous, covariates, forced):
    check(small_study(seed, covariates, forced), loss, continuous)


@pytest.mark.parametrize("continuous", [True, False])
@pytest.mark.parametrize("covariates", [0, 1])
@settings(max_examples=8)
@seeds
def test_max_error_takes_the_fewest_segments(seed, continuous, covariates):
    case = small_study(seed, covariates, 0) | {"min_points": 0}
    oracle, free = segmented_optimum if continuous else jumping_optimum, np.array([LIMITS[0]] * 3)
    errors = [oracle(**case | {"k": k, "limits": free[:k]}, loss="linf") for k in (1, 2, 3)]
    error = errors[case["k"] - 1] * 1.001 + 1e-6
    fit = stated(case, None, continuous, segments=None, slope_bounds=None, max_error=error).solve()
    assert_proved(fit)
    assert fit.segments == 1 + sum(each > error for each in errors)
    assert fit.objective == pytest.approx(errors[fit.segments - 1], rel=2e-6, abs=1e-7)


@pytest.mark.parametrize("options", [{}, {"continuous": False}, {"min_points": 120}], ids=str)
@pytest.mark.parametrize("noise", [1, 1e-6])
def test_the_sweep_equals_branch_and_bound(monkeypatch, options, noise):
    X, y = broken_plane(300, 3, 3)
    X = np.column_stack([X, X[:, 0] > 0.4])
    y = np.abs(X[:, 0] - 0.3) + X[:, 1] + noise * y
    model = fm.SegmentedFit(X, y, 2, along=0, **options)
    swept = model.solve()
    monkeypatch.setattr(methods, "_has_sweep", lambda *_: False)
    searched = model.solve()
    assert (swept.method, searched.method) == ("sweep", "branch and bound")
    assert_proved(swept, searched.objective, 1e-6)


@pytest.mark.parametrize("loss", ["l2", "l1"])
@pytest.mark.parametrize("k", [2, 3])
def test_order_units_and_offsets_change_nothing(loss, k):
    X, y = broken_plane(40, k, 2)
    X = np.round(X * 2**20) / 2**20
    base = fm.SegmentedFit(X, y, k, along=0, loss=loss).solve()
    for sizes, offsets, unit in [([1, 1, 1], [1.7e9, 1e6, 0], 1), ([-1e-8, 1e8, 1e-8], 0, 1e8)]:
        moved = (X * sizes + offsets)[::-1, ::-1]
        fit = fm.SegmentedFit(moved, unit * y[::-1], k, along=-1, loss=loss).solve()
        assert_proved(fit, base.objective * unit ** (2 if loss == "l2" else 1), 1e-6)
        assert fit.coef[::-1] * sizes[1:] / unit == pytest.approx(base.coef, rel=1e-5)


@pytest.mark.parametrize("loss", ["l2", "l1"])
def test_the_pyomo_model(loss):
    X, y = broken_plane(8, 2, 1)
    model = fm.SegmentedFit(X, y, 2, along=0, through=[(0, 0.5)], loss=loss)
    optimum, mpec = model.solve().objective, model.to_pyomo()
    fm.register_pyomo()
    assert pyo.check_optimal_termination(pyo.SolverFactory("fitmodels").solve(mpec))
    assert mpec.loss() == pytest.approx(optimum, rel=1e-6)
    assert_proved(model.solve("scip"), optimum, 1e-6)
