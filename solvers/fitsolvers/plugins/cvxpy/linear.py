"""Solves a recognised loss of affine residuals with the linear family's methods."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from fitsolvers.arrays import EPS, Floats, require_memory
from fitsolvers.budget import Budget
from fitsolvers.errors import UnsupportedError
from fitsolvers.linear.methods import methods
from fitsolvers.linear.system import LinearSystem
from fitsolvers.options import check_options
from fitsolvers.plugins.cvxpy import tree
from fitsolvers.plugins.cvxpy.losses import Objective
from fitsolvers.plugins.cvxpy.tree import Linear
from fitsolvers.scales import counts_signs
from fitsolvers.status import Claim

_MOST_SPARSE_COLUMNS = 500
"""Beyond this, a sparse solver beats dense pivots on a matrix that is mostly zeros."""
_MOST_SPARSE_ENTRIES = 1e7
"""So it does on a narrower one that would have this many entries, 80 MB, if made dense."""
_MOSTLY_ZEROS = 0.05
"""The share of its entries that such a matrix stores, at most."""
_SAMPLE_ROWS = 1000  # from which the size of a column is taken
_ROUNDED_ZERO = 1e3 * EPS
"""A coefficient with this share of the fit may be zero: a vertex's rounding, with room to spare."""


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
    X, y = stack(forms, variables)
    weights = np.concatenate([block.weights for block in objective.blocks])
    if not weights.any():
        raise UnsupportedError("all its weights are zero")
    check_options(name, table[name], options)
    np.negative(X, out=X)
    system = LinearSystem(X, y, objective.loss, None if (weights == 1).all() else weights, False)
    solution = table[name](system, budget, **options)
    coef = solution.plane.coef
    loss = objective.loss(solution.plane.residuals(X, y), weights)
    if len(forms) > 1 and counts_signs(objective.loss):
        # A lasso's zeros come back from whitened columns with rounding.
        parts = np.abs(coef) * np.abs(X[:: 1 + len(X) // _SAMPLE_ROWS]).max(axis=0)
        zeroed = np.where(parts > _ROUNDED_ZERO * parts.max(), coef, 0.0)
        if (other := objective.loss(y - X @ zeroed, weights)) <= loss * (1 + _ROUNDED_ZERO):
            coef, loss = zeroed, other
    return Outcome(solution, coef, loss)


def stack(forms: list[Linear], variables: list[cp.Variable]) -> tuple[Floats, Floats]:
    """The dense matrix and the constant of affine forms, one below the other."""
    width = sum(variable.size for variable in variables)
    constant = np.concatenate([form.constant for form in forms])
    require_memory(2 * len(constant) * width, "the dense matrix of this problem")
    matrix = np.zeros((len(constant), width))
    for top, left, part in _placed(forms, variables):
        matrix[top : top + part.shape[0], left : left + part.shape[1]] += tree.dense(part)
    return matrix, constant


def stack_sparse(
    forms: list[Linear], variables: list[cp.Variable]
) -> tuple[sparse.csr_array, Floats]:
    """Like `stack`, with a matrix that stores no zero."""
    constant = np.concatenate([np.empty(0), *(form.constant for form in forms)])
    entries = [(np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64))]
    for top, left, part in _placed(forms, variables):
        rows, columns, values = sparse.find(part)
        entries.append((values, rows + top, columns + left))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    shape = len(constant), sum(variable.size for variable in variables)
    matrix = sparse.csr_array((values, (rows, columns)), shape)
    matrix.eliminate_zeros()
    return matrix, constant


def stored(form: Linear) -> int:
    """The number of entries in its matrices."""
    return sum(matrix.size for matrix in form.terms.values())


def is_large_and_sparse(objective: Objective, variables: list[cp.Variable]) -> bool:
    """Whether the matrix of its residuals should not be made dense."""
    forms = [block.residual for block in objective.blocks]
    columns = sum(variable.size for variable in variables)
    entries = columns * sum(len(form.constant) for form in forms)
    is_large = not is_narrow(variables) or entries > _MOST_SPARSE_ENTRIES
    return is_large and sum(map(stored, forms)) < _MOSTLY_ZEROS * entries


def is_narrow(variables: list[cp.Variable]) -> bool:
    """Whether the dense methods can take this many columns in good time, however sparse."""
    return sum(variable.size for variable in variables) <= _MOST_SPARSE_COLUMNS


def _placed(
    forms: list[Linear], variables: list[cp.Variable]
) -> Iterator[tuple[int, int, tree.Matrix]]:
    """The forms' matrices, each with its first row and column in the whole."""
    edges = np.cumsum([0] + [variable.size for variable in variables])
    place = {variable.id: start for variable, start in zip(variables, edges, strict=False)}
    top = 0
    for form in forms:
        for key, leaf in form.leaves.items():
            if tree.kind(leaf) != "variable":
                raise UnsupportedError(
                    f"a residual or constraint is not affine: it holds {tree.kind(leaf)}"
                )
            yield top, place[leaf.id], form.terms[key]
        top += len(form.constant)
