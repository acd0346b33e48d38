import cvxpy as cp
import numpy as np
import pytest

import fitmodels as fm
from oracles import hinge_optimum, noisy, with_ones

fm.register_cvxpy()
X, y = noisy(7, 2)
A = with_ones(X)


@pytest.mark.parametrize(
    ("loss", "atom"), [("l1", cp.norm1), ("l2", cp.sum_squares), ("linf", cp.norm_inf)]
)
@pytest.mark.parametrize("method", ["fitmodels", "fitmodels.enumerative"])
@pytest.mark.parametrize(
    ("residual", "kind", "intercept"),
    [
        (lambda u, v: cp.maximum(A @ u, A @ v) - y, "max", True),
        (lambda u, v: y - cp.maximum(X @ u[:2] + u[2], v[0] + X @ v[1:]), "max", True),
        (lambda u, v: cp.maximum(A @ u - y, A @ v - y), "max", True),
        (lambda u, v: cp.minimum(A @ u, A @ v) - y, "min", True),
        (lambda u, v: cp.maximum(X @ u[:2], X @ v[:2]) - y, "max", False),
    ],
)
def test_equals_brute_force(loss, atom, method, residual, kind, intercept):
    problem = cp.Problem(cp.Minimize(atom(residual(cp.Variable(3), cp.Variable(3)))))
    optimum = hinge_optimum(X, y, loss, kind=kind, intercept=intercept)
    assert problem.solve(method=method) == pytest.approx(optimum, rel=1e-6)
    assert problem.status == cp.OPTIMAL


def test_weighted_quantile():
    w, r = np.arange(7.0), y - cp.maximum(A @ cp.Variable(3), A @ cp.Variable(3))
    problem = cp.Problem(cp.Minimize(w @ cp.maximum(0.8 * r, -0.2 * r)))
    optimum = hinge_optimum(X[1:], y[1:], fm.Quantile(0.8), w[1:])
    assert problem.solve(method="fitmodels") == pytest.approx(optimum, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    "problem",
    [
        lambda u, v: cp.Problem(cp.Minimize(cp.norm1(cp.maximum(A @ u, A @ v) - y)), [u >= 0]),
        lambda u, v: cp.Problem(cp.Minimize(cp.norm1(cp.maximum(A @ u, A @ v) - y) + cp.norm1(u))),
        lambda u, v: cp.Problem(cp.Minimize(cp.norm1(cp.maximum(A @ u, A**2 @ v) - y))),
        lambda u, v: cp.Problem(cp.Minimize(cp.norm1(cp.maximum(A @ u, A @ v + y) - y))),
        lambda u, v: cp.Problem(cp.Minimize(cp.norm1(cp.maximum(A @ u, -A @ u) - y))),
    ],
)
def test_other_problems_are_refused(problem):
    with pytest.raises(cp.error.DCPError, match="does not recognise"):
        problem(cp.Variable(3), cp.Variable(3)).solve(method="fitmodels")
