"""Splines, moments and global minima in awkward units, far from zero, and beside huge values."""

import time
from fractions import Fraction

import numpy as np
import pytest

import fitmodels as fm
from benchmarks.hostile import FAULTS, cases, outcome
from fitsolvers.spline.bends import bends_of

BOX = [(-4, 6), (-1, 2)]


def well(x):
    """Least near (2.7, 0.5), at about −0.854; and a wide basin of depth zero."""
    return x[0] ** 2 / 50 - np.exp(-3000 * (x[0] - 2.7) ** 2) + np.abs(x[1] - 0.5)


@pytest.mark.parametrize("unit", [1e-30, 1e-8, 1, 1e12])
@pytest.mark.parametrize(
    "wall",
    [
        lambda x: 0,
        lambda x: 1e15 * np.maximum(x[1] - 0.5, 0),
        lambda x: 1e12 * (x[1] - 0.5) ** 2,
        lambda x: np.exp(60 * (x[0] - 3.5)),
    ],
)
def test_neither_units_nor_walls_hide_a_well(unit, wall):
    fit = fm.GlobalMinimum(lambda x: unit * (well(x) + wall(x)), BOX).solve()
    assert fit.status == "optimal"
    assert fit.verify()
    assert fit.objective / unit == pytest.approx(-0.8542010, rel=2e-6)
    assert fit.floor < unit


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_zero_minimum_is_proved_in_any_units(unit):
    traced = fm.GlobalMinimum(lambda x: unit * (1 - np.cos(x - 0.3)).sum(), BOX).solve()
    blind = fm.GlobalMinimum(lambda x: unit * float(x[0]) ** 2, (-1, 2), lipschitz=4 * unit).solve()
    for fit, most in (traced, 1000), (blind, 50_000):
        assert fit.status == "optimal"
        assert fit.verify()
        assert fit.iterations < most
        assert abs(fit.objective) < 1e-9 * unit


def test_a_coarse_grid_is_not_optimal_in_small_units():
    model = fm.GlobalMinimum(lambda x: 1e-12 * well(x), BOX, lipschitz=1e-10)
    assert model.solve("linearization", cells=4).status == "local"


@pytest.mark.parametrize("start", [-3e7, 1e3, 1.7e9])
@pytest.mark.parametrize("mass", [2.0**-30, 2.0**30])
def test_moments_far_from_zero(start, mass):
    """A mean a quarter along is that of a triangle of width 3/4."""
    basis = [np.positive, lambda t: 2]
    model = fm.BestApproximation(basis, [mass * (start + 0.25), 2 * mass], (start, start + 1))
    fit = model.solve()
    assert fit.status == "optimal"
    assert fit.verify()
    assert fit.lower_bound / mass**2 == pytest.approx(16 / 9, rel=1e-11)
    assert fit.predict([start, start + 0.375]) / mass == pytest.approx([8 / 3, 4 / 3], rel=1e-10)


def test_bends_keep_their_digits_where_slopes_cancel():
    x = np.array([1e-9, 0.7, 2.3])
    y = 3.1 * x + [0, 1e-13, 0]
    (x0, x1, x2), (y0, y1, y2) = map(Fraction, x), map(Fraction, y)
    exact = (y2 - y1) / (x2 - x1) - (y1 - y0) / (x1 - x0)
    assert bends_of(x, y)[1] == pytest.approx(float(exact), rel=1e-13, abs=0)


@pytest.mark.parametrize("fill", [1e15, 9.97e36])
def test_a_fill_value_does_not_raise_a_spline_s_floor(fill):
    x, y = np.arange(6.0), np.array([fill, 3, 1, 0.5, 1, 3])
    fit = fm.ConvexSpline(x - 1, y).solve()
    assert fit.status == "optimal"
    assert fit.verify()
    assert fit.floor < 1e-10


def test_a_spline_is_straight_after_a_sharp_bend():
    fit = fm.ConvexSpline(np.arange(-1.0, 5), [1e15, 3, 1, 0.5, 1, 3]).solve()
    assert 1 < fit.predict([0.5])[0] < 2


@pytest.mark.parametrize("family", [cases.spline, cases.moments, cases.minimum])
def test_the_sweep_finds_no_fault(family):
    assert not {outcome(family, seed) for seed in range(60)} & set(FAULTS)


def test_a_time_limit_ends_a_lipschitz_search():
    model = fm.GlobalMinimum(lambda x: float(x @ x), BOX, lipschitz=20)
    start = time.perf_counter()
    with pytest.warns(fm.NotProvedWarning):
        assert model.solve(time_limit=0.2).status == "limit"
    assert time.perf_counter() - start < 1.2
