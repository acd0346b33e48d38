"""A linear fit with a sparse design, a penalty, bounds or Huber's loss, as a `Program`.

These need each coefficient to keep its own axis, so the columns are centred and scaled but not
whitened, as those of a `LinearSystem` are. All units are powers of two: a zero, or a coefficient
on its bound, survives the way back exactly.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from fitsolvers.arrays import EPS, Floats, norm, power_of_two, require_memory
from fitsolvers.budget import Budget
from fitsolvers.dual_rows import DualRows
from fitsolvers.linalg.null_space import null_vectors
from fitsolvers.linalg.stacked import Stacked
from fitsolvers.linear.certificate import LinearSolution
from fitsolvers.linear.faces import repaired, with_unit_duals
from fitsolvers.linear.plane import Plane
from fitsolvers.linear.program import Point, Program, of_data, row_duals
from fitsolvers.linear.wide import METHOD
from fitsolvers.linear.working_set import solve_by_columns
from fitsolvers.losses import Loss
from fitsolvers.penalties import Penalty
from fitsolvers.scales import gap_floor, median, typical_size

UNBALANCED = "the columns are too nearly collinear, or too uneven, for the multipliers to balance"
_CENTRE_ROWS = 101


class Regression:
    """Its variable θ holds the intercept, if there is one, and then the coefficients.

    Parameters
    ----------
    X : (n, p) array or CSR array
    y : (n,) array
    loss : Loss
    weights : (n,) array or None
        Positive.
    intercept : bool
    penalty : Penalty or None
    limits : (p, 2) array or None

    Attributes
    ----------
    to_beta : array
        The unit of each entry of θ.
    """

    def __init__(
        self,
        X: Any,
        y: Floats,
        loss: Loss,
        weights: Floats | None,
        intercept: bool,
        penalty: Penalty | None = None,
        limits: Floats | None = None,
    ) -> None:
        n, p = X.shape
        require_memory((4 * X.size + 40 * n) * (2 - loss.is_additive), "a fit to this much data")
        self.loss, self.intercept = loss, intercept
        self.weights = np.ones(n) if weights is None else weights
        self.floor = gap_floor(loss, y, weights, intercept)
        self.level = median(y) if intercept else 0.0
        self.unit = float(power_of_two(typical_size(y, None, intercept)))
        self.target = (y - self.level) / self.unit
        self.body: Any
        standardise = _dense_columns if isinstance(X, np.ndarray) else _sparse_columns
        self.body, self.origin, sizes = standardise(X, intercept)
        self.to_beta = self.unit / sizes
        self.lasso, self.ridge = (penalty or Penalty()).on(p)
        self.limits = np.tile([-np.inf, np.inf], (p, 1)) if limits is None else limits
        program = of_data(self.body, self.target, loss, self.weights, self.unit)
        self._size_empty_columns(program)
        self.program = self._with_coefficient_rows(program)

    def theta(self, plane: Plane) -> Floats:
        """The variable of a plane, whatever its origin."""
        moved = plane.level - self.level + (self.origin - plane.origin) @ plane.coef
        return np.append(plane.offset + moved, plane.coef)[1 - self.intercept :] / self.to_beta

    def plane(self, theta: Floats) -> Plane:
        """The inverse of `theta`."""
        beta = np.append(np.zeros(1 - self.intercept), theta[: len(self.to_beta)] * self.to_beta)
        return Plane(beta[1:] + 0.0, self.origin, self.level, float(beta[0]))

    def drop_dependent(self, thetas: Floats, budget: Budget) -> tuple[list[int], bool]:
        """As in a dense fit, a column that earlier ones explain gets zero, in each row of `thetas`.

        Returns those columns, and whether any is more than empty.
        """
        units = self.program.matrix.units
        units = units[units < len(self.to_beta)]
        if len(np.unique(units)) == len(self.origin):
            return [], False
        matrix = self.program.matrix if self.loss.is_additive else Stacked(self.body, units)
        vectors = null_vectors(matrix, Budget(0.0, budget.seconds_left).spent)
        for j, vector in vectors.items():
            thetas -= thetas[:, j, None] * vector
        columns = [*vectors, *np.flatnonzero(matrix.is_empty).tolist()]
        return sorted(j - self.intercept for j in columns), bool(vectors)

    def completed(self, program: Program, theta: Floats, dual: Floats, near: float) -> Point:
        """θ and the residuals' multipliers, with what else the program needs."""
        if self.loss.is_additive:
            u = dual * (self.unit / program.unit)
        else:
            u = np.append(dual, -dual).clip(min=0) * program.data / np.tile(self.weights, 2)
            theta = np.append(theta, 0.0)
            theta[-1] = program.residual(theta)[: program.data].max()
        return Point(theta, with_unit_duals(program, theta, u, near))

    def solution(
        self, method: str, program: Program, point: Point, slack: float = 0.0
    ) -> LinearSolution:
        """With the bound that the point's dual proves, less `slack`, if that dual is balanced."""
        theta, own = point.beta, len(self.to_beta)
        dual = self._balanced(program, point)
        is_balanced, bound = dual is not None, 0.0
        if dual is not None:
            # Nearly collinear columns cancel in M θ, and the value is no surer than that sum.
            blur = EPS * norm(dual[: program.data]) * norm(theta)
            value = program.value(Point(theta, dual)) - program.cost[:own] @ theta[:own] - blur
            bound = float(value) * program.unit - slack
        if dual is None or not bound > 0:
            bound, dual = 0.0, np.zeros(len(program.target))
        return LinearSolution(
            method=method,
            lower_bound=bound,
            floor=self.floor,
            doubt="" if is_balanced else UNBALANCED,
            plane=self.plane(theta),
            dual=row_duals(program, dual, self.loss, self.weights, self.unit),
            shrink=float(bound > 0),
            dependent=[],
        )

    def _balanced(self, program: Program, point: Point) -> Floats | None:
        """The dual, repaired if need be. Of L∞'s two multipliers for a row, one must be zero."""
        dual = point.dual.copy()
        if not self.loss.is_additive:
            pairs = dual[: program.data].reshape(2, -1)
            common = pairs.min(axis=0)
            pairs -= common
            dual[program.matrix.height] += 2 * common.sum()
        return repaired(program, point.beta, dual) if dual.any() else None

    def _size_empty_columns(self, program: Program) -> None:
        """The data gives no unit to a column of zeros, or to a constant one beside an intercept.

        It takes the other columns' unit, or that at which its penalty weighs as theirs does. It
        takes less if its bounds are narrower or its penalty would outweigh all the data, but no
        less than a bound that keeps it from zero.
        """
        units = self.to_beta[int(self.intercept) :]
        empty = program.matrix.is_empty[self.intercept : len(self.to_beta)]
        if not empty.any():
            return
        total, (low, high) = program.data * program.unit, self.limits[empty].T
        with np.errstate(divide="ignore", over="ignore"):
            reach = np.minimum(total / self.lasso[empty], np.sqrt(total / self.ridge[empty]))
        reach = np.minimum(reach, np.where(high > low, high - low, np.inf))
        alike = np.full(len(units), self.unit if empty.all() else median(units[~empty]))
        for rate in np.sqrt(self.ridge), self.lasso:
            if len(others := (rate * units)[~empty & (rate > 0)]):
                np.divide(median(others), rate, out=alike, where=empty & (rate > 0))
        reach = np.minimum(reach, alike[empty])
        least = np.abs(np.clip(0.0, low, high))
        units[empty] = power_of_two(np.maximum(least, reach)) / 2

    def _with_coefficient_rows(self, program: Program) -> Program:
        """Unit rows for the ridge, the lasso and the bounds.

        Within bounds that exclude zero, a lasso is a constant plus one about the nearer bound.
        """
        columns = np.arange(len(self.lasso)) + self.intercept
        units = self.to_beta[columns]
        lasso, ridge = self.lasso * units / program.unit, self.ridge * units**2 / program.unit
        low, high = (self.limits / units[:, None]).T
        zero, endless, is_fixed = np.zeros(len(columns)), np.inf, low == high
        corners = zero.clip(low, high)
        program = replace(program, constant=float(lasso @ np.abs(corners)))
        kinds = [
            (ridge > 0, zero, (-endless, endless, 1 / np.where(ridge > 0, ridge, 1.0))),
            ((lasso > 0) & ~is_fixed, corners, (-lasso, lasso)),
            (np.isfinite(low), low, (np.where(is_fixed, -endless, 0.0), endless)),
            (np.isfinite(high) & ~is_fixed, high, (-endless, 0.0)),
        ]
        for applies, target, dual in kinds:
            if applies.any():
                rows = DualRows.alike(len(columns), *dual).take(applies)
                program = program.with_units(columns[applies], target[applies], rows)
        return program


def solve_regression(
    regression: Regression, budget: Budget, start: LinearSolution | None = None
) -> LinearSolution:
    """Iterations are Newton steps. `start` is the solution under a nearby penalty."""
    program, near = regression.program, None
    if start:
        near = regression.completed(program, regression.theta(start.plane), start.dual, 0.0)
    point = solve_by_columns(program, budget, near)
    if budget.stopped_by:
        return regression.solution(METHOD, program, point)
    theta = point.beta[None, : len(regression.to_beta)]
    dependent, is_rounded = regression.drop_dependent(theta, budget)
    note = {"dependence": "to within rounding; the bound takes it as exact"} if is_rounded else {}
    return replace(
        regression.solution(METHOD, program, point), dependent=dependent, statistics=note
    )


def _dense_columns(X: Floats, intercept: bool) -> tuple[Floats, Floats, Floats]:
    """[1, X − origin] with columns near one in size; the origin; and what they were divided by."""
    origin = _middle(X) if intercept else np.zeros(X.shape[1])
    body = np.ones((len(X), X.shape[1] + intercept))
    np.subtract(X, origin, out=body[:, intercept:])
    sizes = np.sqrt(np.einsum("ij,ij->j", body, body) / len(X))
    sizes[sizes == 0] = np.abs(body[:, sizes == 0]).max(axis=0)  # their squares may underflow
    sizes = power_of_two(sizes)
    body /= sizes
    return body, origin, sizes


def _sparse_columns(X: Any, intercept: bool) -> tuple[Any, Floats, Floats]:
    """Like `_dense_columns`. A column with a zero is near enough to it, and is not centred."""
    from scipy import sparse

    (n, p), origin = X.shape, np.zeros(X.shape[1])
    body = X.copy()
    if intercept:
        full = np.flatnonzero(np.bincount(X.indices, minlength=p) == n)
        origin[full] = _middle(X[:: 1 + n // _CENTRE_ROWS][:, full].toarray())
        body.data -= origin[body.indices]
        body = sparse.hstack([sparse.csr_array(np.ones((n, 1))), body], format="csr")
    sizes = power_of_two(np.sqrt(np.bincount(body.indices, body.data**2, body.shape[1]) / n))
    body.data /= sizes[body.indices]
    return body, origin, sizes


def _middle(X: Floats) -> Floats:
    """Near each column's median, and one of its values, which subtracts exactly from the others."""
    few = np.sort(X[:: 1 + len(X) // _CENTRE_ROWS], axis=0)
    return few[(len(few) - 1) // 2]
