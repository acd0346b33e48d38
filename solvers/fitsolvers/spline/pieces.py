"""Closed forms for f'' = the part of a broken line λ that has the allowed sign on each interval."""

from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices
from fitsolvers.jit import helper, kernel
from fitsolvers.spline.problem import FREE, STRAIGHT, Modes, SplineProblem
from fitsolvers.tolerances import SMALLEST

Curvature = tuple[Floats, Floats, Floats, Indices]
"""Breakpoints; f'' at the start and at the end of each piece; and each node's breakpoint."""

_BLOCK = 264


class _Terms(NamedTuple):
    """Each interval's part of F at its two ends, of V's diagonal there, and of the energy."""

    left_moment: Floats
    right_moment: Floats
    left_square: Floats
    right_square: Floats
    energy: Floats


@helper
def support(left: float, right: float, mode: int) -> tuple[float, bool]:
    """The share of an interval on which f'' is λ, and whether that part holds its left end."""
    if mode in (FREE, STRAIGHT):
        return (1.0 if mode == FREE else 0.0), True
    left, right = mode * left, mode * right
    top = max(left, right)
    return (top / (top - min(left, right, 0.0)) if top > 0 else 0.0), left >= right


@kernel
def integrals(
    gaps: Floats, modes: Modes, line: Floats, moments: Floats, diagonal: Floats, upper: Floats
) -> float:
    """Fᵢ = ∫ f'' Bᵢ, and its Jacobian Vᵢⱼ = ∫ Bᵢ Bⱼ over the support of f''. Returns ∫ f''².

    The Bᵢ are hats of height one. F goes to `moments`, and V to `diagonal` and `upper`.
    """
    energy = moments[0] = diagonal[0] = 0.0
    work = np.empty((5, _BLOCK))
    terms = _Terms(work[0], work[1], work[2], work[3], work[4])
    for first in range(0, len(gaps), _BLOCK):
        end = min(first + _BLOCK, len(gaps))
        _on_intervals(gaps[first:end], modes[first:], line[first:], upper[first:], terms)
        moment, square = moments[first], diagonal[first]
        for k in range(end - first):
            moments[first + k] = moment + terms.left_moment[k]
            diagonal[first + k] = square + terms.left_square[k]
            moment, square = terms.right_moment[k], terms.right_square[k]
            energy += terms.energy[k]
        moments[end], diagonal[end] = moment, square
    return energy


@helper
def _on_intervals(gaps: Floats, modes: Modes, line: Floats, upper: Floats, terms: _Terms) -> None:
    """The integrals of `integrals` on each interval, where they are those of quadratics.

    Apart from their sums and free of branches, so that it runs on SIMD lanes.
    """
    for j in range(len(gaps)):
        left, right, mode = line[j], line[j + 1], modes[j]
        top, low = max(mode * left, mode * right), min(mode * left, mode * right)
        share = max(top, 0.0) / max(top - min(low, 0.0), SMALLEST)
        share = 1.0 if mode == FREE else share
        at_left = mode * left == top
        width, third = gaps[j] * share, share * (1 / 3)
        # Of the hat that is one at the support's end, and of the other.
        near, far = width * (1 - share + share * third), width * share * third
        peak, other = left if at_left else right, right if at_left else left
        rest = other if share == 1 else 0.0
        far_moment = width * third * (0.5 * peak + rest)
        near_moment = width * (peak + rest) * 0.5 - far_moment
        upper[j] = width * share * (0.5 - third)
        terms.left_moment[j] = near_moment if at_left else far_moment
        terms.right_moment[j] = far_moment if at_left else near_moment
        terms.left_square[j] = near if at_left else far
        terms.right_square[j] = far if at_left else near
        terms.energy[j] = width * (peak * peak + peak * rest + rest * rest) * (1 / 3)


def energy_of(problem: SplineProblem, line: Floats) -> float:
    """∫ f''²."""
    return integrals(problem.gaps, problem.modes, line, *np.empty((3, len(line))))


def curvature(problem: SplineProblem, line: Floats) -> Curvature:
    """f'' piece by piece, with a breakpoint wherever it reaches zero between nodes."""
    return _split(problem.x, problem.modes, line)


def through_points(problem: SplineProblem, second: Curvature) -> tuple[Floats, Floats]:
    """The pieces with that f'' through every point. f' jumps at a node by F(λ) less its bend."""
    breaks, starts, ends, at_nodes = second
    return breaks, _integrate(breaks, starts, ends, at_nodes, problem.y)


def nearest_to_points(
    problem: SplineProblem, second: Curvature
) -> tuple[tuple[Floats, Floats], Floats]:
    """The smooth pieces with that f'' that fit the points best, and their values at the nodes."""
    breaks, starts, ends, at_nodes = second
    widths = np.diff(breaks)
    x, w = problem.x, problem.w
    turns, middle = widths * (starts + ends) / 2, at_nodes[len(x) // 2]
    slopes = _sums_from(middle, turns)
    values = _sums_from(middle, widths * (slopes[:-1] + widths * (2 * starts + ends) / 6))
    place = breaks - breaks[middle]
    centre = w @ place[at_nodes] / w.sum()
    centred = place[at_nodes] - centre
    r = problem.heights - values[at_nodes]
    mean = w @ r / w.sum()
    tilt = (w * centred) @ (r - mean) / (w @ centred**2)
    values += tilt * place
    values += problem.level + (mean - tilt * centre)
    cubic = np.array([(ends - starts) / (6 * widths), starts / 2, slopes[:-1] + tilt, values[:-1]])
    return (breaks, cubic), values[at_nodes]


def _sums_from(middle: int, steps: Floats) -> Floats:
    """Running sums that are zero at `middle`, so that steep ends cost the rest no digits."""
    before = -np.cumsum(steps[:middle][::-1])[::-1]
    return np.concatenate([before, [0.0], np.cumsum(steps[middle:])])


@kernel
def _split(x: Floats, modes: Modes, line: Floats) -> Curvature:
    """f'' piece by piece. Where λ changes sign, its zero cuts the interval in two.

    If rounding narrows the support by the ratio ρ, f'' runs from p ρ (2 − ρ) to p ρ (ρ − 1) on it,
    in place of from its peak p to zero.
    """
    breaks, starts, ends = np.empty(2 * len(x)), np.empty(2 * len(x)), np.empty(2 * len(x))
    at_nodes, count = np.empty(len(x), np.int64), 0
    for j in range(len(modes)):
        left, right, gap = line[j], line[j + 1], x[j + 1] - x[j]
        share, at_left = support(left, right, modes[j])
        at_nodes[j], breaks[count] = count, x[j]
        if share in (0.0, 1.0):
            starts[count], ends[count] = share * left, share * right
            count += 1
            continue
        # The breakpoint must be a float, which far from zero is coarse. Round it inwards, and give
        # f'' the end values that keep both its moments, so that the curve stays smooth.
        peak, end, width = (left, x[j], share * gap) if at_left else (right, x[j + 1], share * gap)
        inner = end + width if at_left else end - width
        if abs(inner - end) > width:
            inner = np.nextafter(inner, end)
        ratio = width / abs(inner - end)
        if not 1 <= ratio <= 2 or not x[j] < inner < x[j + 1]:  # too near a node to be told from it
            starts[count], ends[count] = (share * peak, 0.0) if at_left else (0.0, share * peak)
            count += 1
            continue
        outer, near = peak * ratio * (2 - ratio), peak * ratio * (ratio - 1)
        starts[count], ends[count] = (outer, near) if at_left else (0.0, 0.0)
        starts[count + 1], ends[count + 1] = (0.0, 0.0) if at_left else (near, outer)
        breaks[count + 1] = inner
        count += 2
    at_nodes[-1], breaks[count] = count, x[-1]
    return breaks[: count + 1], starts[:count], ends[:count], at_nodes


@kernel
def _integrate(
    breaks: Floats, starts: Floats, ends: Floats, at_nodes: Indices, y: Floats
) -> Floats:
    """``PPoly``'s coefficients: f'' integrated twice from each node, plus a line that meets y.

    Over a width h on which f'' runs from a to b, f grows by h (f' + h (2a + b) / 6), and f' by
    h (a + b) / 2.
    """
    out = np.empty((4, len(starts)))
    cubic, square = out[0], out[1]
    linear, constant = out[2], out[3]
    for j in range(len(y) - 1):
        first, end = at_nodes[j], at_nodes[j + 1]
        slope = rise = 0.0
        for k in range(first, end):
            width = breaks[k + 1] - breaks[k]
            cubic[k], square[k] = (ends[k] - starts[k]) / (6 * width), starts[k] / 2
            linear[k], constant[k] = slope, rise
            rise += width * (slope + width * (2 * starts[k] + ends[k]) / 6)
            slope += width * (starts[k] + ends[k]) / 2
        slope = (y[j + 1] - y[j] - rise) / (breaks[end] - breaks[first])
        for k in range(first, end):
            linear[k] += slope
            constant[k] = y[j] + (constant[k] + slope * (breaks[k] - breaks[first]))
        if end - first == 2 and starts[end - 1] == 0 and ends[end - 1] == 0:
            # After a sharp bend the slope above has cancelled, so work back from the next node.
            width = breaks[first + 1] - breaks[first]
            moment = width * width * (starts[first] + 2 * ends[first]) / 6
            slope = (y[j + 1] - y[j] + moment) / (breaks[end] - breaks[first])
            linear[first] = slope - width * (starts[first] + ends[first]) / 2
            linear[first + 1] = slope
            constant[first + 1] = y[j + 1] - slope * (breaks[end] - breaks[first + 1])
    return out
