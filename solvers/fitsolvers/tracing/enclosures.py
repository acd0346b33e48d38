"""The interpreter: ranges of a tape's nodes over a cell, and slopes from the cell's centre.

A slope S of f between c and a cell has f(x) − f(c) ∈ S · (x − c) for every x of the cell. It is
narrower than a derivative's range, and exists across kinks. With the cell itself in place of c, the
same formulas give the range of the generalised gradient. Arrays of intervals have shape (nodes, 2).
"""

import math

import numpy as np

from fitsolvers.arrays import EPS, Floats, Mask
from fitsolvers.jit import helper, kernel
from fitsolvers.tracing import intervals as iv
from fitsolvers.tracing import tape as t
from fitsolvers.tracing.intervals import ENTIRE, ONE, Interval
from fitsolvers.tracing.tape import Tape

INSIDE, ON_EDGE, DOUBTFUL, UNDEFINED = range(4)
"""A cell and the domain: strictly inside it, inside it, perhaps not, and wholly outside."""
_EXPONENT_ROUNDING = 1000 * EPS
"""In the slope of xᵖ, p − 1 is rounded, which a base of 1e±308 magnifies 710 times."""


@helper
def get(array: Floats, node: int) -> Interval:
    """A node's interval."""
    return array[node, 0], array[node, 1]


@helper
def copy_box(source: Floats, target: Floats) -> None:
    """target[: len(source)] = source, for arrays of intervals."""
    for i in range(len(source)):
        target[i, 0], target[i, 1] = get(source, i)


@helper
def accumulate(array: Floats, node: int, amount: Interval) -> None:
    """array[node] += amount, rounded outwards."""
    array[node, 0], array[node, 1] = iv.add(get(array, node), amount)


@helper
def _range(op: int, a: Interval, b: Interval, number: float) -> Interval:
    """The range of op(a, b). `number` is a constant's value or a power's exponent."""
    if op == t.CONSTANT:
        return number, number
    if op == t.ADD:
        return iv.add(a, b)
    if op == t.SUBTRACT:
        return iv.subtract(a, b)
    if op == t.MULTIPLY:
        return iv.multiply(a, b)
    if op == t.SQUARE:
        return iv.square(a)
    if op == t.DIVIDE:
        return iv.multiply(a, iv.reciprocal(b))
    if op == t.MAXIMUM:
        return max(a[0], b[0]), max(a[1], b[1])
    if op == t.MINIMUM:
        return min(a[0], b[0]), min(a[1], b[1])
    if op == t.NEGATE:
        return iv.negate(a)
    if op == t.ABS:
        return iv.absolute(a)
    if op == t.WHOLE_POWER:
        return iv.whole_power(a, number)
    if op == t.POWER:
        return iv.power(a, number)
    if op == t.SQRT:
        return iv.sqrt(a)
    if op == t.EXP:
        return iv.exp(a)
    if op == t.LOG:
        return iv.log(a)
    if op == t.SIN:
        return iv.sin(a)
    if op == t.COS:
        return iv.cos(a)
    if op == t.TAN:
        return iv.tan(a)
    if op == t.ARCSIN:
        return iv.arcsin(a)
    return iv.arctan(a) if op == t.ARCTAN else iv.tanh(a)


@helper
def standing(op: int, operand: Interval, result: Interval, number: float) -> int:
    """Where an operation's last operand lies in its domain."""
    if op == t.DIVIDE:
        return DOUBTFUL if operand[0] <= 0 <= operand[1] else INSIDE
    if op == t.TAN:
        return DOUBTFUL if result[1] == math.inf else INSIDE
    if op == t.ARCSIN:
        operand = iv.subtract(ONE, iv.absolute(operand))
    elif op != t.SQRT and op != t.LOG and op != t.POWER:
        return INSIDE
    if operand[0] > 0:
        return INSIDE
    if operand[0] == 0 and op != t.LOG and number >= 0:
        return ON_EDGE
    return UNDEFINED if operand[1] < 0 else DOUBTFUL


@helper
def forward(tape: Tape, variables: int, values: Floats) -> int:
    """Vₖ = opₖ(V[leftₖ], V[rightₖ]), for the ranges V in order. Returns the worst `standing`."""
    worst = INSIDE
    for k in range(variables, len(tape.ops)):
        op, b = tape.ops[k], get(values, tape.right[k])
        result = _range(op, get(values, tape.left[k]), b, tape.numbers[k])
        values[k, 0], values[k, 1] = result
        worst = max(worst, standing(op, b, result, tape.numbers[k]))
    return worst


@helper
def _kink(a: Interval, c: Interval) -> Interval:
    """The slope (|x| − |c|) / (x − c) of the absolute value, for x in a."""
    if a[0] > 0 or a[1] < 0:
        return ONE if a[0] > 0 else (-1.0, -1.0)
    near, far = (c[0], -a[0]) if c[0] > 0 else (-c[1], a[1])
    if not (near > 0 and near + far < math.inf):
        return -1.0, 1.0
    least = max((near - far) / (near + far) - 4 * EPS, -1.0)
    return (least, 1.0) if c[0] > 0 else (-1.0, -least)


@helper
def _unary_slope(
    op: int, a: Interval, c: Interval, result: Interval, at_c: Interval, number: float
) -> Interval:
    """The slope (f(x) − f(c)) / (x − c) for x in a, where f(a) is `result` and f(c) is `at_c`.

    Where the quotient has no closed form it is f′(a), by the mean value theorem.
    """
    if op == t.SQUARE:
        return iv.add(a, c)
    if op == t.NEGATE:
        return -1.0, -1.0
    if op == t.ABS:
        return _kink(a, c)
    if op == t.EXP:  # a chord's slope lies between the geometric and arithmetic means of its ends
        least = iv.multiply(iv.sqrt(result), iv.sqrt(at_c))[0]
        return least, iv.multiply((0.5, 0.5), iv.add(result, at_c))[1]
    if op == t.LOG:  # and here its reciprocal does
        least = iv.multiply(iv.sqrt(a), iv.sqrt(c))[0]
        return iv.reciprocal((least, max(iv.multiply((0.5, 0.5), iv.add(a, c))[1], least)))
    if op == t.SQRT:
        return iv.reciprocal(iv.add(result, at_c))
    if op == t.WHOLE_POWER:
        slope = iv.multiply((number, number), iv.whole_power(a, number - 1))
        if number > 8:
            return slope
        total = term = ONE
        for _ in range(int(number) - 1):
            term = iv.multiply(term, c)
            total = iv.add(iv.multiply(total, a), term)
        return iv.meet(total, slope)
    if op == t.POWER:
        factor = iv.widen(number, number, _EXPONENT_ROUNDING * (1 + abs(number)), 0.0)
        return iv.multiply(factor, iv.power(a, number - 1))
    if op == t.SIN:
        return iv.cos(a)
    if op == t.COS:
        return iv.negate(iv.sin(a))
    if op == t.TAN:
        return ENTIRE if result[1] == math.inf else iv.add(ONE, iv.square(result))
    if op == t.ARCSIN:
        return iv.reciprocal(iv.sqrt(iv.subtract(ONE, iv.square(a))))
    if op == t.ARCTAN:
        return iv.reciprocal(iv.add(ONE, iv.square(a)))
    return iv.subtract(ONE, iv.square(result))


@helper
def backward(tape: Tape, values: Floats, centres: Floats, stops: Mask, slopes: Floats) -> None:
    """The chain rule in reverse: Wᵢ += Wₖ Sₖᵢ, for node k's slope Sₖᵢ in its operand i.

    The weights W are `slopes`. They go down to the variables, and to the nodes marked in `stops`.
    """
    for k in range(len(tape.ops) - 1, -1, -1):
        op, i, j = tape.ops[k], tape.left[k], tape.right[k]
        weight = get(slopes, k)
        if op <= t.CONSTANT or stops[k] or weight[0] == weight[1] == 0:
            continue
        if op <= t.SUBTRACT:
            accumulate(slopes, i, weight)
            accumulate(slopes, j, weight if op == t.ADD else iv.negate(weight))
            continue
        a, b, c = get(values, i), get(values, j), get(centres, i)
        if op == t.MULTIPLY:
            first, second = b, c
        elif op == t.DIVIDE:
            first = iv.reciprocal(b)
            second = iv.negate(iv.multiply(get(centres, k), first))
        elif op <= t.MINIMUM:  # max(a, b) = (a + b + |a − b|) / 2
            side = _kink(iv.subtract(a, b), iv.subtract(c, get(centres, j)))
            side = side if op == t.MAXIMUM else iv.negate(side)
            first = iv.multiply((0.5, 0.5), iv.add(ONE, side))
            second = iv.multiply((0.5, 0.5), iv.subtract(ONE, side))
        else:
            result, at_c = get(values, k), get(centres, k)
            first = second = _unary_slope(op, a, c, result, at_c, tape.numbers[k])
        if tape.ops[i] != t.CONSTANT:
            accumulate(slopes, i, iv.multiply(weight, first))
        if op <= t.MINIMUM and tape.ops[j] != t.CONSTANT:
            accumulate(slopes, j, iv.multiply(weight, second))


@helper
def seed(slopes: Floats, node: int, weight: float) -> None:
    """Clear the weights, but for one."""
    for k in range(len(slopes)):
        slopes[k, 0] = slopes[k, 1] = 0.0
    slopes[node, 0] = slopes[node, 1] = weight


@kernel
def enclose(tape: Tape, box: Floats, values: Floats, gradients: Floats) -> int:
    """The ranges of all nodes over a box, and of the gradients of the first outputs.

    `gradients` has shape (outputs wanted, variables, 2). Returns the worst `standing`.
    """
    slopes, stops = np.empty((len(values), 2)), np.zeros(len(values), np.bool_)
    copy_box(box, values)
    worst = forward(tape, len(box), values)
    for row in range(len(gradients)):
        seed(slopes, tape.outputs[row], 1.0)
        backward(tape, values, values, stops, slopes)
        for i in range(len(box)):
            gradients[row, i, 0], gradients[row, i, 1] = get(slopes, i)
    return worst


def ranges(tape: Tape, box: Floats) -> tuple[Floats, int]:
    """The ranges of all nodes over a box, or at a point as a column; and the worst `standing`."""
    values, box = np.empty((len(tape.ops), 2)), np.broadcast_to(box, (len(box), 2)).copy()
    return values, enclose(tape, box, values, np.empty((0, 0, 2)))


@kernel
def lower_ends(tape: Tape, boxes: Floats) -> Floats:
    """A lower bound on each output over each box."""
    values, out = np.empty((len(tape.ops), 2)), np.empty((len(boxes), len(tape.outputs)))
    for cell in range(len(boxes)):
        copy_box(boxes[cell], values)
        forward(tape, boxes.shape[1], values)
        for row in range(len(tape.outputs)):
            out[cell, row] = values[tape.outputs[row], 0]
    return out
