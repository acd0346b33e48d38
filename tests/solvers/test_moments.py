import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import fitmodels as fm
from oracles import assert_proved


def powers(count, origin=0):
    return [lambda t, k=k: (t - origin) ** k for k in range(count)]


def hats(knots):
    return [lambda t, e=e: np.interp(t, knots, e) for e in np.eye(len(knots))[1:-1]]


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-8, 0), (1e8, 0), (1, 1e5)])
def test_a_density_with_a_given_mean(unit, origin):
    """With mean 0.1 on [0, 1] it is the triangle on [0, 0.3]."""
    fit = fm.BestApproximation(powers(2, origin), [unit, 0.1 * unit], (origin, origin + 1)).solve()
    assert_proved(fit, 4 / 0.9 * unit**2, rel=1e-9)
    np.testing.assert_allclose(
        fit.predict(origin + np.array([0, 0.15, 0.5])) / unit, [20 / 3, 10 / 3, 0], rtol=1e-8
    )


def test_hats_give_the_convex_spline():
    x = np.array([0, 0.05, 0.1, 0.2, 0.8, 0.85, 0.9, 0.95, 1])
    y = 1 / ((0.05 + x) * (1.05 - x))
    fit = fm.BestApproximation(hats(x), np.diff(np.diff(y) / np.diff(x)), (0, 1)).solve()
    assert_proved(fit, 890579.53711458, rel=1e-10)


@settings(max_examples=60)
@given(
    st.integers(0, 2**32),
    st.sampled_from(["powers", "hats", "waves"]),
    st.sampled_from(["==", ">="]),
)
def test_recovers_planted_multipliers(seed, kind, relation):
    rng = np.random.default_rng(seed)
    k = int(rng.integers(1, 7))
    knots = np.linspace(-1.3, 2.3, k + 2)
    basis = {
        "powers": powers(k),
        "hats": hats(knots),
        "waves": [lambda t, j=j: np.cos(j * t) for j in range(k)],
    }[kind]
    planted = rng.standard_normal(k)
    planted = planted.clip(min=0) if relation == ">=" else planted

    def target(t):
        return np.sin(9 * t) + 0.5

    def x(t):
        return max(target(t) + sum(m * a(t) for m, a in zip(planted, basis, strict=True)), 0)

    grid = np.linspace(-1, 2, 300_001)
    fine = np.maximum(target(grid) + planted @ [a(grid) for a in basis], 0)
    values = np.array([np.trapezoid(fine * a(grid), grid) for a in basis])
    if not (np.abs(values) > 1e-2).all():
        return  # on the edge of what is feasible, the grid's error would decide
    values -= (relation == ">=") * (planted == 0) * rng.random(k)
    fit = fm.BestApproximation(basis, values, (-1, 2), target=target, relation=relation).solve()
    assert_proved(fit)
    assert fit.objective == pytest.approx(np.trapezoid((fine - target(grid)) ** 2, grid), rel=1e-6)
    assert fit.predict(0.3) == pytest.approx([x(0.3)], abs=1e-4)


def test_the_quadrature_splits_at_kinks_it_was_not_told_of():
    basis = [lambda t: np.abs(t - 1 / 3), lambda t: np.sqrt(t)]
    fit = fm.BestApproximation(basis, [0.1, 0.5], (0, 1), target=lambda t: np.cos(9 * t)).solve()
    assert_proved(fit)
    moment = quad(
        lambda t: fit.predict(t)[0] * abs(t - 1 / 3), 0, 1, points=[1 / 3], epsabs=1e-13, limit=500
    )
    assert moment[0] == pytest.approx(0.1, abs=1e-10)


@pytest.mark.parametrize(
    ("basis", "values", "relation"),
    [
        (powers(1), [-1], "=="),
        (powers(2), [1, 1.5], "=="),
        (powers(2), [1, 1], "=="),
        (powers(3), [1, 0.5, 0.24], "=="),
        (powers(3), [1, 0.5, 0.2499], "=="),
        (powers(1) * 2, [1, 2], "=="),
        ([lambda t: -1, lambda t: t], [-1, 1.5], ">="),
        ([lambda t: -t], [1], ">="),
        ([lambda t: 0], [1], ">="),
    ],
)
def test_impossible_moments(basis, values, relation):
    with pytest.raises(fm.InfeasibleError):
        fm.BestApproximation(basis, values, (0, 1), relation=relation).solve()


@pytest.mark.parametrize(
    ("basis", "values", "relation"),
    [
        (powers(3), [1, 0.5, 0.2501], "=="),
        (powers(1) * 2, [1, 1], "=="),
        (powers(2), [0, 0], "=="),
        (powers(9), 1 / np.arange(3, 12), "=="),
        (powers(1) * 2, [1, 2], ">="),
        ([lambda t: -1, lambda t: t], [-1, 0.99], ">="),
        (powers(2), [-1, -1], ">="),
    ],
)
def test_moments_that_are_barely_possible_or_redundant(basis, values, relation):
    assert_proved(fm.BestApproximation(basis, values, (0, 1), relation=relation).solve())


@pytest.mark.filterwarnings("ignore::fitmodels.NotProvedWarning")
@pytest.mark.parametrize("relation", ["==", ">="])
@pytest.mark.parametrize("solver", ["osqp", "clarabel"])
def test_the_reference_agrees(relation, solver):
    model = fm.BestApproximation(powers(3), [1, 0.2, 0.06], (0, 1), target=-0.5, relation=relation)
    optimum, fit = model.solve().objective, model.solve(solver)
    assert fit.lower_bound == pytest.approx(optimum, rel=1e-6)
    assert fit.lower_bound <= optimum * (1 + 1e-12)
    assert model.to_cvxpy().solve("CLARABEL") == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": [1, 2, 3]}, "2 basis functions"),
        ({"interval": (1, 0)}, "low < high"),
        ({"interval": (0, np.inf)}, "interval has an infinity"),
        ({"relation": "<="}, "unknown relation"),
        ({"target": np.log}, "target has an infinity"),
        ({"basis": [np.sin, np.log]}, r"basis\[1\] has an infinity"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(fm.InputError, match=message):
        fm.BestApproximation(
            **{"basis": powers(2), "values": [1, 0.5], "interval": (0, 1)} | change
        )


@pytest.mark.filterwarnings("ignore::fitmodels.NotProvedWarning")
def test_a_basis_function_that_is_huge_elsewhere_excuses_no_miss():
    model = fm.BestApproximation(
        [lambda t: -(t**8)],
        [-50],
        (-100, 100),
        target=lambda t: np.exp(-t * t / 2) / 2.5,
        relation=">=",
    )
    fit = model.solve()
    assert (fit.status == "optimal") == (fit.residuals[0] < 1e-6) == bool(fit.verify())


def test_timestamps():
    start = 1.7e9
    assert_proved(fm.BestApproximation(powers(2), [1, start + 30], (start, start + 60)).solve())
