"""Penalties, bounds, Huber's loss and linear constraints, in every combination."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fitmodels as fm
from oracles import noisy
from penalised import LOSSES, TIGHT, Problem, assert_optimum, random_problem, uneven_columns

pytestmark = pytest.mark.filterwarnings("ignore::fitsolvers.errors.NotUniqueWarning")
every_loss = pytest.mark.parametrize("loss", LOSSES, ids=str)
seeds = st.integers(0, 10**6)


@given(seeds)
def test_any_combination(seed):
    problem = random_problem(seed)
    assert_optimum(problem.model().solve(), problem.optimum())


@every_loss
@pytest.mark.parametrize("options", [{"lasso": 40.0}, {"bounds": (0, None)}, {"ridge": 9.0}])
def test_tall_data_is_screened_to_the_same_optimum(loss, options):
    problem = Problem(*noisy(3500, 3), loss, **options)
    assert_optimum(problem.model().solve(), problem.optimum())


@every_loss
@pytest.mark.parametrize("options", [{"lasso": 0.3}, {"ridge": 0.3}, {"lasso": 0.1, "ridge": 1}])
def test_many_more_columns_than_rows(loss, options):
    problem = Problem(*noisy(15, 320), loss, **options)
    assert_optimum(problem.model().solve(), problem.optimum())


@pytest.mark.parametrize("a", [1e-3, 1e-6, 1e-9])
def test_a_faint_lasso_is_basis_pursuit(a):
    X, y = noisy(40, 200)
    coef = cp.Variable(200)
    least = cp.Problem(cp.Minimize(cp.norm1(coef)), [X @ coef == y]).solve(cp.CLARABEL, **TIGHT)
    fit = fm.LinearFit(X, y, loss="l1", intercept=False, penalty=fm.Lasso(a)).solve()
    assert np.abs(fit.coef).sum() == pytest.approx(least, rel=1e-8)


@every_loss
def test_a_huge_lasso_removes_its_columns(loss):
    X, y = noisy(30, 4)
    fit = fm.LinearFit(X, y, loss=loss, penalty=fm.Lasso([1e12, 1e12, 0, 0])).solve()
    assert_optimum(fit, Problem(X[:, 2:], y, loss).optimum())


@every_loss
@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_backends_state_the_same_problem(loss, solver):
    problem = Problem(*noisy(40, 4), loss, np.linspace(1, 2, 40), True, 0.4, 0.2, (-0.3, 1))
    model = problem.model()
    assert_optimum(model.solve(solver), problem.optimum())
    assert model.to_cvxpy().solve(cp.CLARABEL) == pytest.approx(problem.optimum(), rel=1e-6)


def test_orthogonal_lasso_is_soft_thresholding_with_exact_zeros():
    y = np.array([3.0, -0.4, 0.5, -2.0, 0.0])
    fit = fm.LinearFit(np.eye(5), y, intercept=False, penalty=fm.Lasso(1)).solve()
    np.testing.assert_allclose(fit.coef, [2.5, 0, 0, -1.5, 0], rtol=1e-14, atol=0)


def test_ridge_is_its_closed_form():
    X, y = noisy(30, 4)
    a, centred = np.array([0.0, 1, 10, 100]), X - X.mean(axis=0)
    fit = fm.LinearFit(X, y, penalty=fm.Ridge(a)).solve()
    np.testing.assert_allclose(
        fit.coef, np.linalg.solve(centred.T @ centred + np.diag(a), centred.T @ y), rtol=1e-12
    )


@every_loss
def test_a_coefficient_is_exactly_zero_or_clearly_not(loss):
    X, y = noisy(80, 3)
    X = np.c_[X, np.random.default_rng(9).standard_normal((80, 30))]
    fit = fm.LinearFit(X, y, loss=loss, penalty=fm.Lasso(0.3 if loss == "linf" else 8)).solve()
    assert 0 < np.count_nonzero(fit.coef) < 25
    assert np.abs(fit.coef[fit.coef != 0]).min() > 1e-6


@every_loss
def test_a_bound_is_met_exactly(loss):
    X, y = noisy(50, 3)
    fit = fm.LinearFit(X, y + X @ [9, -9, 9], loss=loss, bounds=([-0.1, -0.1, 0.7], 0.7)).solve()
    assert fit.coef.tolist() == [0.7, -0.1, 0.7]


@pytest.mark.parametrize("loss", ["l1", "linf", "l2"])
@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-8, 1e8), (1e8, 1e-8), (1e8, 1e8)])
def test_units_offsets_and_row_order_change_nothing(loss, x_unit, y_unit):
    X, y = noisy(60, 5)
    power, order = 1 + (loss == "l2"), np.random.default_rng(0).permutation(60)

    def solve(X, y, x_unit, y_unit):
        slope, size = y_unit / x_unit, y_unit**power
        penalty = fm.Lasso(0.2 * size / slope) + fm.Ridge(0.1 * size / slope**2)
        bounds = -0.2 * slope, None
        model = fm.LinearFit(X * x_unit, y * y_unit, loss=loss, penalty=penalty, bounds=bounds)
        fit = model.solve()
        assert fit.verify()
        return fit.coef / slope

    moved = solve(X[order] + 1e3, y[order] - 1e4, x_unit, y_unit)
    np.testing.assert_allclose(moved, solve(X, y, 1, 1), atol=1e-9)


@pytest.mark.parametrize("loss", ["l1", fm.Quantile(0.8), fm.Huber(0.7)], ids=str)
@pytest.mark.parametrize("n", [50, 4000])
@pytest.mark.parametrize("wild", [1e15, 9.97e36])
def test_the_size_of_an_outlier_does_not_matter(loss, n, wild):
    X, y = noisy(n, 4)

    def solve(value):
        y[7] = value
        return fm.LinearFit(X, y, loss=loss, penalty=fm.Lasso(2), bounds=(-0.2, None)).solve()

    fit = solve(wild)
    assert fit.verify()
    np.testing.assert_allclose(fit.coef, solve(1e3).coef, atol=1e-9)


def test_huber_runs_from_least_squares_to_l1():
    X, y = noisy(41, 2)
    for delta, limit in (1e3, "l2"), (1e-7, "l1"):
        fit = fm.LinearFit(X, y, loss=fm.Huber(delta)).solve()
        np.testing.assert_allclose(fit.coef, fm.LinearFit(X, y, loss=limit).solve().coef, atol=1e-5)


@every_loss
@pytest.mark.parametrize("shape", [(60, 6), (25, 90), (3500, 4)])
def test_a_path_is_its_separate_fits(loss, shape):
    X, y = noisy(*shape)
    penalties = [*map(fm.Lasso, [1e4, 10, 3, 0.3, 0.1]), fm.Ridge(1), fm.Lasso(1)]
    model = fm.LinearFit(X, y, loss=loss, bounds=(-1, None))
    for penalty, fit in zip(penalties, model.path(penalties), strict=True):
        alone = fm.LinearFit(X, y, loss=loss, bounds=(-1, None), penalty=penalty).solve()
        assert_optimum(fit, alone.objective)
        assert fit.model.penalty == penalty
    assert model.penalty is None


@every_loss
@pytest.mark.filterwarnings("ignore::fitsolvers.errors.FitWarning")
@pytest.mark.parametrize("max_iter", [1, 3, 6])
def test_an_early_stop_is_feasible_and_its_bound_holds(loss, max_iter):
    problem = Problem(*noisy(60, 8), loss, lasso=0.5, bounds=(0, 0.5))
    fit = problem.model().solve(max_iter=max_iter)
    assert fit.lower_bound <= problem.optimum() * (1 + 1e-9) <= fit.objective * (1 + 2e-9)
    assert 0 <= fit.coef.min() <= fit.coef.max() <= 0.5


@every_loss
def test_verify_notices_a_wrong_certificate(loss):
    fit = Problem(*noisy(40, 3), loss, lasso=0.2).model().solve()
    wrong = dataclasses.replace(fit.certificate, dual=fit.certificate.dual[::-1])
    assert not dataclasses.replace(fit, certificate=wrong).verify()


def test_contradictory_constraints_are_infeasible():
    model = fm.LinearFit(*noisy(30, 3), loss="l1", bounds=(0, None))
    with pytest.raises(fm.InfeasibleError):
        model.subject_to(cp.sum(model.coef) <= -1).solve()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {"penalty": fm.Lasso(-1)}, "negative"),
        (lambda: {"penalty": fm.Ridge(np.nan)}, "finite"),
        (lambda: {"penalty": fm.Lasso([1, 2])}, "3"),
        (lambda: {"penalty": 0.1}, "Lasso"),
        (lambda: {"bounds": (1, 0)}, "bound"),
        (lambda: {"bounds": ([0, 0], None)}, "3"),
        (lambda: {"bounds": 0}, "low, high"),
        (lambda: {"loss": fm.Huber(0)}, "delta"),
    ],
)
def test_bad_options_are_named(make, message):
    with pytest.raises(fm.InputError, match=message):
        fm.LinearFit(*noisy(30, 3), **make())


@pytest.mark.parametrize("loss", ["l1", "linf", fm.Quantile(0.9)], ids=str)
@pytest.mark.parametrize("lasso", [0, 0.5])
@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")  # from cvxpy's inferred bounds
def test_highs_solves_the_exported_problem(loss, lasso):
    problem = Problem(*noisy(40, 3), loss, np.linspace(1, 2, 40), lasso=lasso)
    problem = problem._replace(constrain=lambda coef: [cp.norm1(2 * coef) <= 1])
    assert problem.model().to_cvxpy().solve(cp.HIGHS) == pytest.approx(problem.optimum())


@pytest.mark.parametrize("loss", ["l1", "linf", fm.Quantile(0.9)], ids=str)
@pytest.mark.parametrize("penalty", [None, fm.Lasso(1)], ids=str)
def test_ordered_coefficients_of_uneven_columns_are_proved(loss, penalty):
    """The constraints' multipliers are far larger than the gradient that they add up to."""
    X, y = pytest.importorskip("sklearn.datasets").load_breast_cancer(return_X_y=True)
    model = fm.LinearFit(X, y, loss=loss, penalty=penalty)
    fit = model.subject_to(model.coef[1:] >= model.coef[:-1], model.coef[0] >= 0.01).solve()
    assert fit.status == "optimal"
    assert fit.verify()


def test_huber_on_the_simplex_is_proved_with_nearly_empty_columns():
    X, y = pytest.importorskip("sklearn.datasets").load_digits(return_X_y=True)
    model = fm.LinearFit(X, y, loss=fm.Huber(0.01))
    fit = model.subject_to(model.coef >= 0, cp.sum(model.coef) == 1).solve(time_limit=30)
    assert fit.status == "optimal"
    assert fit.verify()
    assert (fit.coef == 0).sum() == (fit.coef < 1e-9).sum()


def test_a_series_of_bounds_is_read_by_name():
    pd = pytest.importorskip("pandas")
    X, y = noisy(30, 3)
    table = pd.DataFrame(X, columns=["a", "b", "c"])
    held = pd.Series({"c": 3.0, "a": 1.0, "b": 2.0})
    for model in (
        fm.LinearFit(table, y, bounds=(held, held)),
        fm.LinearFit.from_formula("y ~ a + b + c", table.assign(y=y), bounds=(held, held)),
        fm.LinearFit(table, y, bounds=(pd.Series([1, 2, 3]), [1, 2, 3])),
    ):
        assert model.solve().coef.tolist() == [1, 2, 3]
    with pytest.raises(fm.InputError, match="lacks 'b'"):
        fm.LinearFit(table, y, bounds=(held[["a"]], None))


def test_a_series_of_penalties_is_read_by_name():
    pd = pytest.importorskip("pandas")
    X, y = noisy(30, 3)
    table = pd.DataFrame(X, columns=["a", "b", "c"])
    first, second = pd.Series({"c": 90, "a": 0, "b": 2}), pd.Series({"b": 50, "c": 0, "a": 7})
    penalty = fm.Lasso(first) + fm.Ridge(second) + fm.Lasso(second) + fm.Ridge([1, 2, 3])
    optimum = Problem(X, y, "l2", lasso=np.array([7, 52, 90]), ridge=np.array([8, 52, 3])).optimum()
    for fit in (
        fm.LinearFit(table, y, penalty=penalty).solve(),
        fm.LinearFit.from_formula("y ~ a + b + c", table.assign(y=y), penalty=penalty).solve(),
        fm.LinearFit(table, y).path([penalty])[0],
    ):
        assert_optimum(fit, optimum)
    assert fm.Lasso(first) != fm.Lasso(first.to_numpy())
    with pytest.raises(fm.InputError, match=r"penalty must name each column.*lacks 'b'"):
        fm.LinearFit(table, y, penalty=fm.Ridge(first[["a", "c"]]))


@pytest.mark.parametrize(("loss", "ridge"), [("l2", 0), ("l2", 1), ("linf", 1)])
def test_ordered_coefficients_of_uneven_columns_need_no_backend(loss, ridge):
    def constrain(coef):
        return [coef[1:] >= coef[:-1], coef[0] >= 0.01]

    problem = Problem(*uneven_columns(), loss, ridge=ridge, constrain=constrain)
    fit = problem.model().solve()
    assert fit.method == "interior point"
    r = problem.y - 0.01 * problem.X.sum(axis=1)  # the area's column holds all at their least
    at_corner = len(r) * r.var() if loss == "l2" else np.ptp(r) / 2
    assert_optimum(fit, at_corner + ridge * 7e-4)


@every_loss
@pytest.mark.parametrize("sign", [1, -1])
def test_a_heavy_lasso_rests_on_bounds_that_exclude_zero(loss, sign):
    rng = np.random.default_rng(0)
    X = rng.random((200, 40)) * (rng.random((200, 40)) < 0.05)
    y = X @ np.arange(40) + rng.normal(size=200)
    problem = Problem(sign * X, y, loss, lasso=1e9, bounds=sorted([sign, 50 * sign]))
    fit = problem.model().solve()
    assert (fit.coef == sign).all()
    rest = Problem(0 * X[:, :1], y - X.sum(axis=1), loss).optimum()
    assert_optimum(fit, 40e9 + rest)
    assert fit.objective - 40e9 == pytest.approx(rest, rel=1e-5)


@every_loss
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_empty_columns_in_any_units(loss, unit):
    X, y = noisy(40, 3)
    X = np.c_[X, np.ones(40), np.zeros(40)]

    def stated(unit):
        def constrain(coef):
            return [cp.sum(coef) * unit == 0.5]

        low = np.array([-1, -1, -1, -1, 0.1]) / unit
        options = {"lasso": 0.5 * unit, "ridge": unit**2, "bounds": (low, None)}
        return Problem(X * unit, y, loss, constrain=constrain, **options)

    fit = stated(unit).model().solve()
    assert fit.method == "interior point"
    assert_optimum(fit, stated(1).optimum())


@pytest.mark.parametrize("seed", range(5))
def test_a_constraint_that_an_empty_column_meets_costs_nothing(seed):
    X, y = noisy(40 + seed, 4)
    problem = Problem(np.c_[X, 0 * y], y, fm.Quantile(0.25), bounds=([0.3, *[-np.inf] * 4], None))
    fit = problem._replace(constrain=lambda coef: [cp.sum(coef) == 0.5]).model().solve()
    assert_optimum(fit, problem.optimum())


@every_loss
@pytest.mark.parametrize("seed", range(4))
def test_a_lasso_is_exactly_zero_where_free_columns_interpolate(loss, seed):
    rng = np.random.default_rng(seed)
    X, y, lasso = rng.normal(size=(6, 14)), rng.normal(size=6), np.arange(14) % 2 * 3.0
    fit = Problem(X, y, loss, lasso=lasso).model().solve()
    assert_optimum(fit, 0.0)
    assert not fit.coef[1::2].any()


def test_linf_with_a_ridge_and_one_heavy_row():
    X, y, w = np.array([[0.1], [0.9], [1.1]]), np.array([0.4, 0.7, 1.0]), np.array([1, 1, 1e4])
    fit = Problem(X, y, "linf", w, False, ridge=1e-3, bounds=(-0.03, 0.06)).model().solve()
    assert_optimum(fit, 1e4 * (1 - 1.1 * 0.06) + 1e-3 * 0.06**2)
