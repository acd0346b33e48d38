"""From nearly convex values at the nodes of one feature to a convex line with few knots."""

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices, Mask
from fitsolvers.convex.problem import ConvexProblem
from fitsolvers.jit import kernel
from fitsolvers.linalg.hats import interpolate
from fitsolvers.scales import WILD

_FLATTENINGS = (1e-7, 1e-9, 1e-11, 0.0)
"""How far dropping knots may move the fit, in typical residuals; boldest first. Empirical."""
_HARMLESS = 1e-11
"""The relative rise of the loss that fewer knots may cost: ten times the iteration's goal."""


def simplest_knots(problem: ConvexProblem, z: Floats, tol: float) -> Indices:
    """Few knots through nearly convex values, on a convex line whose loss is no worse to speak of.

    `z` is lowered where an increasing fit would fall.
    """
    x = problem.nodes[:, 0]
    if problem.increasing:
        z[:] = np.minimum.accumulate(z[::-1])[::-1]
    hull = lower_hull(x, z)
    objective = problem.objective(interpolate(x, hull, z[hull]))
    typical = np.median(np.abs(problem.y - problem.spread(z)))
    size = min(np.abs(z).mean(), WILD * problem.typical)
    for share in _FLATTENINGS if tol else ():
        knots = hull[_simplify(x[hull], z[hull], share * typical + 4 * EPS * size)]
        loss = problem.objective(interpolate(x, knots, z[knots]))
        if problem.gap(loss, objective) <= min(tol / 10, _HARMLESS):
            return knots
    return hull


def highest_minimax(problem: ConvexProblem, z: Floats) -> Floats:
    """Values whose lower hull is the highest convex line with no greater L∞ loss than z has.

    A line of loss t stays under y + t / w. The hull of those points is the highest that does, so it
    is nowhere below z, and no row is further above it. It bends only where it meets such a point.
    """
    ceilings = problem.y + problem.objective(z) / problem.scale
    return np.minimum.reduceat(ceilings, problem.firsts)


@kernel
def lower_hull(x: Floats, z: Floats) -> Indices:
    """Andrew's monotone chain: before i joins, drop the last b while slope(b, i) ≤ slope(a, b)."""
    out, count = np.empty(len(x), np.int64), 0
    for i in range(len(x)):
        while count > 1:
            a, b = out[count - 2], out[count - 1]
            if (z[i] - z[b]) * (x[b] - x[a]) > (z[b] - z[a]) * (x[i] - x[b]):
                break
            count -= 1
        out[count] = i
        count += 1
    return out[:count]


@kernel
def _simplify(x: Floats, z: Floats, allowed: float) -> Mask:
    """Douglas and Peucker: between kept points a and b, keep the i furthest below their chord.

    Its depth is zₐ + (z_b − zₐ) (xᵢ − xₐ) / (x_b − xₐ) − zᵢ. One within `allowed` is not kept.
    """
    keep, ends = np.zeros(len(x), np.bool_), np.empty(len(x), np.int64)
    keep[0] = keep[-1] = True
    ends[0] = len(x) - 1
    start, depth = 0, 1
    while depth:
        end = ends[depth - 1]
        furthest, deepest = -1, allowed
        slope = (z[end] - z[start]) / (x[end] - x[start])
        for i in range(start + 1, end):
            below = z[start] + slope * (x[i] - x[start]) - z[i]
            if below > deepest:
                furthest, deepest = i, below
        if furthest < 0:
            start, depth = end, depth - 1
        else:
            keep[furthest] = True
            ends[depth], depth = furthest, depth + 1
    return keep
