"""Small dense kernels that the pivoting methods share.

A basis is a square matrix of rows. The methods keep its *edges*: ``edges[j]`` is the direction
along which row j grows by one and the other rows stand still, that is, column j of the inverse.
"""

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.jit import helper, kernel, summing_helper


@summing_helper
def dot(a: Floats, b: Floats) -> float:
    """a · b."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@helper
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    """target += factor * source."""
    for i in range(len(target)):
        target[i] += factor * source[i]


@helper
def combine(rows: Floats, factors: Floats, out: Floats) -> None:
    """out = factors @ rows."""
    for i in range(len(out)):
        out[i] = 0.0
    for j in range(len(factors)):
        if factors[j] != 0:
            add_multiple(out, factors[j], rows[j])


@helper
def replace_row(edges: Floats, slot: int, row: Floats) -> None:
    """Update the edges e for a basis in which `row` takes the place of row s = `slot`.

    eₛ ← eₛ / (eₛ · row), and then eⱼ ← eⱼ − (eⱼ · row) eₛ for every other j.
    """
    pivot = dot(edges[slot], row)
    for i in range(len(row)):
        edges[slot, i] /= pivot
    for j in range(len(edges)):
        if j != slot:
            add_multiple(edges[j], -dot(edges[j], row), edges[slot])


@helper
def invert(basis: Floats, edges: Floats) -> None:
    """edges = basis⁻ᵀ, by Gauss–Jordan steps whose pivots ignore the rows' scales."""
    size = len(basis)
    for j in range(size):
        for i in range(size):
            edges[j, i] = 1.0 if i == j else 0.0
    for slot in range(size):
        best, largest = slot, 0.0
        for j in range(slot, size):
            pivot = abs(dot(edges[j], basis[slot]))
            if pivot > largest:
                best, largest = j, pivot
        for i in range(size):
            edges[slot, i], edges[best, i] = edges[best, i], edges[slot, i]
        replace_row(edges, slot, basis[slot])


@helper
def solve_point(basis: Floats, edges: Floats, values: Floats, point: Floats) -> None:
    """Solve basis @ point = values by refinement: point += (valuesⱼ − basisⱼ · point) edgesⱼ."""
    for _ in range(3):
        for j in range(len(basis)):
            add_multiple(point, values[j] - dot(basis[j], point), edges[j])


@kernel
def solve_multipliers(basis: Floats, edges: Floats, total: Floats, out: Floats) -> None:
    """Solve out @ basis = total, with one step of refinement."""
    error = np.empty(len(total))
    for j in range(len(basis)):
        out[j] = dot(edges[j], total)
    combine(basis, out, error)
    add_multiple(error, -1.0, total)
    for j in range(len(basis)):
        out[j] -= dot(edges[j], error)
