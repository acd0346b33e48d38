"""A node of the search over partitions: its relaxation, and the check of its bound.

A node puts some rows on the first plane (r = 0) and some on the second (s = 0), and lets the
fitted values of the others float above both; and likewise with more planes.
Whatever solved it, its bound is recomputed here
from the multipliers and the data. A node whose multipliers do not hold has no bound of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from fitsolvers.arrays import Floats, Indices, Mask
from fitsolvers.compiled_losses import best_bound, with_row
from fitsolvers.hinge import lp_nodes, nnls_nodes
from fitsolvers.hinge.balance import TIED, balance
from fitsolvers.hinge.edges import MOST_HULL_FEATURES, NEAR_TIES
from fitsolvers.hinge.problem import Hinge, HingeProblem
from fitsolvers.jit import helper, kernel
from fitsolvers.linalg.dense import add_multiple, combine, dot
from fitsolvers.losses import CompiledLoss

_DUAL_TOLERANCE = 1e-9
"""The infeasibility, relative to their size, up to which multipliers prove a bound. Empirical."""
_DISTINCT = 1e-4
"""Rows this far apart are never taken for a near tie, whatever their weights. Empirical."""
_LEAST_VALUE, _LEAST_LENGTH = 1e-13, 1e-12
"""Below these, u · b / ‖u‖ and ‖u‖ are rounding, and multipliers u prove only zero."""


class Relaxer(NamedTuple):
    """The data, the root's table, and scratch arrays. After a solve `planes` holds its hinge."""

    columns: Floats
    b: Floats
    loss: CompiledLoss
    table: Floats
    order: Indices
    planes: Floats
    fitted: Floats  # (pieces, n): the values of the planes
    duals: Floats
    work: Floats
    support: Floats  # for `balance`; empty where `edges` has examined the whole hull

    def with_own_scratch(self) -> "Relaxer":
        """For another thread. The data and the root's table are only read, and stay shared."""
        names = "planes", "fitted", "duals", "work", "support"
        return self._replace(**{name: np.empty_like(getattr(self, name)) for name in names})


def table_size(problem: HingeProblem) -> int:
    """At most the number of entries in a node's table."""
    m, n = problem.columns.shape
    height = problem.pieces * (n - m) + 2 + (0 if problem.system.loss.is_additive else n)
    return height * (problem.pieces * (n + m) + 2)


def can_resolve(problem: HingeProblem) -> bool:
    """Whether the rows differ by more than the multipliers' tolerance. If not, notes the doubt.

    Otherwise a very steep plane could part two rows that every node takes for one.
    """
    points, scale = problem.points()[0], problem.system.scale
    distances = pdist(points, "chebyshev") if points.size else np.empty(0)
    nearest = distances[distances > TIED].min(initial=np.inf)
    if nearest < _DISTINCT and nearest * scale.min() < 10 * _DUAL_TOLERANCE * scale.max():
        problem.doubt = NEAR_TIES
        return False
    return True


def relaxer(hinge: Hinge) -> Relaxer:
    """Set up the root. There must be more rows than columns."""
    n, m = hinge.A.shape
    loss, k = hinge.loss, hinge.problem.pieces
    if loss.is_quadratic:
        table, order = nnls_nodes.root_table(hinge.A, hinge.b, k)
    else:
        table, order = lp_nodes.root_table(hinge.A, hinge.b, loss, k)
    size = (k + 2) * n + 1
    support = np.empty((m + 1, n if m - 1 > MOST_HULL_FEATURES else 0))
    scratch = np.empty((k, m)), np.empty((k, n)), np.empty(size), np.empty(size), support
    table, order = np.ascontiguousarray(table), order.astype(np.int64)
    return Relaxer(hinge.problem.columns, hinge.b, loss.compiled, table, order, *scratch)


@kernel
def relax(
    rx: Relaxer, table: Floats, order: Indices, values: Floats, fixed: Mask, cutoff: float
) -> tuple[float, float]:
    """Solve a node from its parent's state, in place; from the root's if that goes wrong.

    Returns the checked bound (−1 if there is none), and the loss of the hinge in ``rx.planes``
    (infinite if the bound reached the cutoff first).
    """
    bound = -1.0
    for attempt in range(2):
        if attempt:
            restart(rx, table, order, values)
        if rx.loss.is_quadratic:
            nnls_nodes.solve(table, order, fixed, values, rx.duals, rx.work)
            bound = _checked_bound(rx, fixed)
        else:
            stop = cutoff
            for _ in range(2):
                passed = lp_nodes.solve(table, order, fixed, stop, values, rx.duals)
                bound, stop = _checked_bound(rx, fixed), np.inf
                if bound >= cutoff or not passed:
                    break
        if bound >= 0:
            break
    return bound, np.inf if bound >= cutoff else _hinge(rx, values)


@helper
def restart(rx: Relaxer, table: Floats, order: Indices, values: Floats) -> None:
    """Put a node's state back to the root's."""
    copy_matrix(rx.table, table)
    copy_vector(rx.order, order)
    for j in range(len(values)):
        values[j] = 0.0


@helper
def copy_vector(source: np.ndarray, target: np.ndarray) -> None:
    """target[:] = source."""
    for j in range(len(source)):
        target[j] = source[j]


@helper
def copy_matrix(source: Floats, target: Floats) -> None:
    """target[:, :] = source."""
    for i in range(len(source)):
        copy_vector(source[i], target[i])


@helper
def _checked_bound(rx: Relaxer, fixed: Mask) -> float:
    """What the multipliers λ of r and μ of s prove, or −1.

    If Aᵀλ = Aᵀμ = 0 and they are non-negative where the height is free, then u = −(λ + μ) has
    u · residual ≥ u · b for every hinge of the node.
    """
    n = len(rx.b)
    u, squares = rx.work[:n], 0.0
    for i in range(n):
        u[i] = 0.0
    for start in range(0, len(fixed), n):
        if rx.support.size:
            balance(rx.columns, fixed[start:], rx.duals[start : start + n], rx.support)
        add_multiple(u, -1.0, rx.duals[start:])
    value, length = dot(u, rx.b), np.sqrt(dot(u, u))
    if value <= _LEAST_VALUE * length or length < _LEAST_LENGTH:
        return 0.0
    for j in range(len(fixed)):
        if rx.duals[j] < 0 and not fixed[j]:
            squares += rx.duals[j] ** 2
    for column in rx.columns:
        for start in range(0, len(fixed), n):
            squares += dot(column, rx.duals[start:]) ** 2 / n
    if not np.sqrt(squares) <= _DUAL_TOLERANCE * length:
        return -1.0
    value -= np.sqrt(squares * n)
    return best_bound(rx.loss, u, value) if value > 0 else 0.0


@helper
def _hinge(rx: Relaxer, values: Floats) -> float:
    """Recover each plane as Aᵀ(fitted values − its heights) / n, and return their true loss."""
    pieces, n = rx.fitted.shape
    for side in range(pieces):
        on_plane = rx.fitted[side]
        for i in range(n):
            on_plane[i] = rx.b[i] - values[side * n + i]
            if not rx.loss.is_quadratic:  # a least-squares error is orthogonal to the columns
                on_plane[i] += values[pieces * n + (i if rx.loss.is_additive else 2 * n)]
                on_plane[i] -= values[(pieces + 1) * n + i]
        for j in range(len(rx.columns)):
            rx.planes[side, j] = dot(rx.columns[j], on_plane) / n
        combine(rx.columns, rx.planes[side], on_plane)
    total = 0.0
    for i in range(n):
        r = np.inf
        for side in range(pieces):
            r = min(r, rx.b[i] - rx.fitted[side, i])
        total = with_row(rx.loss, total, r)
    return total
