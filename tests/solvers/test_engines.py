"""The shared engines, each against an independent answer."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog, nnls

from fitsolvers.budget import Budget
from fitsolvers.engines import search
from fitsolvers.engines.interior import InteriorPoint, Step
from fitsolvers.linalg import tridiagonal
from fitsolvers.losses import as_loss
from fitsolvers.nonsmooth.cell_lp import solve_many

seeds = st.integers(0, 2**32)


@given(
    seeds,
    st.sampled_from(["best", "breadth", "depth"]),
    st.sampled_from([1, 2**27]),
    st.integers(0, 60),
)
def test_the_driver_s_bound_holds_at_any_stop(seed, order, node_bytes, nodes):
    """Choose six signs for the least |signs · sizes|. Nodes of 2**27 bytes fill the memory."""
    sizes = np.random.default_rng(seed).integers(1, 40, 6)
    optimum = min(abs(sizes @ signs) for signs in product((1, -1), repeat=6))
    for budget in (Budget(0.0, max_iter=nodes), Budget(0.0)):
        best = search.Incumbent(0.0, 1.0)

        def expand(signs, inherited, best=best, budget=budget):
            budget.iterations += 1
            bound = max(abs(sizes[: len(signs)] @ signs) - sizes[len(signs) :].sum(), 0)
            if len(signs) == 6:
                best.keep(signs, bound)
            return bound, [] if bound >= best.cutoff else [(*signs, 1), (*signs, -1)]

        steps = search.branch_and_bound([(1,)], expand, node_bytes, order=order)
        bound = search.run(best, budget, steps)
        assert bound <= optimum <= best.objective
    assert bound == optimum == best.objective


@given(seeds)
def test_dual_simplex_equals_highs(seed):
    rng = np.random.default_rng(seed)
    rows, constants = 1.0 * rng.integers(-2, 3, (5, 3)), 1.0 * rng.integers(-2, 2, 5)
    step = np.empty((1, 3))
    solve_many(constants[None], rows.T[None], np.tile([-1.0, 2.0], (3, 1)), step)
    expected = linprog(rows[0], rows[1:], -constants[1:], bounds=(-1, 2))
    assert expected.success == np.isfinite(step).all()
    if expected.success:
        assert rows[0] @ step[0] == pytest.approx(expected.fun, abs=1e-9)
        assert (rows[1:] @ step[0] + constants[1:] <= 1e-9).all()


@pytest.mark.parametrize("n", range(1, 8))
def test_tridiagonal_solve(n):
    upper, b = np.random.default_rng(n).uniform(-1, 1, (2, n))
    matrix = 3.5 * np.eye(n) + np.diag(upper[:-1], 1) + np.diag(upper[:-1], -1)
    x = b.copy()
    product = tridiagonal.solve(np.full(n, 2.0), upper, 0.5, 0.5, x, np.empty(n))
    assert matrix @ x == pytest.approx(b)
    assert product == pytest.approx(b @ x)


class NonNegative:
    """A Newton system that no model has: a dense design, with coefficients that are the slacks."""

    balanced = False

    def __init__(self, A):
        self.A, self.slacks = A, np.ones(A.shape[1])
        self.fitted = A @ self.slacks

    def start(self, weights, mu):
        self.multipliers = mu / self.slacks
        return np.zeros(len(weights))

    def factor(self, d, e):
        def solve(g, h, _):
            change = np.linalg.solve(self.A.T * d @ self.A + np.diag(e), g @ self.A + h)
            return Step(self.A @ change, change, change)

        return solve

    def move(self, step, length):
        self.slacks = self.slacks + length * step.slacks
        self.fitted = self.A @ self.slacks


@pytest.mark.parametrize("name", ["l2", "l1", "linf"])
def test_the_interior_point_method_takes_any_newton_system(name):
    rng, loss = np.random.default_rng(0), as_loss(name)
    A, y = rng.standard_normal((30, 4)), rng.standard_normal(30)
    method = InteriorPoint(system := NonNegative(A), loss, y, np.ones(30))
    while method.complementarity > 1e-9:
        method.step()
    t = np.eye(30) if name == "l1" else np.ones((30, 1))
    program = linprog(
        np.r_[np.zeros(4), np.ones(t.shape[1])], np.block([[A, -t], [-A, -t]]), np.r_[y, -y]
    )
    expected = nnls(A, y)[1] ** 2 if name == "l2" else program.fun
    assert loss.total(y - system.fitted) == pytest.approx(expected, rel=1e-8)
