import cvxpy as cp
import numpy as np
import pytest

import fitmodels as fm
from oracles import noisy

fm.register_cvxpy()
n = 15
x = np.cumsum(np.random.default_rng(0).uniform(0.5, 2, n))
y = (x - 8) ** 2 / 20 + noisy(n, 1)[1] / 3
order = np.random.default_rng(1).permutation(n)
D = np.diff(np.diff(np.eye(n), axis=0) / np.diff(x)[:, None], axis=0) / (x[2:] - x[:-2])[:, None]

SHAPES = {
    "diff": lambda z: [cp.diff(z, 2) >= 0],
    "slices": lambda z: [2 * z[1:-1] <= z[:-2] + z[2:]],
    "one by one": lambda z: [z[i] - 2 * z[i + 1] + z[i + 2] >= 0 for i in range(n - 2)],
    "divided": lambda z: [D @ z >= 0],
    "slopes": lambda z: [cp.diff(cp.diff(z) / np.diff(x)) <= 0],
    "permuted": lambda z: [D @ z[order] >= 0],
    "increasing": lambda z: [D @ z >= 0, z[1] >= z[0]],
    "decreasing": lambda z: [z[-1] <= z[-2], D @ z >= 0],
    "concave, increasing": lambda z: [D @ z <= 0, z[-1] >= z[-2]],
    "concave, decreasing": lambda z: [D @ z <= 0, z[1] <= z[0]],
}
LOSSES = {
    "squares": lambda z: cp.sum_squares(z - y) / 2,
    "weighted": lambda z: x @ (y - z) ** 2,
    "norm": lambda z: cp.norm(z - y),
    "tied": lambda z: cp.sum_squares(z[np.arange(2 * n) % n] - np.append(y, y**2)),
    "l1": lambda z: x @ cp.abs(z - y),
    "quantile": lambda z: x @ cp.maximum(0.8 * (z - y), -0.2 * (z - y)),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("loss", LOSSES)
def test_values_and_duals_equal_clarabels(shape, loss):
    z = cp.Variable(n)
    problem = cp.Problem(cp.Minimize(LOSSES[loss](z)), SHAPES[shape](z))
    expected = problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    duals = np.hstack([c.dual_value for c in problem.constraints])
    for constraint in problem.constraints:
        constraint.dual_variables[0].save_value(None)
    assert problem.solve(method="fitmodels") == pytest.approx(expected, rel=1e-8)
    assert problem.solver_stats.solver_name == "fitmodels"
    assert max(np.max(c.violation()) for c in problem.constraints) < 1e-12
    found = np.hstack([c.dual_value for c in problem.constraints])
    np.testing.assert_allclose(found, duals, atol=1e-4 * duals.max())


def test_all_first_differences_and_the_named_method():
    z = cp.Variable(n)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(z - y)), [D @ z >= 0, cp.diff(z) >= 0])
    expected = fm.ConvexRegression(x, y, monotone="increasing").solve().objective
    assert problem.solve(method="fitmodels.dual-active-set") == pytest.approx(expected)


@pytest.mark.parametrize(
    "constraints",
    [
        lambda z: [cp.diff(z, 2) >= 0.1],
        lambda z: [cp.diff(z, 2)[1:] >= 0],
        lambda z: [cp.diff(z, 2) >= 0, z >= 1],
        lambda z: [cp.diff(z, 2) >= 0, z[9] <= z[8]],
        lambda z: [cp.diff(z, 2)[:5] >= 0, cp.diff(z, 2)[5:] <= 0],
        lambda z: [cp.diff(z, 2) == 0],
        lambda z: [z[:-2] + z[2:] >= 2.1 * z[1:-1]],
        lambda z: [cp.diff(z) >= 0],
    ],
)
def test_other_constraints_take_the_general_path(constraints):
    z = cp.Variable(n)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(z - y)), constraints(z))
    expected = problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    assert problem.solve(method="fitmodels") == pytest.approx(expected, rel=1e-8)
    assert problem.solver_stats.extra_stats["method"] == "interior point"


def test_gaps_that_shrink_towards_the_right():
    x, y, z = np.array([-2, -1, -3.3e-13, -1e-13, 0]), np.array([0, 0, 0, 9, 10]), cp.Variable(5)
    rows = np.diff(np.diff(np.eye(5), axis=0) / np.diff(x)[:, None], axis=0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(z - y)), [rows @ z >= 0])
    fm.register_cvxpy()
    assert problem.solve(method="fitmodels") == pytest.approx(2.612922, rel=1e-6)
