"""The broken line with the fewest segments through a corridor, in linear time.

Imai and Iri (1986); Hakimi and Schmeichel (1991). At each distinct x, an error e leaves a *gate*,
from max(y − e / w) to min(y + e / w). Between the gates the line is free. A segment goes on while
some line passes all its gates. Say that gate c is above the steepest such line, which rests on the
lower end of gate a and touches the upper end of gate b. Then every path bends upwards between a
and c, and (a, b, c) is the *witness* of that bend. The segment is that line, and the next one need
only cross it: it must pass under the upper ends from b on, and over the lower ends from c on.

So the witnesses of upward bends do not overlap, nor do those of downward ones, and k of them rule
out k segments, however rounding has led to them. With jumps, the next segment starts afresh at c.

Limits on the slope add only witnesses of two gates, which no allowed slope joins. If there are
none, the steepest line is within the limits, as its slope is between those from a to b and b to c.

*Side* 0 is the corridor as it is, and side 1 is upside down, so that one code serves both bends.
"""

from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats, Indices
from fitsolvers.jit import helper, integer, kernel

_ROUNDING = 8 * EPS
"""Of the sizes of its terms, what a witness's error can be off by: 14 roundings of half an EPS."""
_STEEP = 1e6
"""Where there is a choice, no slope exceeds the error by more: rounding then costs 1e-9 of it."""


class Rows(NamedTuple):
    """In order of x, with the forced points. A row may be missed by e · `reach` + `margin`."""

    x: Floats
    y: Floats
    reach: Floats  # 1 / w, and zero for a forced point
    margin: Floats
    firsts: Indices  # each gate's first row, and the end


class Gates(NamedTuple):
    """On each side, each gate's lower end and the row that sets it. Its top is −``ends[1]``."""

    x: Floats
    ends: Floats
    rows: Indices


class Path(NamedTuple):
    """Segment j has that slope, and that height at gate ``anchors[j]``.

    The gate ``stops[j]`` ends it, and its witness holds for every error below ``errors[j]``.
    """

    anchors: Indices
    heights: Floats
    slopes: Floats
    stops: Indices
    errors: Floats


class Cone(NamedTuple):
    """The lines through a segment's gates so far. Each array has an entry, or a row, for each side.

    The steepest rests on the lower end of the hull's front, and touches the upper end of a gate.
    """

    hulls: Indices  # the gates on the concave hull of the lower ends, from `fronts` up to `backs`
    fronts: Indices
    backs: Indices
    firsts: Indices  # the first gate whose lower end counts
    touched: Indices  # −1 while the slope has no bound
    slopes: Floats
    tightest: Indices  # the gate of least upper end − limit · x, or −1


class Conflict(NamedTuple):
    """Two rows that need that error, however many segments there are. Both are −1 if none do."""

    first: int
    second: int
    error: float


@kernel
def set_gates(rows: Rows, error: float, gates: Gates) -> tuple[int, int, float]:
    """Compute max(±y − e · reach − margin) at each x. Returns the worst `Conflict` of tied rows."""
    first, second, worst = integer(-1), integer(-1), 0.0
    for i in range(len(gates.x)):
        for side in range(2):
            end, owner = -np.inf, rows.firsts[i]
            for row in range(rows.firsts[i], rows.firsts[i + 1]):
                own = (1 - 2 * side) * rows.y[row] - (error * rows.reach[row] + rows.margin[row])
                if own > end:
                    end, owner = own, row
            gates.ends[side, i], gates.rows[side, i] = end, owner
        if gates.ends[0, i] > -gates.ends[1, i]:
            needed = _pair_error(rows, gates.rows[1, i], gates.rows[0, i], 1.0, 0.0)
            if needed >= worst:
                first, second, worst = gates.rows[1, i], gates.rows[0, i], needed
    return first, second, worst


@kernel
def slope_conflict(rows: Rows, gates: Gates, limits: Floats) -> tuple[int, int, float]:
    """The worst `Conflict` of gates b < c with lower(c) − upper(b) > limit · (x(c) − x(b)).

    `limits` has the greatest slope on each side, which on side 1 is minus the least.
    """
    first, second, worst = integer(-1), integer(-1), 0.0
    for side in range(2):
        b = integer(0)
        for c in range(1, len(gates.x) if limits[side] < np.inf else 0):
            if _least_slope(gates, side, b, c) > limits[side]:
                left, right = gates.rows[1 - side, b], gates.rows[side, c]
                needed = _pair_error(rows, left, right, 1.0 - 2 * side, limits[side])
                if needed >= worst:
                    first, second, worst = left, right, needed
            if -_edge_slope(gates, 1 - side, b, c) < limits[side]:
                b = c
    return first, second, worst


@kernel
def find_path(
    rows: Rows, gates: Gates, cone: Cone, path: Path, limits: Floats, continuous: bool, error: float
) -> int:
    """Fill in the path, and return its number of segments; or one more than it can hold.

    No gate may be empty, and a continuous line must have no `slope_conflict`. A gate enters each
    hull at most twice, so the time is linear.
    """
    count, n = integer(0), len(gates.x)
    _clear(cone, count)
    for c in range(n):
        for side in range(2):
            b, tight, sign = cone.touched[side], cone.tightest[side], 1.0 - 2 * side
            if b >= 0 and _least_slope(gates, side, b, c) > cone.slopes[side]:
                a = cone.hulls[side, cone.fronts[side]]
                outer, middle = gates.rows[side], gates.rows[1 - side, b]
                path.errors[count] = _bend_error(rows, outer[a], middle, outer[c], sign)
            elif tight >= 0 and _least_slope(gates, side, tight, c) > limits[side]:
                left, right = gates.rows[1 - side, tight], gates.rows[side, c]
                path.errors[count] = _pair_error(rows, left, right, sign, limits[side])
            else:
                continue
            path.stops[count] = c
            if continuous:
                path.anchors[count], path.heights[count] = b, -sign * gates.ends[1 - side, b]
                path.slopes[count] = min(max(sign * cone.slopes[side], -limits[1]), limits[0])
            else:
                _central_line(gates, cone, path, count, limits, error)
            count += 1
            if count == len(path.stops):
                return count + 1
            _clear(cone, c)
            if continuous:
                cone.firsts[1 - side] = b
                for i in range(b, c):
                    _extend_hull(gates, cone, 1 - side, i)
            break
        for side in range(2):
            _narrow(gates, cone, side, c)
            _extend_hull(gates, cone, side, c)
            if not continuous and limits[side] < np.inf:
                tight = cone.tightest[side]
                if tight < 0 or -_edge_slope(gates, 1 - side, tight, c) < limits[side]:
                    cone.tightest[side] = c
    path.stops[count] = n
    _central_line(gates, cone, path, count, limits, error)
    return count + 1


@helper
def _edge_slope(gates: Gates, side: int, i: int, j: int) -> float:
    """From the lower end of gate i to that of j. Unlike a cross product, it never cancels."""
    return (gates.ends[side, j] - gates.ends[side, i]) / (gates.x[j] - gates.x[i])


@helper
def _least_slope(gates: Gates, side: int, i: int, j: int) -> float:
    """From the upper end of gate i to the lower end of a later gate j."""
    return (gates.ends[side, j] + gates.ends[1 - side, i]) / (gates.x[j] - gates.x[i])


@helper
def _clear(cone: Cone, first: int) -> None:
    """Allow every line, for a segment that begins at that gate."""
    for side in range(2):
        cone.fronts[side] = cone.backs[side] = 0
        cone.touched[side] = cone.tightest[side] = -1
        cone.firsts[side] = first
        cone.slopes[side] = np.inf


@helper
def _extend_hull(gates: Gates, cone: Cone, side: int, c: int) -> None:
    """Add the lower end of gate c, and drop the vertices at which the slope no longer falls."""
    back = cone.backs[side]
    while back - cone.fronts[side] > 1:
        i, j = cone.hulls[side, back - 2], cone.hulls[side, back - 1]
        if _edge_slope(gates, side, i, j) > _edge_slope(gates, side, j, c):
            break
        back -= 1
    cone.hulls[side, back], cone.backs[side] = c, back + 1


@helper
def _narrow(gates: Gates, cone: Cone, side: int, c: int) -> None:
    """If the steepest line is above gate c, make it the tangent from c's top to the hull."""
    front, back, b = cone.fronts[side], cone.backs[side], cone.touched[side]
    if front == back or (b >= 0 and -_edge_slope(gates, 1 - side, b, c) >= cone.slopes[side]):
        return
    while front + 1 < back:
        i, j = cone.hulls[side, front], cone.hulls[side, front + 1]
        if _edge_slope(gates, side, i, j) < -_least_slope(gates, 1 - side, j, c):
            break
        front += 1
    cone.fronts[side], cone.touched[side] = front, c
    cone.slopes[side] = -_least_slope(gates, 1 - side, cone.hulls[side, front], c)


@helper
def _central_line(
    gates: Gates, cone: Cone, path: Path, j: int, limits: Floats, error: float
) -> None:
    """Give segment j the middle slope of the cone, and the middle height that this slope allows."""
    slope = (cone.slopes[0] - cone.slopes[1]) / 2
    slope = min(max(slope, -_STEEP * error), _STEEP * error) if abs(slope) < np.inf else 0.0
    slope = min(max(slope, -cone.slopes[1]), cone.slopes[0])
    slope = min(max(slope, -limits[1]), limits[0])
    anchor, height = max(cone.firsts[0], cone.firsts[1]), 0.0
    for side in range(2):
        sign, highest = 1.0 - 2 * side, -np.inf
        for i in range(cone.firsts[side], path.stops[j]):
            rise = sign * slope * (gates.x[i] - gates.x[anchor])
            highest = max(highest, gates.ends[side, i] - rise)
        height += sign * highest / 2
    path.anchors[j], path.heights[j], path.slopes[j] = anchor, height, slope


@helper
def _bend_error(rows: Rows, a: int, b: int, c: int, sign: float) -> float:
    """The least error at these rows without an upward bend (downward, for `sign` −1), rounded down.

    With x(b) = λ x(a) + μ x(c) and λ + μ = 1, a concave f has f(b) ≥ λ f(a) + μ f(c). So
    e ≥ (λ y(a) + μ y(c) − y(b)) / (λ / w(a) + μ / w(c) + 1 / w(b)).
    """
    x, y = rows.x, rows.y
    left, right = (x[c] - x[b]) / (x[c] - x[a]), (x[b] - x[a]) / (x[c] - x[a])
    excess = sign * (left * y[a] + right * y[c] - y[b])
    excess -= _ROUNDING * (left * abs(y[a]) + right * abs(y[c]) + abs(y[b]))
    excess -= left * rows.margin[a] + right * rows.margin[c] + rows.margin[b]
    reach = left * rows.reach[a] + right * rows.reach[c] + rows.reach[b]
    return excess / reach if excess > 0 else 0.0


@helper
def _pair_error(rows: Rows, b: int, c: int, sign: float, limit: float) -> float:
    """e ≥ (±(y(c) − y(b)) − limit · (x(c) − x(b))) / (1 / w(b) + 1 / w(c)), rounded down."""
    rise = limit * (rows.x[c] - rows.x[b])
    excess = sign * (rows.y[c] - rows.y[b]) - rise
    excess -= _ROUNDING * (abs(rows.y[b]) + abs(rows.y[c]) + abs(rise))
    excess -= rows.margin[b] + rows.margin[c]
    return excess / (rows.reach[b] + rows.reach[c]) if excess > 0 else 0.0
