"""Wide, sparse, bounded and penalised linear fits, and many quantiles, beside R's quantreg."""

import itertools
import shutil
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.linear_model import QuantileRegressor

import fitmodels as fm
from benchmarks import problems
from benchmarks.harness import duration, peak_memory, race, row, score, versus
from benchmarks.quantreg import fit_in_r

_FN = "rq.fit.fnb(X, y)"
_SFN = "rq.fit.sfn(X, y, control = list(tmpmax = 1e5, warn.mesg = FALSE))"
_FNC = "rq.fit.fnc(X, y, R = diag(ncol(X))[-1, ], r = numeric(ncol(X) - 1))"
_PFNB = "rq.fit.pfnb(X, y, 1:99 / 100)"
_LASSO = 100.0


def rows() -> Iterator[str]:
    """The table's rows. Those beside R need `Rscript` with quantreg."""
    if shutil.which("Rscript"):
        yield from _beside_r()
    X, y = problems.linear(10**4, 500)
    ours, theirs = race(partial(_solve, X, y, "linf"), partial(np.linalg.lstsq, X, y), repeats=3)
    work, status = "`linear(1e4, 500)`, linf", ours.result.status
    yield versus(work, ours.seconds, "`lstsq`", theirs.seconds, 1 / 14, status)
    yield _lasso()
    yield from _sweeps()


def _solve(X: Any, y: np.ndarray, loss: str = "l1", **options: Any) -> fm.LinearResult:
    return fm.LinearFit(X, y, loss=loss, **options).solve()


def _answers(status: str, ours: float, theirs: float) -> str:
    return f"{status}, {ours:.10g}; the peer {theirs / ours - 1:+.0e}"


def _l1(
    name: str, X: Any, y: np.ndarray, call: str, speedup: float, repeats: int = 3, **options: Any
) -> str:
    (ours,) = race(partial(_solve, X, y, **options), repeats=3)
    theirs, fit = fit_in_r(call, X, y, repeats), ours.result
    answers = _answers(fit.status, score("l1", y, fit.predict(X)), score("l1", y, theirs.result))
    peer = f"R `{call.partition('(')[0]}`"
    return versus(name, ours.seconds, peer, theirs.seconds, speedup, answers)


def _beside_r() -> Iterator[str]:
    yield _l1("`linear(1e5, 100)`, l1", *problems.linear(10**5, 100), _FN, 5)
    yield _l1("`linear(1e4, 500)`, l1", *problems.linear(10**4, 500), _FN, 2)
    yield _l1("`linear(4000, 1000)`, l1", *problems.linear(4000, 1000), _FN, 2)
    yield _l1("`panel(5e4, [1000])`, l1", *problems.panel(50_000, [1000]), _SFN, 5)
    X, y = problems.panel(10**6, [20_000, 100])
    yield _l1("`panel(1e6, [20000, 100])`, l1", X, y, _SFN, 5, repeats=1)
    peak = peak_memory(partial(_solve, X, y))
    yield row("the same, memory", f"{peak / 1e6:.0f} MB", "", "", "under 2 GB", peak < 2e9)

    X, y = problems.skewed(10**5, 10)
    yield _l1("`skewed(1e5, 10)`, l1, `coef >= 0`", X, y, _FNC, 1, bounds=(0, None))

    def constrained() -> fm.LinearResult:
        model = fm.LinearFit(X, y, loss="l1")
        return model.subject_to(model.coef >= 0).solve()

    free, *held = race(partial(_solve, X, y), partial(_solve, X, y, bounds=(0, None)), constrained)
    for name, ours in zip(("bounds", "subject_to"), held, strict=True):
        work, status = f"the same, by `{name}`", ours.result.status
        yield versus(work, ours.seconds, "the free fit", free.seconds, 1 / 8, status)
    yield from _many_quantiles()


def _many_quantiles() -> Iterator[str]:
    (X, y), levels = problems.linear(50_000, 20), np.arange(1, 100) / 100
    ours, one = race(lambda: fm.MultiQuantileFit(X, y, levels).solve(), partial(_solve, X, y))
    theirs, fit = fit_in_r(_PFNB, X, y), ours.result
    totals = [
        sum(score(float(q), y, column) for q, column in zip(levels, fitted.T, strict=True))
        for fitted in (fit.predict(X), theirs.result)
    ]
    work, answers = "99 quantiles of `linear(5e4, 20)`", _answers(fit.status, *totals)
    yield versus(work, ours.seconds, "R `rq.fit.pfnb`", theirs.seconds, 3, answers)
    yield versus("the same", ours.seconds, "one quantile", one.seconds, 1 / 30, "")
    (joint,) = race(fm.MultiQuantileFit(X, y, levels, noncrossing=True).solve, repeats=1)
    work, status = "the same, noncrossing", joint.result.status
    yield versus(work, joint.seconds, "apart", ours.seconds, None, status)


def _lasso() -> str:
    """scikit-learn minimises the mean of |r| / 2, so its alpha is ours over 2 n."""
    X, y = problems.sparse_truth(5000, 200)
    (ours,) = race(partial(_solve, X, y, penalty=fm.Lasso(_LASSO)))
    (theirs,) = race(lambda: QuantileRegressor(alpha=_LASSO / 2 / len(y)).fit(X, y), repeats=1)
    totals = [
        score("l1", y, fit.predict(X)) + _LASSO * np.abs(coef).sum()
        for fit, coef in ((ours.result, ours.result.coef), (theirs.result, theirs.result.coef_))
    ]
    work, answers = (
        f"`sparse_truth(5000, 200)`, l1, `Lasso({_LASSO:g})`",
        _answers(ours.result.status, *totals),
    )
    return versus(work, ours.seconds, "scikit-learn", theirs.seconds, 30, answers)


def _sweeps() -> Iterator[str]:
    """The work grows at most with the cube of the columns, and the square of the density."""
    columns = 10, 15, 22, 33, 50, 75, 110, 160, 240, 350, 500, 700, 1000
    for loss in "l1", "linf":
        jobs = {p: partial(_solve, *problems.linear(10**4, p), loss) for p in columns}
        yield _steepest(f"10 to 1,000 columns of 1e4 rows, {loss}", jobs, 3)
    shares = 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 1
    jobs = {share: partial(_solve, *problems.scattered(20_000, 300, share)) for share in shares}
    yield _steepest("density 0.002 to 1 of `scattered(2e4, 300)`, l1", jobs, 2)


def _steepest(work: str, jobs: dict[Any, Any], power: int) -> str:
    """The step between neighbouring sizes at which the time grows by the highest power."""
    timed = dict(zip(jobs, race(*jobs.values(), repeats=3), strict=True))
    highest, small, large = max(
        (np.log(timed[b].seconds / timed[a].seconds) / np.log(b / a), a, b)
        for a, b in itertools.pairwise(jobs)
    )
    times = " to ".join(duration(timed[size].seconds) for size in (min(jobs), max(jobs)))
    proved = sum(each.result.status == "optimal" for each in timed.values())
    steepest = f"power {highest:.1f}, from {small} to {large}"
    answers = f"{proved} of {len(jobs)} optimal"
    return row(work, times, "", steepest, f"power {power}", highest <= power, answers)
