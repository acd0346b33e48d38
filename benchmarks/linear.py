"""L1, quantile, L∞ and least-squares fits."""

import tempfile
from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np
import statsmodels.api as sm

import fitmodels as fm
from benchmarks import problems
from benchmarks.harness import duration, growth, peak_memory, python, race, row, score, versus


def rows() -> Iterator[str]:
    """The table's rows."""
    tall = problems.linear(10**6, 10)
    for loss in ("l1", 0.9, "linf"):
        yield _beside_lstsq("linear(1e6, 10)", *tall, loss, 1)
    yield _beside_lstsq("linear(1e6, 10)", *tall, "l2", None)
    yield _beside_lstsq("skewed(1e6, 20)", *problems.skewed(10**6, 20), "l1", 1 / 3)
    yield _many_small()
    yield _plugin()
    yield from _growth(*tall)
    ours, theirs = race(python("import fitmodels"), python("import cvxpy"))
    yield versus("import, in a new process", ours.seconds, "cvxpy", theirs.seconds, 1, "")
    yield _first_fit()


def _solve(X: np.ndarray, y: np.ndarray, loss: str | float) -> fm.LinearResult:
    return fm.LinearFit(X, y, loss=fm.Quantile(loss) if isinstance(loss, float) else loss).solve()


def _beside_lstsq(
    name: str, X: np.ndarray, y: np.ndarray, loss: str | float, speedup: float | None
) -> str:
    ours, theirs = race(lambda: _solve(X, y, loss), lambda: np.linalg.lstsq(X, y))
    fit = ours.result
    answer = f"{fit.status}, {score(loss, y, fit.predict(X)):.10g}"
    work = f"`{name}`, {fit.model.loss}"
    return versus(work, ours.seconds, "`lstsq`", theirs.seconds, speedup, answer)


def _many_small() -> str:
    """In alternating batches, since statsmodels takes a minute in all."""
    seconds, excess, proved = np.zeros(2), 0.0, 0
    for first in range(0, 5000, 100):
        batch = [problems.linear(90, 2, seed) for seed in range(first, first + 100)]
        ours, theirs = race(
            lambda batch=batch: [_solve(X, y, "l1") for X, y in batch],
            lambda batch=batch: [sm.QuantReg(y, sm.add_constant(X)).fit(0.5) for X, y in batch],
            repeats=1,
        )
        seconds += ours.seconds, theirs.seconds
        for (X, y), fit, peer in zip(batch, ours.result, theirs.result, strict=True):
            ratio = score("l1", y, peer.fittedvalues) / score("l1", y, fit.predict(X))
            excess, proved = max(excess, ratio - 1), proved + (fit.status == "optimal")
    answer = f"{proved:,} optimal; the peer is up to {excess:.0e} above"
    return versus("5,000 of `linear(90, 2)`, l1", seconds[0], "statsmodels", seconds[1], 40, answer)


def _plugin() -> str:
    X, y = problems.linear(10**5, 10)
    fm.register_cvxpy()

    def solve(**how: str) -> float:
        coef, intercept = cp.Variable(10), cp.Variable()
        cp.Problem(cp.Minimize(cp.norm1(X @ coef + intercept - y))).solve(**how)
        return score("l1", y, X @ coef.value + intercept.value)

    (ours,) = race(partial(solve, method="fitmodels"))
    (theirs,) = race(partial(solve, solver=cp.CLARABEL), repeats=1)
    answer = f"{ours.result:.12g}; the peer {theirs.result:.12g}"
    work = "hand-written cvxpy, `linear(1e5, 10)`, l1"
    return versus(work, ours.seconds, "Clarabel", theirs.seconds, 50, answer)


def _growth(X: np.ndarray, y: np.ndarray) -> Iterator[str]:
    tenth = problems.linear(len(y) // 10, X.shape[1])
    for loss in ("l1", "linf"):
        large, small = partial(_solve, X, y, loss), partial(_solve, *tenth, loss)
        yield growth(f"1e6 rows against 1e5, {loss}", large, small, 12)[0]
    size = X.nbytes + y.nbytes
    extra = max(peak_memory(partial(_solve, X, y, loss)) for loss in ("l1", 0.9, "linf", "l2"))
    cells = f"{extra / 1e6:.0f} MB", f"the data {size / 1e6:.0f} MB", f"{extra / size:.2f}×"
    yield row("extra memory at 1e6 rows, worst loss", *cells, "at most 2×", extra <= 2 * size)


def _first_fit() -> str:
    code = (
        "import fitmodels as fm, numpy as np; X = np.random.default_rng(0).random((9999, 3)); "
        "fm.LinearFit(X[:, 1:], X[:, 0], loss='l1').solve()"
    )
    with tempfile.TemporaryDirectory() as empty:
        (cold,) = race(python(code, NUMBA_CACHE_DIR=empty), repeats=1)
    work = "first l1 fit, compiling every kernel it can need"
    return row(work, duration(cold.seconds), "", "", "under 15 s", cold.seconds < 15)
