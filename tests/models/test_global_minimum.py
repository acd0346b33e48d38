import math
import time

import numpy as np
import pytest
from scipy.optimize import Bounds

import fitmodels as fm
from benchmarks.functions import FUNCTIONS, rastrigin
from fitsolvers.nonsmooth import search

SQUARE = [(-1, 2), (-1.5, 1)]
A, B = np.array([[1.0, 2], [3, -1], [0.5, 0.5]]), np.array([1.0, 0, 2])


def assert_proved(fit, optimum, within=1e-6):
    assert fit.status == "optimal"
    assert fit.verify()
    assert fit.lower_bound <= optimum + 1e-9 * max(abs(optimum), 1)
    assert fit.objective == pytest.approx(optimum, rel=within, abs=within)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_standard_functions(name):
    f, bounds, optimum = FUNCTIONS[name]
    assert_proved(fm.GlobalMinimum(f, bounds).solve(), optimum)


@pytest.mark.parametrize(
    ("name", "cells", "minimum", "squared", "absolute"),
    [
        ("x sin(1/x)", 128, "-2.174230e-01", "5.6527e-08", "6.08e-05"),
        ("Schuldt", 2, "-5.625000e-06", None, None),
        ("abs(x) exp(−abs(x))", 512, "3.8073e-06", "1.7697e-12", "1.27e-06"),
    ],
)
@pytest.mark.parametrize("hidden", [False, True])
def test_the_papers_tables(name, cells, minimum, squared, absolute, hidden):
    f, bounds, _ = FUNCTIONS[name]
    model = fm.GlobalMinimum((lambda x: float(f(x))) if hidden else f, bounds)
    fit = model.solve("linearization", cells=cells)
    assert fit.status == "local"
    assert fit.verify()
    assert fit.objective == f(fit.x)
    assert f"{fit.approximate_minimum:.{len(minimum.lstrip('-')) - 6}e}" == minimum
    if squared:
        assert f"{fit.squared_error_integral:.4e}" == squared
        assert f"{fit.error_integral:.2e}" == absolute


def test_the_papers_doubling_rule():
    fit = fm.GlobalMinimum(*FUNCTIONS["x sin(1/x)"][:2]).solve("linearization", accuracy=1e-3)
    assert fit.statistics["cells"] == [1024]


def test_tangent_point_and_kinks():
    model = fm.GlobalMinimum(lambda x: x[0] ** 2, [(0, 1)])
    fit = model.solve("linearization", cells=1, tangent=0.25)
    assert fit.approximate_minimum == pytest.approx(-1 / 16)
    kinked = fm.GlobalMinimum(lambda x: abs(x[0]), [(-1, 3)])
    fit = kinked.solve("linearization", cells=1, tangent=0.25)
    assert fit.approximate_minimum == pytest.approx(-1)  # a central difference would give 0


def test_the_grid_in_many_dimensions_with_a_constraint():
    model = fm.GlobalMinimum(np.sum, [(-1, 1)] * 3, [lambda x: x @ x - 0.75])
    fit = model.solve("linearization", cells=16)
    assert fit.status == "local"
    assert fit.verify()
    assert fit.objective == pytest.approx(-1.5, abs=0.03)
    fit = fm.GlobalMinimum(np.sum, [(0, 1)] * 7 + [(2, 2)]).solve("linearization", cells=2)
    assert fit.objective == pytest.approx(2)


def test_weak_derivative():
    assert fm.weak_derivative(lambda x: abs(x[0]), [0, 0], (-1, 1)) == pytest.approx([0, 0])
    f, grid = FUNCTIONS["abs(x) exp(−abs(x))"][0], np.linspace(-1, 1, 20_001)
    for s in (-0.7, 0.05, 0.4):
        slopes = np.linspace(-1, 1, 2001)[:, None]
        errors = np.abs(f([grid]) - f([s]) - slopes * (grid - s)).sum(axis=1)
        assert fm.weak_derivative(f, s, [(-1, 1)]) == pytest.approx(
            slopes[errors.argmin(), 0], abs=2e-3
        )
    near = [(0.999, 1.001), (1.999, 2.001)]
    assert fm.weak_derivative(lambda x: x[0] * x[1] ** 2, [1, 2], near) == pytest.approx(
        [4, 4], rel=1e-3
    )


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.sum(np.abs(A @ x - B)),
        lambda x: np.max(np.abs(A.dot(x) - B)),
        lambda x: np.linalg.norm(A @ x - B) + np.linalg.norm(x, 1) + np.linalg.norm(x, np.inf),
        lambda x: x @ A.T @ A @ x - np.dot(x, [1, 2]) + np.prod(x) + x.mean(),
        lambda x: max(x[0], x[1], -x[0] - x[1]) + min(x[0] ** 2, 0.1 + x[1] ** 2),
        lambda x: np.max([x[0] ** 2 + x[1] ** 4, (2 - x[0]) ** 2 + x[1], 2 * np.exp(x[1] - x[0])]),
        lambda x: np.clip(x, -0.5, 0.5).sum() + np.clip(x[0], 0, np.inf) + np.hypot(*x),
        lambda x: np.sin(np.array([x[0], 2 * x[1]])).sum() + np.cumsum(x[::-1])[-1] / 9,
        lambda x: np.maximum(np.concatenate([x, x**2]), 0.2).sum() + np.outer(x, x).trace(),
        lambda x: sum(2.0**v + np.log1p(v * v) for v in x) + np.diff(x)[0] + np.var(x),
        lambda x: np.minimum(np.stack([x[0], x[1]]), 0).min() * np.log2(3 + x[0]) ** -2,
        lambda x: np.polyval([1, 0, -2, 0.3], x[0]) + np.einsum("i,i", x, x),
        lambda x: np.square(np.asarray(x) - 0.3)[:1],
        lambda x: np.logaddexp(x[0], -x[1]) + np.fmax(np.arcsinh(x[0]), np.arctanh(x[1] / 2)),
        lambda x: 3,
    ],
)
def test_spellings(f):
    fit = fm.GlobalMinimum(f, SQUARE).solve()
    grid = np.stack(np.meshgrid(*(np.linspace(*side, 41) for side in SQUARE)), -1).reshape(-1, 2)
    assert fit.status == "optimal"
    assert fit.verify()
    assert fit.objective <= fit.predict(grid).min() + 1e-6


def changes_its_argument(x):
    x -= 0.25
    x[1] *= 2
    return x @ x


def test_a_function_may_change_its_argument():
    fit = fm.GlobalMinimum(changes_its_argument, Bounds([-1, -1], [1, 1])).solve()
    assert_proved(fit, 0)
    assert fit.x == pytest.approx([0.25, 0.25], abs=1e-5)


def swallows_errors(x):
    try:
        return math.cos(x[0])
    except Exception:  # noqa: BLE001
        return x[0]


@pytest.mark.parametrize(
    ("f", "optimum", "reason"),
    [
        (lambda x: x[0] ** 2 if x[0] < 1.5 else -x[0], -2, "branches"),
        (lambda x: np.where(x < 1.5, x**2, -x)[0], -2, "branches"),
        (lambda x: np.where(x[0] < 1.5, x[0] ** 2, -x[0]), -2, "branches"),
        (lambda x: 1 if x[0] == 7 else x[0], -1, "branches"),
        (lambda x: math.sin(x[0]), math.sin(-1), "math.sin"),
        (swallows_errors, math.cos(2), "math.sin"),
        (lambda x: np.floor(x[0]), -1, "np.floor"),
        (lambda x: x[0] if isinstance(x[0], float) else -x[0], -1, "other values"),
    ],
)
def test_what_cannot_be_traced_is_local_and_says_why(f, optimum, reason):
    with pytest.warns(fm.NotProvedWarning, match=reason):
        fit = fm.GlobalMinimum(f, [(-1, 2)]).solve()
    assert fit.status == "local"
    assert fit.objective == pytest.approx(optimum, abs=1e-7)


def test_a_lipschitz_constant_restores_the_proof():
    def f(x):
        return math.sin(5 * x[0]) + abs(x[0] - 1)

    optimum = (
        fm.GlobalMinimum(lambda x: np.sin(5 * x[0]) + abs(x[0] - 1), (-2, 3)).solve().objective
    )
    assert_proved(fm.GlobalMinimum(f, (-2, 3), lipschitz=6).solve(), optimum)
    assert_proved(fm.GlobalMinimum(f, (-2, 3)).solve(lipschitz=6), optimum)
    assert (
        -1.1
        < fm.GlobalMinimum(f, (-2, 3)).solve("linearization", cells=999, lipschitz=6).lower_bound
        < optimum
    )
    with pytest.raises(fm.InputError, match="too small"):
        fm.GlobalMinimum(f, (-2, 3)).solve(lipschitz=2)
    for g, constants in [(lambda x: x[0] + 1.5, 6), (lambda x: float(x[0]) + 1.5, [6, 1])]:
        fit = fm.GlobalMinimum(f, (-2, 3), [g], lipschitz=constants).solve()
        assert_proved(fit, min(f([x]) for x in np.linspace(-2, -1.5, 5001)))


@pytest.mark.parametrize("place", [0.123456789, 0.5 + 1e-5, 0.9999])
def test_a_narrow_well(place):
    for well in (lambda d: np.exp(-(d**2)), lambda d: np.maximum(1 - abs(d), 0)):
        model = fm.GlobalMinimum(lambda x, w=well: x[0] - 2 * w((x[0] - place) / 1e-6), (0, 1))
        assert_proved(model.solve(), place - 2)
        assert model.solve("linearization").status == "local"


@pytest.mark.parametrize("n", [2, 4, 6])
def test_constraints_and_kinks_converge_at_second_order(n):
    ball = fm.GlobalMinimum(np.sum, [(-2, 1.5)] * n, lambda x: x @ x - 1).solve(max_iter=200_000)
    assert_proved(ball, -(n**0.5))
    assert ball.x @ ball.x <= 1
    ridge = fm.GlobalMinimum(lambda x: np.maximum(x @ x, (x - 1) @ (x - 1)), [(-1, 1.7)] * n)
    assert_proved(ridge.solve(max_iter=200_000), n / 4)


def test_hard_feasible_sets():
    island = [lambda x: (x - 0.3) @ (x - 0.3) - 1e-12]
    assert_proved(fm.GlobalMinimum(np.sum, SQUARE, island).solve(), 0.6 - 2**0.5 * 1e-6)
    assert_proved(fm.GlobalMinimum(np.sum, [(0, 1)] * 2, lambda x: 2 - x.sum()).solve(), 2)
    circle = [lambda x: abs(x @ x - 1) - 1e-9]
    assert_proved(fm.GlobalMinimum(np.sum, SQUARE, circle).solve(), -(2**0.5))
    several = fm.GlobalMinimum(lambda x: -x.sum(), SQUARE, lambda x: A @ x - B).solve()
    assert_proved(several, -4 / 7)
    assert several.residuals.shape == (3,)
    with pytest.raises(fm.InfeasibleError):
        fm.GlobalMinimum(np.sum, SQUARE, [lambda x: x @ x - 1, lambda x: 1.4143 - x.sum()]).solve()


def test_scale_offset_and_fixed_variables():
    assert_proved(fm.GlobalMinimum(lambda x: np.sin(x[0] - 1.7e9), (1.7e9, 1.7e9 + 9)).solve(), -1)
    assert_proved(fm.GlobalMinimum(lambda x: 1e8 * np.cos(1e8 * x[0]), (0, 9e-8)).solve(), -1e8)
    assert_proved(fm.GlobalMinimum(lambda x: np.prod(x), [(2, 2), (-1, 3)]).solve(), -2)
    assert_proved(fm.GlobalMinimum(lambda x: x[0], [(2, 2)]).solve(), 2)
    assert_proved(fm.GlobalMinimum(lambda x: np.exp(x[0]) - x[0], (-9, 9000)).solve(), 1)
    assert_proved(fm.GlobalMinimum(*FUNCTIONS["Branin"][:2]).solve(tol=1e-12), 5 / 4 / np.pi, 1e-12)


@pytest.mark.parametrize(
    ("f", "bounds", "error", "message"),
    [
        (lambda x: np.log(x[0]), (-1, 1), fm.InputError, "logarithm of a negative"),
        (lambda x: np.sqrt(x[0] - 1e-9) + x.sum(), [(0, 1)] * 5, fm.InputError, "square root"),
        (lambda x: x[0] ** 1.5, (-1, 1), fm.InputError, "fractional power"),
        (lambda x: np.arccos(x[0]), (0, 1.1), fm.InputError, "arccosine"),
        (lambda x: math.log(x[0]), (-1, 1), fm.InputError, "math domain|positive"),
        (lambda x: x[0] * np.nan, (0, 1), fm.InputError, "f is nan at"),
        (lambda x: 1 / x[0], (-1, 1), fm.UnboundedError, "division by zero"),
        (lambda x: x[1] / (x[0] - 0.3), [(0, 1), (1, 2)], fm.UnboundedError, r"x\[0\] = 0.3"),
        (lambda x: np.tan(x[0]), (0, 3), fm.UnboundedError, "tangent"),
        (lambda x: np.log(x[0]), (0, 1), fm.UnboundedError, "logarithm of zero|−∞"),
        (np.sum, (1, 0), fm.InputError, "reversed"),
        (np.sum, [(0, np.inf)], fm.InputError, "finite"),
        (np.sum, [(0, None)], fm.InputError, "finite"),
        (np.sum, [1, 2, 3], fm.InputError, "pairs"),
        (lambda x: x, SQUARE, fm.InputError, "one real number"),
        (lambda x: None, SQUARE, fm.InputError, "one real number"),
        (lambda x: x[2], SQUARE, fm.InputError, "IndexError"),
        ("x", SQUARE, fm.InputError, "must be a function"),
    ],
)
def test_errors(f, bounds, error, message):
    with pytest.raises(error, match=message):
        fm.GlobalMinimum(f, bounds).solve()


def test_bad_constraints_and_options():
    with pytest.raises(fm.InputError, match="must be a function"):
        fm.GlobalMinimum(np.sum, SQUARE, {"type": "ineq", "fun": np.sum})
    with pytest.raises(fm.InputError, match="return a - b"):
        fm.GlobalMinimum(np.sum, SQUARE, [lambda x: x[0] <= 1]).solve()
    for options, message in [
        ({"cells": 10**7}, "GB"),
        ({"cells": 0}, "positive integer"),
        ({"tangent": 1.0}, "tangent"),
        ({"accuracy": 0}, "positive"),
        ({"lipschitz": -1}, "non-negative"),
    ]:
        with pytest.raises(fm.InputError, match=message):
            fm.GlobalMinimum(np.sum, SQUARE).solve("linearization", **options)


def test_edges_of_domains():
    assert_proved(fm.GlobalMinimum(lambda x: np.sqrt(1 - x[0] ** 2), (-1, 1)).solve(), 0)
    assert_proved(fm.GlobalMinimum(lambda x: 1 / x[0] ** 2, (-1, 2)).solve(), 0.25)
    guarded = fm.GlobalMinimum(lambda x: np.log(x[0]), (-1, 2), lambda x: 0.5 - x[0])
    assert_proved(guarded.solve(), np.log(0.5))
    with pytest.warns(fm.NotProvedWarning, match="division by zero near"):
        fit = fm.GlobalMinimum(lambda x: np.sin(x[0]) / x[0], (-3, 10)).solve()
    assert fit.status == "inaccurate"
    assert fit.objective == pytest.approx(-0.21723362821)


def test_limits_keep_a_valid_bound(monkeypatch):
    mixed = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]
    model = fm.GlobalMinimum(lambda x: rastrigin(mixed @ x - 1) - x.sum() ** 2, [(-4, 5)] * 12)
    start = time.perf_counter()
    with pytest.warns(fm.NotProvedWarning, match="time limit"):
        fit = model.solve(time_limit=0.3)
    assert time.perf_counter() - start < 20  # the default limit is 60 s
    assert fit.status == "limit"
    assert fit.verify()
    monkeypatch.setattr(search, "POOL_BYTES", 2000)
    assert_proved(fm.GlobalMinimum(*FUNCTIONS["Goldstein–Price"][:2]).solve(), 3)


@pytest.mark.parametrize(
    ("f", "high", "least"),
    [
        (lambda x: -(x[0] ** 3) / np.expm1(x[0]), 10, -1.42143547),
        (lambda x: x[0] * np.log(x[0]) - np.exp(x[0]), 100, -np.exp(100)),
    ],
)
def test_a_removable_singularity_is_not_unbounded(f, high, least):
    with pytest.warns(fm.NotProvedWarning, match="no bound"):
        assert fm.GlobalMinimum(f, (0, high)).solve().objective == pytest.approx(least)
