"""Recognises a convex regression in one feature from the matrix of its constraints."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from fitsolvers.arrays import Floats, Indices
from fitsolvers.budget import Budget
from fitsolvers.convex.methods import methods
from fitsolvers.convex.problem import ConvexProblem
from fitsolvers.errors import UnsupportedError
from fitsolvers.losses import Loss
from fitsolvers.options import check_options
from fitsolvers.plugins.cvxpy import tree
from fitsolvers.plugins.cvxpy.linear import Outcome
from fitsolvers.plugins.cvxpy.losses import Objective

_REASON = "its constraints are not those of a convex regression in one feature"
_ZERO_SUM = 1e-14
"""A difference's coefficients add up to zero, within some tens of roundings of their sizes."""
_GAP_ERROR = 1e-2
"""How far rounding may change a gap between the recovered x, relatively. Empirical."""
_END_GAP_ERROR = 1e-8
"""The same for the wider of the end gaps, where the fit can be steep: the default tolerance."""


def solve_convex_regression(
    objective: Objective, problem: cp.Problem, name: str, budget: Budget, options: Mapping[str, Any]
) -> Outcome:
    """Run the named method, and find the constraints' duals."""
    table = methods(objective.loss, 1)
    if name not in table:
        raise UnsupportedError(
            f"it has constraints, and {name} does not handle them with this loss"
        )
    variable, *more = problem.variables()
    _require(not more and variable.size >= 3)
    rows = sparse.vstack([_matrix(c) for c in problem.constraints], format="csr")
    rows.eliminate_zeros()
    counts = np.diff(rows.indptr)
    _require(np.isin(counts, (2, 3)).all() and (counts == 3).sum() == variable.size - 2)
    _require((np.abs(rows.sum(axis=1)) <= _ZERO_SUM * abs(rows).sum(axis=1)).all())
    path, x, sign, per_bend = _chain(rows[counts == 3])
    place = np.argsort(path)
    trend, end_row, per_slope = _trend(rows[counts == 2], place, x, sign)
    entries, y, weights, loss = _observations(objective)
    if len(np.unique(entries)) < variable.size:
        raise UnsupportedError("some of its fitted values have no observation")
    check_options(name, table[name], options)
    nodes = place[entries]
    standard = ConvexProblem(x[nodes, None], y, loss, weights, sign < 0, trend)
    solution = table[name](standard, budget, **options)
    rise = np.interp(x, solution.points[:, 0], solution.heights)

    # The multiplier of the bend at node j is −Σ u (x − xⱼ)₊, or its mirror image.
    u, duals = sign * np.bincount(nodes, solution.dual), np.zeros(len(counts))
    step = -1 if trend * sign < 0 else 1
    tails = np.cumsum(u[::-step])[:-1] * np.diff(x)[::-step]
    multipliers = (-np.cumsum(tails)).clip(min=0)
    duals[counts == 3] = multipliers[:-1][::-step] / per_bend
    if trend:
        duals[np.flatnonzero(counts == 2)[end_row]] = multipliers[-1] / per_slope
    value = loss(y - solution.level - rise[nodes], weights)
    return Outcome(solution, (rise + solution.level)[place], value, duals)


def _require(condition: object) -> None:
    if not condition:
        raise UnsupportedError(_REASON)


def _matrix(constraint: cp.Constraint) -> sparse.csr_array:
    """The A of A @ z ≥ 0."""
    form = tree.non_negative_side(constraint)
    if form is None or len(form.leaves) != 1 or form.constant.any():
        raise UnsupportedError(_REASON)
    ((key, leaf),) = form.leaves.items()
    _require(tree.kind(leaf) == "variable")
    return sparse.csr_array(form.terms[key])


def _chain(rows: sparse.csr_array) -> tuple[Indices, Floats, int, Floats]:
    """From second differences in order: the entries by x, an x, the sign, and the rows' scales."""
    columns, values = rows.indices.reshape(-1, 3), rows.data.reshape(-1, 3)
    sign = 1 if (values[0] > 0).sum() == 2 else -1
    order = np.argsort(sign * values, axis=1)  # the middle entry first
    columns, values = (np.take_along_axis(a, order, axis=1) for a in (columns, sign * values))
    _require((values[:, 0] < 0).all() and (values[:, 1] > 0).all())
    middles = columns[:, 0]
    if len(middles) == 1:
        first, last = np.sort(columns[0, 1:])
    else:
        first, last = columns[0, 1:].sum() - middles[1], columns[-1, 1:].sum() - middles[-2]
    path = np.concatenate([[first], middles, [last]])
    _require(np.array_equal(np.sort(path), np.arange(len(path))))
    _require((np.sort(columns[:, 1:]) == np.sort(np.column_stack([path[:-2], path[2:]]))).all())
    left_first = columns[:, 1] == path[:-2]
    left, right = np.where(left_first, values[:, 1:].T, values[:, :0:-1].T)
    gaps = np.append(1.0, np.cumprod(left / right))
    # Only at an end can the fit be steep enough to feel the rounding of x: count from the finer.
    x = np.append(0.0, np.cumsum(gaps))
    if gaps[-1] < gaps[0]:
        x = np.append(-np.cumsum(gaps[::-1])[::-1], 0.0)
    _require(np.isfinite(x).all() and (np.abs(np.diff(x) - gaps) <= _GAP_ERROR * gaps).all())
    _require(np.spacing(np.abs(x).max()) <= _END_GAP_ERROR * max(gaps[0], gaps[-1]))
    return path, x, sign, left * gaps[:-1]


def _trend(rows: sparse.csr_array, place: Indices, x: Floats, sign: int) -> tuple[int, int, float]:
    """From first differences: the direction, the row at the end where it binds, and its scale."""
    if rows.shape[0] == 0:
        return 0, 0, 0.0
    nodes, values = place[rows.indices].reshape(-1, 2), rows.data.reshape(-1, 2)
    slopes = (values * x[nodes]).sum(axis=1)
    trend = 1 if slopes[0] > 0 else -1
    end = [0, 1] if trend * sign > 0 else [len(x) - 2, len(x) - 1]
    at_end = (np.sort(nodes) == end).all(axis=1)
    _require((trend * slopes > 0).all() and at_end.any())
    row = int(at_end.argmax())
    return trend, row, abs(values[row, 0]) * (x[end[1]] - x[end[0]])


def _observations(objective: Objective) -> tuple[Indices, Floats, Floats, Loss]:
    """For residuals that are multiples of y less one entry: the entry, y, the weight; the loss."""
    parts = []
    for residual, weights in objective.blocks:
        ((key, leaf), *more) = residual.leaves.items()
        matrix = sparse.csr_array(residual.terms[key])
        matrix.eliminate_zeros()
        if more or tree.kind(leaf) != "variable" or (np.diff(matrix.indptr) != 1).any():
            raise UnsupportedError(
                "it has constraints, and its residuals are not y less the variable"
            )
        parts.append((matrix.indices, matrix.data, residual.constant, weights))
    entries, factors, constants, weights = map(np.concatenate, zip(*parts, strict=True))
    loss = objective.loss
    if loss.mirrored() != loss and (factors > 0).any():
        if (factors < 0).any():
            raise UnsupportedError("it has constraints, and its rows mix quantiles q and 1 - q")
        loss = loss.mirrored()
    kept = weights > 0
    weights = weights * np.abs(factors) ** objective.loss.degree
    return entries[kept], (-constants / factors)[kept], weights[kept], loss
