"""Convex interpolation and smoothing."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline, make_smoothing_spline

import fitmodels as fm
from benchmarks import problems
from benchmarks.harness import growth, race, versus

_PEER_SECONDS = 10


def rows() -> Iterator[str]:
    """The table's rows."""
    x, y = problems.convex_points(10**6)
    ours, theirs = race(partial(_solve, x, y), partial(CubicSpline, x, y))
    yield versus(
        "`convex_points(1e6)`",
        ours.seconds,
        "`CubicSpline`",
        theirs.seconds,
        1 / 6,
        _answer(ours.result),
    )
    yield from growth(
        "1e6 points against 1e5",
        partial(_solve, x, y),
        partial(_solve, *problems.convex_points(10**5)),
    )
    for solver in ("osqp", "clarabel"):
        yield _beside_reference(solver)

    x, y = problems.parabola(10**5)
    order = np.argsort(x)
    for weight in (1.0, 1e-4):
        peer = partial(make_smoothing_spline, x[order], y[order], lam=weight)
        ours, theirs = race(partial(_solve, x, y, weight), peer, repeats=3)
        work = f"`parabola(1e5)`, smoothing {weight:g}"
        yield versus(
            work, ours.seconds, "`make_smoothing_spline`", theirs.seconds, 1, _answer(ours.result)
        )


def _solve(x: np.ndarray, y: np.ndarray, smoothing: float = 0.0) -> fm.SplineResult:
    return fm.ConvexSpline(x, y, smoothing=smoothing).solve()


def _answer(fit: fm.SplineResult) -> str:
    return f"{fit.status}, {fit.objective:.10g}"


def _beside_reference(solver: str) -> str:
    """The reference gets the coarsest grid, by doubling, on which it is within 1e-4, or late."""
    x, y = problems.convex_points(1000)
    (ours,) = race(partial(_solve, x, y), repeats=21)
    loose = {"eps_abs": 1e-5, "eps_rel": 1e-5} if solver == "osqp" else {"tol_gap_rel": 1e-6}
    for grid in (4, 8, 16, 32, 64, 128, 256):
        solve = partial(fm.ConvexSpline(x, y).solve, solver, time_limit=_PEER_SECONDS)
        try:
            (theirs,) = race(partial(solve, grid=grid, backend_options=loose), repeats=1)
        except fm.SolverError:  # no convex curve on so coarse a grid
            continue
        error = abs(theirs.result.objective / ours.result.objective - 1)
        if error <= 1e-4 or theirs.seconds > _PEER_SECONDS:
            break
    answer = f"{_answer(ours.result)}; the peer is {error:.0e} off on a grid of {grid}"
    peer = f"the reference on {solver}"
    return versus("`convex_points(1000)`", ours.seconds, peer, theirs.seconds, 100, answer)
