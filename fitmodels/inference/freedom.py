"""Which coefficients and fitted values some rows leave undetermined.

If a column is a combination of the others, moving the coefficients along the null vector v of that
relation changes no fitted value on those rows. So a linear function c of the coefficients is
estimable only if c · v = 0 for every such v.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fitmodels.statement import DataStatement
from fitsolvers.arrays import Floats, Mask
from fitsolvers.losses import Squares

_NEGLIGIBLE = 1e-8
"""A term with less than this share in a relation is rounding: half the digits, to allow for
columns that are themselves nearly collinear."""


def dependent_columns(model: DataStatement) -> list[int]:
    """Those that follow from the ones before them, by the solvers' own test."""
    from fitsolvers.linear.system import LinearSystem

    data, rows = model.data.counted(), model.data.w > 0
    columns = model._columns()[rows]
    return LinearSystem(columns, data.y, Squares(), data.weights, model._has_intercept).dependent


@dataclass(frozen=True, eq=False)
class Freedom:
    """The null vectors of a resample's columns.

    Attributes
    ----------
    vectors : (k, 1 + p) array
        With the intercept's entry first.
    sizes : (k,) array
        The typical size of each relation's terms on the resample.
    dropped : list of int
        The columns that are dependent in the whole data too. Every fit leaves them out, so the
        others are judged without them.
    """

    vectors: Floats
    sizes: Floats
    dropped: list[int]

    @classmethod
    def of(cls, model: DataStatement, dropped: list[int]) -> Freedom:
        """Regress each newly dependent column on the independent ones."""
        columns, dependent = model._columns(), dependent_columns(model)
        free = np.setdiff1d(dependent, dropped).astype(int)
        kept = np.setdiff1d(np.arange(columns.shape[1]), dependent)
        origin = np.median(columns, axis=0) * model._has_intercept
        A = np.column_stack([np.full(len(columns), model._has_intercept), columns - origin])
        lengths = np.abs(A).max(axis=0)
        lengths[lengths == 0] = 1.0
        A /= lengths
        basis = np.append(0, kept + 1)
        vectors = np.zeros((len(free), A.shape[1]))
        vectors[:, basis] = -np.linalg.lstsq(A[:, basis], A[:, free + 1])[0].T
        vectors[np.arange(len(free)), free + 1] = 1.0
        vectors[np.abs(vectors) < _NEGLIGIBLE] = 0.0
        vectors /= lengths
        sizes = np.abs(vectors) @ np.append(1.0, np.abs(columns).max(axis=0))
        vectors[:, 0] -= vectors[:, 1:] @ origin
        vectors[np.abs(vectors[:, 0]) <= _NEGLIGIBLE * sizes, 0] = 0.0
        return cls(vectors, sizes, dropped)

    def moves_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """Masks of the entries of ``coef`` and ``intercept`` that are undetermined."""
        moved = np.asarray(self.vectors.any(axis=0))
        intercept, coef = moved[0], moved[1:]
        coef[self.dropped] = True
        if np.shape(parameters["coef"])[-1] != len(coef):  # a polynomial's powers mix all columns
            return {"coef": len(self.vectors) > 0}
        return {"coef": coef} | ({"intercept": intercept} if "intercept" in parameters else {})

    def moves_values(self, function: Any, points: Floats) -> Mask:
        """The points at which the refitted function is undetermined."""
        columns = function.columns(points) if hasattr(function, "columns") else points
        change = columns @ self.vectors[:, 1:].T + self.vectors[:, 0]
        return np.asarray((np.abs(change) > _NEGLIGIBLE * self.sizes).any(axis=1))
