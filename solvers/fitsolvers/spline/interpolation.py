"""Convex best interpolation: Newton's method on F(λ) = d, the dual's stationarity (Qi, section 4).

The dual maximises 2 λ·d − ∫ (Σ λᵢ Bᵢ)₊², and each of its values is a lower bound on the energy.
"""

from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices, Mask, norm
from fitsolvers.budget import Budget
from fitsolvers.jit import helper, kernel
from fitsolvers.linalg import tridiagonal
from fitsolvers.spline.pieces import curvature, integrals, through_points
from fitsolvers.spline.problem import STRAIGHT, Modes, SplineProblem, SplineSolution

SMOOTH = 1e-9
"""The jump of f' at a node, as a share of the bends there and beside it, that counts as none."""
_CONVERGED = 1e-12
"""The same share at which to stop: a thousandth of `SMOOTH`, and still above rounding."""
_DEFAULT_MAX_ITER = 20_000
_ARMIJO = 1e-4
"""The share of the predicted rise that a step must achieve: the customary one."""
_DUAL_ROUNDING = 1e-13
"""The relative error of the dual's sum, which must not fail a step near the optimum. Empirical."""
_STRETCH = 1e-14
"""Of V's diagonal: some tens of roundings, which keeps a nearly singular V positive definite."""
_NEIGHBOURS = 1e-3
"""The share of its neighbours' bends in a node's size, so that a zero bend has one. Empirical."""
_UNSETTLED = 1e-4
"""A relative misfit above this is not yet in Newton's quadratic phase. Empirical."""
_REACH = 4
"""The nodes on either side of an unsettled one that are solved with it."""


class _Chain(NamedTuple):
    """The equations F(λ) = d on a row of nodes. λ is held at the two ends, and at `held`."""

    gaps: Floats
    modes: Modes
    bends: Floats
    held: Indices

    def part(self, nodes: Indices) -> "_Chain":
        """The equations at some nodes, with λ held where a run of them ends."""
        cuts = np.flatnonzero(np.diff(nodes) > 1)
        modes = self.modes[nodes[:-1]]
        modes[cuts] = STRAIGHT
        held = np.concatenate([cuts, cuts + 1, np.flatnonzero(np.isin(nodes, self.held))])
        return _Chain(self.gaps[nodes[:-1]], modes, self.bends[nodes], held)


def interpolate(
    problem: SplineProblem, budget: Budget, damping: str, start: float | None
) -> SplineSolution:
    """See `fitsolvers.spline.newton.solve_newton`."""
    gaps, bends, line = problem.gaps, problem.bends, np.zeros(len(problem.x))
    if budget.max_iter is None:
        budget.max_iter = _DEFAULT_MAX_ITER
    if start is None:
        np.divide(2 * bends[1:-1], gaps[:-1] + gaps[1:], out=line[1:-1])
    else:
        line = start * np.sign(bends)
    chain = _Chain(gaps, problem.modes, bends, np.empty(0, np.int64))
    line, dual, worst = _newton(chain, line, budget, damping)
    pieces = through_points(problem, curvature(problem, line))
    return problem.solution("newton", pieces, dual, line, feasible=worst <= SMOOTH)


def _newton(
    chain: _Chain, line: Floats, budget: Budget, damping: str, whole: bool = True
) -> tuple[Floats, float, float]:
    """Returns λ, the dual value and the largest relative misfit."""
    gaps, modes, bends, held = chain
    trial, moments, diagonal, upper, step = np.zeros((5, len(line)))
    energy, previous = integrals(gaps, modes, line, moments, diagonal, upper), np.inf
    dual, may_narrow = 2 * float(line @ bends) - energy, damping == "scaled"
    while True:
        moments[held] = bends[held]
        worst, unsettled = misfit(bends, moments, diagonal, line, step)
        diagonal[held] = np.inf
        size = norm(step) if whole else 0.0
        if whole:
            budget.record(energy, max(dual, 0.0), size, feasible=False)
        if worst <= _CONVERGED or previous / 2 <= worst <= SMOOTH / 100 or budget.spent():
            return line, dual, worst
        if may_narrow and 0 < 2 * _REACH * unsettled < len(line) - 1000:
            # The last few nodes to settle feel only their neighbours: finish them apart.
            nodes, may_narrow = np.flatnonzero(_near_unsettled(bends, step)), False
            line[nodes] = _newton(chain.part(nodes), line[nodes], budget, damping, False)[0]
            energy = integrals(gaps, modes, line, moments, diagonal, upper)
            dual = 2 * float(line @ bends) - energy
            continue
        previous = worst
        budget.iterations += 1
        if damping == "scaled" and diagonal[1:-1].min() == 0:
            _revive(gaps, modes, line, bends, diagonal, step)
        shift = size if damping == "paper" else 0.0
        stretch = _STRETCH if damping == "scaled" else 0.0
        slope = tridiagonal.solve(diagonal[1:-1], upper[1:], shift, stretch, step[1:-1], trial)
        if not np.isfinite(slope):  # V is singular, and the plain iteration is not defined
            return line, dual, worst
        for _ in range(100):
            np.add(line, step, out=trial)
            energy = integrals(gaps, modes, trial, moments, diagonal, upper)
            value = 2 * float(trial @ bends) - energy
            if damping == "none" or value - dual >= 2 * _ARMIJO * slope - _DUAL_ROUNDING * abs(
                dual
            ):
                break
            step /= 2
            slope /= 2
        line, trial, dual = trial, line, value


@helper
def _size(bends: Floats, i: int) -> float:
    """|dᵢ| + `_NEIGHBOURS` · (|dᵢ₋₁| + |dᵢ₊₁|), for the bends d: what a misfit is measured by."""
    return abs(bends[i]) + _NEIGHBOURS * (abs(bends[i - 1]) + abs(bends[i + 1]))


@kernel
def _near_unsettled(bends: Floats, misses: Floats) -> Mask:
    """The nodes within `_REACH` of an i with |dᵢ − Fᵢ| > `_UNSETTLED` · sizeᵢ."""
    near = np.zeros(len(bends), np.bool_)
    for i in range(1, len(bends) - 1):
        if abs(misses[i]) > _UNSETTLED * _size(bends, i):
            for j in range(max(i - _REACH, 0), min(i + _REACH + 1, len(near))):
                near[j] = True
    return near


@kernel
def misfit(
    bends: Floats, moments: Floats, diagonal: Floats, line: Floats, out: Floats
) -> tuple[float, int]:
    """Set d − F. Returns its largest entry relative to the bends, and how many are not small.

    Where the terms of Fᵢ cancel, their rounding remains, so a share of Vᵢᵢ |λᵢ| counts as a bend.
    """
    worst = out[0] = out[-1] = 0.0
    unsettled = 0
    for i in range(1, len(bends) - 1):
        out[i], size = bends[i] - moments[i], _size(bends, i)
        size += _NEIGHBOURS * diagonal[i] * abs(line[i])
        unsettled += abs(out[i]) > _UNSETTLED * size
        if not abs(out[i]) <= worst * size:
            worst = abs(out[i]) / size
    return worst, unsettled


@kernel
def _revive(
    gaps: Floats, modes: Modes, line: Floats, bends: Floats, diagonal: Floats, misses: Floats
) -> None:
    """Where f'' vanishes on a whole hat, shift V so that the step brings it just back to life.

    Vᵢᵢ = |dᵢ − Fᵢ| / (|λᵢ| + 3 |dᵢ| / width), for the width on which hat i may bend.
    """
    for i in range(1, len(line) - 1):
        if diagonal[i] == 0 and misses[i] != 0:
            width = gaps[i - 1] * (modes[i - 1] != STRAIGHT) + gaps[i] * (modes[i] != STRAIGHT)
            diagonal[i] = abs(misses[i]) / (abs(line[i]) + 3 * abs(bends[i]) / width)
