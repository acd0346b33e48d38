from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import fitmodels as fm
from oracles import assert_proved, every_loss, noisy, score


def bowl(n, d):
    X, noise = noisy(n, d)
    X = np.round(X * 8) / 8
    return X, (X**2).sum(axis=1) + noise / 2


@every_loss
@pytest.mark.parametrize("solver", ["highs", "clarabel"])
@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("options", [{}, {"shape": "concave", "monotone": "increasing"}], ids=str)
def test_backends_agree(loss, solver, d, options):
    if (solver, loss, d, options) == ("highs", "l2", 2, {}):
        pytest.skip("HiGHS's quadratic solver fails here, since the free slopes have no curvature")
    model = fm.ConvexRegression(*bowl(16, d), loss=loss, weights=1 + np.arange(16) % 3, **options)
    optimum = model.solve().objective
    assert_proved(model.solve(solver), optimum)
    assert model.to_cvxpy().solve(solver.upper()) == pytest.approx(optimum, rel=1e-5)


def test_osqp_agrees_where_it_converges():
    model = fm.ConvexRegression(*bowl(25, 1))
    assert_proved(model.solve("osqp"), model.solve().objective)


@pytest.mark.parametrize("d", [1, 2])
def test_a_slightly_infeasible_answer_is_not_optimal(d):
    X, y = noisy(60, d)
    model = fm.ConvexRegression(X, y)
    loose = {"eps_abs": 1e-3, "eps_rel": 1e-3, "polishing": False}
    with pytest.warns(fm.NotProvedWarning):
        fit = model.solve("osqp", backend_options=loose)
    assert fit.lower_bound <= model.solve().objective < fit.objective
    assert fit.verify()


@every_loss
@pytest.mark.parametrize("d", [1, 2])
def test_order_units_offsets_and_zero_weights_change_nothing(loss, d):
    X, y = bowl(30, d)
    optimum = fm.ConvexRegression(X, y, loss=loss).solve().objective
    for x_unit, y_unit, offset in [(1e-8, 1e8, 0), (1e8, 1e-8, 0), (1, 1, 1.7e9)]:
        moved = np.vstack([X[::-1] * x_unit + offset, np.full(d, 1e20)])
        values, w = np.append(y[::-1] * y_unit, 7), np.append(np.ones(30), 0)
        fit = fm.ConvexRegression(moved, values, loss=loss, weights=w).solve()
        assert_proved(fit)
        r = (values - fit.predict(moved))[:30] / y_unit
        assert score(loss, r) == pytest.approx(optimum, rel=2e-8)


def test_the_broken_line_extends_its_end_slopes():
    fit = fm.ConvexRegression([3, 0, 1, 2, 4], [1, 2, 1, 0, 2]).solve()
    np.testing.assert_allclose([fit.knots, fit.values], [[0, 2, 4], [2, 0, 2]], atol=1e-14)
    np.testing.assert_allclose(fit.predict([-3, 1.5, 10]), [5, 0.5, 8])
    np.testing.assert_allclose([fit.coef[:, 0], fit.intercept], [[-1, 1], [2, -2]])
    assert "slope after" in fit.summary()


@every_loss
@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("shape", ["convex", "concave"])
def test_subject_to(loss, d, shape):
    X, y = bowl(14, d)
    model = fm.ConvexRegression(X, y, loss=loss, shape=shape)
    constrained = model.subject_to(model.fitted <= 1.5, model.fitted[3] == 0)
    fit = constrained.solve()
    assert_proved(fit)
    assert fit.objective == pytest.approx(constrained.to_cvxpy().solve(cp.CLARABEL), rel=1e-6)
    assert fit.objective > model.solve().objective
    assert fit.predict(X).max() <= 1.5 + 1e-8
    assert fit.predict(X)[3] == pytest.approx(0, abs=1e-8)


def test_a_constraint_at_a_row_of_zero_weight():
    model = fm.ConvexRegression([0, 1, 2, 3], [9, 0, 1, 4], weights=[0, 1, 1, 1])
    fit = model.subject_to(model.fitted[0] == 0).solve()
    assert_proved(fit)
    assert fit.predict(0) == pytest.approx([0], abs=1e-8)


@pytest.mark.parametrize("d", [1, 2])
def test_verify_catches_a_forged_certificate(d):
    fit = fm.ConvexRegression(*bowl(30, d)).solve()
    assert not replace(fit, certificate=replace(fit.certificate, dual=-fit.dual)).verify()
    assert not replace(fit, lower_bound=fit.lower_bound * 1.001).verify()


def test_refusals():
    with pytest.raises(fm.InputError, match="unknown shape 'round'"):
        fm.ConvexRegression([1], [1], shape="round")
    with pytest.raises(fm.InputError, match="unknown monotone True"):
        fm.ConvexRegression([1], [1], monotone=True)
    with pytest.raises(fm.InputError, match="does not apply"):
        fm.ConvexRegression([1], [1], loss="l1").solve("dual-active-set")
    with pytest.raises(fm.InputError, match="GB"):
        fm.ConvexRegression(*noisy(400_000, 2)).solve()


@pytest.mark.parametrize(("step", "said"), [(0.1, True), (1.0, False)])
def test_a_bound_that_rests_on_rows_collinear_but_for_rounding_says_so(step, said):
    X = step * np.array([[0, 0], [1, 3], [3, 9], [5, 1.0]])
    fit = fm.ConvexRegression(X, [0, 1, 0, 0]).solve()
    assert fit.objective == pytest.approx(9 / 14)
    assert ("collinear_rows" in fit.statistics) == said
