"""Every exact search against brute force, and against each other beyond its reach."""

import signal
import threading
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fitmodels as fm
from fitsolvers.budget import Budget
from fitsolvers.hinge import auto, nodes
from fitsolvers.hinge.problem import run_search
from fitsolvers.hinge.tree import Tree
from oracles import LOSSES, assert_proved, every_loss, hinge_optimum, ignore_ambiguity, score

pytestmark = ignore_ambiguity

POINTS = {
    "normal": lambda rng, n, d: rng.standard_normal((n, d)),
    "grid": lambda rng, n, d: rng.integers(0, 3, (n, d)) * 1.0,
    "decimal grid": lambda rng, n, d: rng.integers(0, 4, (n, d)) * 0.1,
    "duplicates": lambda rng, n, d: rng.standard_normal((5, d))[rng.integers(5, size=n)],
    "nearly all on a line": lambda rng, n, d: (
        rng.integers(-4, 5, (n, 1)) + 1.0 * (rng.random((n, d)) < 0.15)
    ),
}
VALUES = {
    "noise": lambda rng, planes: rng.standard_normal(len(planes)),
    "ties": lambda rng, planes: rng.integers(0, 3, len(planes)) * 1.0,
    "hinge": lambda rng, planes: planes.max(axis=1),
    "hinge with outliers": lambda rng, planes: planes.max(axis=1) + (rng.random(len(planes)) < 0.2),
    "concave": lambda rng, planes: planes.min(axis=1),
    "plane": lambda rng, planes: planes[:, 0],
}


@st.composite
def problems(draw, rows, features):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, d = draw(st.sampled_from(rows)), draw(st.sampled_from(features))
    X = POINTS[draw(st.sampled_from(list(POINTS)))](rng, n, d)
    planes = X @ rng.integers(-2, 3, (d, 2)) + rng.integers(-1, 2, 2)
    y = VALUES[draw(st.sampled_from(list(VALUES)))](rng, planes)
    return X, y, rng.integers(1, 4, n) * 1.0 if draw(st.booleans()) else np.ones(n)


def paper(m, n):
    rng = np.random.default_rng(1000 * m + n)
    return rng.uniform(size=(n, m - 1)), rng.uniform(size=n)


def noisy_hinge(n, d):
    rng = np.random.default_rng(d)
    X = rng.uniform(-1, 1, (n, d))
    truth = (X @ rng.standard_normal((d, 2))).max(axis=1)
    return X, truth + 0.1 * rng.standard_normal(n), truth


def assert_search_finds(search, model, optimum):
    budget = Budget(1e-6)
    claim = run_search(model._prepare(), budget, lambda hinge: search(hinge, budget), "test")
    expected = pytest.approx(optimum, rel=1e-6, abs=1e-9)
    assert model._evaluate(claim).objective == expected
    assert claim.lower_bound == expected
    assert claim.lower_bound <= optimum * (1 + 1e-9) + 1e-9


def plain_tree(hinge, budget):
    return Tree(hinge, budget).search(np.inf, np.inf)


@every_loss
@settings(max_examples=40)
@given(problems([2, 4, 5, 6, 7], [1, 2, 3]), st.sampled_from(["max", "min", "best"]))
def test_equals_brute_force(loss, problem, kind):
    X, y, w = problem
    model, optimum = (
        fm.HingeFit(X, y, loss=loss, weights=w, kind=kind),
        hinge_optimum(X, y, loss, w, kind),
    )
    for solver in {"auto", "enumerative", "slcp"} & set(model.solvers()):
        fit = model.solve(solver)
        assert_proved(fit)
        assert fit.objective == pytest.approx(optimum, rel=1e-6, abs=1e-9)
        assert fit.lower_bound <= optimum * (1 + 1e-9) + 1e-9
    assert_search_finds(plain_tree, model, optimum)
    if X.shape[1] < 3:
        assert_search_finds(auto._cells, model, optimum)


@settings(max_examples=200)
@given(problems([10, 16, 24], [1, 2]))
def test_sweeps_equal_the_tree(problem):
    X, y, w = problem
    model = fm.HingeFit(X, y, weights=w)
    fit = model.solve()
    assert_proved(fit)
    assert_search_finds(plain_tree, model, fit.objective)


@every_loss
@pytest.mark.parametrize("d", [1, 2])
def test_cells_equal_the_tree(loss, d):
    X, y, _ = noisy_hinge(60, d)
    model = fm.HingeFit(np.round(X, 1), y, loss=loss)
    fit = model.solve()
    assert fit.method == ("sweep" if loss == "l2" else "cells")
    assert_proved(fit)
    assert_search_finds(auto._cells if loss == "l2" else plain_tree, model, fit.objective)


@pytest.mark.parametrize("loss", ["l2", "l1"])
def test_rising_ceilings_reach_the_same_optimum(loss):
    model = fm.HingeFit(*paper(10, 35), loss=loss)
    assert_search_finds(lambda h, b: auto._deepen(Tree(h, b), h), model, model.solve().objective)


def test_reference_values(answers):
    for size, values in answers["hinge"].items():
        for loss, value in values.items() if size != "note" else ():
            fit = fm.HingeFit(*paper(*map(int, size.split(","))), loss=loss).solve()
            assert_proved(fit)
            assert fit.objective == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("order", ["breadth", "depth"])
@pytest.mark.parametrize("fixing", [False, True])
@pytest.mark.parametrize("hfa_bounds", [False, True])
def test_enumerative_options(order, fixing, hfa_bounds):
    model = fm.HingeFit(*paper(3, 14))
    fit = model.solve("enumerative", order=order, fixing=fixing, hfa_bounds=hfa_bounds)
    assert_proved(fit, model.solve().objective, rel=1e-6)
    assert 1 < fit.iterations <= fit.statistics["qps"]
    assert fit.iterations <= 2 * fm.separable_partitions(14, 2)
    assert fit.statistics["lps"] > (4 * fit.iterations if fixing else 0)


def test_schlafli():
    assert round(84 / fm.separable_partitions(30, 4), 6) == 0.003017
    assert [fm.separable_partitions(4, d) for d in range(5)] == [1, 4, 7, 8, 8]


def test_slcp_is_a_sequence_of_falling_cuts():
    model = fm.HingeFit(*paper(4, 16), loss="l1")
    fit = model.solve("slcp")
    assert_proved(fit, model.solve().objective, rel=1e-6)
    assert 2 < fit.iterations < fit.statistics["nodes"]
    assert 0 < fit.statistics["time_to_best"] < fit.solve_time
    rough = model.solve("slcp", gamma=0.2, tol=0.3)
    assert rough.lower_bound == pytest.approx(0.8 * rough.objective)


def breiman(A, y, side):
    """The partitions of the plain algorithm, until one is trivial or comes again."""
    seen = []
    while side.tolist() not in seen and (~side).tolist() not in seen and 0 < side.sum() < len(y):
        seen.append(side.tolist())
        first, second = (np.linalg.lstsq(A[rows], y[rows])[0] for rows in (side, ~side))
        side = A @ first >= A @ second
    return seen, side


def test_hfa_tells_how_it_ended():
    endings = set()
    for seed in range(60):
        rng = np.random.default_rng(seed)
        x, y = np.linspace(0, 1, 40), rng.standard_normal(40)
        seen, last = breiman(np.column_stack([x, np.ones(40)]), y, x > 0.5)
        if min(min(sum(side), 40 - sum(side)) for side in seen) < 2:
            continue  # a side of one row leaves its line open
        fit = fm.HingeFit(x, y).solve("hfa")
        repeats = seen[-1] in (last.tolist(), (~last).tolist())
        expected = (
            "trivial partition"
            if last.all() or not last.any()
            else "fixed point"
            if repeats
            else "cycle"
        )
        assert (fit.statistics["ending"], fit.iterations, fit.status) == (
            expected,
            len(seen),
            "local",
        )
        endings.add(expected)
    assert len(endings) == 3


@every_loss
def test_damped_hfa_descends_and_stays_local(loss):
    model = fm.HingeFit(*paper(10, 35), loss=loss)
    fit = model.solve("damped-hfa")
    assert (fit.status, fit.lower_bound) == ("local", 0)
    assert (
        model.solve().objective * 1.05
        < fit.objective
        <= fm.LinearFit(*paper(10, 35), loss=loss).solve().objective * (1 + 1e-12)
    )
    assert fit.verify()


@pytest.mark.parametrize("loss", LOSSES[:2])
def test_large_data_gets_a_good_fit_and_an_honest_status(loss):
    X, y, truth = noisy_hinge(20_000, 8)
    fit = fm.HingeFit(X, y, loss=loss).solve()
    assert fit.status == "local"
    assert fit.objective <= score(loss, y - truth)


def test_a_node_whose_multipliers_fail_has_no_bound():
    def search(hinge):
        rx, fixed = nodes.relaxer(hinge), np.arange(60) % 2 == np.arange(60) // 30

        def solve(rx):
            return nodes.relax(rx, rx.table.copy(), rx.order.copy(), np.zeros(121), fixed, np.inf)[
                0
            ]

        assert (sound := solve(rx)) > 0
        rx.table[:, 3] += 0.01
        rx.table[-2, 3] -= 0.5
        assert solve(rx) <= sound * (1 + 1e-6)  # balanced again, they prove what they can
        bounds.append(solve(rx._replace(support=np.empty((0, 0)))))
        yield 0.0

    bounds = []
    for loss in ("l2", "l1"):
        run_search(fm.HingeFit(*paper(5, 30), loss=loss)._prepare(), Budget(1e-6), search, "test")
    assert bounds == [-1, -1]


@pytest.mark.parametrize("solver", ["auto", "enumerative", "slcp"])
@pytest.mark.parametrize("nodes", [0, 1, 5])
def test_early_stop_keeps_a_valid_bound(solver, nodes):
    with pytest.warns(fm.NotProvedWarning, match="iteration limit"):
        fit = fm.HingeFit(*paper(10, 35), loss="l1").solve(solver, max_iter=nodes)
    assert (fit.status, fit.iterations) == ("limit", nodes)
    assert fit.lower_bound <= 2.590162 <= fit.objective


@pytest.mark.parametrize("how", ["time limit", "Ctrl-C"])
def test_a_hopeless_search_can_be_stopped(how):
    model = fm.HingeFit(*paper(20, 90), kind="best")
    fm.HingeFit(*paper(5, 12)).solve()
    if how == "Ctrl-C":
        threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    start = time.perf_counter()
    with pytest.warns(fm.NotProvedWarning, match=how):
        fit = model.solve(time_limit=0.3 if how == "time limit" else None)
    assert time.perf_counter() - start < 30  # far short of the default limit
    assert fit.status == "limit"
    assert fit.verify()


@pytest.mark.filterwarnings("ignore::fitmodels.NotProvedWarning")
@pytest.mark.parametrize("loss", ["l1", "linf"])
@pytest.mark.parametrize("seed", [427, 607, *range(20)])
def test_extreme_weights_give_no_false_bound(loss, seed):
    rng = np.random.default_rng(seed)
    d, n, _ = rng.integers(1, 4), rng.integers(5, 14), rng.integers(3)
    X = rng.normal(size=(n, d))
    y, span = np.abs(X[:, 0]) + rng.normal(size=n) * 0.5, rng.integers(3, 10)
    model = fm.HingeFit(X, y, loss=loss, weights=10.0 ** rng.uniform(-span, span, n))
    fits = [model.solve(solver, max_iter=2000) for solver in ("auto", "enumerative")]
    rounding = 1e-14 * model.data.weights.max()
    assert (
        max(f.lower_bound for f in fits) <= min(f.objective for f in fits) * (1 + 1e-9) + rounding
    )
