"""A linear fit of a few coefficients, with limits on them and equations among them."""

import numpy as np

from fitsolvers.arrays import EPS, Floats, power_of_two
from fitsolvers.budget import Budget
from fitsolvers.dual_rows import DualRows
from fitsolvers.linear.bounded import fit_within_bounds
from fitsolvers.linear.methods import fit_plane
from fitsolvers.losses import Loss, Squares
from fitsolvers.tolerances import CONVEX_TOL, MET

_NO_EFFECT = 16 * EPS
"""A direction that moves the fit by a smaller share of the columns does so by rounding alone."""


def fit_with_equations(
    A: Floats, b: Floats, loss: Loss, limits: Floats, C: Floats, d: Floats, seconds: float
) -> tuple[Floats, float]:
    """Like `fit_within_bounds`, under ``C @ coef = d``; or else those that miss it least.

    The bound is infinite if the miss is proved.
    """
    if not len(d):
        return fit_within_bounds(A, b, loss, limits, seconds)
    nearest, least = fit_within_bounds(C, d, Squares(), limits)
    if np.abs(C @ nearest - d).max() > MET:
        return nearest, np.inf if least > len(d) * (2 * MET) ** 2 else 0.0
    free = limits[:, 0] < limits[:, 1]
    sizes = power_of_two(np.abs(np.vstack([A, C])[:, free]).max(axis=0))
    _, values, rows = np.linalg.svd(C[:, free] / sizes)
    directions = np.zeros((len(free), len(rows)))
    directions[free] = (rows / sizes).T
    held, loose = np.split(directions, [np.count_nonzero(values > MET * values.max(initial=0))], 1)
    r = b - A @ nearest
    _, effects, turn = np.linalg.svd(np.linalg.qr(A @ loose, mode="r"), full_matrices=False)
    loose = loose @ turn[effects > _NO_EFFECT * np.linalg.norm(A[:, free] / sizes)].T
    if not loose.size:
        return nearest, loss.total(r) if len(r) else 0.0
    step, bound = fit_plane(A @ loose, r, loss, seconds)
    coef = nearest + loose @ step
    if not np.array_equal(coef, coef.clip(*limits.T)):
        equations = (held[free] * sizes[:, None]).T
        room = (limits - nearest[:, None])[free] * sizes[:, None]
        step, value = _by_interior_point(A[:, free] / sizes, r, loss, room, equations)
        coef, bound = nearest.copy(), max(bound, value)
        coef[free] += step / sizes
        coef += fit_within_bounds(C, d - C @ coef, Squares(), limits - coef[:, None])[0]
    coef = coef.clip(*limits.T)
    return coef if np.abs(C @ coef - d).max() <= MET else nearest, bound


def _by_interior_point(
    A: Floats, b: Floats, loss: Loss, limits: Floats, C: Floats
) -> tuple[Floats, float]:
    """Within the limits, and with ``C @ coef = 0``."""
    from fitsolvers.linear.program import of_data
    from fitsolvers.linear.screening import solve_program

    unit = float(power_of_two(np.abs(b).mean()))
    program = of_data(A, b / unit, loss, np.ones(len(b)), unit)
    rows = np.pad(C, [(0, 0), (0, program.matrix.width - C.shape[1])])
    program = program.with_rows(rows, np.zeros(len(C)), DualRows.alike(len(C), -np.inf, np.inf))
    for side, duals in zip(limits.T, ((0, np.inf), (-np.inf, 0)), strict=True):
        units = np.flatnonzero(np.isfinite(side))
        program = program.with_units(units, side[units] / unit, DualRows.alike(len(units), *duals))
    point = solve_program(program, Budget(CONVEX_TOL))
    bound = program.value(point) * program.unit if program.is_balanced(point.dual) else 0.0
    return point.beta[: A.shape[1]] * unit, bound
