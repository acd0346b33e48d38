"""Reads a pyomo model into the standard form of an MPEC, without changing it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
    replace_expressions,
)
from pyomo.repn import generate_standard_repn
from scipy import sparse

from fitsolvers.arrays import EPS
from fitsolvers.errors import InputError, UnsupportedError
from fitsolvers.mpec.problem import Mpec
from fitsolvers.plugins.pyomo.components import active_parts, require_continuous

Terms = dict[int, float]
Affine = tuple[Terms, float]
_NO_LIMIT = 1e20
"""This and beyond is a common way to write that there is no limit."""
_CONVEXITY = 1e-13
"""For each row of a Hessian of unit diagonal, how negative rounding may make an eigenvalue."""
_CANCELLATION = 8 * EPS
"""A difference below this share of its terms is the rounding of a short sum."""


class Reader:
    """The model's active parts, at the present values of parameters and fixed variables.

    Attributes
    ----------
    mpec : Mpec
    columns : ComponentMap
        Each variable's place; the MPEC's other variables are slacks.
    centre : array
        What to add to the MPEC's variables to get the model's.
    objective : pyomo objective or None
    sense : int
        1 to minimise; −1 if the MPEC minimises the objective's negative.
    """

    def __init__(self, model: pyo.Block) -> None:
        self.columns = ComponentMap()
        self._bounds: list[list[float]] = []
        self._rows: list[tuple[Terms, float, float]] = []
        self._pairs: list[tuple[int, int]] = []
        self.objective, self.sense, constraints, complementarities = active_parts(model)
        for constraint in constraints:
            self._constraint(constraint)
        for block in complementarities:
            self._complementarity(block)
        self.mpec = self._assemble(0 if self.objective is None else self.objective.expr)
        self.centre = np.zeros(len(self.mpec.cost))
        self._move_to_centre()

    def _move_to_centre(self) -> None:
        """Count variables from the targets of squares such as (x − 1.7e9)², if that helps.

        Expanded, such a square cancels to nothing but rounding.
        """
        p, centre = self.mpec, self.centre.copy()
        alone = (np.diff(p.hessian.indptr) == 1) & ~np.isin(np.arange(len(centre)), p.pairs)
        centre[alone] = -p.cost[alone] / p.hessian.diagonal()[alone]
        shifts = [p.matrix @ centre] * 2 + [centre] * 2
        old = [p.row_lower, p.row_upper, p.lower, p.upper]
        new = [np.array(list(map(_less, *pair))) for pair in zip(old, shifts, strict=True)]
        limits = np.abs(np.concatenate(new))
        largest = limits[np.isfinite(limits)].max(initial=0)
        if self.objective is None or 100 * largest >= np.abs(centre).max():
            return
        moved = {id(v): v + float(centre[j]) for v, j in self.columns.items() if centre[j]}
        centred = replace_expressions(self.objective.expr, moved, remove_named_expressions=True)
        p = self._assemble(centred)
        self.mpec = replace(p, row_lower=new[0], row_upper=new[1], lower=new[2], upper=new[3])
        self.centre = centre

    def _assemble(self, expression: Any) -> Mpec:
        name = "" if self.objective is None else self.objective.name
        form = generate_standard_repn(expression, compute_values=True, quadratic=True)
        if form.nonlinear_expr is not None:
            raise UnsupportedError(f"the objective {name} is neither linear nor quadratic")
        linear = self._terms(form, f"the objective {name}")
        products = [[self._column(v) for v in pair] for pair in form.quadratic_vars]
        if not self._bounds:  # the solvers need a variable
            self._slack(0.0, 0.0)
        size = len(self._bounds)
        i, j = np.array(products, np.int64).reshape(-1, 2).T
        half = sparse.csr_array((np.array(form.quadratic_coefs, float), (i, j)), (size, size))
        hessian = sparse.csr_array(self.sense * (half + half.T))
        hessian.eliminate_zeros()
        if not _is_convex(hessian):
            shape = "convex" if self.sense > 0 else "concave"
            raise UnsupportedError(f"the objective {name} is quadratic but not {shape}")
        cost = np.zeros(size)
        cost[list(linear)] = list(linear.values())
        entries = [(r, c, a) for r, row in enumerate(self._rows) for c, a in row[0].items()]
        r, c, a = np.array(entries, float).reshape(-1, 3).T
        lower, upper = np.array(self._bounds).T
        return Mpec(
            hessian=hessian,
            cost=self.sense * cost,
            constant=self.sense * float(form.constant),
            matrix=sparse.csr_array((a, (r.astype(int), c.astype(int))), (len(self._rows), size)),
            row_lower=np.array([row[1] for row in self._rows], float),
            row_upper=np.array([row[2] for row in self._rows], float),
            lower=lower.copy(),
            upper=upper.copy(),
            pairs=np.array(self._pairs, np.int64).reshape(-1, 2),
        )

    def _column(self, variable: Any) -> int:
        if variable not in self.columns:
            require_continuous(variable)
            lower, upper = variable.bounds
            self.columns[variable] = self._slack(_limit(lower, -np.inf), _limit(upper, np.inf))
        return self.columns[variable]

    def _slack(self, lower: float = 0.0, upper: float = np.inf) -> int:
        self._bounds.append([lower, upper])
        return len(self._bounds) - 1

    def _equate(self, terms: Terms, value: float) -> None:
        self._rows.append((terms, value, value))

    def _terms(self, form: Any, where: str) -> Terms:
        if not np.isfinite([form.constant, *form.linear_coefs, *form.quadratic_coefs]).all():
            raise InputError(f"{where} holds NaN or infinity")
        pairs = zip(form.linear_vars, form.linear_coefs, strict=True)
        return {self._column(variable): float(a) for variable, a in pairs if a}

    def _affine(self, expression: Any, where: str) -> Affine:
        try:
            form = generate_standard_repn(expression, compute_values=True, quadratic=False)
        except ValueError as error:
            raise InputError(f"{where} cannot be evaluated: {error}") from error
        if form.nonlinear_expr is not None:
            raise UnsupportedError(f"{where} is not linear: {form.nonlinear_expr}")
        return self._terms(form, where), float(form.constant)

    def _constraint(self, constraint: Any) -> None:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        terms, constant = self._affine(body, f"the constraint {constraint.name}")
        if lower is not None or upper is not None:
            lower, upper = _limit(lower, -np.inf), _limit(upper, np.inf)
            self._rows.append((terms, _less(lower, constant), _less(upper, constant)))

    def _complementarity(self, block: Any) -> None:
        where = f"the complementarity {block.name}"
        if not hasattr(block, "_args"):  # pyomo has no public way to the two sides
            return
        kinds = [self._side(side, where) for side in block._args]
        (first, limits), (second, more) = sorted(kinds, key=lambda side: -len(side[1]))
        if first is None or second is None or len(limits) + len(more) != 2:
            raise UnsupportedError(
                f"{where} must pair two inequalities, or a range or an equality with a free "
                "expression; anything else is ambiguous"
            )
        if more:
            self._pairs.append((self._margin(*first, *limits[0]), self._margin(*second, *more[0])))
        elif limits[0][1] == limits[1][1]:
            self._equate(first[0], _less(limits[0][1], first[1]))
        else:
            # The free expression is positive only at the lower limit, negative only at the upper.
            parts = self._slack(), self._slack()
            self._equate(second[0] | {parts[0]: -1.0, parts[1]: 1.0}, -second[1])
            for limit, part in zip(limits, parts, strict=True):
                self._pairs.append((self._margin(*first, *limit), part))

    def _side(self, side: Any, where: str) -> tuple[Affine | None, list[tuple[int, float]]]:
        """An affine expression, and its finite limits: (1, lower) and (−1, upper)."""
        lower = upper = None
        if isinstance(side, bool | np.bool_):
            return None, []
        if isinstance(side, tuple) and len(side) == 3:
            lower, body, upper = side
        elif isinstance(side, RangedExpression):
            body = side.args[1]
            lower, upper = (self._constant(limit, where) for limit in side.args[::2])
            if lower is None or upper is None:
                raise UnsupportedError(f"{where} has a range whose limits are variables")
        elif isinstance(side, EqualityExpression | InequalityExpression):
            left, right = side.args
            is_equation = isinstance(side, EqualityExpression)
            if (upper := self._constant(right, where)) is not None:
                body = left
            elif (lower := self._constant(left, where)) is not None:
                body = right
            else:
                body = left - right if is_equation else right - left
                lower = 0.0
            if is_equation:
                lower = upper = upper if lower is None else lower
        else:
            body = side
        limits = [(1, _limit(lower, -np.inf)), (-1, _limit(upper, np.inf))]
        return self._affine(body, where), [limit for limit in limits if np.isfinite(limit[1])]

    def _constant(self, expression: Any, where: str) -> float | None:
        """Its value, if no variable counts in it. One whose factor is zero needs no value."""
        if pyo.is_potentially_variable(expression):
            terms, constant = self._affine(expression, where)
            return None if terms else constant
        if (value := pyo.value(expression, exception=False)) is None:
            raise InputError(f"{where} cannot be evaluated: {expression} has no value")
        return float(value)

    def _margin(self, terms: Terms, constant: float, sign: int, limit: float) -> int:
        """A non-negative variable that is zero just when the expression is at its limit."""
        if len(terms) == 1 and constant == limit:
            ((column, factor),) = terms.items()
            if sign * factor > 0:
                self._bounds[column][0] = max(self._bounds[column][0], 0.0)
                return column
        slack = self._slack()
        self._equate(terms | {slack: -float(sign)}, _less(limit, constant))
        return slack


def _limit(value: Any, missing: float) -> float:
    limit = missing if value is None else float(pyo.value(value))
    return missing if limit * np.sign(missing) >= _NO_LIMIT else limit


def _less(limit: float, constant: float) -> float:
    """The difference, or zero where that is only rounding, as in 0.3 − (0.1 + 0.2)."""
    return 0.0 if abs(limit - constant) <= _CANCELLATION * abs(constant) else limit - constant


def _is_convex(hessian: Any) -> bool:
    diagonal = hessian.diagonal()
    coupled = np.flatnonzero(np.diff(hessian.indptr) > (diagonal != 0))
    if (diagonal < 0).any() or not diagonal[coupled].all():
        return False
    scale = diagonal[coupled] ** -0.5
    block = hessian[coupled][:, coupled].toarray() * scale * scale[:, None]
    return bool(np.linalg.eigvalsh(block).min(initial=0) >= -_CONVEXITY * max(len(block), 1))
