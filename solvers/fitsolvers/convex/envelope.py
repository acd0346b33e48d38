"""The maximum of the planes at all nodes, and the choice of slopes that the fit leaves open."""

import contextlib
from collections.abc import Callable

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.convex.problem import ConvexProblem
from fitsolvers.jit import kernel
from fitsolvers.linalg.dense import combine
from fitsolvers.scales import WILD

_LOOSEST = 1e-7
"""However loose the tolerance, gentler slopes may cost no more than at this one. Empirical."""


def worst_violations(
    x: Floats, z: Floats, slopes: Floats, count: int
) -> tuple[Floats, Indices, Floats]:
    """Check every plane at every node, in O(n) memory.

    Returns the planes' maximum at the nodes; and for each plane the `count` nodes that it passes
    furthest above, with those heights (zero where there are fewer).
    """
    top = z.copy()
    others = np.zeros((len(z), count), np.int64)
    depths = np.zeros((len(z), count))
    _scan(np.ascontiguousarray(x.T), z, np.ascontiguousarray(slopes), top, others, depths)
    return top, others, depths


def gentlest_slopes(
    problem: ConvexProblem, z: Floats, slopes: Floats, tol: float, spent: Callable[[], bool] = bool
) -> tuple[Floats, Floats]:
    """Values and planes for the planes' maximum, with each slope as short as the values allow.

    The data does not fix the slopes at the edge of its hull, where steep ones would ruin any
    prediction outside. Length is measured with the features standardised. Once the budget is
    `spent`, the planes stay as they are.
    """
    x = problem.centred_nodes()
    slopes = slopes.clip(min=0) if problem.increasing else slopes
    top = worst_violations(x, z, slopes, 1)[0]
    typical = np.abs(problem.y - problem.spread(top)).clip(max=WILD * problem.typical).mean()
    slack = min(tol, _LOOSEST) / 20 * typical + 8 * EPS * np.abs(top).max()
    values, gentle = top - slack / 2, shortest_slopes(problem, top, slack, spent)
    if spent():
        return z, slopes
    for i in np.flatnonzero(worst_violations(x, top, gentle, 1)[2] > 2 * slack):
        # Rounding defeated that problem: keep the plane that was on top at this node.
        gentle[i] = slopes[np.argmax(z + ((x[i] - x) * slopes).sum(axis=1))]
    loss = problem.objective(worst_violations(x, values, gentle, 1)[0])
    return (z, slopes) if problem.gap(loss, problem.objective(top)) > tol / 3 else (values, gentle)


def shortest_slopes(
    problem: ConvexProblem, z: Floats, slack: float, spent: Callable[[], bool]
) -> Floats:
    """At each node, the shortest slope of a plane at most `slack` above the others, if any."""
    from scipy.optimize import nnls

    x, d = problem.nodes, problem.nodes.shape[1]
    spread = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0)
    signs = np.eye(d + 1, d * problem.increasing)
    last, slopes = np.eye(d + 1)[d], np.zeros(x.shape)
    for i in range(len(x)):
        if spent():
            break
        # Lawson and Hanson's least distance problem tells which constraints bind.
        rows = np.hstack([-np.vstack([((x - x[i]) / spread).T, z - z[i] + slack]), signs])
        with contextlib.suppress(RuntimeError):
            active = np.flatnonzero(nnls(rows, last)[0])
            slopes[i] = np.linalg.lstsq(rows[:d, active].T, rows[d, active])[0] / spread
    return slopes.clip(min=0) if problem.increasing else slopes


@kernel
def _scan(
    columns: Floats, z: Floats, slopes: Floats, top: Floats, others: Indices, depths: Floats
) -> None:
    """With hᵢⱼ = zᵢ + slopesᵢ · (xⱼ − xᵢ), the height of plane i at node j: topⱼ = maxᵢ hᵢⱼ.

    ``depths[i]`` gets the largest positive hᵢⱼ − zⱼ in falling order, and ``others[i]`` their j.
    """
    plane, count = np.empty(len(z)), len(others[0])
    for i in range(len(z)):
        combine(columns, slopes[i], plane)
        shift, least = z[i] - plane[i], 0.0
        for j in range(len(z)):
            top[j] = max(top[j], plane[j] + shift)
        for j in range(len(z)):
            depth = plane[j] + shift - z[j]
            if depth > least and j != i:
                place = count - 1
                while place and depths[i, place - 1] < depth:
                    depths[i, place], others[i, place] = depths[i, place - 1], others[i, place - 1]
                    place -= 1
                depths[i, place], others[i, place] = depth, j
                least = depths[i, count - 1]
