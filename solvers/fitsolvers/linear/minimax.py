"""Exact L∞ fits by Stiefel's exchange method, on a working set that grows as needed.

The fit is the linear program: minimise t subject to ``sign * (target[i] - Q[i] @ z) <= t``. A
reference is k + 1 of these constraints with non-negative multipliers. Each exchange brings in the
most violated constraint and raises t. A slight tilt of the objective keeps the multipliers
positive, so that ties cannot make the method cycle, and the result is free of the rows' order.

This is the dual simplex method in revised form, on the basis kernels of `fitsolvers.linalg.dense`.
The table of `fitsolvers.engines.simplex` would be rewritten whole at each exchange and whenever the
working set grows, and would gather rounding error that the refinement here removes.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices
from fitsolvers.budget import Budget
from fitsolvers.jit import helper, kernel
from fitsolvers.linalg.dense import (
    combine,
    dot,
    invert,
    replace_row,
    solve_multipliers,
    solve_point,
)
from fitsolvers.linear.certificate import LinearSolution, certify
from fitsolvers.linear.simplex import most_pivots, tilt_direction
from fitsolvers.linear.system import LinearSystem

_TILT = 1e-11
"""Of the objective: far above rounding, so that it breaks ties, and far below the default gap."""
_TOLERANCE = 1e-13
"""On a violation, relative to the largest least-squares residual."""
_LEAST_PIVOT = 1e-12
"""As a cosine between row and edge. A smaller pivot would leave the inverse few of its digits."""
_TIE = 1e-16
"""About one rounding of a multiplier. Adding it makes the larger pivot win a tie of ratios."""


class _Reference(NamedTuple):
    point: Floats  # (z, t)
    members: Indices  # the row in each slot; at first −1, for the bounds z ≥ −large and t ≥ 0
    signs: Floats
    values: Floats  # basis @ point = values
    basis: Floats
    edges: Floats


def solve_minimax(system: LinearSystem, budget: Budget) -> LinearSolution:
    """Find an optimal vertex. Iterations are exchanges."""
    n, k = len(system.target), system.rank
    # Work on the least-squares residual, in units where rows and residuals are near one.
    start = system.qr.projection @ system.whitener
    r = base = system.residual(start)
    unit, stretch = system.loss.total(base) or 1.0, n**0.5
    values = np.append(np.full(k, -2.0), 0.0)  # |z| ≤ 1: z is the new residual's projection
    reference = _Reference(
        values.copy(), np.full(k + 1, -1), np.zeros(k + 1), values, np.eye(k + 1), np.eye(k + 1)
    )
    cost = np.append(_TILT * tilt_direction(k), 1.0)
    batch = 1000 + 20 * k
    working = _worst_of_each_block(r, 2 * batch)
    while True:
        columns = system.white_rows(working) * stretch
        exchange = partial(_exchange, columns, base[working] / unit, reference, cost)
        budget.in_batches(exchange, 50 + len(cost), most_pivots(len(cost)))
        step = reference.point[:k] * (stretch * unit) @ system.whitener
        r = system.subtract(base, step)
        if budget.stopped_by or len(working) == n:
            break
        worst = _worst_of_each_block(r, batch)
        violated = worst[np.abs(r[worst]) > np.abs(r[working]).max() + _TOLERANCE * unit]
        if len(violated) == 0:
            break
        budget.record(system.loss.total(r))
        working = np.concatenate([working, violated])
    beta = start if budget.stopped_by and system.loss.total(r) > unit else start + step
    return certify(system, beta, _dual(reference, working, n), "exchange")


def _worst_of_each_block(r: Floats, blocks: int) -> Indices:
    """Rows with large residuals, spread out: on sorted data the very largest sit on one peak."""
    size = len(r) // blocks
    if size < 2:
        return np.arange(len(r))
    whole = len(r) - len(r) % size
    worst = np.abs(r[:whole]).reshape(-1, size).argmax(axis=1) + np.arange(0, whole, size)
    return np.concatenate([worst, np.arange(whole, len(r))])


def _dual(reference: _Reference, working: Indices, n: int) -> Floats:
    """The multipliers of the objective without its tilt, spread over the rows."""
    multipliers, cost = np.empty_like(reference.point), np.zeros_like(reference.point)
    cost[-1] = 1.0
    solve_multipliers(reference.basis, reference.edges, cost, multipliers)
    dual = np.zeros(n)
    np.add.at(dual, working[reference.members], reference.signs * multipliers)
    return dual


@kernel
def _exchange(columns: Floats, target: Floats, ref: _Reference, cost: Floats, allowed: int) -> int:
    """Exchange until no row is violated, or `allowed` times. Returns the number of exchanges.

    The row i with the largest |targetᵢ − Qᵢ · z| above t enters, and (z, t) solves the new basis.
    """
    k, n = columns.shape
    fitted, row, multipliers = np.empty(n), np.empty(k + 1), np.empty(k + 1)
    invert(ref.basis, ref.edges)
    for done in range(allowed):
        combine(columns, ref.point[:k], fitted)
        worst, largest = -1, ref.point[k] + _TOLERANCE
        for i in range(n):
            if abs(target[i] - fitted[i]) > largest:
                worst, largest = i, abs(target[i] - fitted[i])
        if worst < 0:
            return done
        sign = 1.0 if target[worst] > fitted[worst] else -1.0
        for j in range(k):
            row[j] = sign * columns[j, worst]
        row[k] = 1.0
        solve_multipliers(ref.basis, ref.edges, cost, multipliers)
        slot = _leaving_slot(ref.edges, multipliers, row)
        if slot < 0 or (ref.members[slot] == worst and ref.signs[slot] == sign):
            return done
        ref.members[slot] = worst
        ref.signs[slot] = sign
        ref.values[slot] = sign * target[worst]
        for j in range(k + 1):
            ref.basis[slot, j] = row[j]
        replace_row(ref.edges, slot, row)
        solve_point(ref.basis, ref.edges, ref.values, ref.point)
    return allowed


@helper
def _leaving_slot(edges: Floats, multipliers: Floats, row: Floats) -> int:
    """The ratio test: the slot j with the least multiplierⱼ / (edgeⱼ · row) > 0, or −1."""
    best = -1
    least = np.inf
    length = np.sqrt(dot(row, row))
    for slot in range(len(row)):
        rate = dot(edges[slot], row)
        edge = np.sqrt(dot(edges[slot], edges[slot]))
        if rate > _LEAST_PIVOT * length * edge:
            ratio = (max(multipliers[slot], 0.0) + _TIE * edge) / rate
            if ratio < least:
                best, least = slot, ratio
    return best
