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
from fitsolvers.arrays import Floats, Indices, Mask
from fitsolvers.losses import Squares

_NEGLIGIBLE = 1e-8
"""A term with less than this share in a relation is rounding: half the digits, to allow for
columns that are themselves nearly collinear."""


def dependent_columns(model: DataStatement) -> list[int]:
    """Those without a penalty that follow from the ones before them, by the solvers' own test."""
    from fitsolvers.linear.system import LinearSystem

    data, columns = model.data.counted(), model._columns()[model.data.w > 0]
    free, intercept = _unpenalised(model, columns), model._has_intercept
    if not len(free):
        return []
    if not isinstance(columns, np.ndarray):
        return sorted(_sparse_relations(columns, free, intercept)[0])
    system = LinearSystem(columns.take(free, axis=1), data.y, Squares(), data.weights, intercept)
    return free[system.dependent].tolist()


def _unpenalised(model: DataStatement, columns: Any) -> Indices:
    return np.flatnonzero(~np.broadcast_to(model._penalised(), columns.shape[1]))


def _dense_relations(model: DataStatement, dropped: list[int]) -> tuple[Floats, Floats]:
    """The null vectors and their sizes: regress each newly dependent column on the others."""
    columns, dependent = model._columns(), dependent_columns(model)
    free = np.setdiff1d(dependent, dropped).astype(int)
    kept = np.setdiff1d(_unpenalised(model, columns), dependent)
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
    return vectors, sizes


def _sparse_relations(X: Any, among: Indices, intercept: bool) -> tuple[list[int], Any, Floats]:
    """The dependent ones among some columns, their null vectors as a sparse matrix, and the sizes.

    An empty column is its own relation. The others are found in rounds, each without the last's.
    """
    from scipy import sparse

    from fitsolvers.linalg.null_space import null_vectors
    from fitsolvers.linalg.stacked import Stacked
    from fitsolvers.linear.regression import Regression

    count, dependent = X.shape[1], list[int]()
    slopes, offsets = [sparse.csr_array((0, count))], [np.empty(0)]
    while len(among):
        scaled = Regression(X[:, among], np.zeros(X.shape[0]), Squares(), None, intercept)
        matrix = Stacked(scaled.body)
        found, empty = null_vectors(matrix, bool), np.flatnonzero(matrix.is_empty)
        others = sparse.csr_array(np.reshape(list(found.values()), (-1, matrix.width)))
        thetas = sparse.vstack([sparse.eye_array(matrix.width, format="csr")[empty], others])
        betas = thetas @ sparse.diags_array(scaled.to_beta)
        at_zero = np.append(1.0, -scaled.origin)[1 - intercept :]
        offsets.append(betas @ at_zero)
        slopes.append(betas[:, int(intercept) :] @ sparse.eye_array(count, format="csr")[among])
        places = np.array([*empty, *found], int) - intercept
        dependent += among[places].tolist()
        among = np.delete(among, places) if found else among[:0]
    coef, offset = sparse.vstack(slopes), np.concatenate(offsets)
    sizes = np.abs(offset) + abs(coef) @ abs(X).max(axis=0).toarray().ravel()
    offset[np.abs(offset) <= _NEGLIGIBLE * sizes] = 0.0
    return dependent, sparse.hstack([sparse.csr_array(offset[:, None]), coef], "csr"), sizes


@dataclass(frozen=True, eq=False)
class Freedom:
    """The null vectors of a resample's columns.

    Attributes
    ----------
    vectors : (k, 1 + p) array, sparse if the columns are
        With the intercept's entry first.
    sizes : (k,) array
        The typical size of each relation's terms on the resample.
    dropped : list of int
        The columns that are dependent in the whole data too. Every fit leaves them out, so the
        others are judged without them.
    """

    vectors: Any
    sizes: Floats
    dropped: list[int]

    @classmethod
    def of(cls, model: DataStatement, dropped: list[int]) -> Freedom:
        """Of the columns that are dependent here, and not in the whole data."""
        columns = model._columns()
        if isinstance(columns, np.ndarray):
            return cls(*_dense_relations(model, dropped), dropped)
        among = np.setdiff1d(_unpenalised(model, columns), dropped)
        return cls(*_sparse_relations(columns, among, model._has_intercept)[1:], dropped)

    def moves_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """Masks of the entries of ``coef`` and ``intercept`` that are undetermined."""
        moved = (self.vectors != 0).sum(axis=0) > 0
        intercept, coef = moved[0], moved[1:]
        coef[self.dropped] = True
        if np.shape(parameters["coef"])[-1] != len(coef):  # a polynomial's powers mix all columns
            return {"coef": len(self.sizes) > 0}
        return {"coef": coef} | ({"intercept": intercept} if "intercept" in parameters else {})

    def moves_values(self, function: Any, points: Floats) -> Mask:
        """The points at which the refitted function is undetermined."""
        columns = function.columns(points) if hasattr(function, "columns") else points
        if isinstance(self.vectors, np.ndarray):
            change = columns @ self.vectors[:, 1:].T + self.vectors[:, 0]
            return np.asarray((np.abs(change) > _NEGLIGIBLE * self.sizes).any(axis=1))
        from scipy import sparse

        ones = sparse.csr_array(np.ones((columns.shape[0], 1)))
        change = (sparse.hstack([ones, sparse.csr_array(columns)], "csr") @ self.vectors.T).tocoo()
        moved = np.zeros(columns.shape[0], bool)
        moved[change.row[np.abs(change.data) > _NEGLIGIBLE * self.sizes[change.col]]] = True
        return moved
