"""A Kronecker product as a `Stacked` matrix, which is formed only for the rows that are taken."""

from functools import cached_property

import numpy as np
from scipy import sparse

from fitsolvers.arrays import Floats, Indices, require_memory
from fitsolvers.linalg.normal import Normal
from fitsolvers.linalg.stacked import NO_UNITS, Stacked


class Kronecker(Stacked):
    """M = mixing ⊗ A: block c of its rows applies A to combination c of several vectors."""

    def __init__(self, mixing: Floats, A: Stacked) -> None:
        self.mixing, self.A = sparse.csr_array(mixing), A
        self.units, self.is_dense = NO_UNITS, False
        self.height, self.width = len(mixing) * A.height, mixing.shape[1] * A.width

    def times(self, x: Floats) -> Floats:
        combinations = self.mixing @ x.reshape(-1, self.A.width)
        return (combinations @ self.A.body.T).ravel()

    def correlate(self, u: Floats) -> Floats:
        return (self.mixing.T @ (u.reshape(-1, self.A.height) @ self.A.body)).ravel()

    def correlate_exactly(self, u: Floats) -> Floats:
        combinations = self.mixing.T @ u.reshape(-1, self.A.height)
        return np.concatenate([self.A.correlate_exactly(row) for row in combinations])

    def rounding(self, u: Floats) -> Floats:
        sizes = abs(self.mixing).T @ np.abs(u).reshape(-1, self.A.height)
        return np.concatenate([self.A.rounding(row) for row in sizes])

    @cached_property
    def lengths(self) -> Floats:
        return np.outer(np.sqrt(self.mixing.power(2).sum(axis=1)), self.A.lengths).ravel()

    def take(self, rows: Indices) -> Stacked:
        """The rows must be in order."""
        require_memory(8 * len(rows) * self.A.body.size / self.A.height, "the joint fit")
        blocks, own = np.divmod(rows, self.A.height)
        parts = np.split(own, np.searchsorted(blocks, np.arange(1, self.mixing.shape[0])))
        taken = (sparse.csr_array(self.A.body[part]) for part in parts)
        products = [sparse.kron(self.mixing[[c]], part, "csr") for c, part in enumerate(taken)]
        return Stacked(sparse.vstack(products, format="csr"))

    @cached_property
    def _normal(self) -> Normal:
        return self.take(np.arange(self.height))._normal
