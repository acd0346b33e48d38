"""Broken lines with covariates, robust losses, bounded slopes and no true breaks."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import fitmodels as fm
from benchmarks import problems
from benchmarks.harness import Timed, duration, race, row, score, versus

_SEGMENTED = """
suppressMessages(library(segmented)); set.seed(0)
numbers <- readBin("table", "double", file.size("table") / 8)
d <- as.data.frame(matrix(numbers, {n}, byrow = TRUE))
names(d) <- paste0("c", seq_along(d)); terms <- reformulate(names(d)[-1], "c1")
seconds <- system.time(fit <- segmented(lm(terms, d), seg.Z = ~c2, npsi = {breaks}))
writeBin(c(seconds[["elapsed"]], fit$psi[, "Est."]), "out")
"""
_TABLES = {
    "na.omit(airquality)": "Ozone Temp Wind Solar.R",
    "mtcars": "mpg disp hp wt",
    "swiss": "Fertility Education Catholic Agriculture",
    "LifeCycleSavings": "sr pop15 ddpi dpi",
    "quakes": "stations mag depth lat",
    "MASS::Boston": "medv lstat rm crim dis",
    "MASS::UScrime": "y Po1 Ed Ineq",
    "as.data.frame(state.x77)": "Murder Illiteracy Frost Income",
}
"""R's own tables: the response, then columns of which each in turn breaks."""


def rows() -> Iterator[str]:
    """The table's rows. Those beside R need `Rscript` with segmented."""
    X, y = problems.broken_plane(10**5, 2, 10)
    yield _proved("`broken_plane(1e5, 2, 10)`", fm.SegmentedFit(X, y, 2, along=0), 3)
    if shutil.which("Rscript"):
        (ours,), theirs = race(lambda: fm.SegmentedFit(X, y, 2, along=0).solve()), _in_r(X, y, 2)
        answers = f"the peer's loss is {theirs.result / ours.result.objective - 1:+.0e} of ours"
        yield versus("the same", ours.seconds, "R `segmented`", theirs.seconds, 1, answers)
        yield _real_tables()
    plane, walk = problems.broken_plane(1000, 3, 5), problems.random_walk(200_000)
    yield _proved("`broken_plane(1000, 3, 5)`", fm.SegmentedFit(*plane, 3, along=0), 30)
    yield _proved(
        "`random_walk(2e5)`, 25 segments, linf", fm.SegmentedFit(*walk, 25, loss="linf"), 10
    )
    for n, k, seconds in (5000, 2, 5), (1000, 5, 30):
        model = fm.SegmentedFit(*problems.broken_line(n, k), k, loss="l1")
        yield _proved(f"`broken_line({n}, {k})`, l1", model, seconds)
    model = fm.SegmentedFit(*problems.broken_line(3000, 4), 4, monotone="increasing")
    yield _proved("`broken_line(3000, 4)`, increasing", model, 15)
    (walked,) = race(fm.SegmentedFit(*problems.random_walk(3000), 10).solve, repeats=1)
    fit, work = walked.result, "`random_walk(3000)`, 10 segments"
    answer = f"{fit.status}, gap {fit.gap:.1e}"
    yield row(work, duration(walked.seconds), "", "", "gap 1% in 60 s", fit.gap <= 0.01, answer)


def _proved(work: str, model: Any, seconds: int) -> str:
    (timed,) = race(model.solve, repeats=3 if seconds <= 10 else 1)
    fit = timed.result
    met, answer = (
        fit.status == "optimal" and timed.seconds <= seconds,
        f"{fit.status}, {fit.objective:.7g}",
    )
    return row(work, duration(timed.seconds), "", "", f"proved in {seconds} s", met, answer)


def _r(script: str, folder: str) -> None:
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=folder, capture_output=True)


def _in_r(X: np.ndarray, y: np.ndarray, segments: int) -> Timed:
    """The time inside R, and the least loss at its breakpoints; infinite if it found none."""
    with tempfile.TemporaryDirectory() as folder:
        np.column_stack([y, X]).tofile(Path(folder, "table"))
        _r(_SEGMENTED.format(n=len(y), breaks=segments - 1), folder)
        out = np.fromfile(path) if (path := Path(folder, "out")).exists() else np.empty(0)
    if len(out) != segments:
        return Timed(np.nan, np.inf)
    A = np.column_stack([np.ones(len(y)), X, np.maximum(X[:, :1] - out[1:], 0)])
    return Timed(out[0], score("l2", y, A @ np.linalg.lstsq(A, y)[0]))


def _real_tables() -> str:
    """Two and three segments along each column in turn."""
    ratios, proved, times = [], 0, np.zeros(2)
    for name, columns in _TABLES.items():
        with tempfile.TemporaryDirectory() as folder:
            listed = ", ".join(map(repr, columns.split()))
            _r(
                f"write.table({name}[c({listed})], 't', row.names = FALSE, col.names = FALSE)",
                folder,
            )
            table = np.loadtxt(Path(folder, "t"))
        for j, k in np.ndindex(table.shape[1] - 1, 2):
            X, y = np.roll(table[:, 1:], -j, axis=1), table[:, 0]
            (ours,) = race(fm.SegmentedFit(X, y, k + 2, along=0).solve, repeats=1)
            theirs = _in_r(X, y, k + 2)
            ratios.append(score("l2", y, ours.result.predict(X)) / theirs.result)
            proved += ours.result.status == "optimal"
            times += (ours.seconds, theirs.seconds) if ratios[-1] else 0
    finished = np.array([ratio for ratio in ratios if ratio])
    worse, better = (finished > 1 + 1e-9).sum(), (finished < 1 - 1e-6).sum()
    answer = (
        f"{proved} proved; of the {len(finished)} that R finished, {worse} worse, {better} better"
    )
    work = f"{len(ratios)} fits with covariates to {len(_TABLES)} of R's tables"
    peer = f"R `segmented` {duration(times[1])}"
    return row(
        work, duration(times[0]), peer, "", "never worse", len(finished) > 0 and not worse, answer
    )
