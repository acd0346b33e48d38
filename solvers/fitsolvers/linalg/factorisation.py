"""A QR factorisation that finds dependent columns and whitens the others."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats, Mask
from fitsolvers.jit import helper, integer, kernel
from fitsolvers.linalg import passes
from fitsolvers.linalg.dense import add_multiple, dot

_SAFE = 1e-70
"""Between this length and its reciprocal, even a column's fourth powers stay within a float."""
_CHOLESKY_FROM = 32
_WELL_APART = 1e3
"""The Gram matrix squares this, and leaves the whitened columns orthogonal to about 1e-9."""
_LAPACK_FROM = 96
"""From this many columns on, LAPACK's blocked reflections beat the streaming kernel."""


class Factorisation(NamedTuple):
    """Of a matrix A with k columns, and a target.

    Attributes
    ----------
    directions : (k, k) array
        For an independent column j, ``A @ directions[j]`` is the next orthonormal vector of
        Gram–Schmidt. For a dependent one it vanishes, and ``directions[j, j]`` is not zero.
    independent : (k,) bool array
        Whether a column adds anything, beyond rounding, to those before it.
    projection : (rank,) array
        The target's coordinates along the orthonormal vectors.
    lengths : (k,) array
        The norms of the columns.
    """

    directions: Floats
    independent: Mask
    projection: Floats
    lengths: Floats


def factorise(
    X: Floats, origin: Floats, scale: Floats, intercept: bool, target: Floats
) -> Factorisation:
    """Factorise ``scale[:, None] * [intercept, X - origin]`` without forming it."""
    found = _factorise(X, origin, scale, intercept, target)
    lengths = found.lengths[0 if intercept else 1 :]
    if all(_SAFE < length < 1 / _SAFE for length in lengths.tolist()):
        return found
    # Some column is zero, or so small or large that its squares may not have been held.
    rows = np.flatnonzero(scale)
    odd = np.flatnonzero(~((found.lengths[1:] > _SAFE) & (found.lengths[1:] < 1 / _SAFE)))
    unit = np.ones(len(origin) + 1)
    for j in odd:
        extent = np.abs((X[rows, j] - origin[j]) * scale[rows]).max()
        unit[j + 1] = np.ldexp(1.0, min(-np.frexp(extent)[1], 1000))
    if (unit == 1).all():
        return found
    found = _factorise(X * unit[1:], origin * unit[1:], scale, intercept, target)
    return found._replace(directions=found.directions * unit, lengths=found.lengths / unit)


def _factorise(
    X: Floats, origin: Floats, scale: Floats, intercept: bool, target: Floats
) -> Factorisation:
    n, k = len(X), len(origin) + 1
    if (
        k >= _CHOLESKY_FROM
        and n > k
        and (found := _by_cholesky(X, origin, scale, intercept, target))
    ):
        return found
    if k < _LAPACK_FROM:
        R = np.zeros((k, k + 1))
        passes.triangularise(X, origin, scale, intercept, target, R)
    else:
        R = np.empty((0, k + 1))
        for block in _blocks(X, origin, scale, intercept, target, 16 * k):
            R = np.asarray(np.linalg.qr(np.vstack([R, block]), mode="r"))
    tolerance = EPS * (16 + 2 * n**0.5)  # what rounding may leave of a dependent unit column
    return Factorisation(*_eliminate(R.T.copy(), origin, tolerance, n))


def _blocks(
    X: Floats, origin: Floats, scale: Floats, intercept: bool, target: Floats, height: int
) -> Iterator[Floats]:
    """The matrix with the target as a last column, some rows at a time."""
    for start in range(0, len(X), height):
        rows = slice(start, start + height)
        block = np.empty((len(X[rows]), len(origin) + 2))
        np.subtract(X[rows], origin, out=block[:, 1:-1])
        block[:, 0] = intercept
        block *= scale[rows, None]
        block[:, -1] = target[rows]
        yield block


def _by_cholesky(
    X: Floats, origin: Floats, scale: Floats, intercept: bool, target: Floats
) -> Factorisation | None:
    """From the Gram matrix, at a tenth of the cost; None unless the columns are well apart."""
    k, used = len(origin) + 1, slice(0 if intercept else 1, len(origin) + 1)
    gram = np.zeros((k + 1, k + 1))
    with np.errstate(all="ignore"):
        for block in _blocks(X, origin, scale, intercept, target, max(4 * k, 1000)):
            gram += block.T @ block
        lengths = np.sqrt(gram.diagonal()[:k])
        correlations = gram[used, used] / np.outer(lengths[used], lengths[used])
    if not np.isfinite(correlations).all():
        return None
    try:
        inverse = _lower_inverse(np.linalg.cholesky(correlations))
    except np.linalg.LinAlgError:
        return None
    # As in `_eliminate`, rounding in the data is relative to its size before centring.
    sizes = 1 + (np.abs(np.append(0.0, origin)) * lengths[0])[used] / lengths[used] * EPS**0.5
    if not np.linalg.norm(inverse * sizes, axis=1).max() < _WELL_APART:
        return None
    directions, independent = np.eye(k), np.arange(k) >= used.start
    directions[used, used] = inverse / lengths[used]
    return Factorisation(directions, independent, directions[used] @ gram[:k, k], lengths)


def _lower_inverse(lower: Floats) -> Floats:
    """By halves, so that the work is in matrix products."""
    if len(lower) <= 64:
        return np.tril(np.linalg.inv(lower))
    half, inverse = len(lower) // 2, np.zeros(lower.shape)
    inverse[:half, :half] = top = _lower_inverse(lower[:half, :half])
    inverse[half:, half:] = bottom = _lower_inverse(lower[half:, half:])
    inverse[half:, :half] = -bottom @ (lower[half:, :half] @ top)
    return inverse


@kernel
def _eliminate(
    columns: Floats, origin: Floats, tolerance: float, most: int
) -> tuple[Floats, Mask, Floats, Floats]:
    """Take the triangle's columns in order, passing over those that earlier ones explain.

    Column j less its projection on those kept is Σ dᵢ columnᵢ, with d = ``directions[j]``. It is
    kept if that is longer than Σ |dᵢ| noiseᵢ, where noiseᵢ is the rounding error of column i.
    Returns the fields of `Factorisation`.
    """
    k, rank = len(origin) + 1, integer(0)
    directions, independent = np.zeros((k, k)), np.zeros(k, np.bool_)
    projection, lengths, noise = np.empty(k), np.empty(k), np.empty(k)
    kept = np.empty(k, np.int64)
    for j in range(k):
        column, direction = columns[j], directions[j]
        lengths[j] = np.sqrt(dot(column, column))
        # Rounding in the data is relative to its size before centring.
        offset = abs(origin[j - 1]) * lengths[0] if j else 0.0
        noise[j] = tolerance * lengths[j] + EPS * offset
        direction[j] = 1.0
        for place in range(rank):
            add_multiple(direction[:j], -column[place], directions[kept[place], :j])
        explained = 0.0
        for i in range(j + 1):
            explained += abs(direction[i]) * noise[i]
        tail = column[rank : j + 1]
        length = np.sqrt(dot(tail, tail))
        if length > explained and rank < most:
            _reflect(columns[j:], rank, j + 1, length)
            for i in range(j + 1):
                direction[i] /= length
            independent[j] = True
            kept[rank], projection[rank] = j, columns[k, rank]
            rank += 1
    return directions, independent, projection[:rank], lengths


@helper
def _reflect(columns: Floats, first: int, end: int, length: float) -> None:
    """Apply to the later columns the reflection that turns a = columns[0, first:end] into +length.

    c ← c − (v · c) v / (length · |v₀|), with the normal v = a + sign(a₀) · length · e₀.
    """
    normal = columns[0, first:end]
    sign = 1.0 if normal[0] > 0 else -1.0
    normal[0] += sign * length
    for j in range(1, len(columns)):
        other = columns[j, first:end]
        add_multiple(other, -dot(normal, other) / (length * abs(normal[0])), normal)
        other[0] *= -sign
