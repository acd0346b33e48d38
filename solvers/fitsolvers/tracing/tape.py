"""Functions as data: a list of elementary operations that one compiled interpreter can bound."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices

VARIABLE, CONSTANT, ADD, SUBTRACT, MULTIPLY, DIVIDE, MAXIMUM, MINIMUM = range(8)
NEGATE, ABS, SQUARE, WHOLE_POWER, POWER, SQRT, EXP, LOG = range(8, 16)
SIN, COS, TAN, ARCSIN, ARCTAN, TANH = range(16, 22)

UFUNCS: dict[int, Callable[..., Any]] = {
    ADD: np.add,
    SUBTRACT: np.subtract,
    MULTIPLY: np.multiply,
    DIVIDE: np.divide,
    MAXIMUM: np.maximum,
    MINIMUM: np.minimum,
    NEGATE: np.negative,
    ABS: np.absolute,
    SQUARE: np.square,
    SQRT: np.sqrt,
    EXP: np.exp,
    LOG: np.log,
    SIN: np.sin,
    COS: np.cos,
    TAN: np.tan,
    ARCSIN: np.arcsin,
    ARCTAN: np.arctan,
    TANH: np.tanh,
}

_ENTRIES = 2_000_000  # held at once while evaluating


class Node(NamedTuple):
    """An operation on earlier nodes. `number` is a constant's value or a power's exponent.

    An operation with one operand names it twice.
    """

    op: int
    left: int = 0
    right: int = 0
    number: float = 0.0


class Tape(NamedTuple):
    """Nodes as arrays, the variables first. `outputs` names the objective, then each constraint."""

    ops: Indices
    left: Indices
    right: Indices
    numbers: Floats
    outputs: Indices


class Graph:
    """Nodes under construction. Equal ones are stored once."""

    def __init__(self, variables: int) -> None:
        self.variables = variables
        self.nodes = [Node(VARIABLE, i, i) for i in range(variables)]
        self._places: dict[Node, int] = {}

    def add(self, op: int, left: int = 0, right: int | None = None, number: float = 0.0) -> int:
        """The place of that node."""
        right = left if right is None else right
        if op == MULTIPLY and left == right:
            op = SQUARE  # as a product it would seem able to go negative
        node = Node(op, left, right, number)
        place = self._places.setdefault(node, len(self.nodes))
        if place == len(self.nodes):
            self.nodes.append(node)
        return place

    def constant(self, value: float) -> int:
        """The place of that constant."""
        return self.add(CONSTANT, number=value)

    def needed(self, outputs: Sequence[int]) -> list[bool]:
        """Which nodes the outputs depend on."""
        used = [False] * len(self.nodes)
        for output in outputs:
            used[output] = True
        for place in range(max(outputs), self.variables - 1, -1):
            node = self.nodes[place]
            if used[place] and node.op != CONSTANT:
                used[node.left] = used[node.right] = True
        return used

    def tape(self, outputs: Sequence[int]) -> Tape:
        """The variables, and what else the outputs depend on."""
        kept = np.array(self.needed(outputs))
        kept[: self.variables] = True
        places = np.cumsum(kept) - 1
        ops, left, right, numbers = (np.array(part)[kept] for part in zip(*self.nodes, strict=True))
        return Tape(ops, places[left], places[right], numbers, places[list(outputs)])


def evaluate(tape: Tape, points: Floats) -> Floats:
    """The outputs at each row of points, in ordinary floating point."""
    nodes = list(zip(*(part.tolist() for part in tape[:4]), strict=True))
    out = np.empty((len(points), len(tape.outputs)), points.dtype)
    block = max(_ENTRIES // len(nodes), 1)
    with np.errstate(all="ignore"):
        for first in range(0, len(points), block):
            values: list[Any] = []
            for op, left, right, number in nodes:
                if op == VARIABLE:
                    values.append(points[first : first + block, left])
                elif op == CONSTANT:
                    values.append(number)
                elif op in (POWER, WHOLE_POWER):
                    values.append(np.power(values[left], number))
                elif op <= MINIMUM:
                    values.append(UFUNCS[op](values[left], values[right]))
                else:
                    values.append(UFUNCS[op](values[left]))
            for column, output in enumerate(tape.outputs):
                out[first : first + block, column] = values[output]
    return out
