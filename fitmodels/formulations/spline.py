"""A discretised reference for convex splines, in cvxpy.

f'' is linear on each part of a grid, so every feasible point is a true curve of the right shape,
and the multipliers give a true lower bound. The gap between them is the grid's error.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from fitmodels.inputs import whole_number
from fitsolvers.arrays import require_memory
from fitsolvers.budget import Budget
from fitsolvers.errors import InfeasibleError, SolverError, UnsupportedError
from fitsolvers.plugins.cvxpy import backends
from fitsolvers.spline import pieces
from fitsolvers.spline.interpolation import SMOOTH, misfit
from fitsolvers.spline.problem import CONCAVE, CONVEX, STRAIGHT, SplineProblem, SplineSolution
from fitsolvers.spline.smoothing import Smoother


class Reference:
    """The variable is f'' on the grid, scaled so that its squared length is near the energy."""

    def __init__(self, problem: SplineProblem, grid: int) -> None:
        if isinstance(problem.smoothing, str):
            raise UnsupportedError("smoothing='auto' is no single problem; pass fit.smoothing")
        self.spline = problem
        self.alpha = problem.smoothing
        self.grid = whole_number("grid", grid, 1)
        gaps, count = problem.gaps, len(problem.gaps)
        require_memory(200 * count * grid, "the discretised spline")
        mass = (
            np.diag(np.r_[2.0, np.full(grid - 1, 4.0), 2.0])
            + np.eye(grid + 1, k=1)
            + np.eye(grid + 1, k=-1)
        )
        mass /= 6 * grid
        rising = np.linspace(0, 1, grid + 1)
        self.root = sparse.kron(sparse.eye_array(count), np.linalg.cholesky(mass * grid).T, "csr")
        if self.alpha:
            self.smoother = Smoother(problem, Budget(0.0))
            self.y_unit = float(np.abs(self.smoother.y).mean()) or 1.0
            self.energy_unit = self.y_unit**2 / (problem.x[-1] - problem.x[0]) ** 3 / count
        else:
            self.energy_unit = float(np.mean(problem.bends[1:] ** 2 / gaps)) or 1.0
        self.scale = np.sqrt(self.energy_unit * grid / gaps).repeat(grid + 1)
        # Over each interval: ∫ f'' against the hat of its left node, and of its right one.
        self.left, self.right = (
            sparse.kron(sparse.diags_array(gaps), (hat @ mass)[None], "csr")
            @ sparse.diags_array(self.scale)
            for hat in (1 - rising, rising)
        )
        self.second = cp.Variable(len(self.scale), name="second_derivative")

    def problem(self, in_users_units: bool = False) -> cp.Problem:
        """Its first constraint is the one whose multipliers give the bound."""
        p, u, modes = self.spline, self.second, self.spline.modes.repeat(self.grid + 1)
        signs = {CONVEX: lambda v: v >= 0, CONCAVE: lambda v: v <= 0, STRAIGHT: lambda v: v == 0}
        shape = [holds(u[np.flatnonzero(modes == m)]) for m, holds in signs.items() if m in modes]
        energy = cp.sum_squares(self.root @ u)
        if not self.alpha:
            moments = self.right[:-1] + self.left[1:]
            self.row_scale = 1 / moments.sum(axis=1)
            rows = sparse.diags_array(self.row_scale) @ moments
            links = [self.row_scale * p.bends[1:-1] - rows @ u == 0] if len(p.x) > 2 else []
            return cp.Problem(
                cp.Minimize(energy * (self.energy_unit if in_users_units else 1)), links + shape
            )
        span, mean_weight = p.x[-1] - p.x[0], p.w.mean()
        self.fitted = cp.Variable(len(p.x), name="fitted")
        slopes = cp.Variable(len(p.x), name="slopes")
        left, right = (side @ u * (span / self.y_unit) for side in (self.left, self.right))
        links = [
            cp.diff(self.fitted) == cp.multiply(p.gaps / span, slopes[:-1] + left),
            cp.diff(slopes) == left + right,
        ]
        unit, root = mean_weight * self.y_unit**2, np.sqrt(p.w / mean_weight)
        squares = cp.sum_squares(cp.multiply(root, self.smoother.y / self.y_unit - self.fitted))
        objective = squares + self.alpha * self.energy_unit / unit * energy
        return cp.Problem(
            cp.Minimize(unit * objective + p.within if in_users_units else objective), links + shape
        )

    def solution(self, name: str, problem: cp.Problem) -> SplineSolution:
        """After a solve."""
        p, grid = self.spline, self.grid
        modes, u = p.modes.repeat(grid + 1), self.second.value
        u = np.zeros(len(modes)) if u is None else u
        u = np.select(
            [modes == CONVEX, modes == CONCAVE, modes == STRAIGHT],
            [u.clip(min=0), u.clip(max=0), 0],
            u,
        )
        values = (u * self.scale).reshape(-1, grid + 1)
        breaks = np.append(p.x[:-1, None] + np.outer(p.gaps, np.arange(grid) / grid), p.x[-1])
        if not (np.diff(breaks) > 0).all():
            raise UnsupportedError(f"some x are too close for a grid of {grid}; use 'newton'")
        second = breaks, values[:, :-1].ravel(), values[:, 1:].ravel(), grid * np.arange(len(p.x))
        if self.alpha:
            fitted = self.fitted.value
            r = self.smoother.y - (0 if fitted is None else self.y_unit * fitted)
            return self.smoother.certified(
                name, pieces.nearest_to_points(p, second)[0], r, self.alpha
            )
        line, moments = np.zeros((2, len(p.x)))
        if len(p.x) > 2 and (dual := problem.constraints[0].dual_value) is not None:
            line[1:-1] = dual * self.row_scale * self.energy_unit / 2
        moments[1:-1] = (self.right[:-1] + self.left[1:]) @ u
        bound = 2 * float(line @ p.bends) - pieces.energy_of(p, line)
        smooth = misfit(p.bends, moments, np.zeros(len(p.x)), line, np.empty(len(p.x)))[0] <= SMOOTH
        return p.solution(name, pieces.through_points(p, second), bound, line, feasible=smooth)


def solve_reference(
    name: str,
    problem: SplineProblem,
    budget: Budget,
    *,
    grid: int = 32,
    verbose: bool = False,
    backend_options: Mapping[str, Any] | None = None,
) -> SplineSolution:
    """Run a backend on the reference with `grid` parts to each interval."""
    reference = Reference(problem, grid)
    program = reference.problem()
    try:
        backends.run(name, program, budget, verbose, backend_options)
    except InfeasibleError:
        raise SolverError(
            f"{name} finds no curve on a grid of {grid}; pass a larger grid"
        ) from None
    doubt = f"it solved a discretised problem, with grid={grid}; refine that, or use 'newton'"
    return replace(reference.solution(name, program), doubt=doubt)
