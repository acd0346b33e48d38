"""What least squares needs to know of a run of points, in a form that merges without cancelling.

A line ℓ costs ``cost + weight (ℓ(x) − y)² + spread (ℓ' − slope)²`` on the run.
"""

import numpy as np

from fitsolvers.arrays import Floats, Indices
from fitsolvers.jit import helper, kernel

Run = tuple[float, float, float, float, float, float]
WEIGHT, X, Y, SPREAD, SLOPE, COST = range(6)
EMPTY = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@helper
def merge(a: Run, b: Run) -> Run:
    """Of two runs together. Only the first may be empty."""
    if a[WEIGHT] == 0:
        return b
    weight, dx, dy = a[WEIGHT] + b[WEIGHT], b[X] - a[X], b[Y] - a[Y]
    share = b[WEIGHT] / weight
    lever = a[WEIGHT] * share
    spread = a[SPREAD] + b[SPREAD] + lever * dx * dx
    slope = (a[SPREAD] * a[SLOPE] + b[SPREAD] * b[SLOPE] + lever * dx * dy) / max(spread, 1e-300)
    strain = a[SPREAD] * (a[SLOPE] - slope) ** 2 + b[SPREAD] * (b[SLOPE] - slope) ** 2
    cost = a[COST] + b[COST] + strain + lever * (dy - slope * dx) ** 2
    return weight, a[X] + share * dx, a[Y] + share * dy, spread, slope, cost


@helper
def run_at(runs: Floats, i: int) -> Run:
    """A row of an array of runs."""
    return runs[i, 0], runs[i, 1], runs[i, 2], runs[i, 3], runs[i, 4], runs[i, 5]


@helper
def merged(runs: Floats, first: int, end: int) -> Run:
    """Of ``runs[first:end]``."""
    total = EMPTY
    for i in range(first, end):
        total = merge(total, run_at(runs, i))
    return total


@kernel
def runs_between(x: Floats, y: Floats, w: Floats, cuts: Indices) -> Floats:
    """One row for the points between each two cuts."""
    runs = np.empty((len(cuts) - 1, 6))
    for i in range(len(runs)):
        total = EMPTY
        for p in range(cuts[i], cuts[i + 1]):
            total = merge(total, (w[p], x[p], y[p], 0.0, 0.0, 0.0))
        for field in range(6):
            runs[i, field] = total[field]
    return runs
