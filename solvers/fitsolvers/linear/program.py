"""One form for every convex fit that is linear in its coefficients.

Minimise cost · β + Σ fᵢ(rᵢ), for the residuals r = target − M β, where

    fᵢ(r) = max of u r − κᵢ u² / 4 over lowᵢ ≤ u ≤ highᵢ.

So each row is known by its dual: a range for its multiplier u, and a compliance κ ≥ 0.

    row                          low, high       κ
    w · pinball(r), or a lasso   −w b, w a       0
    w r², or a ridge             −∞, ∞           1 / w
    w · Huber(r)                 ∓2 δ w          1 / w
    r ≤ 0;  r ≥ 0;  r = 0        0, ∞; −∞, 0; −∞, ∞     0

The dual maximises u · target − Σ κ u² / 4 over such u with u @ M = cost.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices, Mask, norm, power_of_two
from fitsolvers.budget import Budget
from fitsolvers.dual_rows import DualRows
from fitsolvers.jit import kernel
from fitsolvers.linalg.stacked import Stacked, scaled_rows, stack, with_columns
from fitsolvers.losses import Loss
from fitsolvers.scales import median

_RESIDUAL_ROUNDING = 64 * EPS
"""Of a residual's terms: that of its own sum, and of the solve that gave the coefficients."""


class Point(NamedTuple):
    """Coefficients and multipliers. If `exact`, each row is optimal for them to rounding."""

    beta: Floats
    dual: Floats
    exact: bool = False


@dataclass(frozen=True, eq=False)
class Program:
    """Its first `data` rows are those of the data, with multipliers near one in size.

    `unit` takes its objective to the user's. It is zero for a part of a problem, which has none.
    `constant` is added to the objective.
    """

    matrix: Stacked
    target: Floats
    rows: DualRows
    cost: Floats
    data: int
    unit: float = 0.0
    constant: float = 0.0

    @property
    def is_linear(self) -> bool:
        """Whether it is a linear program."""
        return not self.rows.compliance.any()

    @property
    def curvature(self) -> float:
        """The scale of the normal matrix: that of the quadratic rows of data, or of a ridge."""
        weights = np.divide(
            2, self.rows.compliance, out=np.zeros(len(self.target)), where=self.rows.compliance > 0
        )
        least = 1.0 if self.data > self.matrix.width else 0.0  # else only a ridge holds β
        return float(weights[: self.data].sum()) or max(median(weights[weights > 0]), least)

    @property
    def equations(self) -> Mask:
        """The rows that say r = 0."""
        low, high, compliance = self.rows
        return (low == -np.inf) & (high == np.inf) & (compliance == 0)

    def residual(self, beta: Floats) -> Floats:
        """target − M β."""
        return self.target - self.matrix.times(beta)

    def rounding(self, beta: Floats) -> Floats:
        """The error of each residual."""
        return _RESIDUAL_ROUNDING * (np.abs(self.target) + self.matrix.lengths * (norm(beta) + 1))

    def imbalance(self, u: Floats) -> Floats:
        """u @ M − cost."""
        return self.matrix.correlate_exactly(u) - self.cost

    def is_balanced(self, u: Floats) -> bool:
        """Whether u meets the dual's equations to rounding, and so proves its `value`."""
        allowed = self.matrix.rounding(u) + 16 * EPS * np.abs(self.cost)
        return bool((np.abs(self.imbalance(u)) <= allowed).all())

    def value(self, point: Point) -> float:
        """The dual's objective, summed about β so that the terms are small."""
        u, r = point.dual, self.residual(point.beta)
        return float(
            u @ (r - self.rows.compliance * u / 4) + self.cost @ point.beta + self.constant
        )

    def record(self, budget: Budget, beta: Floats, r: Floats) -> None:
        """Add a point with those residuals to the history."""
        if self.unit:
            total, feasible = _loss(self.rows, r)
            total += float(self.cost @ beta) + self.constant
            budget.record(total * self.unit, feasible=feasible)

    def with_rows(self, body: Any, target: Floats, rows: DualRows) -> "Program":
        """With more rows at the end of the body."""
        matrix, end = self.matrix, self.matrix.height
        return replace(
            self,
            matrix=Stacked(stack(matrix.body, body), matrix.units, matrix.pairs),
            target=np.insert(self.target, end, target),
            rows=DualRows(*(np.insert(a, end, b) for a, b in zip(self.rows, rows, strict=True))),
        )

    def with_units(self, units: Indices, target: Floats, rows: DualRows) -> "Program":
        """With more unit rows at the end."""
        matrix = Stacked(self.matrix.body, np.append(self.matrix.units, units), self.matrix.pairs)
        target, rows = np.append(self.target, target), DualRows.joined(self.rows, rows)
        return replace(self, matrix=matrix, target=target, rows=rows)

    def with_columns(self, columns: Any, cost: Floats) -> "Program":
        """With more coefficients, which have those columns in the body."""
        matrix = Stacked(with_columns(self.matrix.body, columns), self.matrix.units)
        return replace(self, matrix=matrix, cost=np.append(self.cost, cost))

    def take(self, rows: Indices) -> "Program":
        """Some rows of the data, and all the other rows."""
        body = np.append(rows, np.arange(self.data, self.matrix.height))
        kept = np.append(rows, np.arange(self.data, len(self.target)))
        matrix = self.matrix.take(body)
        return Program(matrix, self.target[kept], self.rows.take(kept), self.cost, len(rows))


def of_data(body: Any, target: Floats, loss: Loss, weights: Floats, unit: float) -> Program:
    """The weighted loss of ``unit * (target - body @ beta)``, and nothing else."""
    n, p = body.shape
    if not loss.is_additive:
        # The constraints −t ≤ w r ≤ t, for one more coefficient t. Its cost is their number.
        weight = float(power_of_two(median(weights)))
        body, target = scaled_rows(body, weights / weight), target * (weights / weight)
        rows, cost = DualRows.alike(2 * n, 0, np.inf), np.append(np.zeros(p), 2.0 * n)
        both = Stacked(with_columns(stack(body, -body), np.ones((2 * n, 1))), pairs=n)
        program = Program(both, np.append(target, -target), rows, cost, 2 * n)
        program = program.with_units(np.array([p]), np.zeros(1), DualRows.alike(1, 0, np.inf))
        return replace(program, unit=weight * unit / (2 * n))
    rows = loss.dual_rows(weights)
    with np.errstate(divide="ignore"):
        multiplier = median(np.minimum((rows.high - rows.low) / 2, 2 * unit / rows.compliance))
    loss_unit = float(power_of_two(multiplier)) / 2 * unit
    return Program(
        Stacked(body), target, rows.scaled(1 / loss_unit, unit), np.zeros(p), n, loss_unit
    )


def row_duals(program: Program, dual: Floats, loss: Loss, weights: Floats, unit: float) -> Floats:
    """The multipliers of the residuals that `of_data` was given, in the user's units."""
    n = len(weights)
    if loss.is_additive:
        return dual[:n] * (program.unit / unit)
    return (dual[:n] - dual[n : 2 * n]) * weights / (2 * n)


@kernel
def _loss(rows: DualRows, r: Floats) -> tuple[float, bool]:
    """Σ f(r), by the maximising u, over the rows where that is finite; and whether all are."""
    total, feasible = 0.0, True
    for i in range(len(r)):
        if r[i] != 0:
            u = min(max(2 * r[i] / rows.compliance[i], rows.low[i]), rows.high[i])
            feasible &= abs(u) < np.inf
            total += u * (r[i] - rows.compliance[i] * u / 4) if abs(u) < np.inf else 0.0
    return total, feasible
