"""Optima in exact rational arithmetic, by brute force. Nothing here uses the package.

The fitted values of each model form a union of a few polyhedral cones. A cone is given by its
generators, or by the normals n with n · z ≤ 0, and the distance to it is a small linear program or
a non-negative least-squares problem.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, combinations_with_replacement, pairwise, product
from typing import Any

from gmpy2 import mpq

Vector = list[Any]
Loss = str | float
"""A number stands for that quantile."""


def rational(values: Any) -> Any:
    """Floats, or lists of them, exactly."""
    return [rational(value) for value in values] if hasattr(values, "__len__") else mpq(values)


def dot(a: Sequence[Any], b: Sequence[Any]) -> Any:
    """a · b."""
    return sum((p * q for p, q in zip(a, b, strict=True) if p and q), mpq(0))


def negated(vectors: list[Vector]) -> list[Vector]:
    """Minus each."""
    return [[-entry for entry in vector] for vector in vectors]


def _pivot(table: list[Vector], row: int, column: int) -> None:
    """Jordan's exchange."""
    inverse, table[row][column] = 1 / table[row][column], mpq(1)
    own = table[row] = [entry * inverse for entry in table[row]]
    for i, other in enumerate(table):
        if i != row and (factor := other[column]):
            other[column] = 0
            table[i] = [a - factor * b if b else a for a, b in zip(other, own, strict=True)]


def _maximum(gains: Vector, rows: list[Vector], limits: Vector) -> Any:
    """max gains · x over x ≥ 0 with rows @ x ≤ limits, for limits ≥ 0; by Bland's rule."""
    table = [[*map(mpq, row), mpq(limit)] for row, limit in zip(rows, limits, strict=True)]
    table.append([*(-gain for gain in gains), mpq(0)])
    free, basic = list(range(len(gains))), list(range(len(gains), len(gains) + len(rows)))
    while rising := [(name, j) for j, name in enumerate(free) if table[-1][j] < 0]:
        j = min(rising)[1]
        ratios = ((r[-1] / r[j], basic[i], i) for i, r in enumerate(table[:-1]) if r[j] > 0)
        i = min(ratios)[2]
        _pivot(table, i, j)
        free[j], basic[i] = basic[i], free[j]
    return table[-1][-1]


def _explained(generators: list[Vector], y: Vector, w: Vector) -> Any:
    """The weighted squared length of y's projection on a cone, by Lawson and Hanson's method."""
    k = len(generators)
    weighted = [[a * b for a, b in zip(g, w, strict=True)] for g in generators]
    gains = [dot(g, y) for g in weighted]
    # Exchanging j with its gradient moves it into, or out of, the set of positive coefficients.
    table = [[*(dot(g, h) for h in generators), gains[i]] for i, g in enumerate(weighted)]
    x: dict[int, Any] = {}
    while entering := [(table[j][k], j) for j in range(k) if j not in x and table[j][k] > 0]:
        j = max(entering)[1]
        _pivot(table, j, j)
        x[j] = mpq(0)
        while blocking := [(x[i] / (x[i] - table[i][k]), i) for i in x if table[i][k] < 0]:
            share, leaving = min(blocking)
            x = {i: x[i] + share * (table[i][k] - x[i]) for i in x if i != leaving}
            _pivot(table, leaving, leaving)
        x = {i: table[i][k] for i in x}
    return sum((x[i] * gains[i] for i in x), mpq(0))


def distance(loss: Loss, y: Vector, w: Vector, vectors: list[Vector], normals: bool = False) -> Any:
    """The least loss of y − z over the cone of those generators, or of those normals."""
    n = len(y)
    if loss == "l2" and normals:  # Moreau: the residual is the projection on the polar cone
        return _explained([[a / b for a, b in zip(v, w, strict=True)] for v in vectors], y, w)
    if loss == "l2":
        return dot([a * a for a in y], w) - _explained(vectors, y, w)
    # The dual: the most of u · y over the polar cone, for u = p − m within the loss's dual set.
    unit = [[int(i == j) for j in range(n)] for i in range(n)]
    below, above = (1 - mpq(loss), mpq(loss)) if isinstance(loss, float) else (1, 1)
    if loss == "linf":
        rows, limits = [[1 / weight for weight in w] * 2], [1]
    else:
        rows = [[*e, *[0] * n] for e in unit] + [[*[0] * n, *e] for e in unit]
        limits = [above * weight for weight in w] + [below * weight for weight in w]
    if normals:  # u = Σ λ normal
        links = [[*(-a for a in e), *e, *(v[i] for v in vectors)] for i, e in enumerate(unit)]
        rows = [[*row, *[0] * len(vectors)] for row in rows] + links + negated(links)
    else:
        rows += [[*v, *(-a for a in v)] for v in vectors]
    gains = [*y, *(-a for a in y), *[mpq(0)] * (len(vectors) if normals else 0)]
    return _maximum(gains, rows, limits + [0] * (len(rows) - len(limits)))


def span(columns: list[Vector]) -> list[Vector]:
    """The generators of a subspace."""
    return columns + negated(columns)


def planes(X: list[Vector]) -> list[Vector]:
    """The generators of the affine functions."""
    return span([[mpq(1)] * len(X), *map(list, zip(*X, strict=True))])


def _bend(x: Vector, knot: Any, sign: int) -> Vector:
    return [sign * max(value - knot, 0) for value in x]


def convex_line(x: Vector, sign: int, increasing: bool) -> list[Vector]:
    """The generators of the convex (`sign` 1) or concave functions of one feature."""
    if not increasing:
        return planes([[value] for value in x]) + [_bend(x, knot, sign) for knot in set(x)]
    mirrored = [sign * value for value in x]
    return span([[mpq(1)] * len(x)]) + [_bend(mirrored, knot, sign) for knot in set(mirrored)]


def broken_lines(x: Vector, bends: int, signs: Sequence[int]) -> Iterator[list[Vector]]:
    """A bend anywhere in a gap is a sum of two of its sign, at the gap's ends."""
    points, line = sorted(set(x)), planes([[value] for value in x])
    gaps = list(pairwise(points)) or [(points[0], points[0])]
    for chosen in combinations_with_replacement(list(product(gaps, signs)), bends):
        yield line + [_bend(x, knot, sign) for gap, sign in chosen for knot in gap]


def _area(a: Vector, b: Vector, c: Vector) -> Any:
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def convex_surface(X: list[Vector]) -> list[Vector]:
    """The normals of the convex functions of two features: no value is above a simplex."""
    normals = []
    for i, p in enumerate(X):
        others = [j for j in range(len(X)) if j != i]
        options = [{j: mpq(1)} for j in others if X[j] == p]
        for a, b in combinations(others, 2):
            if X[a] != X[b] and _area(X[a], X[b], p) == 0:
                axis = int(X[a][0] == X[b][0])
                share = (p[axis] - X[a][axis]) / (X[b][axis] - X[a][axis])
                options.append({a: 1 - share, b: share})
        for a, b, c in combinations(others, 3):
            if whole := _area(X[a], X[b], X[c]):
                parts = _area(p, X[b], X[c]), _area(X[a], p, X[c]), _area(X[a], X[b], p)
                options.append({j: part / whole for j, part in zip((a, b, c), parts, strict=True)})
        for shares in options:
            if min(shares.values()) >= 0:
                normals.append([mpq(j == i) - shares.get(j, 0) for j in range(len(X))])
    return normals


def hinges(X: list[Vector]) -> Iterator[list[Vector]]:
    """Two features, not all on a line. A partition's extreme creases pass through two points."""
    creases = [[_area(a, b, p) for p in X] for a in X for b in X if a != b]
    for sides in product((1, -1), repeat=len(X) - 1):
        fitting = (
            h for h in creases if all(s * v >= 0 for s, v in zip((1, *sides), h, strict=True))
        )
        if rays := {tuple(max(value, 0) for value in heights) for heights in fitting}:
            yield planes(X) + [list(ray) for ray in rays]


def spline_dual(x: Vector, y: Vector, line: Vector, modes: Sequence[int]) -> Any:
    """2 λ·d − ∫ λ₊², which no interpolant whose f'' has those signs can undercut. 2 is any sign."""
    slopes = [(y[j + 1] - y[j]) / (x[j + 1] - x[j]) for j in range(len(x) - 1)]
    value = 2 * dot(line[1:-1], [b - a for a, b in pairwise(slopes)])
    for j, mode in enumerate(modes):
        left, right = line[j], line[j + 1]
        if mode == 2 or (mode * left > 0 and mode * right > 0):
            value -= (x[j + 1] - x[j]) * (left**2 + left * right + right**2) / 3
        elif (top := max(mode * left, mode * right)) > 0:
            value -= (x[j + 1] - x[j]) * top**3 / (abs(left) + abs(right)) / 3
    return value


def smoothing_dual(x: Vector, y: Vector, w: Vector, u: Vector, alpha: Any, sign: int) -> Any:
    """Σ u (2 y − u / w) − α ∫ λ₊² for λ = Σ uᵢ (xᵢ − t)₊ / α, once u is orthogonal to lines.

    No curve whose f'' has that sign has a smaller Σ w r² + α ∫ f''².
    """
    centre = dot(w, x) / sum(w)
    for line in [1] * len(x), [value - centre for value in x]:
        weighted = [a * b for a, b in zip(w, line, strict=True)]
        share = dot(u, line) / dot(weighted, line)
        u = [a - share * b for a, b in zip(u, weighted, strict=True)]
    line = [dot(u, _bend(x, knot, 1)) / alpha for knot in x]
    energy = -spline_dual(x, [0] * len(x), line, [sign] * (len(x) - 1))
    return dot(u, [2 * a - b / c for a, b, c in zip(y, u, w, strict=True)]) - alpha * energy
