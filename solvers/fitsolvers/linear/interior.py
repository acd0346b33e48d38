"""Follows the central path of a `Program` until its optimal face can be told."""

from contextlib import suppress

import numpy as np

from fitsolvers.arrays import EPS, Floats
from fitsolvers.budget import Budget
from fitsolvers.linear.faces import (
    Sides,
    balance,
    confirm,
    guess_sides,
    snapped,
    solve_by_guesses,
    solve_face,
    within_bounds,
)
from fitsolvers.linear.frisch_newton import FrischNewton
from fitsolvers.linear.program import Point, Program
from fitsolvers.scales import WILD, typical_size
from fitsolvers.tolerances import CONVEX_TOL

_MOST_ITERATIONS = 300
_FIRST_STRETCH = 1e-10
"""Keeps the first guess short along dependent columns, and leaves it accurate enough."""
_WORTH_GUESSING = 1e-5
"""Below this relative gap, a guess that has survived an iteration is tried."""
_LEAST_OBJECTIVE = 1e-7
"""As a share of the first. An exact fit's objective vanishes with its gap, and this one counts."""
_SPARE_ITERATIONS, _SPARE_FOR_ZEROS = 2, 8
"""Spent on finding the face once the gap is closed; and if coefficients may end on a corner."""


def first_guess(program: Program, budget: Budget, wild: float = WILD) -> Floats:
    """Least squares, each row weighted as its loss is curved; then moved to the loss's quantile."""
    (low, high, compliance), data, matrix = program.rows, slice(program.data), program.matrix
    target, typical = program.target.copy(), typical_size(program.target[data], centred=False)
    softness = np.maximum(compliance / 2, 2 * typical / (high - low))
    d = np.divide(1, softness, out=np.zeros(len(low)), where=softness > 0)
    is_robust = bool(np.isfinite(high[data]).all())
    if is_robust:
        target[data] = target[data].clip(-wild * typical, wild * typical)
    d[data][softness[data] == 0] = 1 / typical
    try:
        solve = matrix.factor(d, budget.spent, _FIRST_STRETCH)
    except np.linalg.LinAlgError:
        return np.zeros(matrix.width)
    beta = solve(matrix.correlate(d * target))
    r = program.residual(beta)[data]
    quantile = high[data].sum() / (high - low)[data].sum() if is_robust else 1.0
    if np.isfinite(low[data]).all():
        d[program.data :] = 0.0
        beta += solve(matrix.correlate(d)) * np.quantile(r, quantile, method="lower")
    return beta


def solve_interior(program: Program, start: Floats, budget: Budget, roughly: float = 0.0) -> Point:
    """Iterations are Newton steps. The dual is balanced, unless the solve is cut short or fails.

    With `roughly`, it ends at that relative gap, and the point only starts another solve.
    """
    point, has_ended = _follow(program, start, budget, roughly, WILD)
    if has_ended or budget.stopped_by:
        return _with_zeros(program, point)
    # Wild rows count as less than they are, which fails if the fit must follow one of them.
    second, has_ended = _follow(
        program, first_guess(program, budget, np.inf), budget, roughly, np.inf
    )
    return _with_zeros(program, second if has_ended else point)


def _with_zeros(program: Program, point: Point) -> Point:
    """Where no face was confirmed, β still goes to the corners that it misses by under a bit."""
    if point.exact or not len(program.matrix.units):
        return point
    met = np.abs(program.residual(point.beta)) <= EPS
    return point._replace(beta=snapped(program, point.beta, met))


def _follow(
    program: Program, start: Floats, budget: Budget, roughly: float, wild: float
) -> tuple[Point, bool]:
    """The last point, and whether it is as good as asked. Sizes count up to `wild` typical ones."""
    method = FrischNewton(program, within_bounds(program, start), budget.spent, wild)
    rows, goal = method.rows, min(budget.tol, CONVEX_TOL) / 8
    best: Point | None = None
    least = _LEAST_OBJECTIVE * method.typical * program.data
    spare = _SPARE_FOR_ZEROS if len(program.matrix.units) else _SPARE_ITERATIONS
    sides = np.empty(0, np.int8)
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        for _ in range(_MOST_ITERATIONS):
            objective = float(np.abs(rows.u) @ np.abs(rows.r).clip(max=wild * method.typical))
            objective = max(objective, least)
            gap = method.complementarity / objective
            if gap < roughly or budget.spent():
                return best or Point(within_bounds(program, method.beta), rows.u), True
            earlier = sides
            if gap < _WORTH_GUESSING:
                sides = guess_sides(program.rows, rows.u, rows.r, program.data**1.5 / objective)
                is_due = gap < goal or np.array_equal(sides, earlier)
                if is_due and (point := _on_face(method, sides, budget)):
                    return point, True
            if gap < goal:
                if (dual := balance(program, rows.u, rows.d, method.factor())) is not None:
                    best = Point(snapped(program, method.beta, sides == 0), dual)
                if (spare := spare - 1) < 0 and (best or spare < -_SPARE_FOR_ZEROS):
                    break
            if not method.step() > 0:
                break
            budget.iterations += 1
            program.record(budget, method.beta, rows.r)
    return best or Point(within_bounds(program, method.beta), rows.u), best is not None


def _on_face(method: FrischNewton, sides: Sides, budget: Budget) -> Point | None:
    """The optimum, if the guess is right. A linear program needs no factorisation of its own.

    In a quadratic one, a slack and its multiplier may vanish together, and leave d undecided.
    """
    program, here = method.program, Point(method.beta, method.rows.u)
    if method.is_quadratic:
        return solve_by_guesses(program, here, budget, 2, method.firming)
    solve, d = method.factor(), method.rows.d
    point = confirm(program, solve_face(program, here, sides, d, solve), sides, d, solve)
    return point if point.exact else None
