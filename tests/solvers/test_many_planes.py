import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fitmodels as fm
from benchmarks.problems import bowl
from fitsolvers.hinge import auto
from oracles import assert_proved, every_loss, ignore_ambiguity, score
from piecewise_oracles import max_affine_optimum


@ignore_ambiguity
@every_loss
@settings(max_examples=6)
@given(seed=st.integers(0, 2**32))
def test_three_pieces_equal_brute_force(seed, loss):
    rng = np.random.default_rng(seed)
    shape = 7, rng.integers(1, 3)
    X = rng.integers(-2, 3, shape) * 1.0 if rng.random() < 0.5 else rng.normal(size=shape)
    y, w = (X**2).sum(axis=1) + rng.integers(-2, 3, 7), rng.choice([1.0, 2.5], 7)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(auto, "grow", lambda *_: iter(()))  # the tree must find it alone
        fit = fm.MaxAffineFit(X, y, 3, loss=loss, weights=w).solve()
    assert_proved(fit)
    assert fit.objective == pytest.approx(max_affine_optimum(X, y, 3, loss, w), rel=1e-6, abs=1e-8)


@every_loss
def test_one_and_two_pieces_and_concave(loss):
    X, y = bowl(16, 2)
    for pieces, other in ((1, fm.LinearFit), (2, fm.HingeFit)):
        assert_proved(
            fm.MaxAffineFit(X, y, pieces, loss=loss).solve(),
            other(X, y, loss=loss).solve().objective,
            1e-6,
        )
    mirror = fm.Quantile(1 - loss.q) if isinstance(loss, fm.Quantile) else loss
    fit = fm.MaxAffineFit(X + 1e4, -1e-6 * y, 3, loss=mirror, shape="concave").solve()
    optimum = fm.MaxAffineFit(X, y, 3, loss=loss).solve().objective
    assert_proved(fit, optimum * 1e-6 ** (2 if loss == "l2" else 1), 1e-6)
    assert fit.coef.shape == (3, 2)


@pytest.mark.parametrize("loss", ["l2", "l1"])
def test_the_pyomo_model(loss):
    model = fm.MaxAffineFit(*bowl(8, 1), 3, loss=loss)
    optimum, mpec = model.solve().objective, model.to_pyomo()
    fm.register_pyomo()
    assert pyo.check_optimal_termination(pyo.SolverFactory("fitmodels").solve(mpec))
    assert mpec.loss() == pytest.approx(optimum, rel=1e-6)
    assert_proved(model.solve("scip"), optimum, 1e-6)


@pytest.mark.parametrize("loss", ["l2", "l1"])
def test_large_data_recovers_its_planes(loss):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 3))
    truth = (X @ rng.normal(size=(3, 5))).max(axis=1)
    y = truth + 0.1 * rng.normal(size=len(X))
    fit = fm.MaxAffineFit(X, y, 5, loss=loss).solve()
    assert fit.status == "local"
    assert fit.verify()
    assert fit.objective <= score(loss, y - truth)


def two_hinges(n):
    rng = np.random.default_rng(1)
    X = rng.uniform(-1, 1, (n, 3))
    truth = 5 + X[:, 2] + 2 * np.maximum(X[:, 0] - X[:, 1], 0) - 3 * np.maximum(X[:, 2] + 0.2, 0)
    return X, truth + 0.05 * rng.normal(size=n), truth


@pytest.mark.parametrize("loss", ["l2", "l1", fm.Quantile(0.3)], ids=str)
def test_a_sum_of_hinges_is_recovered(loss):
    X, y, truth = two_hinges(400)
    fit = fm.HingingHyperplanes(X, y, 2, loss=loss).solve()
    assert fit.status == "local"
    assert fit.verify()
    assert sorted(fit.signs) == [-1, 1]
    assert fit.objective <= score(loss, y - truth)
    planes = X @ fit.coef.T + fit.intercept
    assert fit.predict(X) == pytest.approx(planes[:, 0] + np.maximum(planes[:, 1:], 0) @ fit.signs)


def test_the_number_of_hinges_is_chosen_whatever_the_units():
    X, y, _ = two_hinges(400)
    fit = fm.HingingHyperplanes(X, y).solve()
    assert fit.hinges == min(fit.candidates, key=lambda row: row["gcv"])["hinges"] == 2
    other = fm.HingingHyperplanes(X * [1e6, 1, 1e-6] + [1.7e9, 0, 0], y * 1e-8).solve()
    assert other.objective == pytest.approx(fit.objective * 1e-16, rel=1e-4)
    assert fm.HingingHyperplanes(X, y - _ + X[:, 0]).solve().hinges == 0


@ignore_ambiguity
@every_loss
def test_hinges_on_scant_data(loss):
    for X, y in [
        ([1], [2]),
        ([1, 1, 1], [1, 2, 4]),
        ([0, 1, 2, 3], [1, 0, 1, 2]),
        (np.eye(3), [1, 2, 3]),
    ]:
        for model in (
            fm.HingingHyperplanes(X, y, 3, loss=loss),
            fm.HingingHyperplanes(X, y, loss=loss),
            fm.MaxAffineFit(X, y, 3, loss=loss),
        ):
            fit = model.solve()
            assert fit.verify()
            assert fit.objective <= fm.LinearFit(X, y, loss=loss).solve().objective + 1e-12


@pytest.mark.filterwarnings("ignore::fitmodels.NotProvedWarning")
@pytest.mark.parametrize(("pieces", "solver"), [(2, "auto"), (2, "enumerative"), (3, "auto")])
def test_rows_that_nearly_tie_give_no_false_bound(pieces, solver):
    X = [[6, 3], [6 + 1e-10, 3], [8, 8], [8, 8 + 1e-10], [4, 1], [4, 4], [4, 1]]
    y = [8, 1, 1, 3, 4, 1, 5]
    known = np.abs(fm.MaxAffineFit(X, y, pieces).solve().residuals).sum()
    assert fm.MaxAffineFit(X, y, pieces, loss="l1").solve(solver).lower_bound <= known
