"""Globally optimal hinges."""

from collections.abc import Iterator
from functools import partial
from statistics import geometric_mean

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from sklearn.isotonic import IsotonicRegression

import fitmodels as fm
from benchmarks import problems
from benchmarks.harness import duration, race, row, score, versus


def rows() -> Iterator[str]:
    """The table's rows."""
    for loss, speedup in (("l2", 100), ("l1", 10)):
        ours, theirs, answers = zip(*(_beside_scip(k, loss) for k in (1, 2, 3)), strict=True)
        work = f"sizes 1 to 3, {loss}, geometric mean"
        yield versus(
            work, geometric_mean(ours), "SCIP", geometric_mean(theirs), speedup, "; ".join(answers)
        )
    for loss in ("l2", "l1"):
        yield _within(f"size 4, {loss}", *problems.hinge(20, 45), loss, 60)
    yield _on_two_threads()
    for loss in ("l2", "l1"):
        ours, theirs, _ = zip(*(_beside_scip(k, loss) for k in range(5, 11)), strict=True)
        k = int(np.argmax(np.divide(ours, theirs)))
        work = f"sizes 5 to 10, {loss}: the closest, size {k + 5}"
        yield versus(work, ours[k], "SCIP", theirs[k], 1, "exact fits")

    X, y, _ = problems.noisy_hinge(10**6, 1)
    fit, peer = race(partial(_solve, X, y, "l2"), lambda: IsotonicRegression().fit(X, y))
    answer = _answer(fit.result, X, y)
    yield versus("`noisy_hinge(1e6, 1)`, l2", fit.seconds, "isotonic", peer.seconds, 0.5, answer)
    yield _within("`noisy_hinge(1000, 2)`, l2", *problems.noisy_hinge(1000, 2)[:2], "l2", 10)

    X, y, truth = problems.noisy_hinge(10**5, 10)
    (fit,) = race(partial(_solve, X, y, "l2"), repeats=3)
    made = score("l2", y, truth)
    answer = f"{_answer(fit.result, X, y)}; the true planes {made:.7g}"
    met = score("l2", y, fit.result.predict(X)) <= made and fit.seconds < 10
    yield row(
        "`noisy_hinge(1e5, 10)`, l2",
        duration(fit.seconds),
        "",
        "",
        "as good, in seconds",
        met,
        answer,
    )


def _solve(X: np.ndarray, y: np.ndarray, loss: str) -> fm.HingeResult:
    return fm.HingeFit(X, y, loss=loss).solve()


def _answer(fit: fm.HingeResult, X: np.ndarray, y: np.ndarray) -> str:
    return f"{fit.status}, {score(str(fit.model.loss), y, fit.predict(X)):.7g}"


def _within(work: str, X: np.ndarray, y: np.ndarray, loss: str, seconds: float) -> str:
    (timed,) = race(partial(_solve, X, y, loss), repeats=2)
    met = timed.result.status == "optimal" and timed.seconds <= seconds
    return row(
        work,
        duration(timed.seconds),
        "",
        "",
        f"proved in {seconds} s",
        met,
        _answer(timed.result, X, y),
    )


def _on_two_threads() -> str:
    model = fm.HingeFit(*problems.hinge(20, 45))
    two, one = race(partial(model.solve, threads=2), partial(model.solve, threads=1), repeats=2)
    answers = "; ".join(
        f"{fit.status}, {fit.objective:.7g}, {fit.iterations:,} nodes"
        for fit in (two.result, one.result)
    )
    return versus("size 4, l2, two threads", two.seconds, "one thread", one.seconds, 1.7, answers)


def _beside_scip(size: int, loss: str) -> tuple[float, float, str]:
    """SCIP runs with its default settings, on the paper's MPEC with SOS1 pairs."""
    X, y = problems.hinge(5 * size, 25 + 5 * size)

    def scip() -> float:
        model = fm.HingeFit(X, y, loss=loss).to_pyomo()
        model.hinge.deactivate()
        model.sos = pyo.SOSConstraint(model.rows, rule=lambda m, i: [m.r[i], m.s[i]], sos=1)
        SolverFactory("scip_direct").solve(
            model, time_limit=60, raise_exception_on_nonoptimal_result=False
        )
        planes = np.array([[v.value for v in plane.values()] for plane in (model.x, model.y)])
        return score(loss, y, (X @ planes[:, :-1].T + planes[:, -1]).max(axis=1))

    (ours,), (theirs,) = race(partial(_solve, X, y, loss)), race(scip, repeats=1)
    if ours.result.status != "optimal":
        raise RuntimeError(f"size {size} was not proved: {ours.result!r}")
    return (
        ours.seconds,
        theirs.seconds,
        f"{score(loss, y, ours.result.predict(X)):.7g} against {theirs.result:.7g}",
    )
