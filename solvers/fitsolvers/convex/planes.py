"""Convex regression in several features, with a plane at each node.

Each plane must stay under every other node. Only a working set of those n² constraints is held,
and it grows during the interior point iterations, as a pass over all of them finds violations.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_solve
from scipy.spatial import KDTree

from fitsolvers.arrays import EPS, Floats, Indices, require_memory
from fitsolvers.budget import Budget
from fitsolvers.convex.envelope import gentlest_slopes, shortest_slopes, worst_violations
from fitsolvers.convex.pairs import Constraints, prove, rests_on_rounding
from fitsolvers.convex.problem import ConvexProblem, ConvexSolution, Proof
from fitsolvers.engines.interior import InteriorPoint, Solve, Stall, Step, follow_path
from fitsolvers.jit import kernel
from fitsolvers.linalg.cholesky import cholesky
from fitsolvers.linalg.dense import add_multiple, dot

_ADDED = 3
"""For each plane and iteration."""
_NEAR = 2  # distinct values on either side, which tell how dense a feature is
_DAMPING = 1e-13
"""On a change of slope across the `_local_range`. At a corner of the data's hull nothing else holds
the slope back, while within a cluster it must be free to grow steep."""
_FIRST_SLACK = 1e-2
"""The least slack at the start, so that close nodes get no huge multipliers. Empirical."""
_FIRST_BOOST = 1e-15
"""A few roundings of the Schur complement's diagonal. It grows until Cholesky's method succeeds."""


def solve_planes(problem: ConvexProblem, budget: Budget) -> ConvexSolution:
    """``statistics["constraints"]`` is the final size of the working set."""
    require_memory(2.5 * len(problem.nodes) ** 2, "a convex regression of this many distinct rows")
    planes = _WorkingSet(problem, budget)
    method = InteriorPoint(planes, problem.loss, problem.y, problem.weights)
    best = problem.incumbent(budget.tol / 2)
    best.point = planes.variables

    def certificate(dual: Floats) -> Proof:
        return prove(problem, dual, planes.rows, planes.multipliers)

    def add_violated() -> float:
        """While many constraints are new, staying central keeps slack for the next ones."""
        return min(0.5, 0.05 + planes.add_violated(method.mu) / len(planes.x))

    stall = Stall(ending=budget.tol, patience=15, most=400)
    proof = follow_path(method, best, budget, planes.point, certificate, stall, add_violated)
    z, slopes = _split(best.point)
    if proof.bound <= budget.tol * best.floor and not budget.stopped_by:
        # An interior point comes slowly to an exact fit, so try the data themselves.
        y = problem.y[problem.firsts]
        through = shortest_slopes(problem, y, 4 * EPS * np.abs(y).max(), budget.spent)
        loss = problem.objective(worst_violations(planes.x, y, through, 1)[0])
        if loss < best.objective or problem.gap(loss, 0.0) <= budget.tol:
            z, slopes = y, through
    z, slopes = gentlest_slopes(problem, z, slopes, budget.tol, budget.spent)
    solution = problem.solution("interior point", np.arange(len(z)), z, proof, slopes=slopes)
    statistics: dict[str, object] = {"constraints": len(planes.slacks)}
    if proof.bound > 0 and rests_on_rounding(problem, proof.pairs):
        statistics["collinear_rows"] = "to within rounding; the bound takes them as exactly so"
    return replace(solution, statistics=statistics)


def _split(variables: Floats) -> tuple[Floats, Floats]:
    """A row of variables holds a node's value, then its slopes."""
    return variables[:, 0].copy(), variables[:, 1:].copy()


def _local_range(column: Floats) -> Floats:
    """The range that a feature would have if it were everywhere as dense as at each node."""
    values, place = np.unique(column, return_inverse=True)
    low, high = (place - _NEAR).clip(min=0), (place + _NEAR).clip(max=len(values) - 1)
    gaps = (values[high] - values[low]) / (high - low).clip(min=1)
    return np.where(gaps > 0, gaps * len(values), 1.0).clip(EPS, 1)


class _WorkingSet:
    """Starts from a paraboloid, with each node's nearest neighbours and some far ones."""

    balanced = False

    def __init__(self, problem: ConvexProblem, budget: Budget) -> None:
        self.x = x = problem.centred_nodes()
        m, d = x.shape
        lowest = x.min(axis=0) - 0.1 if problem.increasing else 0.0
        z, slopes = ((x - lowest) ** 2).sum(axis=1), 2 * (x - lowest)
        self.variables = np.column_stack([z, slopes])
        self.fitted = problem.spread(z)
        self.damping = _DAMPING * np.column_stack([_local_range(column) for column in x.T]) ** 2
        near = KDTree(x).query(x, list(range(1, min(m, 2 * d + 3) + 1)))[1]
        far = np.random.default_rng(0).integers(m, size=(m, 2 * d + 2))
        signs = np.tile(-1 - np.arange(d * problem.increasing), (m, 1))
        others = np.hstack([near, far, signs])
        owners = np.broadcast_to(np.arange(m)[:, None], others.shape)
        keys = np.unique(self._keys(owners, others)[owners != others])
        self.problem, self.budget, self.keys = problem, budget, keys
        self.rows = Constraints(problem, *self._pairs(keys))
        self.slacks = self.rows.slacks(z, slopes).clip(min=_FIRST_SLACK)

    def start(self, weights: Floats, mu: float) -> Floats:
        self.multipliers = mu / self.slacks
        return np.zeros(len(weights))

    def point(self) -> tuple[Floats, float]:
        """The planes, with the loss of their maximum. The same pass notes the violations."""
        top, self.others, self.depths = worst_violations(self.x, *_split(self.variables), _ADDED)
        return self.variables, self.problem.objective(top)

    def add_violated(self, mu: float) -> int:
        """Take in the violated constraints, each with a slack and a multiplier of product μ."""
        others, depths = self.others, self.depths
        keys = self._keys(np.arange(len(others))[:, None], others)[depths > 0]
        new = ~np.isin(keys, self.keys)
        if not new.any():
            return 0
        slacks = np.maximum(depths[depths > 0][new], mu**0.5)
        order = np.argsort(keys := np.append(self.keys, keys[new]), kind="stable")
        self.keys, self.slacks = keys[order], np.append(self.slacks, slacks)[order]
        self.multipliers = np.append(self.multipliers, mu / slacks)[order]
        self.rows = Constraints(self.problem, *self._pairs(self.keys))
        return len(slacks)

    def factor(self, row_weights: Floats, e: Floats) -> Solve:
        """Eliminate each node's slopes, which leaves a dense system in the values."""
        rows, (m, d) = self.rows, self.x.shape
        root, weights = np.sqrt(e), self.problem.pooled(row_weights)
        schur = np.diag(weights)
        bases, triangles = _eliminate(
            rows.starts, rows.columns, rows.steps, root, self.damping, schur
        )
        diagonal, boost = schur.diagonal().copy(), _FIRST_BOOST
        while True:
            np.fill_diagonal(schur, diagonal * (1 + boost))
            try:
                factors = cholesky(schur, self.budget.spent), False
                break
            except np.linalg.LinAlgError:
                if (boost := boost * 100) > 1 or self.budget.stopped_by:
                    raise
        inverses = np.linalg.inv(triangles)
        missing = rows.slacks(*_split(self.variables)) - self.slacks

        def solve(g: Floats, h: Floats, repair: bool) -> Step:
            g = self.problem.pooled(g)
            z, slopes, s = np.zeros(m), np.zeros((m, d)), missing * repair
            for _ in range(3):
                left = (h - e * s) / root
                damping = np.einsum("mkj,mk->jm", inverses, self.damping * slopes)
                along = rows.by_owner(bases * left) + damping
                across = left - (bases * along[:, rows.owners]).sum(axis=0)
                rhs = g - weights * z + rows.on_values(root * across)
                more = cho_solve(factors, rhs, check_finite=False)
                along -= rows.by_owner(bases * (root * rows.rises(more)))
                turn = -np.einsum("mjk,km->mj", inverses, along)
                z, slopes, s = z + more, slopes + turn, s + rows.slacks(more, turn)
            return Step(self.problem.spread(z), s, np.column_stack([z, slopes]))

        return solve

    def move(self, step: Step, length: float) -> None:
        self.variables = self.variables + length * step.variables
        self.slacks = self.slacks + length * step.slacks
        self.fitted = self.problem.spread(self.variables[:, 0])

    def _keys(self, owners: Indices, others: Indices) -> Indices:
        return owners * sum(self.x.shape) + others + self.x.shape[1]

    def _pairs(self, keys: Indices) -> tuple[Indices, Indices]:
        return keys // sum(self.x.shape), keys % sum(self.x.shape) - self.x.shape[1]


@kernel
def _eliminate(
    starts: Indices, columns: Indices, steps: Floats, root: Floats, damping: Floats, schur: Floats
) -> tuple[Floats, Floats]:
    """For each node, factor its weighted steps as B R, and add the rest to `schur`.

    Returns the bases B and the triangles R. The rest is Dᵀ W (I − B Bᵀ) W D, where W is the
    diagonal of `root`, and D takes values z to the rises z[other] − z[owner].
    """
    d = len(steps)
    bases, triangles = np.empty(steps.shape), np.zeros((len(schur), d, d))
    damped = np.empty((d, d))  # the rows that the damping adds below the steps
    for owner in range(len(triangles)):
        first, end = starts[owner], starts[owner + 1]
        R = triangles[owner]
        for j in range(d):
            basis = bases[j, first:end]
            for i in range(end - first):
                basis[i] = root[first + i] * steps[j, first + i]
            for k in range(d):
                damped[j, k] = np.sqrt(damping[owner, j]) if j == k else 0.0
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
    return bases, triangles
