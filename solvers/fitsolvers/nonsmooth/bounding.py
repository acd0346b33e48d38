"""A rigorous lower bound on one cell, from its linear model, and the axis along which to cut it.

Where constraints or kinks pass through the cell, the models of all of them make a linear program.
Its multipliers weigh them into one function, whose own model gives the bound. So the error falls
with the square of the cell's width there too, and nothing rests on the program's accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices, Mask
from fitsolvers.jit import helper, integer
from fitsolvers.nonsmooth import cell_lp
from fitsolvers.tracing import intervals as iv
from fitsolvers.tracing import tape as t
from fitsolvers.tracing.enclosures import (
    INSIDE,
    ON_EDGE,
    UNDEFINED,
    accumulate,
    backward,
    forward,
    get,
    seed,
)
from fitsolvers.tracing.tape import Tape

_MOST_KINKS, _MOST_CONSTRAINTS = 16, 48  # in one linear program
_NARROWEST = 1e-100
"""An axis is not cut below this share of the box: near zero, floats would allow 1000 halvings."""
_TIE_BREAK = 1e-9
"""The weight of an axis's width in its score: small enough to decide only between ties."""
_HUGE = 1e150
"""A row's constant beyond this is taken as infinite, since products of two would overflow."""
_HUGE_MULTIPLIER = 1e300
"""One this near overflow is dropped. Any non-negative multipliers yield a valid bound."""


class Workspace(NamedTuple):
    """Scratch arrays, and the best point so far.

    Attributes
    ----------
    root : (n, 2) array
    best : (n + 1,) array
        A feasible point, then an upper bound on its value.
    lifted : (nodes,) bool array
        The kinks that are variables of the linear program; `columns` lists all its variables.
    terms, signs : (rows, 2) arrays
        Each row of the program is a signed sum of two nodes.
    """

    root: Floats
    best: Floats
    values: Floats
    centres: Floats
    slopes: Floats
    scores: Floats
    lifted: Mask
    columns: Indices
    terms: Indices
    signs: Floats


def workspace(tape: Tape, root: Floats) -> tuple[Workspace, cell_lp.Program]:
    """The arrays with which to bound cells of that box."""
    n, nodes = len(root), len(tape.ops)
    rows, columns = 1 + _MOST_CONSTRAINTS + 2 * _MOST_KINKS, n + _MOST_KINKS
    values, centres, slopes = np.zeros((3, nodes, 2))
    best = np.append(root.mean(axis=1), np.inf)
    scores, lifted = np.zeros(n), np.zeros(nodes, np.bool_)
    layout = np.arange(columns), np.zeros((rows, 2), np.int64), np.zeros((rows, 2))
    work = Workspace(root, best, values, centres, slopes, scores, lifted, *layout)
    return work, cell_lp.program(rows, columns)


@helper
def bound_cell(
    tape: Tape, w: Workspace, lp: cell_lp.Program, box: Floats, cutoff: float
) -> tuple[float, int]:
    """The bound, infinite if no minimiser is inside; and the axis, −1 if cutting cannot help.

    It is the greatest of the lower ends of f(X) and of f(c) + S · (X − c), for the box X, its
    centre c and the slopes S, and of `_relax`. The box shrinks to a face if the minimum must lie
    there.
    """
    n, goal = len(box), tape.outputs[0]
    bound = -math.inf
    while True:
        for i in range(n):
            w.values[i, 0], w.values[i, 1] = get(box, i)
            w.centres[i, 0] = w.centres[i, 1] = _middle(box, i)
            w.scores[i] = 0.0
        standing, bound = forward(tape, n, w.values), max(bound, w.values[goal, 0])
        if standing == UNDEFINED or _violation(tape, w.values, integer(0)) > 0:
            return math.inf, -1
        if bound >= cutoff:
            return bound, -1
        if not offer(tape, w, n):
            return bound, _axis(w, box)
        seed(w.slopes, goal, 1.0)
        backward(tape, w.values, w.centres, w.lifted, w.slopes)
        bound = max(bound, _least(w, n, get(w.centres, goal)))
        if bound >= cutoff:
            return bound, -1
        _score(w, box)
        if standing > INSIDE or _violation(tape, w.values, integer(1)) >= 0:
            break
        faces = _follow_monotonicity(tape, w, box)
        if faces < 0:
            return math.inf, -1
        if faces == 0:
            break
    low, high = get(w.centres, goal)
    if _violation(tape, w.centres, integer(1)) <= 0 and -math.inf < low - 4 * (high - low) <= bound:
        return bound, -1  # only rounding is left
    return max(bound, _relax(tape, w, lp, box)), _axis(w, box)


@helper
def offer(tape: Tape, w: Workspace, n: int) -> bool:
    """Keep the point c in `centres` if f(c) < best and each constraint g(c) ≤ 0, at upper ends.

    Returns whether f is defined there.
    """
    if forward(tape, n, w.centres) > ON_EDGE:
        return False
    value = w.centres[tape.outputs[0], 1]
    if value < w.best[n] and _violation(tape, w.centres, integer(1)) <= 0:
        for i in range(n):
            w.best[i] = w.centres[i, 0]
        w.best[n] = value
    return True


@helper
def _middle(box: Floats, i: int) -> float:
    """low + (high − low) / 2 along axis i."""
    return box[i, 0] + (box[i, 1] - box[i, 0]) / 2


@helper
def _violation(tape: Tape, values: Floats, end: int) -> float:
    """The largest lower (`end` 0) or upper (1) end of any constraint's range."""
    worst = -math.inf
    for row in range(1, len(tape.outputs)):
        worst = max(worst, values[tape.outputs[row], end])
    return worst


@helper
def _least(w: Workspace, columns: int, total: iv.Interval) -> float:
    """The lower end of total + Σⱼ Sⱼ (Xⱼ − cⱼ), for slopes S, ranges X and centres c."""
    for j in range(columns):
        node = w.columns[j]
        reach = iv.subtract(get(w.values, node), get(w.centres, node))
        total = iv.add(total, iv.multiply(get(w.slopes, node), reach))
    return total[0]


@helper
def _follow_monotonicity(tape: Tape, w: Workspace, box: Floats) -> int:
    """Shrink axis i to its low end if ∂f/∂xᵢ > 0 on the whole box, and to its high end if < 0.

    Returns how many axes were shrunk; −1 if such an end is no face of the root, so that f falls on
    beyond the cell.
    """
    seed(w.slopes, tape.outputs[0], 1.0)
    backward(tape, w.values, w.values, w.lifted, w.slopes)
    faces = 0
    for i in range(len(box)):
        if w.slopes[i, 0] > 0 or w.slopes[i, 1] < 0:
            end = 0 if w.slopes[i, 0] > 0 else 1
            if box[i, end] != w.root[i, end]:
                return -1
            faces += box[i, 0] < box[i, 1]
            box[i, 1 - end] = box[i, end]
    return faces


@helper
def _smear(w: Workspace, box: Floats, i: int) -> float:
    """max |Sᵢ| · widthᵢ for the slope S: the most that the function changes along axis i."""
    width = box[i, 1] - box[i, 0]
    return iv.absolute(get(w.slopes, i))[1] * width if width > 0 else 0.0


@helper
def _score(w: Workspace, box: Floats) -> None:
    """scoresᵢ += smearᵢ / Σⱼ smearⱼ: each axis's share of the change, by `_smear`."""
    total = 0.0
    for i in range(len(box)):
        total += _smear(w, box, i)
    for i in range(len(box) if 0 < total < math.inf else 0):
        w.scores[i] += _smear(w, box, i) / total


@helper
def _axis(w: Workspace, box: Floats) -> int:
    """The i with the highest scoresᵢ + `_TIE_BREAK` · widthᵢ / the root's; −1 if none can halve."""
    axis, most = -1, 0.0
    for i in range(len(box)):
        share = (box[i, 1] - box[i, 0]) / (w.root[i, 1] - w.root[i, 0])
        if box[i, 0] < _middle(box, i) < box[i, 1] and share > _NARROWEST:
            score = w.scores[i] + _TIE_BREAK * share
            axis, most = (i, score) if score > most else (axis, most)
    return axis


@helper
def _set_row(w: Workspace, row: int, first: int, sign: float, second: int, other: float) -> int:
    """Make the row sign · first + other · second, of two nodes. Returns the next row."""
    w.terms[row, 0], w.terms[row, 1] = first, second
    w.signs[row, 0], w.signs[row, 1] = sign, other
    return row + 1


@helper
def _list_rows(tape: Tape, w: Workspace, box: Floats) -> tuple[int, int]:
    """The objective, the undecided constraints, and two rows for each undecided kink.

    A kink k = max(a, b) has a − k ≤ 0 and b − k ≤ 0; a minimum has their negatives, and |a| is
    max(a, −a). Returns the counts of rows and columns.
    """
    rows, columns = integer(0), len(box)
    for node in tape.outputs:
        if rows == 0 or (w.values[node, 1] > 0 and rows <= _MOST_CONSTRAINTS):
            if rows:
                seed(w.slopes, node, 1.0)
                backward(tape, w.values, w.centres, w.lifted, w.slopes)
                _score(w, box)
            rows = _set_row(w, rows, node, 1.0, node, 0.0)
    for k in range(len(tape.ops) - 1, len(box) - 1, -1):
        op, i, j = tape.ops[k], tape.left[k], tape.right[k]
        if (op != t.ABS and op != t.MAXIMUM and op != t.MINIMUM) or columns == len(w.columns):
            continue
        a, b = get(w.values, i), (0.0, 0.0) if op == t.ABS else get(w.values, j)
        if a[0] < b[1] and b[0] < a[1]:
            sign = -1.0 if op == t.MINIMUM else 1.0
            rows = _set_row(w, rows, i, sign, k, -sign)
            rows = _set_row(w, rows, j, -1.0 if op == t.ABS else sign, k, -sign)
            w.columns[columns] = k
            columns += 1
    return rows, columns


@helper
def _weigh(tape: Tape, w: Workspace, weights: Floats, first: int, end: int) -> iv.Interval:
    """Set the slopes of Σ weightsᵣ rowᵣ over first ≤ r < end. Returns its value at the centre."""
    seed(w.slopes, integer(0), 0.0)
    total = 0.0, 0.0
    for row in range(first, end):
        for side in range(2):
            node, weight = w.terms[row, side], weights[row] * w.signs[row, side]
            if weight != 0:
                accumulate(w.slopes, node, (weight, weight))
                total = iv.add(total, iv.multiply((weight, weight), get(w.centres, node)))
    backward(tape, w.values, w.centres, w.lifted, w.slopes)
    return total


@helper
def _relax(tape: Tape, w: Workspace, lp: cell_lp.Program, box: Floats) -> float:
    """The lower end of L(c) + S · (X − c), for the Lagrangian L = Σ λᵣ rowᵣ and its slopes S.

    X is the box and c its centre. The multipliers λ are those of the linear program, whose solution
    is also offered as a point.
    """
    (rows, columns), n = _list_rows(tape, w, box), len(box)
    if rows == 1:
        return -math.inf
    for j in range(columns):
        node = w.columns[j]
        w.lifted[node] = j >= n
        lp.limits[j, 0], lp.limits[j, 1] = iv.subtract(get(w.values, node), get(w.centres, node))
    bound, check = -math.inf, 0.0
    for row in range(rows):
        lp.multipliers[row] = 1.0
        lp.constants[row] = _weigh(tape, w, lp.multipliers, row, row + 1)[0]
        for j in range(columns):
            low, high = get(w.slopes, w.columns[j])
            lp.rows[row, j] = (low + high) / 2
            lp.constants[row] -= (high - low) / 2 * iv.absolute(get(lp.limits, j))[1]
        if row and not lp.constants[row] > -_HUGE:  # an infinite slope: the row says nothing
            lp.constants[row] = w.signs[row, 0] = w.signs[row, 1] = 0.0
            for j in range(columns):
                lp.rows[row, j] = 0.0
        check += lp.constants[row]
    solved = False
    if abs(check) < _HUGE:
        solved = cell_lp.solve(lp, rows, columns)
        for row in range(rows):
            if not 0 <= lp.multipliers[row] < _HUGE_MULTIPLIER:
                lp.multipliers[row] = 0.0
        least = _least(w, columns, _weigh(tape, w, lp.multipliers, integer(0), rows))
        bound = least if solved else (math.inf if least > 0 else -math.inf)
    for j in range(n, columns):
        w.lifted[w.columns[j]] = False
    if solved and bound < w.best[n]:
        for i in range(n):
            place = w.centres[i, 0] + lp.point[i]
            place = min(place, box[i, 1]) if place > box[i, 0] else box[i, 0]
            w.centres[i, 0] = w.centres[i, 1] = place
        offer(tape, w, n)
    return bound
