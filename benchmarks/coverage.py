"""How often the bootstrap's 95% intervals hold the truth, in 200 simulations of 200 rows."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import fitmodels as fm
from benchmarks.harness import row

_TRIALS = _ROWS = 200
_REFITS = 99
_CASES: dict[str, tuple[Callable[..., Any], str, float]] = {
    "l2 slope, growing noise": (lambda x, e: fm.LinearFit(x, x + e * (1 + 2 * x)), "coef", 1),
    "l1 slope": (lambda x, e: fm.LinearFit(x, x + e, loss="l1"), "coef", 1),
    "slope of the 0.9 quantile": (
        lambda x, e: fm.LinearFit(x, x + e, loss=fm.Quantile(0.9)),
        "coef",
        1,
    ),
    "breakpoint": (lambda x, e: fm.SegmentedFit(x, 9 * abs(x - 0.4) + e), "breakpoints", 0.4),
    "slope before it": (lambda x, e: fm.SegmentedFit(x, 9 * abs(x - 0.4) + e), "slopes", -9),
    "band of a parabola at 0.5": (lambda x, e: fm.PolynomialFit(x, x * x + e, 2), "band", 0.25),
}


def rows() -> Iterator[str]:
    """The table's rows."""
    for work, (state, name, truth) in _CASES.items():
        hits = 0
        for seed in range(_TRIALS):
            draw = np.random.default_rng(seed)
            fit = state(draw.random(_ROWS), draw.normal(size=_ROWS)).solve()
            refits = fit.bootstrap(_REFITS, seed=seed, progress=False)
            low, high = refits.band([0.5]) if name == "band" else refits.interval(name)
            hits += low[0] <= truth <= high[0]
        yield row(
            work, f"{hits / _TRIALS:.1%}", "", "", "95% ± 3%", abs(hits / _TRIALS - 0.95) <= 0.0301
        )
