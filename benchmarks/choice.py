"""How often ``segments="auto"`` takes the true number of segments, beside the plain BIC.

The runs of a case take x even, random and replicated in turn; those with true breaks take it even.
The plain BIC has the exact least-squares fits with no least segment size, and stops two sizes past
its best. Under the other losses its proofs would take hours, so it is left out there.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import fitmodels as fm
from benchmarks.harness import row

Curve = Callable[[np.ndarray], np.ndarray]

_STRAIGHT_TARGET, _BROKEN_TARGET = 0.93, 0.85
"""For straight lines the aim is 95%, less the sampling error of a case."""
_MOST_SEGMENTS = 10
_NOISES: dict[str, Callable[[np.random.Generator, np.ndarray], np.ndarray]] = {
    "normal": lambda rng, x: rng.normal(size=len(x)),
    "t(3)": lambda rng, x: rng.standard_t(3, len(x)),
    "t(2)": lambda rng, x: rng.standard_t(2, len(x)),
    "lognormal": lambda rng, x: rng.lognormal(size=len(x)),
    "growing": lambda rng, x: rng.normal(size=len(x)) * (1 + 4 * x),
    "one wild row": lambda rng, x: rng.normal(size=len(x)) + 50 * (rng.permutation(len(x)) == 0),
}
_OPTIONS: dict[str, dict[str, Any]] = {
    "l1": {"loss": "l1"},
    "0.9 quantile": {"loss": fm.Quantile(0.9)},
    "linf": {"loss": "linf"},
    "jumps": {"continuous": False},
}


class _Truth(NamedTuple):
    name: str
    curve: Curve
    segments: int
    rows: int
    noise: float
    runs: int


def _zigzag(segments: int) -> Curve:
    return lambda x: np.abs(segments * x % 2 - 1)


def _hockey_stick(x: np.ndarray) -> np.ndarray:
    return np.maximum(2 * x - 1, 0)


_BROKEN = (
    _Truth("hockey stick", _hockey_stick, 2, 12, 0.07, 60),
    _Truth("hockey stick", _hockey_stick, 2, 20, 0.1, 60),
    _Truth("zigzag of 3", _zigzag(3), 3, 12, 0.07, 60),
    _Truth("rise in the last 8 rows", lambda x: np.maximum(x - 0.984, 0) / 0.016, 2, 500, 0.1, 20),
    _Truth("peak of 15 rows", lambda x: np.maximum(1 - abs(x - 0.4) / 0.015, 0), 4, 500, 0.1, 20),
    _Truth("zigzag of 10", _zigzag(10), 10, 150, 0.15, 20),
)


def rows() -> Iterator[str]:
    """The table's rows."""
    for n, runs in ((10, 120), (20, 120), (100, 60), (500, 30)):
        line = _Truth("straight", lambda x: x, 1, n, 1.0, runs)
        for noise in _NOISES:
            yield _case(line, [noise])
    for option in _OPTIONS:
        for n in (10, 20, 100):
            yield _case(_Truth("straight", lambda x: x, 1, n, 1.0, 90), list(_NOISES), option)
        yield _case(_Truth("hockey stick", _hockey_stick, 2, 20, 0.07, 30), ["normal"], option)
    for truth in _BROKEN:
        for noise in ("normal", "t(3)"):
            yield _case(truth, [noise])


def _case(truth: _Truth, noises: list[str], option: str = "") -> str:
    options, n = _OPTIONS.get(option, {}), truth.rows
    has_peer, ours, plain = "loss" not in options, 0, 0
    for run in range(truth.runs):
        noise = noises[run // 3 % len(noises)]
        rng = np.random.default_rng([run, n, list(_NOISES).index(noise)])
        ties = 2 if n < 20 else 4
        designs = np.linspace(0, 1, n), rng.random(n), np.arange(n) // ties * ties / n
        x = designs[run % 3 if truth.segments == 1 else 0]
        y = truth.curve(x) + truth.noise * _NOISES[noise](rng, x)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a spike, or a fit that is not unique, still counts
            ours += fm.SegmentedFit(x, y, "auto", **options).solve().segments == truth.segments
            plain += has_peer and _plain_is_right(x, y, truth.segments, options)
    name = noises[0] if len(noises) == 1 else "every noise"
    work = ", ".join(filter(None, [truth.name, f"{n} rows", name, option]))
    target = _STRAIGHT_TARGET if truth.segments == 1 else _BROKEN_TARGET
    share, peer = ours / truth.runs, f"plain BIC {plain / truth.runs:.0%}" if has_peer else ""
    return row(
        work, f"{share:.0%}", peer, "", f"{target:.0%}", share >= target, f"{truth.runs} runs"
    )


def _plain_is_right(x: np.ndarray, y: np.ndarray, truth: int, options: dict[str, Any]) -> bool:
    n, lowest, chosen = len(x), math.inf, 1
    for k in range(1, min(_MOST_SEGMENTS, len(np.unique(x)) - 1) + 1):
        parameters = 2 * k if options.get("continuous", True) else 3 * k - 1
        if k > chosen + 2 or chosen > truth or 3 * parameters > 2 * n:
            break
        loss = fm.SegmentedFit(x, y, k, **options).solve().objective
        if (bic := n * math.log(loss / n) + parameters * math.log(n)) < lowest:
            lowest = bic
            chosen = k
    return chosen == truth
