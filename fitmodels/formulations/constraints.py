"""The user's cvxpy constraints: checked, scaled, and tested at a point in a way free of units."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from fitsolvers.arrays import Floats
from fitsolvers.errors import InputError

VARIABLE_NAME = "fitmodels_scaled"
FEASIBILITY = 1e-9
"""The distance from a constraint, in the scaled variable, that still counts as meeting it."""


def checked(given: Iterable[Any], variable: cp.Variable) -> list[cp.Constraint]:
    """Flatten the arguments of `subject_to`, and refuse what is not a convex constraint."""
    constraints = [c for item in given for c in (item if _is_list(item) else [item])]
    for place, constraint in enumerate(constraints):
        if not isinstance(constraint, cp.Constraint):
            raise InputError(
                f"constraint {place} is a {type(constraint).__name__}, not a cvxpy constraint; "
                "write it in the model's expressions, such as model.coef >= 0"
            )
        if not constraint.is_dcp():
            raise InputError(f"constraint {place} is not convex by cvxpy's rules")
        if any(v.name() == VARIABLE_NAME and v.id != variable.id for v in constraint.variables()):
            raise InputError(f"constraint {place} uses the coefficients of another model")
        if any(_has_nan(constant.value) for constant in constraint.constants()):
            raise InputError(f"constraint {place} holds NaN")
    return constraints


def _is_list(item: Any) -> bool:
    return isinstance(item, Iterable) and not isinstance(item, str | np.ndarray | cp.Expression)


def _has_nan(value: Any) -> bool:
    return bool(np.isnan(value.data if hasattr(value, "nnz") else value).any())


@contextmanager
def assigned(values: Sequence[tuple[Any, Any]]) -> Iterator[None]:
    """Give variables and parameters values for a while."""
    before = [(leaf, leaf.value) for leaf, _ in values]
    try:
        for leaf, value in values:
            leaf.save_value(value)
        yield
    finally:
        for leaf, value in before:
            leaf.save_value(value)


class Region:
    """Constraints on a scaled variable, at the present values of their parameters.

    Attributes
    ----------
    others : list of cvxpy.Variable
        The user's own variables.
    """

    def __init__(self, constraints: Sequence[cp.Constraint], variable: cp.Variable) -> None:
        self.constraints, self.variable = constraints, variable
        whole = cp.Problem(cp.Minimize(0), list(constraints))
        self.others = [v for v in whole.variables() if v.id != variable.id]
        self.parameters = [(p, p.value) for p in whole.parameters()]
        for parameter, value in self.parameters:
            if value is None:
                raise InputError(f"the parameter {parameter.name()} in a constraint has no value")

    def scaled(self) -> list[cp.Constraint]:
        """The same constraints, with each affine row scaled to a gradient of length one."""
        zeros = [(v, np.zeros(v.shape)) for v in (self.variable, *self.others)]
        with assigned(zeros):
            return [self._scaled(constraint) for constraint in self.constraints]

    def violation(self, point: Floats, others: Sequence[Any] = ()) -> float:
        """The largest distance of a point from any constraint, to first order."""
        values = [(self.variable, point), *zip(self.others, others, strict=True)]
        with assigned(values + self.parameters), np.errstate(all="ignore"):
            worst = np.max([np.max(self._distance(c)) for c in self.constraints])
        return np.inf if np.isnan(worst) else float(worst)

    def _scaled(self, constraint: cp.Constraint) -> cp.Constraint:
        if not isinstance(constraint, Inequality | Equality) or not constraint.expr.is_affine():
            return constraint
        row = cp.multiply(1 / self._sensitivity(constraint.expr), constraint.expr)
        return row == 0 if isinstance(constraint, Equality) else row <= 0

    def _distance(self, constraint: cp.Constraint) -> Floats:
        if isinstance(constraint, Inequality | Equality):
            return constraint.residual / self._sensitivity(constraint.expr)
        return constraint.residual / max(self._sensitivity(arg).max() for arg in constraint.args)

    def _sensitivity(self, expression: cp.Expression) -> Floats:
        """How fast each entry changes with the scaled variable; one where it does not."""
        point, base = self.variable.value, np.asarray(expression.value, float)
        # A long step keeps the digits of an affine row whose constant dwarfs its slope.
        step, squares = 2.0**20 if expression.is_affine() else 2.0**-10, np.zeros(base.shape)
        with np.errstate(invalid="ignore"):  # an infinite bound has no slope
            for unit in np.eye(len(point)):
                self.variable.save_value(point + step * unit)
                squares += np.nan_to_num((expression.value - base) / step, posinf=0, neginf=0) ** 2
        self.variable.save_value(point)
        return np.where(squares > 0, np.sqrt(squares), 1.0)
