"""A compiled depth-first search of some subtrees, each node warm-started from its parent.

It keeps its own stack in place of `branch_and_bound`'s, since a node takes a few microseconds, less
than one step of Python. `tree` runs it in batches.
"""

from typing import NamedTuple, Self

import numpy as np

from fitsolvers.arrays import Floats, Indices, Mask
from fitsolvers.hinge.journal import Journal, Leaves, begin, new_journal, note_leaf, note_split
from fitsolvers.hinge.nodes import Relaxer, copy_matrix, copy_vector, relax, restart
from fitsolvers.jit import helper, integer, kernel

_LEAST_GAIN = 1e-9
"""A hinge must gain this share to end a batch, so that rounding alone never does."""


class _Stack(NamedTuple):
    """The solved nodes that wait to be branched. `slots` says where each one's state is."""

    slots: Indices
    tables: Floats
    orders: Indices
    values: Floats
    fixed: Mask
    bounds: Floats
    branches: Indices  # the row to branch on
    bias: Floats  # a factor on each row's claim to be branched on


class Batch(NamedTuple):
    """The number of nodes solved, and the planes of a hinge that beat the incumbent, if any."""

    nodes: int
    planes: Floats | None


class Lane:
    """A stack of at most `depth` nodes, with scratch arrays and a journal of its own."""

    def __init__(self, root: Relaxer, depth: int) -> None:
        pieces, n = root.fitted.shape
        self.relaxer = root.with_own_scratch()
        self.stack = _Stack(
            np.arange(depth),
            np.empty((depth, *root.table.shape)),
            np.empty((depth, len(root.order)), np.int64),
            np.empty((depth, len(root.duals))),
            np.empty((depth, pieces * n), np.bool_),
            np.empty(depth),
            np.empty(depth, np.int64),
            np.ones(n),
        )
        self.journal = new_journal(0, 0, 0)
        self.clear()

    def clear(self, recorded: int = 0) -> None:
        """Forget all nodes. From now on, keep a journal of batches of that size, if it has one."""
        depth, heights = self.stack.fixed.shape
        self.open_nodes = self.nodes = 0
        self.discarded = np.inf
        self.stack.bias[:] = 1.0
        if recorded:
            self.journal = new_journal(depth, recorded + len(self.relaxer.planes) + depth, heights)
        else:
            self.journal = new_journal(0, 0, 0)

    def start(self, seed: int = 0) -> None:
        """Put the root on the empty stack. A seed but zero shuffles the branching a little."""
        stack, rx = self.stack, self.relaxer
        if seed:
            stack.bias[:] = np.random.default_rng(seed).uniform(0.5, 1, len(rx.b))
        root = stack.slots[0]
        stack.tables[root], stack.orders[root] = rx.table, rx.order
        stack.values[root], stack.fixed[root], stack.bounds[root] = 0.0, False, 0.0
        # The planes are interchangeable, so the highest row may as well be on the first.
        highest = int(np.argmax(rx.b * stack.bias))
        stack.fixed[root, highest] = True
        if len(self.journal.numbers):
            begin(self.journal, root, highest)
        stack.branches[root] = -1
        self.open_nodes = 1

    def advance(self, allowed: int, cutoff: float, incumbent: float) -> Batch:
        """Solve that many nodes, and the last one's siblings; fewer if a better hinge turns up."""
        self.open_nodes, nodes, least, found = _search(
            self.relaxer, self.stack, self.journal, self.open_nodes, cutoff, incumbent, allowed
        )
        self.nodes += nodes
        self.discarded = min(self.discarded, least)
        return Batch(nodes, self.relaxer.planes if found else None)

    @property
    def bound(self) -> float:
        """The least bound of its open nodes, and of those that it has closed."""
        slots = self.stack.slots[: self.open_nodes]
        return float(self.stack.bounds[slots].min(initial=self.discarded))

    @property
    def waiting(self) -> Leaves:
        """The open nodes, as the leaves of a proof."""
        slots = self.stack.slots[: self.open_nodes]
        return Leaves(
            self.journal.numbers[slots], self.stack.fixed[slots], self.journal.held[slots]
        )

    @property
    def top_depth(self) -> int:
        """The number of rows that the oldest open node has fixed."""
        return int(np.count_nonzero(self.stack.fixed[self.stack.slots[0]]))

    def hand_over(self, other: Self) -> None:
        """Move the oldest open node to a lane that has none."""
        own, theirs = self.stack, other.stack
        source, target = own.slots[0], theirs.slots[0]
        for name in ("tables", "orders", "values", "fixed", "bounds", "branches"):
            getattr(theirs, name)[target] = getattr(own, name)[source]
        if len(self.journal.numbers):
            other.journal.numbers[target] = self.journal.numbers[source]
            other.journal.held[target] = self.journal.held[source]
        self.open_nodes -= 1
        own.slots[: self.open_nodes] = own.slots[1 : self.open_nodes + 1]
        own.slots[self.open_nodes] = source
        other.open_nodes = 1


@kernel
def _search(
    rx: Relaxer,
    stack: _Stack,
    journal: Journal,
    height: int,
    cutoff: float,
    incumbent: float,
    allowed: int,
) -> tuple[int, int, float, bool]:
    """Work until the stack is empty, the nodes are used up, or ``rx.planes`` beats the incumbent.

    Returns the stack's height, the nodes solved, the least bound discarded, and whether it did.
    """
    n, slots = len(rx.b), stack.slots
    nodes, least, found = integer(0), np.inf, False
    winner, recording = np.empty(rx.planes.shape), len(journal.numbers) > 0
    while height and nodes < allowed and not found:
        height -= 1
        parent = slots[height]
        row, inherited = stack.branches[parent], stack.bounds[parent]
        if inherited >= cutoff:
            least = min(least, inherited)
            if recording:
                note_leaf(journal, parent, stack.fixed[parent])
            continue
        base, children = height, _children(stack.fixed[parent], n) if row >= 0 else 1
        if recording and row >= 0:
            note_split(journal, row, slots[base : base + children])
        for side in range(children - 1, -1 if row >= 0 else 0, -1):
            _copy_node(stack, parent, slots[base + side])
            stack.fixed[slots[base + side], side * n + row] = True
        for side in range(children):
            child = slots[base + side]
            fixed, values = stack.fixed[child], stack.values[child]
            table, order = stack.tables[child], stack.orders[child]
            bound, loss = relax(rx, table, order, values, fixed, cutoff)
            if recording and bound < cutoff and _branching_row(values, fixed, stack.bias) < 0:
                # Rounding in a long chain of warm starts can leave a full partition's bound weak,
                # and in a proof no other search can make up for that.
                restart(rx, table, order, values)
                bound, loss = relax(rx, table, order, values, fixed, cutoff)
            if recording and bound > inherited:  # otherwise the parent's multipliers still serve
                copy_vector(rx.duals[: len(fixed)], journal.held[child])
            bound = stack.bounds[child] = max(bound, inherited)
            nodes += 1
            if loss < incumbent * (1 - _LEAST_GAIN):
                incumbent, found = loss, True
                copy_matrix(rx.planes, winner)
            branch = -1 if bound >= cutoff else _branching_row(values, fixed, stack.bias)
            stack.branches[child] = branch
            if branch < 0:
                least = min(least, bound)
                if recording:
                    note_leaf(journal, child, fixed)
            else:
                slots[base + side], place = slots[height], height
                while place > base and stack.bounds[slots[place - 1]] < bound:
                    slots[place] = slots[place - 1]  # the lowest bound goes first
                    place -= 1
                slots[place] = child
                height += 1
    copy_matrix(winner, rx.planes)
    return height, nodes, least, found


@helper
def _children(fixed: Mask, n: int) -> int:
    """Planes without a row are interchangeable, so only the first of them gets a child."""
    last = len(fixed) - 1
    while not fixed[last]:
        last -= 1
    return min(last // n + 2, len(fixed) // n)


@helper
def _copy_node(stack: _Stack, source: int, target: int) -> None:
    """Copy a node's table, order, values and fixed variables to another slot."""
    copy_matrix(stack.tables[source], stack.tables[target])
    copy_vector(stack.orders[source], stack.orders[target])
    copy_vector(stack.values[source], stack.values[target])
    copy_vector(stack.fixed[source], stack.fixed[target])


@helper
def _branching_row(values: Floats, fixed: Mask, bias: Floats) -> int:
    """The free row whose fitted value floats highest above all planes, or −1."""
    n = len(bias)
    best, highest = integer(-1), -1.0
    for i in range(n):
        claim = np.inf
        for j in range(i, len(fixed), n):
            claim = -2.0 if fixed[j] else min(claim, values[j] * bias[i])
        if claim > highest:
            best, highest = i, claim
    return best
