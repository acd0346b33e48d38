"""The subgradient method x ← x − ρ γ g of Stefanov's paper on L1 and L∞ fitting.

It does not descend, so the best point is kept. The average of the subgradients met on the way
estimates the dual solution, and gives the lower bound.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats, norm, require_memory
from fitsolvers.budget import Budget, non_negative
from fitsolvers.compiled_losses import subgradient
from fitsolvers.jit import kernel
from fitsolvers.linalg.dense import add_multiple, combine, dot
from fitsolvers.linear.certificate import LinearSolution, certify, steer
from fitsolvers.linear.system import LinearSystem
from fitsolvers.losses import CompiledLoss
from fitsolvers.options import one_of
from fitsolvers.status import relative_gap

_DEFAULT_MAX_ITER = 200_000
_WORK_PER_CALL = 50_000_000
_PAPER_STEP_TOL = 0.01
"""With ρ = 1/k it stops after about 100 steps, as the runs in the paper's tables do."""
_DIVERGED = 1e150
"""Unnormalised steps on squares can diverge. Not far above this, a gradient's square overflows."""


class _Walk(NamedTuple):
    columns: Floats
    target: Floats
    x: Floats
    best_x: Floats
    best_value: Floats  # of length one
    dual_sum: Floats  # the loss's subgradients in r, each times its factor ρ γ
    factor_sum: Floats  # of length one


def solve_subgradient(
    system: LinearSystem,
    budget: Budget,
    *,
    steps: str = "restarted",
    normalize: bool = True,
    step_tol: float | None = None,
) -> LinearSolution:
    """Walk from zero along subgradients.

    Parameters
    ----------
    steps : {"restarted", "paper"}
        ``"restarted"`` works on whitened columns. It holds ρ for a stage, then starts again from
        the best point with ρ halved, and ends once the gap is within the tolerance.
        ``"paper"`` takes ρ = 1/k on the columns as given, so its result depends on their units.
    normalize : bool
        γ = 1/‖g‖, or else γ = 1, which only the paper's steps allow.
    step_tol : float, optional
        Stop after a step shorter than this: 0.01 for the paper's steps, otherwise rounding.
    """
    one_of("steps", steps, ("restarted", "paper"))
    one_of("normalize with these steps:", normalize, (True, False) if steps == "paper" else (True,))
    if step_tol is not None:
        non_negative("step_tol", step_tol)
    require_memory(3 * system.X.size, "the subgradient method")
    if budget.max_iter is None:
        budget.max_iter = _DEFAULT_MAX_ITER
    if steps == "paper":
        return _paper(system, budget, normalize, _PAPER_STEP_TOL if step_tol is None else step_tol)
    return _restarted(system, budget, step_tol or 0.0)


def _paper(
    system: LinearSystem, budget: Budget, normalize: bool, step_tol: float
) -> LinearSolution:
    columns, target = system.raw()
    walk = _begin(columns, target)
    going = True
    while going and not budget.spent():
        sizes = 1 / np.arange(budget.iterations + 1, budget.iterations + 1001)
        going = _advance(system, walk, sizes, normalize, step_tol, budget)
    return _prove(system, system.from_raw(walk.best_x), walk)


def _restarted(system: LinearSystem, budget: Budget, step_tol: float) -> LinearSolution:
    walk = _begin(system.white_rows(), system.target)
    stage = 200 + 100 * system.rank
    # In whitened coordinates a distance is the length of a change in the fitted values.
    size = norm(system.target) / 4
    proof = _prove(system, walk.best_x @ system.whitener, walk)
    going = size > 0
    while going and not budget.spent():
        start = walk.best_x.copy()
        walk.x[:] = start
        walk.dual_sum[:] = 0.0
        walk.factor_sum[:] = 0.0
        shortest = max(step_tol, EPS * norm(start), EPS**2 * norm(system.target))
        going = _advance(system, walk, np.full(stage, size), True, shortest, budget)
        proof = _prove(system, walk.best_x @ system.whitener, walk, proof)
        budget.raise_bound(proof.lower_bound)
        if relative_gap(walk.best_value[0], proof.lower_bound, system.floor) <= budget.tol / 2:
            break
        # A best point that still travels far is following a valley, and needs its step size.
        if norm(walk.best_x - start) < 8 * size:
            size /= 2
    return proof


def _begin(columns: Floats, target: Floats) -> _Walk:
    k, n = columns.shape
    x, best_value = np.zeros(k), np.full(1, np.inf)
    return _Walk(columns, target, x, x.copy(), best_value, np.zeros(n), np.zeros(1))


def _prove(
    system: LinearSystem, beta: Floats, walk: _Walk, earlier: LinearSolution | None = None
) -> LinearSolution:
    """Certify beta with the walk's average subgradient, or an earlier dual if that is better."""
    if system.loss.is_piecewise_linear:
        dual = steer(system, walk.dual_sum / (walk.factor_sum[0] or 1.0))
    else:
        dual = 2 * system.residual(beta)
    proof = certify(system, beta, dual, "subgradient", heuristic=True)
    if earlier is not None and earlier.lower_bound > proof.lower_bound:
        return replace(earlier, plane=proof.plane)
    return proof


def _advance(
    system: LinearSystem,
    walk: _Walk,
    sizes: Floats,
    normalize: bool,
    shortest: float,
    budget: Budget,
) -> bool:
    """Take a step for each size, within the budget. Returns whether the walk may go on."""
    per_call = max(1, _WORK_PER_CALL // (walk.columns.size + len(walk.target)))
    while len(sizes) and not budget.spent():
        values = np.empty(budget.allowance(min(per_call, len(sizes))))
        taken, ended = _steps(walk, system.loss.compiled, sizes, normalize, float(shortest), values)
        for value in values[:taken].tolist():
            budget.iterations += 1
            budget.record(value)
        if ended:
            return False
        sizes = sizes[taken:]
    return True


@kernel
def _steps(
    walk: _Walk, loss: CompiledLoss, sizes: Floats, normalize: bool, shortest: float, values: Floats
) -> tuple[int, bool]:
    """x ← x − ρ γ g, for each ρ in `sizes`, with a subgradient g and γ = 1/‖g‖ or 1.

    This is Stefanov's method (32), with the subgradients of his section 3.2. Fills `values` with
    each iterate's loss. Returns their count, and whether the walk ended.
    """
    k, n = walk.columns.shape
    r, u, descent = np.empty(n), np.empty(n), np.empty(k)
    stationary = np.inf
    for j in range(k):
        stationary = min(stationary, EPS * np.sqrt(dot(walk.columns[j], walk.columns[j])))
    for count in range(len(values)):
        combine(walk.columns, walk.x, r)
        for i in range(n):
            r[i] = walk.target[i] - r[i]
        subgradient(loss, r, u)
        values[count] = dot(u, r) / (2 if loss.is_quadratic else 1)
        if values[count] < walk.best_value[0]:
            walk.best_value[0] = values[count]
            for j in range(k):
                walk.best_x[j] = walk.x[j]
        for j in range(k):
            descent[j] = dot(walk.columns[j], u)
        length = np.sqrt(dot(descent, descent))
        if not length < _DIVERGED:
            return count, True
        if length <= stationary * np.sqrt(dot(u, u)):  # x is optimal, and u proves it
            for i in range(n):
                walk.dual_sum[i] = u[i]
            walk.factor_sum[0] = 1.0
            return count + 1, True
        factor = sizes[count] / length if normalize else sizes[count]
        add_multiple(walk.dual_sum, factor, u)
        walk.factor_sum[0] += factor
        if factor * length < shortest:
            return count + 1, True
        add_multiple(walk.x, factor, descent)
    return len(values), False
