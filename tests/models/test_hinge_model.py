import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import fitmodels as fm
from oracles import assert_proved, every_loss, noisy, score


@every_loss
@pytest.mark.parametrize("d", [1, 2, 3])
def test_order_units_offsets_and_zero_weights_change_nothing(loss, d):
    X, y = noisy(16, d)
    X, y = np.round(X * 64) / 64, np.abs(y)
    optimum = fm.HingeFit(X, y, loss=loss).solve().objective
    for x_unit, y_unit, offset in [(1e-8, 1e8, 0), (1e8, 1e-8, 0), (1, 1, 1.7e9)]:
        moved = np.vstack([X[::-1] * x_unit + offset, np.full(d, 1e50)])
        values, w = np.append(y[::-1] * y_unit, 7), np.append(np.ones(16), 0)
        fit = fm.HingeFit(moved, values, loss=loss, weights=w).solve()
        assert_proved(fit)
        r = (values - fit.predict(moved))[:16] / y_unit
        assert score(loss, r) == pytest.approx(optimum, rel=1e-6)


@every_loss
@pytest.mark.parametrize(("kind", "sign"), [("max", 1), ("min", -1), ("best", 1), ("best", -1)])
def test_recovers_an_exact_hinge(loss, kind, sign):
    x = np.arange(12.0)
    fit = fm.HingeFit(
        pd.Series(x, name="t"), sign * np.maximum(4 - x, 2 * x - 11), loss=loss, kind=kind
    ).solve()
    assert_proved(fit, 0, rel=1e-6)
    assert fit.kind == ("max" if sign > 0 else "min")
    np.testing.assert_allclose(
        sign * np.column_stack([fit.coef, fit.intercept])[::sign], [[-1, 4], [2, -11]]
    )
    assert "\nt " in fit.summary()


def test_data_best_fitted_by_one_plane_gets_it_twice():
    x = np.linspace(-1, 1, 9)
    fit = fm.HingeFit(x, x - x**2).solve()
    np.testing.assert_allclose(fit.coef, [[1], [1]])
    assert "cannot replay" in repr(fit.verify())


def test_dependent_column():
    X, y = noisy(20, 1)
    with pytest.warns(fm.NotUniqueWarning):
        fit = fm.HingeFit(np.column_stack([X, X, np.ones(20)]), y).solve()
    assert_proved(fit, fm.HingeFit(X, y).solve().objective)


def test_mpec_has_the_papers_counts():
    from pyomo.mpec import Complementarity

    mpec = fm.HingeFit(*noisy(30, 4)).to_pyomo()
    counts = [
        len(list(mpec.component_data_objects(c)))
        for c in (pyo.Var, pyo.Constraint, Complementarity)
    ]
    assert counts == [3 * 30 + 2 * 5, 2 * 30, 30]


@every_loss
@pytest.mark.parametrize("kind", ["max", "best"])
def test_backends(loss, kind):
    model = fm.HingeFit(*noisy(12, 2), loss=loss, weights=np.arange(12), kind=kind)
    optimum = model.solve().objective
    assert_proved(model.solve("scip"), optimum, rel=1e-6)
    if loss == "l2":
        assert "highs" not in model.solvers()
    else:
        fit = model.solve("highs")
        assert (fit.status, fit.lower_bound) == ("local", 0)
        assert fit.objective == pytest.approx(optimum, rel=1e-6)
        assert fit.statistics["bound_within_big_m"] == pytest.approx(optimum, rel=1e-5)


def test_too_small_a_big_m_is_never_optimal():
    model = fm.HingeFit(*noisy(12, 2), loss="l1")
    fit, optimum = model.solve("highs", big_m=0.1), model.solve().objective
    assert fit.status == "local"
    assert fit.lower_bound <= optimum < fit.statistics["bound_within_big_m"]


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("limit", [{"time_limit": 0.3}, {"max_iter": 3}], ids=str)
def test_backends_honour_limits(solver, limit):
    with pytest.warns(fm.NotProvedWarning, match="stopped by"):
        fit = fm.HingeFit(*noisy(80, 12), loss="l1", kind="best").solve(solver, **limit)
    assert fit.status == "limit"


def test_refusals():
    X, y = noisy(9, 1)
    with pytest.raises(fm.InputError, match="unknown kind 'convex'"):
        fm.HingeFit(X, y, kind="convex")
    with pytest.raises(fm.UnsupportedError, match="two MPECs"):
        fm.HingeFit(X, y, kind="best").to_pyomo()
    with pytest.raises(fm.InputError, match="does not apply"):
        fm.HingeFit(X, y).solve("slcp")
    with pytest.raises(fm.InputError, match="start must be 9 booleans"):
        fm.HingeFit(X, y).solve("hfa", start=[1, 2])
