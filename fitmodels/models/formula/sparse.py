"""A formula's columns as one sparse matrix, in time that follows the number of its entries."""

from functools import reduce
from itertools import groupby, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.materializers import PandasMaterializer
from scipy import sparse

from fitmodels.models.formula.columns import times_of


class _Column(NamedTuple):
    """A column of a term's matrix, left in place."""

    block: sparse.csr_array
    place: int


class SparseMaterializer(PandasMaterializer):
    """Multiplies out each term at once. formulaic's own passes over all rows for each column."""

    INTERFACE_EXPLICIT_OVERRIDES = False

    def _encode_constant(
        self, value: Any, metadata: Any, encoder_state: Any, spec: Any, drop_rows: Any
    ) -> Any:
        return sparse.csc_matrix(np.full((self.nrows, 1), float(value)))

    def _encode_numerical(
        self, values: Any, metadata: Any, encoder_state: Any, spec: Any, drop_rows: Any
    ) -> Any:
        column = pd.Series(getattr(values, "__wrapped__", values))
        if column.dtype.kind == "c":
            raise TypeError("a term has complex values")
        found = times_of(column)
        return sparse.csc_matrix((found[0] if found else column.to_numpy(float))[:, None])

    def _get_columns_for_term(
        self, factors: list[dict[str, Any]], spec: Any, scale: float = 1
    ) -> dict[str, Any]:
        names = [":".join(reversed(each)) for each in product(*reversed(factors))]
        if not names:
            return {}
        blocks = (sparse.hstack(list(factor.values()), format="csc") for factor in factors)
        block = scale * reduce(_interaction, map(sparse.csr_array, blocks))
        return {name: _Column(block, place) for place, name in enumerate(names)}

    def _combine_columns(self, cols: Any, spec: Any, drop_rows: Any) -> Any:
        """Without the intercept's column."""
        columns = (column for name, column in cols if name != "Intercept")
        blocks = [sparse.csr_array((self.nrows, 0))]
        for _, run in groupby(columns, lambda column: id(column.block)):
            own = list(run)
            blocks.append(own[0].block[:, [column.place for column in own]])
        return sparse.hstack(blocks, format="csr", dtype=float)


def _interaction(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """The row-wise Kronecker product: column i + j · (left's width) is left's i times right's j."""
    rows = np.repeat(np.arange(left.shape[0]), np.diff(left.indptr))
    pairs = right[rows]  # for each entry of left, the row of right that it meets
    counts = np.diff(pairs.indptr)
    columns = np.repeat(left.indices, counts) + left.shape[1] * pairs.indices.astype(np.int64)
    entries = np.repeat(left.data, counts) * pairs.data
    shape = left.shape[0], left.shape[1] * right.shape[1]
    return sparse.csr_array((entries, columns, pairs.indptr[left.indptr]), shape)
