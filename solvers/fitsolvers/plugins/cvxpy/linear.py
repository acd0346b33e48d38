"""Solves a recognised loss of affine residuals with the linear family's methods."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from fitsolvers.arrays import Floats, require_memory
from fitsolvers.budget import Budget
from fitsolvers.errors import UnsupportedError
from fitsolvers.linear.methods import methods
from fitsolvers.linear.system import LinearSystem
from fitsolvers.options import check_options
from fitsolvers.plugins.cvxpy import tree
from fitsolvers.plugins.cvxpy.losses import Objective
from fitsolvers.plugins.cvxpy.tree import Linear
from fitsolvers.status import Claim

_MOST_SPARSE_COLUMNS = 500
"""Beyond this, a sparse solver beats dense pivots on a matrix that is mostly zeros."""


class Outcome(NamedTuple):
    """A solver's claim, the variables' values (flat), and the loss there."""

    claim: Claim
    values: Floats
    loss: float
    duals: Floats | None = None  # of all constraints, flat, for that loss


def solve_linear(
    objective: Objective, problem: cp.Problem, name: str, budget: Budget, options: Mapping[str, Any]
) -> Outcome:
    """Run the named method."""
    table, variables = methods(objective.loss), problem.variables()
    if name not in table:
        raise UnsupportedError(
            f"{name} does not handle a linear fit with the {objective.loss} loss"
        )
    forms = [block.residual for block in objective.blocks]
    if name == "auto" and _is_wide_and_sparse(forms, variables):
        raise UnsupportedError("its matrix is too wide and sparse for the dense exact methods")
    X, y = stack(forms, variables)
    weights = np.concatenate([block.weights for block in objective.blocks])
    if not weights.any():
        raise UnsupportedError("all its weights are zero")
    check_options(name, table[name], options)
    np.negative(X, out=X)
    system = LinearSystem(X, y, objective.loss, None if (weights == 1).all() else weights, False)
    solution = table[name](system, budget, **options)
    loss = objective.loss(solution.plane.residuals(X, y), weights)
    return Outcome(solution, solution.plane.coef, loss)


def stack(forms: list[Linear], variables: list[cp.Variable]) -> tuple[Floats, Floats]:
    """The dense matrix and the constant of affine forms, one below the other."""
    edges = np.cumsum([0] + [variable.size for variable in variables])
    place = {variable.id: start for variable, start in zip(variables, edges, strict=False)}
    constant = np.concatenate([form.constant for form in forms])
    require_memory(2 * len(constant) * edges[-1], "the dense matrix of this problem")
    matrix, top = np.zeros((len(constant), edges[-1])), 0
    for form in forms:
        rows = slice(top, top := top + len(form.constant))
        for key, leaf in form.leaves.items():
            if tree.kind(leaf) != "variable":
                raise UnsupportedError(f"its residuals are not affine: they hold {tree.kind(leaf)}")
            start = place[leaf.id]
            matrix[rows, start : start + leaf.size] += tree.dense(form.terms[key])
    return matrix, constant


def _is_wide_and_sparse(forms: list[Linear], variables: list[cp.Variable]) -> bool:
    columns = sum(variable.size for variable in variables)
    stored = sum(
        m.nnz if sparse.issparse(m) else m.size for form in forms for m in form.terms.values()
    )
    rows = sum(len(form.constant) for form in forms)
    return columns > _MOST_SPARSE_COLUMNS and stored < 0.05 * rows * columns
