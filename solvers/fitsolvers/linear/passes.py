"""Passes over a tall matrix that centre and scale it on the fly, so that it is never copied.

Row i of the matrix A that these kernels see is ``scale[i] * [1, X[i] - origin]``.
"""

import numpy as np

from fitsolvers.arrays import Floats, Indices
from fitsolvers.dense import add_multiple, dot
from fitsolvers.jit import kernel

TILE = 256
"""Rows handled at once: transposed into a tile, they stay in the fastest cache."""


@kernel
def centres(X: Floats, y: Floats, scale: Floats, out: Floats) -> None:
    """The median of each column of [X, y] over a few evenly spaced rows of positive scale.

    A value from the data subtracts exactly from its neighbours, and outliers do not move it.
    """
    n, p = X.shape
    few = np.empty(32)
    for j in range(p + 1):
        count, i = 0, 0
        while i < n:
            if scale[i] > 0:
                value, place = (X[i, j] if j < p else y[i]), count
                while place > 0 and few[place - 1] > value:
                    few[place] = few[place - 1]
                    place -= 1
                few[place] = value
                count += 1
                i += n // 32
            i += 1
        out[j] = few[(count - 1) // 2] if count else 0.0


@kernel
def extents(X: Floats, origin: Floats, scale: Floats, out: Floats) -> None:
    """Raise `out` to the largest magnitude in each column of A."""
    for i in range(len(X)):
        factor = scale[i]
        out[0] = max(out[0], factor)
        for j in range(len(origin)):
            out[j + 1] = max(out[j + 1], abs(factor * (X[i, j] - origin[j])))


@kernel
def residuals(X: Floats, origin: Floats, scale: Floats, beta: Floats, r: Floats) -> None:
    """r -= A @ beta."""
    for i in range(len(X)):
        total = beta[0]
        for j in range(len(origin)):
            total += (X[i, j] - origin[j]) * beta[j + 1]
        r[i] -= scale[i] * total


@kernel
def correlations(X: Floats, origin: Floats, scale: Floats, u: Floats, out: Floats) -> None:
    """out += u @ A, summed tile by tile to keep the rounding error down."""
    part = np.empty(len(out))
    for start in range(0, len(X), TILE):
        for j in range(len(part)):
            part[j] = 0.0
        for i in range(start, min(start + TILE, len(X))):
            factor = scale[i] * u[i]
            if factor != 0:
                part[0] += factor
                for j in range(len(origin)):
                    part[j + 1] += factor * (X[i, j] - origin[j])
        add_multiple(out, 1.0, part)


@kernel
def gather(X: Floats, origin: Floats, scale: Floats, rows: Indices, out: Floats) -> None:
    """out = A[rows].T."""
    for place in range(len(rows)):
        i = rows[place]
        out[0, place] = scale[i]
        for j in range(len(origin)):
            out[j + 1, place] = scale[i] * (X[i, j] - origin[j])


@kernel
def triangularise(
    X: Floats, origin: Floats, scale: Floats, unit: Floats, target: Floats, R: Floats
) -> None:
    """Fold the rows of [A * unit, target] into the triangle R by Householder reflections."""
    columns = len(unit)
    tile = np.empty((columns + 1, min(TILE, len(X))))
    for start in range(0, len(X), TILE):
        count = min(TILE, len(X) - start)
        for place in range(count):
            i = start + place
            tile[0, place] = scale[i] * unit[0]
            for j in range(columns - 1):
                tile[j + 1, place] = scale[i] * (X[i, j] - origin[j]) * unit[j + 1]
            tile[columns, place] = target[i]
        for j in range(columns):
            tail = tile[j, :count]
            squares = dot(tail, tail)
            if squares < 1e-200:  # columns have unit size; this is what rounding left of one
                continue
            length = np.sqrt(R[j, j] ** 2 + squares)
            diagonal = -length if R[j, j] > 0 else length
            head = R[j, j] - diagonal
            R[j, j] = diagonal
            for k in range(j + 1, columns + 1):
                other = tile[k, :count]
                factor = (head * R[j, k] + dot(tail, other)) / (diagonal * head)
                R[j, k] += factor * head
                add_multiple(other, factor, tail)
