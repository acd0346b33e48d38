"""The least-squares line of a run of points, in a form that merges without cancelling."""

from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices
from fitsolvers.jit import helper, kernel
from fitsolvers.tolerances import TINY


class Run(NamedTuple):
    """A line ℓ costs ``cost + weight · (ℓ(x) − y)² + spread · (ℓ' − slope)²`` on the run.

    x and y are the weighted means, and `spread` is Σ wᵢ (xᵢ − x)².
    """

    weight: float
    x: float
    y: float
    spread: float
    slope: float
    cost: float


FIELDS = len(Run._fields)


@helper
def point(weight: float, x: float, y: float) -> Run:
    """The run of one point; with no weight, the empty run."""
    return Run(weight, x, y, 0.0, 0.0, 0.0)


@helper
def merge(a: Run, b: Run) -> Run:
    """Of two runs together. Only the first may be empty.

    With h = wₐ w_b / (wₐ + w_b), the step (dx, dy) between their means is a third estimate of the
    slope, of precision h dx². The slope is the weighted mean of the three, and the cost grows by
    their weighted squared distances from it (Chan, Golub and LeVeque's update, for a line).
    """
    if a.weight == 0:
        return b
    weight = a.weight + b.weight
    dx, dy = b.x - a.x, b.y - a.y
    share = b.weight / weight
    h = a.weight * share
    spread = a.spread + b.spread + h * dx * dx
    slope = (a.spread * a.slope + b.spread * b.slope + h * dx * dy) / max(spread, TINY)
    turning = a.spread * (a.slope - slope) ** 2 + b.spread * (b.slope - slope) ** 2
    cost = a.cost + b.cost + turning + h * (dy - slope * dx) ** 2
    return Run(weight, a.x + share * dx, a.y + share * dy, spread, slope, cost)


@helper
def value_at(run: Run, x: float) -> float:
    """run.y + run.slope · (x − run.x): its best line at x."""
    return run.y + run.slope * (x - run.x)


@helper
def run_at(runs: Floats, i: int) -> Run:
    """Row i of an array of runs."""
    return Run(runs[i, 0], runs[i, 1], runs[i, 2], runs[i, 3], runs[i, 4], runs[i, 5])


@helper
def store_run(runs: Floats, i: int, run: Run) -> None:
    """runs[i] = run."""
    for field in range(FIELDS):
        runs[i, field] = run[field]


@helper
def merged(runs: Floats, first: int, end: int) -> Run:
    """`merge` of ``runs[first:end]``."""
    total = point(0.0, 0.0, 0.0)
    for i in range(first, end):
        total = merge(total, run_at(runs, i))
    return total


@kernel
def runs_between(x: Floats, y: Floats, w: Floats, cuts: Indices) -> Floats:
    """Row i is the `merge` of the points from ``cuts[i]`` up to ``cuts[i + 1]``."""
    runs = np.empty((len(cuts) - 1, FIELDS))
    for i in range(len(runs)):
        total = point(0.0, 0.0, 0.0)
        for p in range(cuts[i], cuts[i + 1]):
            total = merge(total, point(w[p], x[p], y[p]))
        store_run(runs, i, total)
    return runs
