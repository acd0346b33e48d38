"""Linear constraints on a `Program`, as `subject_to` and the cvxpy plugin state them."""

import numpy as np

from fitsolvers.arrays import EPS, Floats
from fitsolvers.budget import Budget
from fitsolvers.certificates import Region
from fitsolvers.dual_rows import DualRows
from fitsolvers.linear.program import Point, Program
from fitsolvers.linear.screening import solve_program

_CANCELLED = 64 * EPS
"""A sum of multipliers that is this share of its terms is zero; `verify` grants twice as much."""


def is_polyhedral(region: Region) -> bool:
    """Whether it has only linear equations and inequalities."""
    return all(cone.kind in ("zero", "nonneg") for cone in region.cones)


def solve_within(
    program: Program, own: int, region: Region, budget: Budget
) -> tuple[Point, Floats, Floats]:
    """The optimum in a polyhedron on the first `own` coefficients, and on further variables.

    Returns the point, in the program's own rows and columns; those variables; and the constraints'
    multipliers. A constraint on one variable becomes a unit row, and so is met exactly.
    """
    from scipy import sparse

    height, width, rows = program.matrix.height, program.matrix.width, len(program.target)
    absent = np.flatnonzero(program.matrix.is_empty[:own])
    G = sparse.csr_array(region.matrix, copy=True)
    G.eliminate_zeros()
    extra = G.shape[1] - own
    G = sparse.csr_array(
        (G.data, G.indices + (width - own) * (G.indices >= own), G.indptr),
        (G.shape[0], width + extra),
    )
    if extra:
        program = program.with_columns(sparse.csr_array((height, extra)), np.zeros(extra))
    is_equation = np.repeat(
        [cone.kind == "zero" for cone in region.cones], [cone.size for cone in region.cones]
    )
    # A slack must not be negative, so its multiplier is not positive.
    duals = DualRows.alike(G.shape[0], -np.inf, np.where(is_equation, np.inf, 0.0))
    counts = np.diff(G.indptr)
    single, general = np.flatnonzero(counts == 1), np.flatnonzero(counts > 1)
    if len(general):
        program = program.with_rows(G[general], region.limits[general], duals.take(general))
    entries = G[single].data
    ends = np.sort(
        [duals.low[single] * np.sign(entries), duals.high[single] * np.sign(entries)], axis=0
    )
    program = program.with_units(
        G[single].indices, region.limits[single] / entries, DualRows.alike(len(single), *ends)
    )

    beta, dual, exact = solve_program(program, budget)
    multipliers, noise = np.zeros(G.shape[0]), EPS * np.abs(dual[:height]).max()
    multipliers[general] = -dual[height : height + len(general)]
    multipliers[single] = -dual[rows + len(general) :] / entries
    multipliers[np.abs(multipliers) < 4 * noise] = 0.0
    if len(absent):
        # No row of the program can balance a gradient there, however small it is.
        block = G[:, absent]
        stray = np.abs(multipliers @ block) > _CANCELLED * (np.abs(multipliers) @ abs(block))
        multipliers[abs(block) @ stray > 0] = 0.0
    dual = np.delete(dual, slice(height, height + len(general)))[:rows]
    return Point(beta[:width], dual, exact), beta[width:], multipliers * program.unit
