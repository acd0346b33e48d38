"""Exact linear fits in a few passes over chunks that never meet in one place.

Each pass gives a small weighted problem whose optimum is no higher than the true one: for least
squares an equivalent one, for L∞ the worst rows, and for quantiles the rows near a sample's fit
with the others merged (Portnoy and Koenker). The next pass gives its solution's true loss.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.errors import InputError
from fitsolvers.linear import chunks
from fitsolvers.linear.certificate import LinearSolution
from fitsolvers.linear.methods import solve_exactly
from fitsolvers.linear.plane import Plane
from fitsolvers.linear.system import MOST_FLOOR_RISE, LinearSystem
from fitsolvers.losses import Loss, Squares
from fitsolvers.scales import gap_floor
from fitsolvers.status import Claim, relative_gap

_MOST_NUMBERS = 12_000_000  # that one pass sends back
_MOST_PASSES, _MOST_PLANES = 60, 14
_LEAST_SHARE = 1e-4
"""Of the rows, kept by an L∞ pass: they cost little beside the pass itself. Empirical."""
_GOAL = 1e-11
"""The gap to go on to, past the tolerance, so as to end on the optimal vertex. Empirical."""
_STALLED = 1e-13
"""A relative rise of the bound this small is the rounding of its sum, and no progress."""


class Chunked(NamedTuple):
    """``each(function, *arguments)`` lists ``function(rows, place, *arguments)`` for all chunks."""

    each: Callable[..., list[Any]]
    chunks: int
    loss: Loss
    intercept: bool


@dataclass(frozen=True, kw_only=True)
class ChunkedSolution(Claim):
    """A plane, with its loss on all the rows."""

    plane: Plane
    objective: float
    dependent: list[int]


def solve_in_passes(data: Chunked, budget: Budget) -> ChunkedSolution:
    """Iterations are passes over the data. Limits are checked between them, from the second on."""
    loss = data.loss
    surveys = [s for s in data.each(chunks.survey, loss, _MOST_NUMBERS // data.chunks) if s]
    if not surveys:
        raise InputError("X has no rows of positive weight")
    n, budget.iterations = sum(s.rows for s in surveys), 1
    origin = np.median([s.origin for s in surveys], axis=0) * data.intercept
    moments = np.vstack([s.moments + np.append(s.origin - origin, 0) for s in surveys])
    table = np.vstack([s.sample + np.append(s.origin - origin, 0) for s in surveys])
    del surveys
    squares = _system(moments, Squares(), data.intercept)
    if squares.dependent:  # only real rows can show whether a few huge ones hide a column
        real = _system(table, Squares(), data.intercept, True)
        squares.rank_is_sure = real.rank_is_sure and real.rank <= squares.rank
    floor = gap_floor(loss, table[:, -2], table[:, -1], data.intercept)
    whitener = np.empty((0, 0))
    share = bound = 0.0
    if loss.is_quadratic:
        solution, floor = solve_exactly(squares, Budget(budget.tol)), squares.floor
        bound = solution.lower_bound
    else:
        solution = _solve(table, data)
        share = min(max(200 * len(origin) / n, _LEAST_SHARE), 1 / 16)
    if chunks.merges_rows(loss):
        slopes, spread = squares.whitener[:, 1:], math.prod(loss.slopes) / sum(loss.slopes) ** 2
        whitener = np.column_stack([slopes, squares.whitener[:, 0] - slopes @ squares.origin])
        share = 6 * math.sqrt(len(origin) * spread / len(table)) + 2 * len(origin) / len(table)
        share = min(share, 0.25, _MOST_NUMBERS / (len(origin) + 1) / n)
    planes, anchor = [solution.plane], 0
    best, least = solution.plane, math.inf
    while True:
        parts = data.each(chunks.reduce, loss, origin, planes, anchor, whitener, share)
        budget.iterations += 1
        objective = loss.combined([p.objective for p in parts])
        if objective < least:
            best = planes[-1]
            least = objective
            anchor = len(planes) - 1
        budget.record(objective, bound)
        closed = relative_gap(least, bound, floor) <= min(budget.tol, _GOAL)
        if closed or not share or budget.iterations >= _MOST_PASSES or budget.spent():
            break
        table = np.vstack([p.kept for p in parts] + [_merged(parts) if loss.is_additive else table])
        del parts
        solution, earlier = _solve(table, data), bound
        bound = max(bound, solution.lower_bound)
        floor = max(floor, min(solution.floor, MOST_FLOOR_RISE * floor))
        if bound <= earlier * (1 + _STALLED) and relative_gap(least, bound, floor) <= budget.tol:
            break
        if not loss.is_additive or len(planes) == _MOST_PLANES:
            planes, anchor = [best, *planes[1 + len(planes) // 2 :]], 0
        planes.append(solution.plane)
    return ChunkedSolution(
        method="passes over chunks",
        lower_bound=bound,
        floor=floor,
        doubt=solution.doubt,
        statistics={"rows": n},
        plane=Plane(best.coef, origin[:-1], float(origin[-1]), best.intercept * data.intercept),
        objective=least,
        dependent=squares.dependent,
    )


def _system(table: Floats, loss: Loss, intercept: bool, stated: bool = False) -> LinearSystem:
    X, y, w = (np.ascontiguousarray(part) for part in (table[:, :-2], table[:, -2], table[:, -1]))
    return LinearSystem(X, y, loss, w, intercept, stated)


def _solve(table: Floats, data: Chunked) -> LinearSolution:
    return solve_exactly(_system(table, data.loss, data.intercept), Budget(0.0))


def _merged(parts: list[chunks.Reduction]) -> Floats:
    """The weighted mean of each group, with its total weight. Its loss is at most the group's."""
    keys, group = np.unique(np.concatenate([p.keys for p in parts]), return_inverse=True)
    table = np.zeros((len(keys), parts[0].sums.shape[1]))
    np.add.at(table, group, np.vstack([p.sums for p in parts]))
    table[:, :-1] /= table[:, -1:]
    return table
