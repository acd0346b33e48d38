"""Passes over a tall matrix that centre and scale it on the fly, so that it is never copied.

Row i of the matrix A that these kernels see is ``scale[i] * [1, X[i] - origin]``.
"""

import numpy as np
from numpy.typing import NDArray

from fitsolvers.arrays import Floats, Indices
from fitsolvers.jit import helper, kernel
from fitsolvers.linalg.dense import add_multiple, combine, dot

TILE = 208
"""Rows handled at once: their transpose stays in the fastest cache, and its lines do not alias."""
_VANISHING = 1e-250
"""A sum of squares this small is nothing but rounding, and products with it would underflow."""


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
def residuals(
    X: Floats, origin: Floats, scale: Floats, beta: Floats, target: Floats, r: Floats
) -> None:
    """r = target − A @ beta."""
    for i in range(len(X)):
        total = beta[0]
        for j in range(len(origin)):
            total += (X[i, j] - origin[j]) * beta[j + 1]
        r[i] = target[i] - scale[i] * total


@kernel
def correlations(X: Floats, origin: Floats, scale: Floats, u: Floats, out: Floats) -> None:
    """out += u @ A, summed tile by tile to keep the rounding error down."""
    part = np.empty(len(out))
    for start in range(0, len(X), TILE):
        for j in range(len(part)):
            part[j] = 0.0
        for i in range(start, min(start + TILE, len(X))):
            factor = scale[i] * u[i]
            part[0] += factor
            for j in range(len(origin)):
                part[j + 1] += factor * (X[i, j] - origin[j])
        add_multiple(out, 1.0, part)


@kernel
def group_sums(
    X: Floats, origin: Floats, scale: Floats, target: Floats, groups: NDArray[np.uint8], out: Floats
) -> None:
    """out[g] += Σ [Aᵢ, targetᵢ] over the rows i of group g."""
    part = np.empty(out.shape)
    for start in range(0, len(X), 8 * TILE):
        for group in range(len(part)):
            for j in range(len(origin) + 2):
                part[group, j] = 0.0
        for i in range(start, min(start + 8 * TILE, len(X))):
            group, factor = groups[i], scale[i]
            part[group, 0] += factor
            for j in range(len(origin)):
                part[group, j + 1] += factor * (X[i, j] - origin[j])
            part[group, len(origin) + 1] += target[i]
        for group in range(len(part)):
            add_multiple(out[group], 1.0, part[group])


@kernel
def gather(X: Floats, origin: Floats, scale: Floats, rows: Indices, out: Floats) -> None:
    """out = A[rows].T."""
    for place in range(len(rows)):
        i = rows[place]
        out[0, place] = scale[i]
        for j in range(len(origin)):
            out[j + 1, place] = scale[i] * (X[i, j] - origin[j])


@helper
def _load(X: Floats, origin: Floats, scale: Floats, tile: Floats) -> None:
    """Write A.T into the top left corner of the tile."""
    for i in range(len(X)):
        factor = tile[0, i] = scale[i]
        for j in range(len(origin)):
            tile[j + 1, i] = factor * (X[i, j] - origin[j])


@kernel
def row_lengths(X: Floats, origin: Floats, scale: Floats, whitener: Floats, out: Floats) -> None:
    """outᵢ += ‖whitener @ Aᵢ‖², for each row Aᵢ."""
    tile, white = np.empty((len(origin) + 1, TILE)), np.empty(TILE)
    for start in range(0, len(X), TILE):
        squares = out[start : start + TILE]
        _load(X[start : start + TILE], origin, scale[start:], tile)
        for direction in whitener:
            combine(tile, direction, white[: len(squares)])
            for i in range(len(squares)):
                squares[i] += white[i] ** 2


@kernel
def triangularise(
    X: Floats, origin: Floats, scale: Floats, intercept: bool, target: Floats, R: Floats
) -> None:
    """Fold the rows of [A, target] into the triangle R by Householder reflections.

    For each tile T of rows, R becomes the triangle of the QR factorisation of R stacked on T.
    """
    columns = len(origin) + 1
    tile = np.empty((columns + 1, min(TILE, len(X))))
    for start in range(0, len(X), TILE):
        count = min(TILE, len(X) - start)
        _load(X[start : start + TILE], origin, scale[start:], tile)
        for i in range(count):
            tile[0, i] *= intercept
            tile[columns, i] = target[start + i]
        for j in range(columns):
            tail = tile[j, :count]
            squares = dot(tail, tail)
            if squares < _VANISHING:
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
