"""An L1 fit of more rows than two Dask workers can hold."""

from collections.abc import Iterator

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import fitmodels as fm
from benchmarks.harness import race, row, versus


def rows() -> Iterator[str]:
    """The table's rows."""
    settings = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "2GB"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster):
        X, y = _generated(5 * 10**6)
        lazy = fm.LinearFit(X, y, loss="l1").solve()
        held = fm.LinearFit(*da.compute(X, y, scheduler="threads"), loss="l1").solve()
        error = np.abs(lazy.coef - held.coef).max()
        answer = f"coefficients differ by {error:.0e}"
        yield row("5e6 × 10 against the fit in memory", "", "", "", "equal", error < 1e-9, answer)

        X, y = _generated(10**8)
        A = da.hstack([X, da.ones((len(y), 1), chunks=(X.chunks[0], 1))]).rechunk({1: -1})
        ours, theirs = race(
            fm.LinearFit(X, y, loss="l1").solve,
            lambda: da.linalg.lstsq(A, y)[0].compute(),
            repeats=1,
        )
        answer = f"{ours.result.status} in {ours.result.iterations} passes"
        yield versus(
            "1e8 × 10, l1, two workers of 2 GB",
            ours.seconds,
            "Dask's `lstsq`",
            theirs.seconds,
            0.2,
            answer,
        )


def _generated(n: int) -> tuple[da.Array, da.Array]:
    draw = da.random.default_rng(1)
    X = draw.standard_normal((n, 10), chunks=(500_000, 10))
    return X, X @ np.arange(10.0) + draw.standard_t(3, n, chunks=500_000)
