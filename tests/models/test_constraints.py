import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import nnls

import fitmodels as fm
from oracles import assert_proved, every_loss, noisy


def extra_variable(coef, intercept):
    t = cp.Variable(3, nonneg=True)
    return [coef <= t, -coef <= t, cp.sum(t) <= 0.4]


CONSTRAINTS = {
    "sign": lambda coef, intercept: [coef >= 0],
    "idle": lambda coef, intercept: [coef >= -100],
    "partly unbounded": lambda coef, intercept: [coef <= np.array([np.inf, -2, np.inf])],
    "equalities": lambda coef, intercept: [intercept == 0, cp.sum(coef) == 1],
    "norm1": lambda coef, intercept: [cp.norm1(coef) <= 0.4],
    "ball": lambda coef, intercept: [cp.norm(coef) <= 0.3],
    "exponential": lambda coef, intercept: [cp.log_sum_exp(coef) <= 0],
    "semidefinite": lambda coef, intercept: [
        cp.bmat([[coef[0], coef[1]], [coef[1], coef[2]]]) >> np.eye(2)
    ],
    "extra variable": extra_variable,
}


def by_hand(X, y, loss, constraints):
    coef, intercept = cp.Variable(X.shape[1]), cp.Variable()
    r = y - X @ coef - intercept
    named = {"l2": cp.sum_squares(r), "l1": cp.norm1(r), "linf": cp.norm_inf(r)}
    objective = named[loss] if loss in named else cp.sum(cp.abs(r) / 2 + (loss.q - 0.5) * r)
    problem = cp.Problem(cp.Minimize(objective), constraints(coef, intercept))
    return problem.solve(solver=cp.SCS, eps=1e-10)


@every_loss
@pytest.mark.parametrize("name", CONSTRAINTS)
def test_equals_a_hand_written_problem(loss, name):
    X, y = noisy(30, 3, seed=5)
    model = fm.LinearFit(X, y, loss=loss)
    fit = model.subject_to(CONSTRAINTS[name](model.coef, model.intercept)).solve()
    same = (lambda c, i: [c[1] <= -2]) if name == "partly unbounded" else CONSTRAINTS[name]
    assert_proved(fit, by_hand(X, y, loss, same))
    assert model.constraints == ()


@pytest.mark.parametrize("solver", ["auto", "highs", "osqp", "clarabel"])
@pytest.mark.parametrize(("x_unit", "y_unit"), [(1, 1), (1e8, 1e-8), (1e-8, 1e8)])
def test_non_negative_least_squares_in_any_units(solver, x_unit, y_unit):
    X, y = noisy(40, 5)
    coef, length = nnls(X, y)
    assert not coef.all()
    model = fm.LinearFit(X * x_unit, y * y_unit, intercept=False)
    fit = model.subject_to(model.coef >= 0).solve(solver)
    assert_proved(fit, (length * y_unit) ** 2)
    np.testing.assert_allclose(fit.coef * x_unit / y_unit, coef, atol=1e-7)


@every_loss
def test_a_dependent_column_may_be_what_the_constraints_need(loss):
    X, y = noisy(30, 1)
    model = fm.LinearFit(np.column_stack([X, -X, np.ones(30)]), y - 5 * X[:, 0], loss=loss)
    fit = model.subject_to(model.coef >= 1).solve()
    assert_proved(fit, fm.LinearFit(X, y - 5 * X[:, 0], loss=loss).solve().objective)
    assert fit.coef.min() >= 1 - 1e-9


def test_constraints_are_on_powers_and_on_the_basis():
    x = np.linspace(1, 3, 20)
    y = np.exp(x)
    polynomial = fm.PolynomialFit(x, y, 2, loss="l1")
    basis = fm.BasisFit(x, y, [lambda x: 1, lambda x: x, np.square], loss="l1")
    fits = [model.subject_to(model.coef[0] == 2).solve() for model in (polynomial, basis)]
    assert fits[0].coef[0] == pytest.approx(2)
    np.testing.assert_allclose(fits[0].coef, fits[1].coef)


def test_parameters_are_read_at_each_solve():
    model, limit = fm.LinearFit(*noisy(30, 1), loss="l1"), cp.Parameter(name="limit")
    limited = model.subject_to(model.coef >= limit)
    with pytest.raises(fm.InputError, match="parameter limit"):
        limited.solve()
    fits = []
    for limit.value in (5.0, 6.0):
        fits.append(limited.solve())
    assert [fit.coef[0] for fit in fits] == pytest.approx([5, 6])
    assert fits[0].verify()


@pytest.mark.parametrize("loss", ["l1", "l2"])
@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (lambda c, v: [cp.inv_pos(c[2]) <= 2], lambda c: c[2] >= 0.5),
        (lambda c, v: [c == 1e-10 * v, v >= 0], lambda c: c >= 0),
        (lambda c, v: [c == 1e12 * v, v >= 0], lambda c: c >= 0),
        (lambda c, v: [c >= 0, c <= 1e6], lambda c: c >= 0),
        (lambda c, v: [c >= 1e4, c[:0] >= 0], lambda c: c == 1e4),
    ],
    ids=["domain", "tiny variable", "huge variable", "loose box", "far away"],
)
def test_spelling_does_not_matter(loss, written, meant):
    model = fm.LinearFit(*fm.datasets.stackloss(), loss=loss)
    fit = model.subject_to(written(model.coef, cp.Variable(3))).solve()
    assert_proved(fit, model.subject_to(meant(model.coef)).solve("highs").objective)


@pytest.mark.parametrize("loss", ["l1", "l2"])
@pytest.mark.parametrize("unit", [1e-8, 1e4, 1e8])
@pytest.mark.parametrize(("atom", "degree"), [(cp.norm1, 1), (cp.norm, 1), (cp.sum_squares, 2)])
def test_nonlinear_constraints_in_any_units(loss, unit, atom, degree):
    X, y = fm.datasets.stackloss()
    plain, scaled = (fm.LinearFit(X, y * u, loss=loss) for u in (1, unit))
    optimum = plain.subject_to(atom(plain.coef) <= 0.5).solve().objective
    fit = scaled.subject_to(atom(scaled.coef) <= 0.5 * unit**degree).solve()
    assert_proved(fit, optimum * unit**plain.loss.degree)


def test_an_outlier_does_not_make_an_empty_set_feasible():
    model = fm.LinearFit(np.arange(20), np.append(-np.arange(19), 1e12), loss="l1")
    with pytest.raises(fm.InfeasibleError):
        model.subject_to(model.coef >= 1, model.coef <= -2).solve()


@pytest.mark.filterwarnings("ignore::fitmodels.NotProvedWarning")
def test_a_slight_miss_that_matters_is_not_optimal():
    X, noise = noisy(30, 2)
    t = np.linspace(0, 2, 50)
    for model in (
        fm.LinearFit(X, X @ [1e6, -5e-4] + 1e-5 * noise),
        fm.PolynomialFit(1.7e9 + t, np.sin(3 * t), 3),
    ):
        fit = model.subject_to(model.coef >= 0).solve()
        assert fit.status != "optimal" or fit.coef.min() >= -1e-9


@every_loss
@pytest.mark.parametrize("solver", ["auto", "highs", "osqp", "clarabel"])
def test_infeasible(loss, solver):
    model = fm.LinearFit(*noisy(20, 2), loss=loss)
    with pytest.raises(fm.InfeasibleError, match="constraints"):
        model.subject_to(model.coef >= 1).subject_to(model.coef[0] <= 0).solve(solver)


@pytest.mark.parametrize("constrained", [False, True])
def test_a_backends_word_is_not_enough(constrained):
    model = fm.LinearFit(*noisy(50, 3), loss="l1")
    model = model.subject_to(model.coef >= 2) if constrained else model
    loose = {"eps_abs": 1e-2, "eps_rel": 1e-2, "polishing": False}
    with pytest.warns(fm.NotProvedWarning, match="not proved optimal"):
        fit = model.solve("osqp", backend_options=loose)
    assert fit.status == "inaccurate"
    assert fit.lower_bound <= model.solve().objective


def test_refusals():
    model, other = fm.LinearFit(*noisy(9, 2)), fm.LinearFit(*noisy(9, 2))
    for constraint, message in [
        (True, "not a cvxpy constraint"),
        (cp.norm(model.coef) >= 1, "not convex"),
        (model.coef == cp.Variable(2, integer=True), "integer variables"),
        (other.coef >= 0, "another model"),
    ]:
        with pytest.raises(fm.InputError, match=message):
            model.subject_to(constraint)
    with pytest.raises(fm.InputError, match="does not apply"):
        model.subject_to(model.coef >= 0).solve("subgradient")
    assert "highs" not in model.subject_to(cp.norm(model.coef) <= 1).solvers()
