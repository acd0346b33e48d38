"""A function replaced by its tangent on each of many equal cells (the paper's section 3)."""

import math
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.nonsmooth.problem import BoxProblem
from fitsolvers.nonsmooth.weak import quadrature, weak_slope

_STEP = 1e-4
"""Of a cell's width, for central differences: their error, its square, is then near 1e-8."""
_BEND_ROUNDING = 64 * EPS
"""A second difference below this share of the values is rounding, not a kink. Empirical."""


class Grid(NamedTuple):
    """`counts` cells along each axis. Each has its tangent point at the share `at` of its width."""

    box: Floats
    counts: Indices
    at: Floats

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.counts.tolist())

    @property
    def widths(self) -> Floats:
        """Of a cell."""
        return (self.box[:, 1] - self.box[:, 0]) / self.counts

    def corners(self, cells: Indices) -> Floats:
        """The lowest vertex of each cell."""
        strides = np.cumprod(np.append(self.counts[1:], 1)[::-1])[::-1]
        return self.box[:, 0] + cells[:, None] // strides % self.counts * self.widths

    def rule(self) -> tuple[Floats, Floats]:
        """Points of a cell, as shares of its width, and their weights in an integral."""
        n = len(self.box)
        return quadrature(n, {1: 8, 2: 36, 3: 64}.get(n, 256))

    def samples(self) -> int:
        """How many values each cell takes."""
        return 1 + 2 * len(self.box) + len(self.rule()[1])


class Tangents(NamedTuple):
    """For each cell: its tangent point, each output's value and slope there, and the integrals.

    `errors` has shape (cells, outputs, 2): of the absolute error, and of its square.
    """

    points: Floats
    values: Floats
    slopes: Floats
    errors: Floats


def tangents(problem: BoxProblem, grid: Grid, cells: Indices, always_weak: bool) -> Tangents:
    """The paper's tangents (11), and each cell's term of the error integral (12).

    The slope is the derivative or, at a kink, the weak derivative over the cell.
    """
    n, widths = len(grid.box), grid.widths
    shares, weights = grid.rule()
    reach = np.maximum(_STEP * widths, 4 * np.spacing(np.abs(grid.box).max(axis=1)))
    offsets = np.vstack([np.zeros(n), np.diag(reach), -np.diag(reach), (shares - grid.at) * widths])
    samples = ((grid.corners(cells) + grid.at * widths)[:, None] + offsets).clip(*grid.box.T)
    values = problem.defined_values(samples.reshape(-1, n)).reshape(*samples.shape[:2], -1)
    steps = samples - samples[:, :1]
    ahead, behind = slice(1, n + 1), slice(n + 1, 2 * n + 1)
    spans = (steps[:, ahead] - steps[:, behind]).sum(axis=1)[:, :, None]
    spans[spans == 0] = 1.0  # a fixed variable
    with np.errstate(invalid="ignore", over="ignore"):
        rises = values - values[:, :1]
        slopes = (rises[:, ahead] - rises[:, behind]) / spans
        steps, far = steps[:, 2 * n + 1 :], rises[:, 2 * n + 1 :]
        # Curvature bends the quotients in proportion to their step; a kink does so at any step.
        bend = np.abs(rises[:, ahead] + rises[:, behind]).max(axis=1)
        smooth = 0.05 * _STEP * np.abs(far - steps @ slopes).max(axis=1)
        kinked = (bend > smooth + _BEND_ROUNDING * np.abs(values).max(axis=1)) | always_weak
        for cell, output in np.argwhere(kinked & np.isfinite(far).all(axis=1)):
            slopes[cell, :, output] = weak_slope(steps[cell], far[cell, :, output], weights)
        misses, volume = np.abs(far - steps @ slopes), widths[widths > 0].prod()
        errors = volume * np.stack([weights @ misses, weights @ misses**2], axis=2)
    return Tangents(samples[:, 0], values[:, 0], slopes, errors)
