"""Convex regression in several features, with a plane at each node.

Each plane must stay under every other node. Only a working set of those n² constraints is held,
and it grows during the interior point iterations, as a pass over all of them finds violations.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import KDTree

from fitsolvers.arrays import EPS, Floats, Indices, require_memory
from fitsolvers.budget import Budget
from fitsolvers.convex.envelope import gentlest_slopes, shortest_slopes, worst_violations
from fitsolvers.convex.pairs import Constraints, prove
from fitsolvers.convex.problem import ConvexProblem, ConvexSolution
from fitsolvers.engines.interior import InteriorPoint, Step
from fitsolvers.jit import kernel
from fitsolvers.linalg.dense import add_multiple, dot

_MOST_ITERATIONS = 400
_PATIENCE = 15
_ADDED = 3
"""For each plane and iteration."""
_DAMPING = 1e-13
"""On a change of slope. At a corner of the data's hull nothing else holds the slope back."""


def solve_planes(problem: ConvexProblem, budget: Budget) -> ConvexSolution:
    """``statistics["constraints"]`` is the final size of the working set."""
    require_memory(2.5 * len(problem.nodes) ** 2, "a convex regression of this many distinct rows")
    cone = _WorkingSet(problem)
    method = InteriorPoint(problem, cone)
    best, objective = (cone.z, cone.slopes), np.inf
    proof, pairs = prove(problem, method.dual, cone.rows, cone.prices)
    idle, mark = 0.0, np.inf
    while budget.iterations < _MOST_ITERATIONS and idle < _PATIENCE and not budget.spent():
        top, others, depths = worst_violations(cone.x, cone.z, cone.slopes, _ADDED)
        if (value := problem.objective(top)) < objective:
            best, objective = (cone.z, cone.slopes), value
        if problem.gap(objective, objective - method.complementarity) < 0.1:
            found = prove(problem, method.dual, cone.rows, cone.prices)
            proof, pairs = found if found[0][2] > proof[2] else (proof, pairs)
        budget.record(value * problem.loss_unit, min(proof[2], objective) * problem.loss_unit)
        gap = problem.gap(objective, proof[2])
        if gap <= budget.tol / 2:
            break
        level = method.complementarity / (len(cone.s) + len(method.caps))
        added = cone.add(others, depths, level)
        ending = problem.gap(objective, objective - method.complementarity) < budget.tol
        # Beside one huge y the iterate can seem to end while it is still far off.
        idle, mark = (
            (idle + ending * (1.0 if gap < 1e-3 else 0.1), mark) if gap > mark / 2 else (0, gap)
        )
        # While many constraints are new, staying central keeps room for the next ones.
        try:
            with np.errstate(all="ignore"):
                if not method.step(min(0.5, 0.05 + added / len(cone.z))) > 0:
                    break
        except np.linalg.LinAlgError:  # rounding has won; the status will say how far it got
            break
        budget.iterations += 1
    if proof[2] <= budget.tol * problem.floor / problem.loss_unit and not budget.stopped_by:
        # An interior point comes slowly to an exact fit, so try the data themselves.
        z = problem.y[problem.firsts]
        slopes = shortest_slopes(problem, z, 4 * EPS * np.abs(z).max())
        loss = problem.objective(worst_violations(cone.x, z, slopes, 1)[0])
        if loss < objective or problem.gap(loss, 0.0) <= budget.tol:
            best = z, slopes
    z, slopes = gentlest_slopes(problem, *best, budget.tol)
    solution = problem.solution(
        "interior point", np.arange(len(z)), z, proof, slopes=slopes, pairs=pairs
    )
    return replace(solution, statistics={"constraints": len(cone.s)})


class _WorkingSet:
    """Starts from a paraboloid, with each node's nearest neighbours and some far ones."""

    def __init__(self, problem: ConvexProblem) -> None:
        self.x = x = problem.nodes - problem.nodes.mean(axis=0)
        m, d = x.shape
        lowest = x.min(axis=0) - 0.1 if problem.increasing else 0.0
        self.z, self.slopes = ((x - lowest) ** 2).sum(axis=1), 2 * (x - lowest)
        near = KDTree(x).query(x, list(range(1, min(m, 2 * d + 3) + 1)))[1]
        far = np.random.default_rng(0).integers(m, size=(m, 2 * d + 2))
        signs = np.tile(-1 - np.arange(d * problem.increasing), (m, 1))
        others = np.hstack([near, far, signs])
        owners = np.broadcast_to(np.arange(m)[:, None], others.shape)
        keys = np.unique(self._keys(owners, others)[owners != others])
        self.problem, self.keys = problem, keys
        self.rows = Constraints(problem, *self._pairs(keys))
        self.s = self.rows.slacks(self.z, self.slopes).clip(min=1e-2)

    def start(self, weights: Floats, level: float) -> Floats:
        self.prices = level / self.s
        return np.zeros(len(self.z))

    def imbalance(self, pull: Floats) -> tuple[Floats, Floats]:
        return pull, self.prices

    def add(self, others: Indices, depths: Floats, level: float) -> int:
        """Take in violated constraints, each with a slack and a multiplier of product `level`."""
        keys = self._keys(np.arange(len(others))[:, None], others)[depths > 0]
        new = ~np.isin(keys, self.keys)
        if not new.any():
            return 0
        slacks = np.maximum(depths[depths > 0][new], level**0.5)
        order = np.argsort(keys := np.append(self.keys, keys[new]), kind="stable")
        self.keys, self.s = keys[order], np.append(self.s, slacks)[order]
        self.prices = np.append(self.prices, level / slacks)[order]
        self.rows = Constraints(self.problem, *self._pairs(self.keys))
        return len(slacks)

    def factor(self, stiffness: Floats, e: Floats) -> Callable[[Floats, Floats, bool], Step]:
        """Eliminate each node's slopes, which leaves a dense system in the values."""
        rows, (m, d) = self.rows, self.x.shape
        root = np.sqrt(e)
        bases, triangles = np.empty((d, len(e))), np.zeros((m, d, d))
        schur = np.diag(stiffness)
        _eliminate(rows.starts, rows.columns, rows.steps, root, bases, triangles, schur)
        diagonal, boost = schur.diagonal().copy(), 1e-15
        while True:
            np.fill_diagonal(schur, diagonal * (1 + boost))
            try:
                factors = cho_factor(schur, lower=True, check_finite=False)
                break
            except np.linalg.LinAlgError:
                if (boost := boost * 100) > 1:
                    raise
        inverses = np.linalg.inv(triangles)
        missing = rows.slacks(self.z, self.slopes) - self.s

        def solve(pull: Floats, push: Floats, repair: bool) -> Step:
            z, slopes, s = np.zeros(m), np.zeros((m, d)), missing * repair
            for _ in range(3):
                left = (push - e * s) / root
                along = rows.by_owner(bases * left) + _DAMPING * np.einsum(
                    "mkj,mk->jm", inverses, slopes
                )
                across = left - (bases * along[:, rows.owners]).sum(axis=0)
                more = cho_solve(
                    factors,
                    pull - stiffness * z + rows.on_values(root * across),
                    check_finite=False,
                )
                along -= rows.by_owner(bases * (root * rows.rises(more)))
                turn = -np.einsum("mjk,km->mj", inverses, along)
                z, slopes, s = z + more, slopes + turn, s + rows.slacks(more, turn)
            return z, s, slopes

        return solve

    def move(self, step: Step, length: float) -> None:
        self.z, self.s = self.z + length * step[0], self.s + length * step[1]
        self.slopes = self.slopes + length * step[2]

    def _keys(self, owners: Indices, others: Indices) -> Indices:
        return owners * sum(self.x.shape) + others + self.x.shape[1]

    def _pairs(self, keys: Indices) -> tuple[Indices, Indices]:
        return keys // sum(self.x.shape), keys % sum(self.x.shape) - self.x.shape[1]


@kernel
def _eliminate(
    starts: Indices,
    columns: Indices,
    steps: Floats,
    root: Floats,
    bases: Floats,
    triangles: Floats,
    schur: Floats,
) -> None:
    """For each node, factor its weighted steps as bases · triangle, and add the rest to `schur`."""
    d = len(steps)
    damped = np.empty((d, d))  # the rows that the damping adds below the steps
    for owner in range(len(triangles)):
        first, end, R = starts[owner], starts[owner + 1], triangles[owner]
        for j in range(d):
            basis = bases[j, first:end]
            for i in range(end - first):
                basis[i] = root[first + i] * steps[j, first + i]
            for k in range(d):
                damped[j, k] = np.sqrt(_DAMPING) if j == k else 0.0
            for _ in range(2):  # Gram–Schmidt needs a second pass to be accurate
                for k in range(j):
                    part = dot(bases[k, first:end], basis) + dot(damped[k], damped[j])
                    R[k, j] += part
                    add_multiple(basis, -part, bases[k, first:end])
                    add_multiple(damped[j], -part, damped[k])
            R[j, j] = np.sqrt(dot(basis, basis) + dot(damped[j], damped[j]))
            for i in range(end - first):
                basis[i] /= R[j, j]
            for k in range(d):
                damped[j, k] /= R[j, j]
        for a in range(first, end):
            if columns[a] == owner:
                continue
            total = 0.0
            for b in range(first, end):
                if columns[b] != owner:
                    entry = 1.0 if a == b else 0.0
                    for j in range(d):
                        entry -= bases[j, a] * bases[j, b]
                    entry *= root[a] * root[b]
                    schur[columns[a], columns[b]] += entry
                    total += entry
            schur[columns[a], owner] -= total
            schur[owner, columns[a]] -= total
            schur[owner, owner] += total
