"""Broken lines, maxima of planes and sums of hinges."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pwlf
from sklearn import datasets

import fitmodels as fm
from benchmarks import problems
from benchmarks.harness import Timed, duration, peak_memory, race, row, score, versus

_TITANIUM = Path(__file__).resolve().parents[2] / "shared" / "data" / "titanium.csv"
_EARTH = """
suppressMessages(library(earth)); files <- commandArgs(TRUE)
train <- as.matrix(read.table(files[1])); test <- as.matrix(read.table(files[2]))
for (degree in 1:2) cat(predict(earth(train[, -1], train[, 1], degree = degree), test[, -1]), "\\n")
"""


def rows() -> Iterator[str]:
    """The table's rows."""
    if _TITANIUM.exists():
        x, y = np.loadtxt(_TITANIUM, delimiter=",", skiprows=1).T
        ours, theirs = zip(*(_beside_pwlf(x, y, k) for k in range(2, 8)), strict=True)
        times = [sum(timed.seconds for timed in side) for side in (ours, theirs)]
        proved = sum(timed.result.status == "optimal" for timed in ours)
        yield versus(
            "titanium, 2 to 7 segments", times[0], "pwlf", times[1], 20, f"{proved} of 6 proved"
        )
    else:
        yield row("titanium", "", "", "", "", None, "skipped: the data is not beside this checkout")
    for k in (5, 8):
        ours, theirs = _beside_pwlf(*problems.broken_line(1000, k), k)
        answer = f"{ours.result.status}, {ours.result.objective:.7g} against {theirs.result:.7g}"
        yield versus(
            f"`broken_line(1000, {k})`",
            ours.seconds,
            "pwlf",
            theirs.seconds,
            1 if k == 5 else 10,
            answer,
        )
    yield _seeded_cases()
    yield _million()

    model = fm.MaxAffineFit(*problems.bowl(30, 2), 3)
    (ours,), (theirs,) = race(model.solve), race(partial(model.solve, "scip"), repeats=1)
    answer = (
        f"{ours.result.status}, {ours.result.objective:.7g} against {theirs.result.objective:.7g}"
    )
    yield versus("three pieces on `bowl(30, 2)`", ours.seconds, "SCIP", theirs.seconds, 10, answer)

    for n in (200, 1000):
        X, y = datasets.make_friedman1(n + 5000, noise=1.0, random_state=0)
        yield _test_errors(
            f"Friedman 1, {n} rows, noise variance 1", X, y, [np.arange(len(y)) >= n]
        )
    X, y = datasets.load_diabetes(return_X_y=True)
    yield _test_errors("diabetes, five folds", X, y, [np.arange(len(y)) % 5 == i for i in range(5)])


def _pwlf(x: np.ndarray, y: np.ndarray, k: int) -> float:
    model = pwlf.PiecewiseLinFit(x, y, seed=0)
    model.fit(k)
    return score("l2", y, model.predict(x))


def _beside_pwlf(x: np.ndarray, y: np.ndarray, k: int) -> tuple[Timed, Timed]:
    return race(lambda: fm.SegmentedFit(x, y, k).solve())[0], race(
        partial(_pwlf, x, y, k), repeats=1
    )[0]


def _seeded_cases() -> str:
    """From 50 to 1,000 points and two to five segments; in every fifth the fit has one too many."""
    ratios, proved, total = [], 0, np.zeros(2)
    for seed in range(50):
        k = 2 + seed % 4
        x, y = problems.broken_line((50, 200, 1000)[seed % 3], k - (seed % 5 == 0), seed)
        (theirs,) = race(partial(_pwlf, x, y, k), repeats=1)
        (ours,) = race(
            partial(fm.SegmentedFit(x, y, k).solve, time_limit=theirs.seconds / 10), repeats=1
        )
        ratios.append(score("l2", y, ours.result.predict(x)) / theirs.result)
        proved, total = (
            proved + (ours.result.status == "optimal"),
            total + np.array([ours.seconds, theirs.seconds]),
        )
    worse, better = (np.array(ratios) > 1 + 1e-9).sum(), (np.array(ratios) < 1 - 1e-6).sum()
    answer = f"{worse} worse, {better} better, {proved} proved"
    work = "50 seeded cases, in a tenth of pwlf's time"
    return row(
        work, duration(total[0]), f"pwlf {duration(total[1])}", "", "never worse", not worse, answer
    )


def _million() -> str:
    x, y, fits = *problems.broken_line(10**6, 15), []
    job = partial(peak_memory, lambda: fits.append(fm.SegmentedFit(x, y, 15).solve()))
    (timed,) = race(job, repeats=1)
    soon = next((s.time for s in fits[0].history if s.lower_bound > 0.99 * s.objective), np.inf)
    answer = (
        f"gap {fits[0].gap:.1e}, and under 1% after {duration(soon)}; {timed.result / 1e6:.0f} MB"
    )
    met = fits[0].gap < 0.01 and timed.result < 2e9
    return row(
        "`broken_line(1e6, 15)`", duration(timed.seconds), "", "", "gap under 1%, 2 GB", met, answer
    )


def _test_errors(work: str, X: np.ndarray, y: np.ndarray, folds: list[np.ndarray]) -> str:
    errors: dict[str, list[float]] = {}
    for test in folds:
        fits = {"hinges": fm.HingingHyperplanes, "linear": fm.LinearFit}
        predictions = {
            name: model(X[~test], y[~test]).solve().predict(X[test]) for name, model in fits.items()
        }
        for name, fitted in (predictions | _earth(np.column_stack([y, X]), test)).items():
            errors.setdefault(name, []).append(score("l2", y[test], fitted) / test.sum())
    answer = ", ".join(f"{name} {np.mean(values):.4g}" for name, values in errors.items())
    skipped = "" if "earth" in errors else "; R's earth is not installed"
    return row(work, "", "", "", "none", None, f"mean squared test error: {answer}{skipped}")


def _earth(table: np.ndarray, test: np.ndarray) -> dict[str, np.ndarray]:
    if not shutil.which("Rscript"):
        return {}
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("earth.R", "train", "test")]
        paths[0].write_text(_EARTH)
        np.savetxt(paths[1], table[~test])
        np.savetxt(paths[2], table[test])
        lines = subprocess.run(
            ["Rscript", *paths], capture_output=True, text=True
        ).stdout.splitlines()
    names = "earth", "earth of degree 2"
    return {name: np.array(line.split(), float) for name, line in zip(names, lines, strict=False)}
