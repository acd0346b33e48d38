"""Solves a loss of ``maximum(A @ u, A @ v) - b``, which cvxpy alone rejects as not convex."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.errors import UnsupportedError
from fitsolvers.hinge.methods import methods
from fitsolvers.hinge.problem import HingeProblem
from fitsolvers.linear.system import LinearSystem
from fitsolvers.options import check_options
from fitsolvers.plugins.cvxpy import tree
from fitsolvers.plugins.cvxpy.linear import Outcome, stack
from fitsolvers.plugins.cvxpy.losses import Objective


def has_hinge(objective: Objective) -> bool:
    """Whether the residuals hold the maximum or the minimum of two expressions."""
    leaves = (leaf for block in objective.blocks for leaf in block.residual.leaves.values())
    return any(_is_envelope(leaf) for leaf in leaves)


def solve_hinge(
    objective: Objective, problem: cp.Problem, name: str, budget: Budget, options: Mapping[str, Any]
) -> Outcome:
    """Run the named method."""
    table, variables = methods(objective.loss), problem.variables()
    if name not in table:
        raise UnsupportedError(f"{name} does not handle a hinge with the {objective.loss} loss")
    (residual, weights), *more = objective.blocks
    (key, leaf), *others = residual.leaves.items()
    if more or others or leaf.size != len(weights):
        raise UnsupportedError("it has other terms beside the hinge")
    factors = residual.terms[key].diagonal()
    is_diagonal = (residual.terms[key] != 0).sum() == np.count_nonzero(factors)
    if not is_diagonal or factors.min() < 0 < factors.max():
        raise UnsupportedError("its residuals mix the hinge's entries")
    # residual = factors * envelope + constant is y less the envelope of the negated arguments.
    forms = (tree.linear(side, leaf.shape).scaled(-factors) for side in tree.arguments(leaf))
    (one, constant), (other, other_constant) = (stack([form], variables) for form in forms)
    X, first, second = _common_columns(one, other)
    if not np.array_equal(constant, other_constant):
        raise UnsupportedError("the hinge's two sides have different constants")
    y = residual.constant - constant
    upper = (tree.kind(leaf) == "maximum") == (factors.min() < 0)
    check_options(name, table[name], options)
    rows = weights > 0
    system = LinearSystem(X[rows], y[rows], objective.loss, weights[rows], False)
    solution = table[name](HingeProblem(system, "max" if upper else "min"), budget, **options)
    values = np.zeros(one.shape[1])
    values[first], values[second] = (plane.coef for plane in solution.planes)
    r = (np.minimum if upper else np.maximum)(*(plane.residuals(X, y) for plane in solution.planes))
    return Outcome(solution, values, objective.loss(r, weights))


def _is_envelope(leaf: cp.Expression) -> bool:
    return tree.kind(leaf) in ("maximum", "minimum") and (
        [bool(side.variables()) for side in tree.arguments(leaf)] == [True, True]
    )


def _common_columns(one: Floats, other: Floats) -> tuple[Floats, np.ndarray, np.ndarray]:
    """The data that both sides share, and each side's variables in the order of its columns."""
    first, second = (np.flatnonzero(matrix.any(axis=0)) for matrix in (one, other))
    first = first[np.lexsort(one[:, first][:1000])]
    second = second[np.lexsort(other[:, second][:1000])]
    if np.intersect1d(first, second).size or not np.array_equal(one[:, first], other[:, second]):
        raise UnsupportedError("the hinge's sides are not one matrix times two separate variables")
    return np.ascontiguousarray(one[:, first]), first, second
