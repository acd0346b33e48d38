"""Convex regression."""

from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np
from scipy import sparse
from sklearn.isotonic import IsotonicRegression

import fitmodels as fm
from benchmarks import problems
from benchmarks.harness import growth, peak_memory, race, row, score, versus


def rows() -> Iterator[str]:
    """The table's rows."""
    for noise, speedup in ((0.1, 1), (1e-9, 1 / 5)):
        x, y = problems.parabola(10**6, noise)
        ours, theirs = race(
            partial(_solve, x, y), partial(IsotonicRegression().fit, x, y), repeats=5
        )
        answer = f"{_answer(ours.result, x, y)}, {len(ours.result.knots):,} knots"
        yield versus(
            f"`parabola(1e6, {noise:g})`, l2",
            ours.seconds,
            "isotonic",
            theirs.seconds,
            speedup,
            answer,
        )

    x, y = problems.parabola(10**4)
    (ours,) = race(partial(_solve, x, y), repeats=21)
    for solver in ("Clarabel", "OSQP"):
        (theirs,) = race(partial(_by_hand, x, y, solver), repeats=1)
        answer = f"{_answer(ours.result, x, y)}; the peer {theirs.result}"
        yield versus("`parabola(1e4)`, l2", ours.seconds, solver, theirs.seconds, 300, answer)

    x, y = problems.parabola(10**5)
    (theirs,) = race(partial(_by_hand, x, y, "Clarabel"), repeats=1)
    for loss in ("l1", 0.9):
        (ours,) = race(partial(_solve, x, y, loss), repeats=2)
        work, answer = (
            f"`parabola(1e5)`, {ours.result.model.loss}",
            _answer(ours.result, x, y, loss),
        )
        yield versus(work, ours.seconds, "Clarabel's l2", theirs.seconds, 1, answer)
    yield from growth(
        "1e6 rows against 1e5, l2",
        partial(_solve, *problems.parabola(10**6)),
        partial(_solve, x, y),
    )
    yield from _bowls()


def _solve(
    X: np.ndarray, y: np.ndarray, loss: str | float = "l2", **options: float
) -> fm.ConvexResult:
    named = fm.Quantile(loss) if isinstance(loss, float) else loss
    return fm.ConvexRegression(X, y, loss=named).solve(**options)


def _answer(fit: fm.ConvexResult, X: np.ndarray, y: np.ndarray, loss: str | float = "l2") -> str:
    return f"{fit.status}, {score(loss, y, fit.predict(X)):.9g}"


def _by_hand(x: np.ndarray, y: np.ndarray, solver: str) -> str:
    """cvxpy with the solver's default settings, on differences of slopes."""
    order, z = np.argsort(x), cp.Variable(len(x))
    slopes = sparse.diags_array(1 / np.diff(x[order])) @ cp.diff(z)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(z - y[order])), [cp.diff(slopes) >= 0])
    try:
        problem.solve(solver=solver.upper())
    except cp.SolverError:
        return "fails"
    return problem.status + ("" if z.value is None else f", {score('l2', y[order], z.value):.9g}")


def _bowls() -> Iterator[str]:
    X, y = problems.bowl(500, 3)
    (ours,) = race(partial(_solve, X, y, tol=1e-6), repeats=3)
    (theirs,) = race(lambda: fm.ConvexRegression(X, y).to_cvxpy().solve(cp.CLARABEL), repeats=1)
    answer = f"{_answer(ours.result, X, y)}; the peer {theirs.result:.9g}"
    yield versus("`bowl(500, 3)`, to 1e-6", ours.seconds, "Clarabel", theirs.seconds, 20, answer)
    X, y = problems.bowl(2000, 3)
    (ours,) = race(partial(_solve, X, y, tol=1e-6), repeats=1)
    answer = _answer(ours.result, X, y)
    yield versus("`bowl(2000, 3)`", ours.seconds, "Clarabel at 500 rows", theirs.seconds, 1, answer)
    memory = peak_memory(partial(_solve, X, y, tol=1e-6))
    yield row("the same, memory", f"{memory / 1e6:.0f} MB", "", "", "under 1 GB", memory < 1e9)
