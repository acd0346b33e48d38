"""Solves a sum of losses of affine residuals, under linear constraints, as one `Program`.

The terms that hold the data become a `Regression`, which centres and scales them. Every other term
and every constraint adds rows. A row in one variable is a unit row, and so is met exactly.
"""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from fitsolvers.arrays import EPS, Floats, norm, power_of_two
from fitsolvers.budget import Budget
from fitsolvers.errors import InfeasibleError, UnsupportedError
from fitsolvers.linear.faces import repaired, within_bounds
from fitsolvers.linear.program import Point, Program, of_data
from fitsolvers.linear.regression import UNBALANCED, Regression
from fitsolvers.linear.wide import METHOD
from fitsolvers.linear.working_set import solve_by_columns
from fitsolvers.losses import Loss
from fitsolvers.plugins.cvxpy.linear import Outcome, stack, stack_sparse, stored
from fitsolvers.plugins.cvxpy.losses import Term
from fitsolvers.plugins.cvxpy.rows import Rows, is_infeasible, read_rows
from fitsolvers.scales import gap_floor, median
from fitsolvers.status import Claim, Status, judge

_DENSE_SHARE = 0.2
"""From this share of stored entries, dense products are faster and take little more memory."""
_LONGEST_SPARSE_ROW = 1000
"""A row of k entries puts k² in the normal matrix. Beyond this, that costs more than it saves."""
_MISS = 1e-12
"""The share of its terms' size by which a constraint may be missed: the rounding of a solve."""
_USEFUL_GAP = 1e-5
"""The default accuracy of cvxpy's solver of quadratic programs. A worse fit is left to it."""


def solve_sum(terms: list[Term], problem: cp.Problem, budget: Budget) -> Outcome:
    """Raises `InfeasibleError` only with a proof, and `UnsupportedError` if it finds no fit."""
    data, penalties = _split(terms)
    loss, weights = data[0].loss, np.concatenate([term.weights for term in data])
    rows = read_rows(problem, penalties)
    X, y = _design(data, rows, problem.variables())
    fit = _Scaled(X, y, loss, weights, rows)
    constraints = fit.rows.take(np.flatnonzero(rows.is_constraint))
    program, width = fit.program, X.shape[1]
    origin = within_bounds(program, np.zeros(program.matrix.width))[:width]
    if not _holds(constraints, origin) and is_infeasible(constraints, budget):
        raise InfeasibleError("no point satisfies the constraints, as a Farkas vector proves")

    with np.errstate(divide="ignore"):  # the quantile of a one-sided loss is zero or one
        point = solve_by_columns(program, budget)
    theta = within_bounds(program, point.beta)
    bound, dual = _bound(program, Point(theta, point.dual))
    x = fit.values(theta)
    value = loss(fit.residuals(theta), weights)
    value += sum(
        t.loss(r, t.weights) for t, r in _by_term(penalties, rows.target - rows.matrix @ x)
    )
    # The least of the terms' floors, since a heavy term's would hide a light term.
    floors = [gap_floor(loss, y, weights) if y.any() else 0.0]
    floors += [
        gap_floor(t.loss, s, t.weights, False) for t, s in _by_term(penalties, abs(fit.sizes))
    ]
    claim = Claim(
        method=METHOD,
        lower_bound=bound,
        floor=min(floors),
        feasible=_holds(constraints, theta[:width]),
        doubt="" if bound else UNBALANCED,
    )
    verdict = judge(claim, value, budget)
    is_useful = claim.feasible and abs(value - bound) <= _USEFUL_GAP * value
    if verdict.status is Status.INACCURATE and not is_useful:
        raise UnsupportedError(verdict.warning)
    stated = sum(constraint.size for constraint in problem.constraints)
    return Outcome(claim, x, value, fit.multipliers(dual)[:stated])


class _Scaled:
    """The program of data and further rows, in a variable θ near one in size.

    Attributes
    ----------
    rows : Rows
        The further rows, in θ.
    sizes : array
        What each was divided by.
    """

    def __init__(self, X: Any, y: Floats, loss: Loss, weights: Floats, rows: Rows) -> None:
        self._order = np.arange(X.shape[1])
        self._ones = 0.0
        if (column := _intercept(X, rows)) is not None:
            self._order = np.append(column, np.delete(self._order, column))
            self._ones = float(X[0, column])
            X = X[:, self._order[1:]]
        self._X, self._y = X, y
        self._regression = regression = Regression(X, y, loss, weights, column is not None)
        rows = rows._replace(matrix=rows.matrix[:, self._order])
        program, units = regression.program, regression.to_beta
        _scale_by_rows(units, program.matrix.is_empty[: len(units)], rows)
        if not y.any():
            # Then the rows that zero does not satisfy set the scale.
            excess = rows.in_units(units)[0].excess(np.zeros(len(units)))
            unit = float(power_of_two(median(excess[excess > 0]))) if excess.any() else 1.0
            units *= unit / regression.unit
            program = of_data(regression.body, y, loss, weights, unit)
        self.rows, self.sizes = rows.in_units(units)

        scaled = self.rows._replace(duals=self.rows.duals.scaled(1 / program.unit))
        self._general, self._single = (
            np.flatnonzero(m) for m in (rows.counts > 1, rows.counts == 1)
        )
        if len(self._general):
            body, target, duals = scaled.take(self._general)
            body.resize((len(target), program.matrix.width))
            program = program.with_rows(body, target, duals)
        body, target, duals = scaled.take(self._single)
        self.program = program.with_units(body.indices.astype(np.int64), target, duals)

    def values(self, theta: Floats) -> Floats:
        """The user's variables."""
        plane, x = self._regression.plane(theta), np.empty(len(self._order))
        x[self._order] = (
            np.append(plane.intercept / self._ones, plane.coef) if self._ones else plane.coef
        )
        return x

    def residuals(self, theta: Floats) -> Floats:
        """Those of the data, in the user's units."""
        return self._regression.plane(theta).residuals(self._X, self._y)

    def multipliers(self, dual: Floats) -> Floats:
        """Those of the further rows, in the user's units."""
        program, found = self.program, np.zeros(len(self.sizes))
        found[self._general] = dual[program.data : program.matrix.height]
        found[self._single] = dual[len(dual) - len(self._single) :]
        return found * program.unit / self.sizes


def _split(terms: list[Term]) -> tuple[list[Term], list[Term]]:
    """The terms that hold the data, which share a loss; and the others. No weight is zero."""
    terms = [
        t if t.weights.all() else Term(t.loss, t.residual.taken(kept), t.weights[kept])
        for t in terms
        if len(kept := np.flatnonzero(t.weights))
    ]
    if not terms:
        raise UnsupportedError("all its weights are zero")

    def kind(term: Term) -> tuple[bool, bool, Loss]:
        is_maximum = not term.loss.is_additive
        return is_maximum, is_maximum or bool(term.residual.constant.any()), term.loss

    entries = dict.fromkeys(map(kind, terms), 0)
    for term in terms:
        entries[kind(term)] += stored(term.residual)
    main = max(entries, key=lambda key: (*key[:2], entries[key]))
    return [t for t in terms if kind(t) == main], [t for t in terms if kind(t) != main]


def _design(data: list[Term], rows: Rows, variables: list[cp.Variable]) -> tuple[Any, Floats]:
    """The X and y of the residuals y − X x. X is sparse if the program's body mostly is."""
    forms, general = [term.residual for term in data], rows.counts[rows.counts > 1]
    height = sum(len(form.constant) for form in forms) + len(general)
    entries = sum(map(stored, forms)) + general.sum()
    if entries >= _DENSE_SHARE * height * rows.matrix.shape[1]:
        X, y = stack(forms, variables)
        return np.negative(X, out=X), y
    matrix, y = stack_sparse(forms, variables)
    longest = max(np.diff(matrix.indptr).max(), general.max(initial=0))
    if longest > _LONGEST_SPARSE_ROW:
        raise UnsupportedError(f"its matrix is sparse, but has a row of {longest} entries")
    return -matrix, y


def _intercept(X: Any, rows: Rows) -> int | None:
    """A constant column of X whose variable is in no other row."""
    free = np.bincount(rows.matrix.indices, minlength=X.shape[1]) == 0
    if sparse.issparse(X):
        full = np.flatnonzero(free & (np.bincount(X.indices, minlength=X.shape[1]) == X.shape[0]))
        columns = X[:, full].toarray()
    else:
        full = np.flatnonzero(free & (X[0] == X[-1]) & (X[0] != 0))
        columns = X[:, full]
    constant = full[(columns == columns[0]).all(axis=0)]
    return int(constant[0]) if len(constant) else None


def _scale_by_rows(units: Floats, absent: np.ndarray, rows: Rows) -> None:
    """Size each variable that is `absent` from the data to match the others in its rows."""
    if not absent.any():
        return
    matrix = abs(rows.matrix)
    known = matrix @ np.where(absent, 0.0, units)
    shares = matrix.T @ np.divide(1, known, out=np.zeros(len(known)), where=known > 0)
    counts = (matrix != 0).T @ (known > 0).astype(float)
    linked = absent & (shares > 0)
    units[linked] = power_of_two(counts[linked] / shares[linked])


def _holds(constraints: Rows, theta: Floats) -> bool:
    size = np.abs(constraints.target) + abs(constraints.matrix) @ (np.abs(theta) + 1)
    return bool((constraints.excess(theta) <= _MISS * size).all())


def _bound(program: Program, point: Point) -> tuple[float, Floats]:
    """What the point's dual proves once it is balanced, and that dual. Zero always proves zero."""
    dual = repaired(program, point.beta, point.dual) if point.dual.any() else None
    if dual is not None:
        # Nearly collinear columns cancel in M θ, and the value is no surer than that sum.
        blur = EPS * norm(dual[: program.matrix.height]) * norm(point.beta)
        if (value := program.value(Point(point.beta, dual)) - blur) > 0:
            return float(value) * program.unit, dual
    return 0.0, np.zeros(len(program.target))


def _by_term(penalties: list[Term], values: Floats) -> Iterator[tuple[Term, Floats]]:
    """Each penalty with the values at its own rows, which are the last."""
    end = len(values)
    for term in reversed(penalties):
        yield term, values[end - len(term.weights) : end]
        end -= len(term.weights)
