"""Timing, and the one scorer that marks every solver's answer from its predictions alone."""

import os
import platform
import statistics
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np

HEADER = "| Work | fitmodels | Peer | Ratio | Target | Met | Answers |\n" + "|---" * 7 + "|"
_PEERS = "numpy scipy numba cvxpy pyomo clarabel highspy osqp pyscipopt"
_PEERS += " statsmodels scikit-learn pwlf pandas dask"


class Timed(NamedTuple):
    """The median time of a job, and what it returned."""

    seconds: float
    result: Any


def race(*jobs: Callable[[], Any], repeats: int = 7) -> list[Timed]:
    """Time jobs in turn, so that a slow spell of the machine hits all alike.

    With repeats, an untimed round first loads the kernels.
    """
    times: list[list[float]] = [[] for _ in jobs]
    results: list[Any] = [None] * len(jobs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the table shows each answer
        for _ in range(repeats + (repeats > 1)):
            for place, job in enumerate(jobs):
                results[place] = None
                start = time.perf_counter()
                results[place] = job()
                times[place].append(time.perf_counter() - start)
    return [Timed(statistics.median(t[-repeats:]), r) for t, r in zip(times, results, strict=True)]


def score(loss: str | float, y: np.ndarray, fitted: np.ndarray) -> float:
    """The loss of a prediction. A number stands for that quantile."""
    r = y - fitted
    if isinstance(loss, float):
        return float(np.maximum(loss * r, (loss - 1) * r).sum())
    return float({"l1": np.abs(r).sum(), "l2": r @ r, "linf": np.abs(r).max()}[loss])


def versus(
    work: str, ours: float, peer: str, theirs: float, speedup: float | None, answers: str
) -> str:
    """A row whose target is to be `speedup` times faster; below 1 that allows being slower."""
    ratio = theirs / ours
    target = "none" if speedup is None else _times(speedup)
    met = None if speedup is None else ratio >= speedup
    return row(
        work, duration(ours), f"{peer} {duration(theirs)}", _times(ratio), target, met, answers
    )


def row(
    work: str, ours: str, peer: str, ratio: str, target: str, met: bool | None, answers: str = ""
) -> str:
    """A row of the table."""
    verdict = {True: "yes", False: "**no**", None: ""}[None if met is None else bool(met)]
    return "| " + " | ".join([work, ours, peer, ratio, target, verdict, answers]) + " |"


def duration(seconds: float) -> str:
    """Three digits, in a fitting unit."""
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def peak_memory(job: Callable[[], Any]) -> int:
    """The most bytes that the job holds at once, in numpy's and numba's arrays."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def growth(
    work: str, large: Callable[[], Any], small: Callable[[], Any], most: int = 15
) -> list[str]:
    """Rows for the time and the memory of a job ten times the size of another."""
    slow, quick = (timed.seconds for timed in race(large, small))
    more, less = peak_memory(large), peak_memory(small)
    times = duration(slow), f"itself {duration(quick)}", f"{slow / quick:.1f}×"
    sizes = f"{more / 1e6:.0f} MB", f"itself {less / 1e6:.0f} MB", f"{more / less:.1f}×"
    return [
        row(work, *times, f"at most {most}×", slow <= most * quick),
        row("the same, memory", *sizes, "linear", more <= 11 * less),
    ]


def python(code: str, **environment: str) -> Callable[[], Any]:
    """A job that runs code in a new interpreter."""
    command = [sys.executable, "-c", code]
    return lambda: subprocess.run(command, env=os.environ | environment, check=True)


def machine() -> str:
    """The hardware and the versions."""
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in _PEERS.split())
    hardware = f"{os.cpu_count()} cores, {platform.machine()}"
    return f"{hardware}; Python {platform.python_version()}, {versions}"


def _times(ratio: float) -> str:
    if ratio == 1:
        return "no slower"
    size = max(ratio, 1 / ratio)
    return f"{size:,.{1 if size < 20 else 0}f}× {'faster' if ratio > 1 else 'slower'}"
