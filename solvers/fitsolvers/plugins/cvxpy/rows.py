"""Penalties, constraints and bounds as rows of a sparse matrix, each known by its dual."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from fitsolvers.arrays import Floats, Mask, power_of_two
from fitsolvers.budget import Budget
from fitsolvers.dual_rows import DualRows
from fitsolvers.errors import InputError, UnsupportedError
from fitsolvers.linalg.stacked import scaled_rows
from fitsolvers.mpec.problem import Mpec
from fitsolvers.mpec.relaxation import Outcome, Relaxation
from fitsolvers.plugins.cvxpy import tree
from fitsolvers.plugins.cvxpy.linear import stack_sparse
from fitsolvers.plugins.cvxpy.losses import Term


class Rows(NamedTuple):
    """The residuals ``target - matrix @ x``, and the range and compliance of their multipliers."""

    matrix: sparse.csr_array
    target: Floats
    duals: DualRows

    @property
    def counts(self) -> np.ndarray:
        """The number of entries in each row."""
        return np.diff(self.matrix.indptr)

    @property
    def is_constraint(self) -> Mask:
        """The rows that say r ≤ 0, r ≥ 0 or r = 0."""
        low, high, compliance = self.duals
        return (high - low == np.inf) & (compliance == 0)

    def excess(self, x: Floats) -> Floats:
        """The size of each residual, or zero if its sign costs nothing."""
        r = self.target - self.matrix @ x
        return np.abs(r) * (np.where(r > 0, self.duals.high, self.duals.low) != 0)

    def take(self, rows: np.ndarray) -> "Rows":
        """Those rows."""
        return Rows(self.matrix[rows], self.target[rows], self.duals.take(rows))

    def in_units(self, units: Floats) -> tuple["Rows", Floats]:
        """The same in x / `units`, with each row divided by a size; and those sizes.

        A row of one entry is divided by that entry, and the others by a power of two.
        """
        matrix = self.matrix.copy()
        matrix.data *= units[matrix.indices]
        sizes, single = power_of_two(abs(matrix).max(axis=1).toarray().ravel()), self.counts == 1
        sizes[single] = matrix.data[matrix.indptr[:-1][single]]
        low, high = np.sort([self.duals.low * sizes, self.duals.high * sizes], axis=0)
        duals = DualRows(low, high, self.duals.compliance / sizes / sizes)
        return Rows(scaled_rows(matrix, 1 / sizes), self.target / sizes, duals), sizes


def read_rows(problem: cp.Problem, penalties: list[Term]) -> Rows:
    """The constraints in order, then the variables' bounds, then the penalties."""
    try:
        constraints = [tree.residual_of(constraint) for constraint in problem.constraints]
    except InputError as error:  # cvxpy has its own rules for an infinite side
        raise UnsupportedError(str(error)) from None
    for variable in filter(tree.declared, problem.variables()):
        for sign, side in zip((-1.0, 1.0), tree.limits(variable), strict=True):
            held = np.flatnonzero(sign * side < np.inf)
            if not np.isfinite(side[held]).all():
                raise UnsupportedError(f"the bounds of {variable.name()} hold no number")
            form = tree.linear(variable).taken(held) + tree.Linear({}, {}, -side[held])
            constraints.append((form.scaled(sign), False))
    duals = [
        DualRows.alike(len(form.constant), -np.inf if is_equation else 0.0, np.inf)
        for form, is_equation in constraints
    ]
    duals += [term.loss.dual_rows(term.weights) for term in penalties]
    forms = [form for form, _ in constraints] + [term.residual for term in penalties]
    matrix, target = stack_sparse(forms, problem.variables())
    return Rows(-matrix, target, DualRows.joined(DualRows.alike(0, 0, 0), *duals))


def is_infeasible(constraints: Rows, budget: Budget) -> bool:
    """Whether a checked Farkas vector shows that no point meets these rows."""
    (low, high, _), width = constraints.duals, constraints.matrix.shape[1]
    program = Mpec(
        hessian=sparse.csr_array((width, width)),
        cost=np.zeros(width),
        constant=0.0,
        matrix=constraints.matrix,
        row_lower=np.where(high == np.inf, constraints.target, -np.inf),
        row_upper=np.where(low == -np.inf, constraints.target, np.inf),
        lower=np.full(width, -np.inf),
        upper=np.full(width, np.inf),
        pairs=np.empty((0, 2), np.int64),
    )
    relaxation = Relaxation(program, Budget(0.0, budget.seconds_left), bounded=True)
    return relaxation.solve(np.zeros(width, np.bool_)).outcome is Outcome.INFEASIBLE
