import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import fitmodels as fm
from oracles import every_loss, noisy

fm.register_cvxpy()
X, y = noisy(24, 3)
w = np.linspace(0, 2, 24)
Y = np.column_stack([y, y[::-1]])

LOSSES = {
    "norm1": lambda r: cp.norm1(r),
    "norm 1": lambda r: cp.norm(r, 1) / 3 + 7,
    "sum abs": lambda r: cp.sum(cp.abs(r)),
    "mean abs": lambda r: cp.mean(cp.abs(r)),
    "w @ abs": lambda r: w @ cp.abs(r),
    "abs @ w": lambda r: cp.abs(r) @ w,
    "weights inside": lambda r: cp.norm1(cp.multiply(w, r)),
    "diagonal matrix": lambda r: cp.norm1(sparse.diags(w) @ r),
    "python sum": lambda r: sum(cp.abs(r[i]) for i in range(24)),
    "two halves": lambda r: cp.norm1(r[:12]) + 2 * cp.norm1(r[12:]),
    "maximum": lambda r: cp.sum(cp.maximum(r, -r)),
    "pinball": lambda r: cp.sum(cp.maximum(0.9 * r, -0.1 * r)),
    "tilted abs": lambda r: cp.sum(0.5 * cp.abs(r) + (0.2 - 0.5) * r),
    "pos and neg": lambda r: w @ (0.7 * cp.pos(r) + 0.3 * cp.neg(r)),
    "pos twice": lambda r: 3 * cp.sum(cp.pos(r)) + cp.sum(cp.pos(-r)),
    "scalene": lambda r: cp.sum(cp.scalene(r, 2, 5)),
    "norm_inf": lambda r: cp.norm_inf(r),
    "norm inf": lambda r: 2 * cp.norm(r, "inf"),
    "max abs": lambda r: cp.max(cp.abs(r)),
    "weighted max": lambda r: cp.max(cp.multiply(w, cp.abs(r))),
    "max of both signs": lambda r: cp.max(cp.hstack([r, -r])),
    "max maximum": lambda r: cp.max(cp.maximum(r, -r)),
    "sum_squares": lambda r: cp.sum_squares(r) / 2,
    "sum square": lambda r: cp.sum(cp.square(r)),
    "w @ r**2": lambda r: w @ r**2,
    "square abs": lambda r: cp.sum(cp.abs(r) ** 2),
    "norm": lambda r: cp.norm(r),
    "norm squared": lambda r: cp.norm(r) ** 2,
    "quad_form": lambda r: cp.quad_form(r, np.diag(w)),
    "cumsum": lambda r: cp.norm1(cp.cumsum(r)),
    "diff": lambda r: cp.norm1(cp.diff(r)) + cp.abs(r[0]),
}

RESIDUALS = {
    "intercept": lambda: X @ cp.Variable(3) + cp.Variable() - y,
    "sparse": lambda: y - sparse.csr_matrix(X) @ cp.Variable(3) - cp.Variable(1),
    "sparse array": lambda: sparse.coo_array(X) @ cp.Variable(3) - y,
    "transposed": lambda: cp.Variable(3) @ X.T - y,
    "columns": lambda: X @ cp.Variable((3, 1)) - y[:, None],
    "two outputs": lambda: X @ cp.Variable((3, 2)) + cp.Variable((1, 2)) - Y,
    "two outputs, transposed": lambda: cp.Variable((2, 3)) @ X.T - Y.T,
    "slices": lambda: X @ (b := cp.Variable(4))[1:] + b[0] - y,
    "scalars": lambda: cp.Variable() * X[:, 0] + cp.Variable() / 2 - y,
    "picked": lambda: cp.Variable(3)[np.arange(24) % 3] - y,
    "unused entry": lambda: X @ cp.Variable(5)[:3] - y,
}


def assert_solves(problem, method="fitmodels", fallback=False):
    expected = problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    for variable in problem.variables():
        variable.value = None
    text = str(problem)
    value = problem.solve(method=method)
    assert value == problem.value == pytest.approx(expected, rel=1e-6 if fallback else 1e-8)
    assert problem.objective.value == pytest.approx(value)
    assert problem.status == cp.OPTIMAL
    assert problem.solver_stats.extra_stats["fallback"] is fallback
    assert (problem.solver_stats.solver_name == method) is not fallback
    assert str(problem) == text


@pytest.mark.parametrize("method", ["fitmodels", "fitmodels.subgradient"])
@pytest.mark.parametrize("name", LOSSES)
def test_spellings_of_the_loss(name, method):
    problem = cp.Problem(cp.Minimize(LOSSES[name](RESIDUALS["intercept"]())))
    assert_solves(problem, method)
    assert problem.solver_stats.extra_stats["lower_bound"] == pytest.approx(problem.value)


@pytest.mark.parametrize(
    "loss", [cp.sum_squares, lambda r: cp.sum(cp.abs(r)), lambda r: cp.max(cp.abs(r))]
)
@pytest.mark.parametrize("name", RESIDUALS)
def test_spellings_of_the_residual(name, loss):
    assert_solves(cp.Problem(cp.Minimize(loss(RESIDUALS[name]()))))


def test_penalties_of_the_same_kind_are_more_rows():
    b = cp.Variable(3)
    r = y - X @ b
    for objective in [
        cp.norm1(r) + 4 * cp.norm1(b),
        cp.sum_squares(r) + 4 * cp.norm(b) ** 2,
        cp.sum(cp.maximum(0.8 * r, -0.2 * r)) + 2 * cp.norm1(b),
    ]:
        assert_solves(cp.Problem(cp.Minimize(objective)))


def test_maximise_and_axes():
    r = RESIDUALS["two outputs"]()
    assert_solves(cp.Problem(cp.Maximize(3 - cp.norm1(r, axis=1) @ w)))
    assert_solves(cp.Problem(cp.Minimize(cp.sum(cp.abs(r), axis=0) @ np.array([1, 5]))))


def test_parameters_are_read_at_each_solve():
    b, target, q = cp.Variable(3), cp.Parameter(24, name="target"), cp.Parameter()
    r = target - X @ b
    problem = cp.Problem(cp.Minimize(cp.sum(cp.abs(r) / 2 + (q - 0.5) * r)))
    q.value = 0.3
    with pytest.raises(cp.error.ParameterError, match="target"):
        problem.solve(method="fitmodels")
    for target.value, q.value in [(y, 0.3), (y[::-1], 0.5), (y**2, 0.9)]:
        problem.solve(method="fitmodels")
        expected = fm.LinearFit(X, target.value, loss=fm.Quantile(q.value), intercept=False).solve()
        np.testing.assert_allclose(b.value, expected.coef)


OTHERS = {
    "cone": lambda b: (cp.norm1(X @ b - y), [cp.SOC(cp.Constant(0.5), b)]),
    "norm constraint": lambda b: (cp.norm1(X @ b - y), [cp.norm1(b) <= 0.5]),
    "logistic": lambda b: (cp.sum(cp.logistic(X @ b - y)) + cp.norm1(b), []),
    "square-root lasso": lambda b: (cp.norm(X @ b - y) + cp.norm1(b), []),
    "linear term": lambda b: (cp.norm1(X @ b - y) + 3 * b[0], []),
    "linear term on squares": lambda b: (cp.sum_squares(X @ b - y) + 9 * b[0], []),
    "two norms": lambda b: (cp.norm(X @ b - y) + cp.norm(b), []),
    "two maxima": lambda b: (cp.norm_inf(X @ b - y) + cp.norm_inf(b), []),
    "shifted max": lambda b: (cp.max(cp.abs(X @ b - y) + w), []),
    "one-sided max": lambda b: (cp.max(X @ b - y), []),
    "dead zone": lambda b: (cp.sum(cp.pos(cp.abs(X @ b - y) - 1)), []),
    "squared hinge": lambda b: (cp.sum_squares(cp.pos(X @ b - y)), []),
    "norm 3": lambda b: (cp.norm(X @ b - y, 3), []),
    "symmetric": lambda b: (cp.norm1(X @ cp.Variable((3, 3), symmetric=True) - X**2), []),
}


@pytest.mark.parametrize("name", OTHERS)
def test_nothing_is_dropped(name):
    objective, constraints = OTHERS[name](cp.Variable(3))
    problem = cp.Problem(cp.Minimize(objective), constraints)
    assert_solves(problem, fallback=True)
    with pytest.raises(fm.UnsupportedError, match=r"subgradient cannot solve this problem: \w+"):
        problem.solve(method="fitmodels.subgradient")


def test_a_slope_that_is_small_beside_timestamps_is_not_dropped():
    slope = cp.Variable()
    r = slope * (1.7e12 + np.linspace(0, 1, 24)) + cp.Variable() - y
    with pytest.raises(fm.UnsupportedError, match="linear or one-sided"):
        cp.Problem(cp.Minimize(cp.norm1(r) + 5 * slope)).solve(method="fitmodels.subgradient")


def test_a_concave_objective_is_refused():
    with pytest.raises(cp.error.DCPError, match="negative weight"):
        cp.Problem(cp.Maximize(cp.norm1(RESIDUALS["intercept"]()))).solve(method="fitmodels")


def test_infinite_data_is_refused():
    problem = cp.Problem(cp.Minimize(cp.norm1(X @ cp.Variable(3) - np.append(y[1:], np.inf))))
    with pytest.raises(fm.InputError, match="NaN or infinity"):
        problem.solve(method="fitmodels")


def test_limits_and_options():
    problem = cp.Problem(cp.Minimize(cp.norm1(RESIDUALS["intercept"]())))
    with pytest.warns(fm.NotProvedWarning, match="iteration limit"):
        problem.solve(method="fitmodels", max_iter=1)
    assert (problem.status, problem.solver_stats.num_iters) == (cp.USER_LIMIT, 1)
    problem.solve(method="fitmodels.subgradient", steps="paper")
    assert problem.status == cp.OPTIMAL_INACCURATE
    with pytest.raises(fm.InputError, match="unknown option 'stepz'"):
        problem.solve(method="fitmodels.subgradient", stepz="paper")
    constrained = cp.Problem(problem.objective, [cp.norm(problem.variables()[0]) <= 1])
    constrained.solve(method="fitmodels", time_limit=60)
    assert constrained.status == cp.OPTIMAL


@every_loss
def test_solves_a_models_own_formulation(loss):
    model = fm.LinearFit(X, y, loss=loss, weights=w)
    problem = model.to_cvxpy()
    assert_solves(problem)
    np.testing.assert_allclose(model.coef.value, model.solve().coef)
