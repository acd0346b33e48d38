"""The simplex method for L1 and quantile fits, with long steps (Barrodale and Roberts, 1973).

A vertex is a fit through k rows, the basis. Each pivot frees one of them, along the steepest
edge, and moves past as many zero crossings of other rows as still lower the loss.

Two devices deal with ties. Residuals are updated and never recomputed, and one that cancels is
given a random value at the level of its rounding error; so every step has positive length, and
the method cannot cycle. And a slight tilt of the objective picks, among equally good vertices,
one that does not depend on the order of the rows.

It is apart from `fitsolvers.engines.simplex` because it is another algorithm: a primal one, which
passes many vertices in one pivot, and updates a k by k inverse where that updates a whole table.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.budget import Budget
from fitsolvers.jit import helper, integer, kernel
from fitsolvers.linalg.dense import (
    add_multiple,
    combine,
    dot,
    invert,
    replace_row,
    solve_multipliers,
    solve_point,
)

_WORK_PER_CALL = 50_000_000
_PIVOT_TOLERANCE = 1e-11
"""As a cosine between row and edge. A smaller pivot would leave the inverse few of its digits."""
_TILT = 1000
"""In rounding errors of a slope: enough to decide a tie, whatever the order of the sums."""
_EMPTY_FIRST = 1e8
"""Added to the slope of an empty slot. No real slope comes near it on orthonormal columns."""
_OFF_ZERO = 1e-200
"""Gives a zero residual a side: beneath any data, yet its products with rates do not underflow."""
_LEAST_RESIDUAL = 1e-290
"""Keeps a residual that cancels again and again from underflowing to zero, which has no side."""
_NO_ROW = -1

Slopes = tuple[float, float]
"""The loss per unit of residual, below the fit and above it."""


class Vertex(NamedTuple):
    """The coefficients z, each row's dual value, and the indices of the rows in the basis."""

    z: Floats
    dual: Floats
    basis: Indices


class _Tableau(NamedTuple):
    columns: Floats  # (k, n): the rows of the problem, one to a column
    lengths: Floats  # of those rows
    residual: Floats
    dual: Floats  # the loss's slope at the residual; zero in the basis
    cost: Floats
    gradient: Floats  # in z, of the cost and the loss of the rows outside the basis
    z: Floats
    members: Indices  # the row in each slot of the basis; at first none, but a unit vector
    basis: Floats
    edges: Floats
    below: float
    above: float


@cache
def tilt_direction(size: int) -> Floats:
    """A fixed positive direction that no data is likely to be orthogonal to."""
    return np.random.default_rng(0).uniform(0.5, 1.0, size)


def most_pivots(size: int) -> int:
    """Many times what a basis of that size takes, so that only cycling by rounding meets it."""
    return 2000 + 200 * size


def minimise_pinball(
    columns: Floats, target: Floats, slopes: Slopes, budget: Budget, cost: Floats | None = None
) -> Vertex:
    """Minimise the pinball loss of ``target - z @ columns``, plus any ``cost @ z``, from z = 0.

    The k by n matrix `columns` should have roughly orthonormal rows. With a cost there is no
    tilt, so that the duals stay exact where they are far from that.
    """
    k, n = columns.shape
    t = _Tableau(
        columns=columns,
        lengths=np.empty(n),
        residual=target.copy(),
        dual=np.empty(n),
        cost=np.zeros(k) if cost is None else cost,
        gradient=np.empty(k),
        z=np.zeros(k),
        members=np.full(k, _NO_ROW, np.int64),
        basis=np.eye(k),
        edges=np.eye(k),
        below=slopes[0],
        above=slopes[1],
    )
    noise = _start(t) * min(slopes)
    per_call = max(1, min(_WORK_PER_CALL // (n * (k + 8) + k * k), 50 + 4 * k))
    tilt = tilt_direction(k) if cost is None else np.zeros(k)
    budget.in_batches(partial(_descend, t, tilt, noise), per_call, most_pivots(k))
    _finish(t, target)
    return Vertex(t.z, t.dual, t.members[t.members != _NO_ROW])


@helper
def _jitter(seed: int) -> float:
    """A reproducible number of either sign, with magnitude between 1 and 2."""
    mixed = (seed + 1) * 6364136223846793005
    mixed = (mixed ^ (mixed >> 29)) * 2862933555777941757
    mixed ^= mixed >> 32
    size = 1.0 + ((mixed >> 1) & 0xFFFFFFFFFF) / 2.0**40
    return size if mixed & 1 else -size


@kernel
def _start(t: _Tableau) -> float:
    """Set each row's length and dual at z = 0: `above` for a positive residual, else −`below`.

    Returns 4 EPS Σ lengths, the rounding error of a slope along a unit direction.
    """
    k, n = t.columns.shape
    total = 0.0
    for i in range(n):
        squares = 0.0
        for j in range(k):
            squares += t.columns[j, i] ** 2
        t.lengths[i] = np.sqrt(squares)
        total += t.lengths[i]
        if t.residual[i] == 0:
            t.residual[i] = _OFF_ZERO * _jitter(i)
        t.dual[i] = t.above if t.residual[i] > 0 else -t.below
    return 4 * EPS * total


@kernel
def _descend(t: _Tableau, tilt: Floats, noise: float, allowed: int) -> int:
    """Pivot until no edge descends, or `allowed` times. Returns the number of pivots.

    Along an edge e, z ← z + step · e and residual ← residual − step · rates, with the rates
    ``e @ columns``. Each zero that is crossed raises the loss's slope by (below + above) · |rate|.
    """
    k, n = t.columns.shape
    direction = np.empty(k)
    for j in range(k):
        t.gradient[j] = t.cost[j] - (dot(t.columns[j], t.dual) + _TILT * noise * tilt[j])
    invert(t.basis, t.edges)
    rates, steps, rows = np.empty(n), np.empty(n), np.empty(n, np.int64)
    blocked = np.empty(k, np.int64)  # the pivot count at which an edge proved to lead nowhere
    for j in range(k):
        blocked[j] = -1
    pivots, reach = integer(0), np.inf
    while pivots < allowed:
        slot, sign, descent = _steepest_edge(t, noise, blocked, pivots)
        if slot < 0:
            break
        for j in range(k):
            direction[j] = sign * t.edges[slot, j]
        combine(t.columns, direction, rates)
        negligible = _PIVOT_TOLERANCE * np.sqrt(dot(direction, direction))
        for i in range(n):
            if abs(rates[i]) <= negligible * t.lengths[i] or t.dual[i] == 0:
                rates[i] = 0.0
        needed = descent / (t.below + t.above)
        entering = _line_search(t.residual, rates, needed, reach, steps, rows)
        if entering < 0:
            blocked[slot] = pivots
            continue
        step = t.residual[entering] / rates[entering]
        add_multiple(t.z, step, direction)
        leaving = t.members[slot]
        if leaving != _NO_ROW:
            t.residual[leaving] = -sign * step
            _set_dual(t, leaving, -t.below if sign > 0 else t.above)
        _set_dual(t, entering, 0.0)
        _move(t, rates, step, pivots * n)
        t.members[slot] = entering
        for j in range(k):
            t.basis[slot, j] = t.columns[j, entering]
        replace_row(t.edges, slot, t.basis[slot])
        pivots, reach = pivots + 1, 3 * step
    return pivots


@helper
def _steepest_edge(
    t: _Tableau, noise: float, blocked: Indices, pivots: int
) -> tuple[int, float, float]:
    """The slot to free, the way to go, and the loss's rate of descent. Empty slots go first.

    Along edge e that rate is |e · gradient| less the freed row's own slope. The steepest has the
    largest rate / ‖e‖.
    """
    best, steepest = -1, noise
    best_sign = best_descent = 0.0
    for slot in range(len(t.z)):
        if blocked[slot] == pivots:
            continue
        along = -dot(t.edges[slot], t.gradient)
        empty = t.members[slot] == _NO_ROW
        descent = abs(along) - (0.0 if empty else t.below if along > 0 else t.above)
        slope = descent / np.sqrt(dot(t.edges[slot], t.edges[slot]))
        slope += _EMPTY_FIRST if empty else 0.0
        if slope > steepest:
            best, best_descent, steepest = slot, descent, slope
            best_sign = 1.0 if along > 0 else -1.0
    return best, best_sign, best_descent


@helper
def _line_search(
    residual: Floats, rates: Floats, needed: float, reach: float, steps: Floats, rows: Indices
) -> int:
    """The row at whose zero the rates of all rows crossed add up to `needed`, or −1.

    Looks no further than `reach` at first, since a step is seldom much longer than the last.
    """
    for attempt in range(3):
        count, total = integer(0), 0.0
        for i in range(len(rates)):
            rows[count] = i
            ahead = (residual[i] > 0) == (rates[i] > 0)
            count += ahead & (abs(residual[i]) < reach * abs(rates[i]))
        for place in range(count):
            i = rows[place]
            steps[i] = residual[i] / rates[i]
            total += abs(rates[i])
        if count and total >= needed:
            return _weighted_select(steps, rates, rows, count, needed)
        reach = 8 * reach if attempt == 0 else np.inf
    return -1


@helper
def _weighted_select(steps: Floats, rates: Floats, rows: Indices, count: int, needed: float) -> int:
    """Quickselect: the first of the rows, in order of step, at which Σ|rate| reaches `needed`."""
    low, high = 0, count
    while True:
        chosen = rows[(low + high) // 2]
        rows[(low + high) // 2] = rows[high - 1]
        split, shorter = low, 0.0
        for place in range(low, high - 1):
            i = rows[place]
            first = (steps[i] < steps[chosen]) | ((steps[i] == steps[chosen]) & (i < chosen))
            rows[place] = rows[split]
            rows[split] = i
            split += first
            shorter += first * abs(rates[i])
        if shorter >= needed and split > low:
            high = split
        else:
            needed -= shorter + abs(rates[chosen])
            if needed <= 0 or split == high - 1:
                return chosen
            low, high = split, high - 1


@helper
def _set_dual(t: _Tableau, row: int, value: float) -> None:
    """dual[row] = value, keeping gradient = cost − columns @ dual, but for the tilt."""
    change = value - t.dual[row]
    t.dual[row] = value
    for j in range(len(t.z)):
        t.gradient[j] -= change * t.columns[j, row]


@helper
def _move(t: _Tableau, rates: Floats, step: float, seed: int) -> None:
    """residual ← residual − step · rates, with a new dual for each row that changes sign."""
    residual, dual = t.residual, t.dual
    for i in range(len(rates)):
        old = residual[i]
        new = old - step * rates[i]
        kept = new if old > 0 else -new
        if kept <= 4 * EPS * abs(old) and dual[i] != 0:
            if kept >= -4 * EPS * abs(old):
                new = max(EPS * abs(old), _LEAST_RESIDUAL) * _jitter(seed + i)
            _set_dual(t, i, t.above if new > 0 else -t.below)
        residual[i] = new


@kernel
def _finish(t: _Tableau, target: Floats) -> None:
    """Solve basis @ z = target on the basis, and columns @ dual = cost for those rows' duals."""
    k = len(t.z)
    values, total = np.empty(k), np.empty(k)
    for j in range(k):
        values[j] = t.z[j] if t.members[j] == _NO_ROW else target[t.members[j]]
        t.z[j] = 0.0
        total[j] = t.cost[j] - dot(t.columns[j], t.dual)
    solve_point(t.basis, t.edges, values, t.z)
    solve_multipliers(t.basis, t.edges, total, values)
    for j in range(k):
        if t.members[j] != _NO_ROW:
            t.dual[t.members[j]] = min(max(values[j], -t.below), t.above)
