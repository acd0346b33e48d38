"""From a point near the optimum to the optimum itself, after Ye (1992).

Guess which multipliers end at a limit, and put them there. The other rows then obey equations,
r = κ u / 2, which with u @ M = cost are solved by refinement on a factorisation at hand: any will
do that weighs those rows far above the rest. If no multiplier leaves its range and no residual its
sign, the point is optimal. Where the optimum is unique, that is its vertex, with exact zeros.
"""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from fitsolvers.arrays import Floats, Indices, Mask
from fitsolvers.budget import Budget
from fitsolvers.dual_rows import DualRows
from fitsolvers.jit import kernel
from fitsolvers.linalg.normal import Solve
from fitsolvers.linear.program import Point, Program

Sides = NDArray[np.int8]
"""For each row: −1 if its multiplier is at the low limit, 1 at the high one, and else 0."""

_MOST_PASSES = 12
_MOST_GUESSES = 10
_BACKEND_ERROR = 1e-8
"""A smaller residual, in a target of size one, may be zero."""
_MARGINS = 0.0, 1e-9, 1e-4
"""Shrinking a dual by such a share lets those at a limit move too, and costs the bound as much."""
_MOST_MOVED = 64
"""Roundings of r. Balancing that moves a quadratic row's κ u further has left the face."""
_VANISHED = 1e-20
"""Refinement shrinks a multiplier whose value is zero without end. Below this it is zero."""
_FIRM, _FAINT = 1e7, 1e-9
"""Of the quadratic rows' weight: for an equation, and for a row that only keeps the rank up."""


@kernel
def guess_sides(limits: DualRows, u: Floats, r: Floats, rate: float) -> Sides:
    """Where u + rate · r lies beyond its range; for a quadratic row, where 2 r / κ does."""
    sides = np.empty(len(u), np.int8)
    for i in range(len(u)):
        ahead = 2 * r[i] / limits.compliance[i] if limits.compliance[i] else u[i] + rate * r[i]
        sides[i] = np.int8(ahead > limits.high[i]) - np.int8(ahead < limits.low[i])
    return sides


def solve_face(program: Program, start: Point, sides: Sides, d: Floats, solve: Solve) -> Point:
    """The nearest solution of a guess's equations. `solve` has the weights d."""
    low, high, compliance = program.rows
    beta, d = start.beta.copy(), d * (sides == 0)
    u = np.where(sides > 0, high, np.where(sides < 0, low, start.dual))
    misfit, last = program.residual(beta) - compliance * u / 2, np.inf
    for _ in range(_MOST_PASSES):
        weighted = d * misfit
        step = solve(program.imbalance(u + weighted))
        fitted = program.matrix.times(step)
        change = weighted - d * fitted
        beta += step
        u += change
        misfit -= fitted + compliance * change / 2
        size = float(np.abs(step).max(initial=0))
        if not np.spacing(np.abs(beta).max(initial=0)) < size < last / 4:
            break
        last = size
    return Point(beta, u)


def confirm(program: Program, point: Point, sides: Sides, d: Floats, solve: Solve) -> Point:
    """The point with its zeros and limits met exactly, and `exact` if it is optimal."""
    (beta, u, _), compliance = point, program.rows.compliance
    misfit, rounding = program.residual(beta) - compliance * u / 2, program.rounding(beta)
    if not (np.where(sides, -sides * misfit, np.abs(misfit)) <= rounding).all():
        return point
    dual = balance(program, u, d * (sides == 0), solve)
    if dual is None or (compliance * np.abs(dual - u) > _MOST_MOVED * rounding).any():
        return point
    return Point(snapped(program, beta, np.abs(misfit) <= rounding), dual, True)


def balance(program: Program, u: Floats, d: Floats, solve: Solve) -> Floats | None:
    """The u nearby that meets u @ M = cost within its range, if moving rows by d finds one."""
    low, high, _ = program.rows
    u, last = u.clip(low, high), np.inf
    for _ in range(_MOST_PASSES):
        u[np.abs(u) < _VANISHED * min(np.abs(u).max(), 1.0)] = 0.0
        if program.is_balanced(u):
            return u
        change = d * program.matrix.times(solve(program.imbalance(u)))
        u = (u - change).clip(low, high)
        if not (size := float(np.abs(change).max())) < last / 2:
            break
        last = size
    return u if program.is_balanced(u) else None


def snapped(program: Program, beta: Floats, met: Mask) -> Floats:
    """β exactly on the corners of those unit rows that are `met`, and within its bounds."""
    own, beta = slice(program.matrix.height, None), beta.copy()
    corners = (program.rows.compliance[own] == 0) & met[own]
    beta[program.matrix.units[corners]] = program.target[own][corners]
    return within_bounds(program, beta)


def within_bounds(program: Program, beta: Floats) -> Floats:
    """The nearest β that meets the unit rows' constraints."""
    own, beta = slice(program.matrix.height, None), beta.copy()
    low, high, compliance = program.rows.take(own)
    for extreme, holds in (np.maximum, high == np.inf), (np.minimum, low == -np.inf):
        holds &= compliance == 0
        extreme.at(beta, program.matrix.units[holds], program.target[own][holds])
    return beta


def solve_by_guesses(
    program: Program, start: Point, budget: Budget, most: int = _MOST_GUESSES, firming: float = 1.0
) -> Point | None:
    """The primal–dual active set method, for a quadratic program and a good start.

    Each face's solution gives the next guess. That is Newton's method, which may cycle.
    Equations weigh `firming` times as much as usual.
    """
    compliance, point, curvature = program.rows.compliance, start, program.curvature
    weights = np.full(len(compliance), _FIRM * firming * curvature)
    np.divide(2, compliance, out=weights, where=compliance > 0)
    for _ in range(most):
        if budget.spent():
            break
        budget.iterations += 1
        sides = guess_sides(program.rows, point.dual, program.residual(point.beta), curvature)
        d = np.where(sides, _FAINT * curvature / program.data, weights)
        try:
            solve = program.matrix.factor(d, budget.spent)
        except np.linalg.LinAlgError:
            break
        point = confirm(program, solve_face(program, point, sides, d, solve), sides, d, solve)
        if point.exact:
            return point
    return None


def with_unit_duals(program: Program, beta: Floats, u: Floats, near: float = 0.0) -> Floats:
    """Complete the multipliers u of the body by the unit rows' that best balance them.

    A unit row within `near` of its corner counts as on it.
    """
    own, units = slice(program.matrix.height, None), program.matrix.units
    dual = np.append(u, np.zeros(len(units)))
    r = program.target[own] - beta[units]
    _absorb(
        program.rows.take(own), units, r * (np.abs(r) > near), program.imbalance(dual), dual[own]
    )
    return dual


@kernel
def _absorb(limits: DualRows, units: Indices, r: Floats, imbalance: Floats, u: Floats) -> None:
    """A row off its corner has the u of its slope. Then each on one takes what imbalance it can."""
    for i, j in enumerate(units):
        if r[i] != 0:
            slope = min(max(2 * r[i] / limits.compliance[i], limits.low[i]), limits.high[i])
            u[i] = slope if abs(slope) < np.inf else 0.0
            imbalance[j] += u[i]
    for i, j in enumerate(units):
        if r[i] == 0 and limits.compliance[i] == 0:
            u[i] = min(max(-imbalance[j], limits.low[i]), limits.high[i])
            imbalance[j] += u[i]


def repaired(program: Program, beta: Floats, u: Floats) -> Floats | None:
    """A balanced dual near a rough one. Rows move as they would in an interior point step."""
    low, high, compliance = program.rows
    u = u.clip(low, high)
    if program.is_balanced(u):
        return u
    misfit = np.abs(program.residual(beta) - compliance * u / 2) + _BACKEND_ERROR
    for margin in _MARGINS:
        inner = u * (1 - margin)
        slack = np.minimum(inner - low, high - inner).clip(max=1 + np.abs(u))
        with np.errstate(divide="ignore", over="ignore"):
            d = 1 / (compliance / 2 + misfit / slack)
        with suppress(np.linalg.LinAlgError):
            if (dual := balance(program, inner, d, program.matrix.factor(d, bool))) is not None:
                return dual
    return None
