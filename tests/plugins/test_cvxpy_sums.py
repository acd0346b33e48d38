"""Penalised, Huber, sparse and constrained fits in cvxpy, held against Clarabel and HiGHS."""

import tracemalloc
import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import fitmodels as fm
from penalised import uneven_columns

fm.register_cvxpy()


def data(kind):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(12, 70) if kind == "wide" else (40, 6))
    if kind == "sparse":
        X *= rng.random(X.shape) < 0.1
    y = X[:, :3] @ [2, 0, -1] + 3 + rng.normal(size=len(X))
    if kind == "ties":
        X, y = X.round(), y.round()
        X[:, 4], X[:, 5] = X[:, 0], 0
    return sparse.csr_matrix(X) if kind == "sparse" else X, y


def fit(kind="plain"):
    X, y = data(kind)
    b = cp.Variable(X.shape[1])
    return X @ b + cp.Variable() - y, b


def ramp(e):
    return np.linspace(0, 1, e.size)


LOSSES = {
    "sum_squares": lambda r: cp.sum_squares(r) / (2 * r.size),
    "pnorm squared": lambda r: cp.pnorm(r, 2) ** 2,
    "sum abs": lambda r: cp.sum(cp.abs(r)),
    "norm_inf": lambda r: 9 * cp.norm_inf(r),
    "huber": lambda r: cp.sum(cp.huber(r, 0.5)),
    "weighted huber": lambda r: ramp(r) @ cp.huber(r),
    "pinball": lambda r: cp.sum(cp.maximum(0.9 * r, -0.1 * r)),
    "tilted abs": lambda r: cp.norm1(r) / 2 - 0.3 * cp.sum(r),
    "pos and neg": lambda r: 3 * cp.sum(cp.pos(r)) + cp.sum(cp.neg(r)),
    "a quantile for each row": lambda r: ramp(r) @ cp.pos(r) + (1 - ramp(r)) @ cp.neg(r),
    "two losses": lambda r: cp.sum_squares(r[:6]) + cp.sum(cp.huber(r[6:])) + cp.sum(cp.pos(r)),
}
PENALTIES = {
    "lasso": lambda b: 0.3 * cp.norm1(b),
    "elastic net": lambda b: 0.3 * cp.norm(b, 1) + cp.norm2(b) ** 2,
    "weighted, on a slice": lambda b: ramp(b) @ cp.abs(b) + cp.sum_squares(b[:2] - 1),
    "fused": lambda b: cp.tv(b) + 0.1 * cp.norm1(b),
}
CONSTRAINTS = {
    "box": lambda b: [b >= -0.25, 3 * b <= 1],
    "simplex": lambda b: [b >= 0, cp.sum(b) == 1],
    "ordered": lambda b: [cp.diff(b) >= 0.01],
    "fixed": lambda b: [-2 * b[1] == 1, b[0] + b[2] == b[3] + 2],
    "cones": lambda b: [cp.NonNeg(b[2] - 1), cp.Zero(b[0] - b[1])],
    "idle": lambda b: [b <= 1e6, 0 * b[0] <= 1, b[0] <= -1],
}


def reference(problem):
    """Clarabel's optimum. Where it stalls on a linear program, that of HiGHS."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    if problem.status != cp.OPTIMAL and problem.is_lp():
        with np.errstate(invalid="ignore"):  # cvxpy multiplies infinite bounds by zero
            problem.solve(solver=cp.HIGHS)
    return problem.value


def solved(problem):
    value = problem.solve(method="fitmodels")
    assert not problem.solver_stats.extra_stats["fallback"]
    assert problem.status == cp.OPTIMAL
    return value


def assert_agrees(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    expected = reference(problem)
    assert solved(problem) == pytest.approx(expected, rel=1e-8)
    assert all(np.max(c.residual) <= 1e-11 for c in constraints)


@pytest.mark.parametrize("kind", ["ties", "wide", "sparse"])
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", LOSSES)
def test_penalties(loss, penalty, kind):
    r, b = fit(kind)
    assert_agrees(LOSSES[loss](r) + PENALTIES[penalty](b))


@pytest.mark.parametrize("kind", ["ties", "sparse"])
@pytest.mark.parametrize("constraints", CONSTRAINTS)
@pytest.mark.parametrize("loss", ["sum_squares", "sum abs", "norm_inf", "huber", "pinball"])
def test_constraints(loss, constraints, kind):
    r, b = fit(kind)
    assert_agrees(LOSSES[loss](r), CONSTRAINTS[constraints](b))


@pytest.mark.parametrize("constraints", CONSTRAINTS)
@pytest.mark.parametrize(
    "objective",
    [
        lambda r, b: cp.Minimize(cp.sum_squares(r) / 7 + cp.norm1(b - 5)),
        lambda r, b: cp.Maximize(1 - cp.sum(cp.huber(r))),
        lambda r, b: cp.Minimize(3 * cp.norm(r)),
        lambda r, b: cp.Minimize(2 * cp.norm_inf(r)),
        lambda r, b: cp.Minimize(LOSSES["pinball"](r)),
    ],
)
def test_duals(objective, constraints):
    r, b = fit()
    problem = cp.Problem(objective(r, b), CONSTRAINTS[constraints](b))
    reference(problem)
    expected = [c.dual_value for c in problem.constraints]
    solved(problem)
    for constraint, dual in zip(problem.constraints, expected, strict=True):
        np.testing.assert_allclose(constraint.dual_value, dual, rtol=1e-4, atol=1e-4)


def test_a_matrix_constraint_that_is_listed_twice():
    Y, Z = np.arange(6.0).reshape(2, 3), cp.Variable((2, 3))
    cap = Z <= 2
    solved(cp.Problem(cp.Minimize(cp.sum_squares(Z - Y)), [cap, cap]))
    np.testing.assert_allclose(cap.dual_value, 2 * (Y - 2).clip(min=0), atol=1e-9)


@pytest.mark.parametrize(
    ("attributes", "low", "high"),
    [
        ({"nonneg": True}, 0, np.inf),
        ({"nonpos": True}, -np.inf, 0),
        ({"bounds": [-0.1, 0.7]}, -0.1, 0.7),
        ({"bounds": [None, 0.7]}, -np.inf, 0.7),
        ({"bounds": [np.array([-np.inf, 0, -0.3, 0, 0, 0]), np.inf]}, -0.3, np.inf),
        ({"bounds": [cp.Parameter(value=-0.3), 5]}, -0.3, 5),
    ],
)
def test_declared_bounds_are_met_exactly(attributes, low, high):
    (X, y), b = data("plain"), cp.Variable(6, **attributes)
    assert_agrees(cp.sum_squares(X @ b + cp.Variable() - y), [])
    assert b.value.min() == low or b.value.max() == high


def test_a_sum_is_a_lasso_only_where_the_sign_is_declared():
    (X, y), b = data("plain"), cp.Variable(6, nonneg=True)
    assert_agrees(cp.sum_squares(X @ b - y) + 9 * cp.sum(b))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X @ b - y) - 9 * cp.sum(b)))
    problem.solve(method="fitmodels")
    assert "linear" in problem.solver_stats.extra_stats["reason"]


@pytest.mark.parametrize("kind", ["plain", "wide"])
@pytest.mark.parametrize(
    ("loss", "own"),
    [(cp.sum_squares, "l2"), (cp.norm1, "l1"), (lambda r: cp.sum(cp.huber(r)), fm.Huber(1))],
)
def test_a_path_of_parameters_has_exact_zeros(loss, own, kind):
    (r, b), lambd = fit(kind), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(loss(r) + lambd * cp.norm1(b)))
    for lambd.value in [1e4, 11.3, 4.7]:
        expected = fm.LinearFit(*data(kind), loss=own, penalty=fm.Lasso(lambd.value)).solve()
        assert solved(problem) == pytest.approx(expected.objective, rel=1e-8)
        np.testing.assert_array_equal(b.value == 0, expected.coef == 0)


@pytest.mark.parametrize(("unit", "offset"), [(1e-8, 0), (1e8, 0), (1, 1e6)])
@pytest.mark.parametrize("loss", ["sum_squares", "sum abs", "norm_inf", "huber"])
def test_units_and_offsets_change_nothing(loss, unit, offset):
    def problem(unit, offset, columns):
        (X, y), b = data("ties"), cp.Variable(6)
        r = ((X + offset) * columns * unit) @ b + cp.Variable() - (y + offset) * unit
        z = cp.multiply(columns, b)
        objective = LOSSES[loss](r / unit) + 0.1 * cp.norm1(z)
        return cp.Problem(cp.Minimize(objective), [cp.sum(z) == 2, z >= -0.5])

    expected = reference(problem(1, 0, np.ones(6)))
    assert solved(problem(unit, offset, 16.0 ** np.arange(-3, 3))) == pytest.approx(expected, 1e-8)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_data_that_is_only_in_the_constraints(unit):
    (X, y), b = data("wide"), cp.Variable(70)
    expected = cp.Problem(cp.Minimize(cp.norm1(b)), [X @ b == y]).solve(solver=cp.HIGHS)
    value = solved(cp.Problem(cp.Minimize(cp.norm1(b)), [X @ b == y * unit]))
    assert value / unit == pytest.approx(expected, rel=1e-8)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("lambd", [1e-9, 1e-14, 1e-20])
def test_a_faint_penalty_is_not_hidden_by_the_floor(lambd):
    (X, y), b = data("wide"), cp.Variable(70)
    least = cp.Problem(cp.Minimize(cp.norm1(b)), [X @ b == y]).solve(solver=cp.HIGHS)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X @ b - y) + lambd * cp.norm1(b)))
    problem.solve(method="fitmodels")
    if problem.status == cp.OPTIMAL and not problem.solver_stats.extra_stats["fallback"]:
        assert problem.value <= lambd * least * (1 + 1e-8)


def test_exact_fits():
    X, b = data("plain")[0], cp.Variable(6, nonneg=True)
    solved(cp.Problem(cp.Minimize(cp.sum(cp.huber(X @ b - X @ np.arange(6)))), [b <= 9]))
    np.testing.assert_allclose(b.value, np.arange(6), atol=1e-10)


def test_total_variation_and_a_support_vector_machine():
    (X, y), z, b = data("plain"), cp.Variable(40), cp.Variable(6)
    assert_agrees(cp.sum_squares(z - y) + 2 * cp.tv(z))
    margins = cp.multiply(np.sign(y - 3), X @ b - cp.Variable())
    assert_agrees(cp.sum(cp.pos(1 - margins)) / 40 + 0.01 * cp.norm1(b))


def test_a_sparse_matrix_stays_sparse():
    rng, b = np.random.default_rng(0), cp.Variable(4000)
    groups, y = np.arange(8000) % 4000, rng.normal(size=8000)
    X = sparse.csr_array((np.ones(8000), (np.arange(8000), groups)))
    problem = cp.Problem(cp.Minimize(cp.sum(cp.maximum(X @ b - y, y - X @ b))))
    solved(problem)
    tracemalloc.start()
    value, peak = solved(problem), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert value == pytest.approx(np.abs(y[:4000] - y[4000:]).sum(), rel=1e-8)
    assert peak < 8000 * 4000


@pytest.mark.parametrize(
    "constraints",
    [
        lambda b: [b >= 0, cp.sum(b) <= -1e-3],
        lambda b: [b[0] >= 1, b[0] <= 0],
        lambda b: [b[0] + b[1] == 1, 2 * b[0] + 2 * b[1] == 3],
        lambda b: [0 * b[0] >= 1],
        lambda b: [cp.Variable(nonneg=True) <= -1],
    ],
)
def test_infeasible_constraints(constraints):
    r, b = fit()
    b.value = np.ones(6)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(r)), constraints(b))
    assert problem.solve(method="fitmodels") == problem.value == np.inf
    assert (problem.status, b.value) == (cp.INFEASIBLE, None)
    assert "Farkas" in problem.solver_stats.extra_stats["reason"]


def test_a_single_point_and_a_far_one_are_feasible():
    r, b = fit()
    for constraints in [b >= 0.125, cp.sum(b) <= 0.75], [b[0] - b[1] >= 1e9]:
        solved(cp.Problem(cp.Minimize(cp.sum_squares(r)), constraints))


def test_limits_options_and_refusals():
    r, b = fit()
    problem = cp.Problem(cp.Minimize(cp.norm1(r) + cp.sum_squares(b)), [cp.sum(b) == 1])
    with pytest.warns(fm.NotProvedWarning, match="iteration limit"):
        problem.solve(method="fitmodels", max_iter=1)
    assert problem.status == cp.USER_LIMIT
    problem.solve(method="fitmodels", solver=cp.CLARABEL)
    assert problem.solver_stats.solver_name == cp.CLARABEL
    with pytest.raises(fm.UnsupportedError, match="subgradient cannot"):
        problem.solve(method="fitmodels.subgradient")
    with pytest.raises(cp.error.DCPError, match="negative weight"):
        cp.Problem(cp.Minimize(cp.sum(cp.huber(r)) - cp.norm1(b))).solve(method="fitmodels")
    hinge = cp.maximum(b, cp.Variable(6, nonneg=True)) - 1
    with pytest.raises(cp.error.DCPError, match="not affine"):
        cp.Problem(cp.Minimize(cp.norm1(hinge))).solve(method="fitmodels")


def test_a_backend_is_not_believed_that_a_feasible_problem_is_infeasible():
    X, y = uneven_columns()
    b, c = cp.Variable(X.shape[1]), cp.Variable()
    objective = cp.Minimize(cp.sum_squares(y - X @ b - c) + b[0])  # a cost is handed over
    problem = cp.Problem(objective, [b[1:] >= b[:-1], b[0] >= 0.01])
    with pytest.warns(fm.NotProvedWarning, match="no Farkas vector"):
        problem.solve(method="fitmodels", solver=cp.OSQP)
    assert problem.status == cp.INFEASIBLE_INACCURATE
    at_corner = len(y) * np.var(y - 0.01 * X.sum(axis=1)) + 0.01
    assert problem.solve(method="fitmodels") <= at_corner * (1 + 1e-8)
    assert problem.value == pytest.approx(problem.solve(cp.CLARABEL))
    problem = cp.Problem(objective, [b >= 1, cp.sum(b) <= 1])
    assert (problem.solve(method="fitmodels"), problem.status) == (np.inf, cp.INFEASIBLE)
