"""The exact least-squares hinge in two features, by turning a line around each point.

Every separable partition can be cut by a line through two points. For a partition, the optimum is
the two sides' own planes if they cross where they should; otherwise its crease passes through one
point or more. So each line has a few candidates, and the best true loss among them all is the
optimum. A candidate that the data does not determine is passed over, since an equally good one
then has its crease on one more point.

Each side is held as the triangle R of its rows [1, x, y, target]. Rows are only ever added, by
rotations, so no digits cancel: a side is a prefix of one half-plane and a suffix of the other.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices
from fitsolvers.budget import Budget
from fitsolvers.hinge.problem import Hinge
from fitsolvers.jit import helper, integer, kernel
from fitsolvers.linalg.dense import dot

_TURN = np.array([[np.cos(1.0), np.sin(1.0)], [-np.sin(1.0), np.cos(1.0)]])
"""Keeps the lines of a grid away from the angle at which the half-planes meet."""
_COLLINEAR = 1e-14
"""A cross product below this share of the distances is zero: tens of roundings of the points."""
_LINES_PER_CALL = 30_000
_NEGLIGIBLE = 1e-11
"""A diagonal entry below this share of a typical row leaves a fit undetermined. Empirical."""


class _Sweep(NamedTuple):
    points: Floats  # (n, 2), distinct
    rows: Floats  # (n, 4), weighted
    best: Floats  # (2, 3): the best hinge
    least: Floats  # its loss, in an array of length one
    negligible: float  # as a diagonal entry of a triangle
    sides: Floats  # (2, 4, 4): the triangles of the two sides of the line
    parts: Floats  # the same, with the line's own points shared out
    joint: Floats  # (7, 7): the triangle of a candidate
    creases: Floats  # (3, 3): a basis of the differences that the two planes may have
    row: Floats  # (7,): on its way into a triangle
    planes: Floats  # (2, 7): a candidate's; the first is followed by the creases' coefficients


def sweep_plane(hinge: Hinge, budget: Budget) -> Iterator[float]:
    """Search a problem with a constant term and two features. Iterations are points."""
    points, to_coordinates = hinge.problem.points()
    points, group = np.unique(points, axis=0, return_inverse=True)
    scale, group = hinge.problem.system.scale, group.ravel()
    weights = np.bincount(group, scale**2)
    means = np.bincount(group, scale * hinge.b) / weights
    within = float(np.sum((hinge.b - scale * means[group]) ** 2))
    points, n = points @ _TURN, len(points)
    to_coordinates[1:] = _TURN.T @ to_coordinates[1:]
    rows = np.column_stack([np.ones(n), points, means]) * np.sqrt(weights)[:, None]
    negligible = _NEGLIGIBLE * float(np.median(rows[:, 0]))
    triangles = np.zeros((2, 4, 4)), np.zeros((2, 4, 4)), np.zeros((7, 7))
    scratch = np.zeros((3, 3)), np.zeros(7), np.zeros((2, 7))
    sweep = _Sweep(points, rows, np.zeros((2, 3)), np.empty(1), negligible, *triangles, *scratch)
    first, least = 0, np.inf
    while first < n:
        pivots = points[first : first + budget.allowance(max(1, _LINES_PER_CALL // n)), None]
        offsets = points - pivots
        offsets[offsets[..., 1] < 0] *= -1
        angles = np.arctan2(offsets[..., 1], offsets[..., 0])
        angles[np.arange(len(pivots)), first + np.arange(len(pivots))] = np.inf
        sweep.least[0] = before = min(least, hinge.best.objective - within)
        _turn_lines(sweep, first, np.argsort(angles, axis=1), np.empty((n, 2, 4, 4)))
        if (least := sweep.least[0]) < before:
            hinge.offer(sweep.best @ to_coordinates)
        first += len(pivots)
        budget.iterations += len(pivots)
        yield within + least if first == n else within


@helper
def _add_row(R: Floats, row: Floats, size: int) -> None:
    """RᵀR ← RᵀR + row rowᵀ, by Givens rotations. The row is destroyed."""
    for j in range(size):
        if row[j] != 0:
            length = np.sqrt(R[j, j] ** 2 + row[j] ** 2)
            cosine, sine = R[j, j] / length, row[j] / length
            R[j, j] = length
            for k in range(j + 1, size):
                R[j, k], row[k] = cosine * R[j, k] + sine * row[k], cosine * row[k] - sine * R[j, k]


@helper
def _include(R: Floats, row: Floats, spare: Floats) -> None:
    """`_add_row` for a side's triangle, on a copy of the row in `spare`."""
    for j in range(4):
        spare[j] = row[j]
    _add_row(R, spare, integer(4))


@helper
def _copy(source: Floats, target: Floats) -> None:
    """target[:] = source, for a side's triangle."""
    for i in range(4):
        for j in range(4):
            target[i, j] = source[i, j]


@helper
def _loss_apart(sides: Floats) -> float:
    """Σ R[3, 3]² over both sides' triangles R: the loss of a free plane on each side."""
    return sides[0, 3, 3] ** 2 + sides[1, 3, 3] ** 2


@kernel
def _turn_lines(s: _Sweep, first: int, orders: Indices, suffixes: Floats) -> None:
    """For each pivot, visit the lines through it in order of angle.

    A side of a line has RᵀR = PᵀP + SᵀS, for the triangle P of one half-plane's rows at smaller
    angles and the triangle S of the other's at larger ones.
    """
    n, empty = len(s.points), np.zeros((4, 4))
    prefixes, line = np.zeros((2, 4, 4)), np.empty(n, np.int64)
    for pivot in range(first, first + len(orders)):
        order, height = orders[pivot - first], s.points[pivot, 1]
        for half in range(2):
            _copy(empty, suffixes[n - 1, half])
            _copy(empty, prefixes[half])
        for place in range(n - 2, -1, -1):
            for half in range(2):
                _copy(suffixes[place + 1, half], suffixes[place, half])
            half = integer(s.points[order[place], 1] < height)
            _include(suffixes[place, half], s.rows[order[place]], s.row)
        start = integer(0)
        while start < n - 1:
            end, leads = _collinear_run(s.points, pivot, order, start, line)
            if leads:  # each line is taken once, from its lowest point
                for half in range(2):
                    _copy(prefixes[half], s.sides[half])
                    for i in range(4):
                        _include(s.sides[half], suffixes[end, 1 - half, i], s.row)
                if _loss_apart(s.sides) < s.least[0]:
                    _try_line(s, line[: end - start + 1])
            for place in range(start, end):
                half = integer(s.points[order[place], 1] < height)
                _include(prefixes[half], s.rows[order[place]], s.row)
            start = end


@helper
def _collinear_run(
    points: Floats, pivot: int, order: Indices, start: int, line: Indices
) -> tuple[int, bool]:
    """Where the run on one line ends, and whether the pivot is its lowest. Lists it in order.

    A point at the offset d from the pivot joins while |d × f| ≤ `_COLLINEAR` (‖d‖₁ + ‖f‖₁), for the
    longest offset f so far.
    """
    far_x = far_y = far = 0.0
    end, leads = start, True
    line[0] = pivot
    while end < len(points) - 1:
        point = order[end]
        dx, dy = points[point, 0] - points[pivot, 0], points[point, 1] - points[pivot, 1]
        distance = abs(dx) + abs(dy)
        if abs(dx * far_y - dy * far_x) > _COLLINEAR * (distance + far):
            break
        if distance > far:
            far_x, far_y, far = dx, dy, distance
        end, leads = end + 1, leads and dy >= 0
        place = end - start
        while leads and place > 1 and points[line[place - 1], 1] > points[point, 1]:
            line[place] = line[place - 1]
            place -= 1
        line[place] = point
    return end, leads


@helper
def _try_line(s: _Sweep, line: Indices) -> None:
    """Try each way of sharing out the line's own points, which `line` lists in order.

    The planes may differ freely; or by a (x − x₀) + b (y − y₀), for a crease through the point (x₀,
    y₀) at the split; or by a multiple of the signed distance from the line.
    """
    promising = False
    for way in range(2):
        for split in range(len(line)):
            for side in range(2):
                _copy(s.sides[side], s.parts[side])
            for place in range(len(line)):
                side = way if place < split else 1 - way
                _include(s.parts[side], s.rows[line[place]], s.row)
            if _loss_apart(s.parts) >= s.least[0]:
                continue
            promising = True
            x, y = s.points[line[split], 0], s.points[line[split], 1]
            _set_crease(s.creases[0], -x, 1.0, 0.0)
            _set_crease(s.creases[1], -y, 0.0, 1.0)
            _set_crease(s.creases[2], 1.0, 0.0, 0.0)
            _try_candidate(s, integer(3))
            _try_candidate(s, integer(2))
    if promising:
        x, y = s.points[line[0], 0], s.points[line[0], 1]
        dx, dy = s.points[line[-1], 0] - x, s.points[line[-1], 1] - y
        length = np.sqrt(dx * dx + dy * dy)
        _set_crease(s.creases[0], (x * dy - y * dx) / length, -dy / length, dx / length)
        _try_candidate(s, integer(1))


@helper
def _set_crease(crease: Floats, constant: float, x: float, y: float) -> None:
    """Store the plane with that constant, and the slopes x and y."""
    crease[0], crease[1], crease[2] = constant, x, y


@helper
def _try_candidate(s: _Sweep, freedom: int) -> None:
    """Least squares for the planes p and q = p + Σₖ cₖ creasesₖ, over k < `freedom`.

    Each is fitted to its own side. They are kept if their true loss, Σ (t − max(p · a, q · a))²
    over all rows [a, t], is the least so far.
    """
    size, row = 3 + freedom, s.row
    solution, other = s.planes[0], s.planes[1]
    for i in range(size + 1):
        for j in range(size + 1):
            s.joint[i, j] = 0.0
    for side in range(2):
        for part in s.parts[side]:
            for j in range(3):
                row[j] = part[j]
            for j in range(freedom):
                row[3 + j] = side * dot(s.creases[j], part)
            row[size] = part[3]
            _add_row(s.joint, row, size + 1)
    if s.joint[size, size] ** 2 >= s.least[0]:
        return
    for i in range(size - 1, -1, -1):
        if s.joint[i, i] <= s.negligible:
            return
        known = dot(s.joint[i, i + 1 : size], solution[i + 1 :])
        solution[i] = (s.joint[i, size] - known) / s.joint[i, i]
    for j in range(3):
        other[j] = solution[j]
        for k in range(freedom):
            other[j] += solution[3 + k] * s.creases[k, j]
    loss = 0.0
    for point in s.rows:
        loss += (point[3] - max(dot(solution[:3], point), dot(other[:3], point))) ** 2
        if loss >= s.least[0]:
            return
    s.least[0] = loss
    for j in range(3):
        s.best[0, j], s.best[1, j] = solution[j], other[j]
