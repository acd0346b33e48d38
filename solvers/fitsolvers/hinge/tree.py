"""A compiled depth-first search over partitions, each node warm-started from its parent.

It keeps its own stack in place of `branch_and_bound`'s, since a node takes a few microseconds, less
than one step of Python. The driver runs it in batches.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices, Mask
from fitsolvers.budget import Budget
from fitsolvers.hinge import nodes as relaxations
from fitsolvers.hinge.journal import (
    Journal,
    Leaves,
    begin,
    new_journal,
    note_leaf,
    note_split,
    take,
)
from fitsolvers.hinge.nodes import Relaxer, copy_matrix, copy_vector, relax, relaxer, restart
from fitsolvers.hinge.problem import Hinge, HingeProblem
from fitsolvers.hinge.proof import Recorder
from fitsolvers.jit import helper, integer, kernel

_MOST_ENTRIES = 2**26
"""In the stack of tables: 512 MB, of which only the depth that is reached is touched."""
_WORK_PER_CALL = 10_000_000
_MOST_RECORDED_PER_CALL = 4096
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


def fits_in_memory(problem: HingeProblem) -> bool:
    """Whether the stack of a search on this problem stays within its limit."""
    return relaxations.table_size(problem) * _depth(problem) <= _MOST_ENTRIES


def _depth(problem: HingeProblem) -> int:
    return (problem.pieces - 1) * (len(problem.target) + 1) + 2


class Tree:
    """Searches that share their memory. `nodes` counts those of the latest one.

    With a recorder, they yield no more than its proof shows. `exhausted` says that one of them,
    without a ceiling, has closed every node.
    """

    def __init__(self, hinge: Hinge, budget: Budget, recorder: Recorder | None = None) -> None:
        self.hinge, self.budget, self.recorder = hinge, budget, recorder
        self.relaxer = relaxer(hinge)
        n, depth = len(hinge.b), _depth(hinge.problem)
        self.stack = _Stack(
            np.arange(depth),
            np.empty((depth, *self.relaxer.table.shape)),
            np.empty((depth, len(self.relaxer.order)), np.int64),
            np.empty((depth, len(self.relaxer.duals))),
            np.empty((depth, hinge.problem.pieces * n), np.bool_),
            np.empty(depth),
            np.empty(depth, np.int64),
            np.ones(n),
        )
        self.nodes, self.proves = 0, relaxations.can_resolve(hinge.problem)
        self.exhausted = False
        self.per_call = max(2, _WORK_PER_CALL // self.relaxer.table.size)
        self.journal = new_journal(0, 0, 0)
        if recorder:
            self.per_call = min(self.per_call, _MOST_RECORDED_PER_CALL)
            entries = self.per_call + hinge.problem.pieces + depth
            self.journal = new_journal(depth, entries, hinge.problem.pieces * n)

    def search(self, ceiling: float, most_nodes: float, seed: int = 0) -> Iterator[float]:
        """Search the nodes whose bound is under the ceiling and the cutoff. Yields valid bounds.

        A seed other than zero shuffles the branching a little.
        """
        hinge, stack, rx = self.hinge, self.stack, self.relaxer
        stack.bias[:] = np.random.default_rng(seed).uniform(0.5, 1, len(hinge.b)) if seed else 1.0
        root = stack.slots[0]
        stack.tables[root], stack.orders[root] = rx.table, rx.order
        stack.values[root], stack.fixed[root], stack.bounds[root] = 0.0, False, 0.0
        # The planes are interchangeable, so the highest row may as well be on the first.
        highest = int(np.argmax(hinge.b * stack.bias))
        stack.fixed[root, highest] = True
        if self.recorder:
            self.recorder.begin()
            begin(self.journal, root, highest)
        stack.branches[root] = -1
        height, discarded = 1, np.inf
        self.nodes = 0
        while height and self.nodes < most_nodes:
            cutoff, incumbent = min(ceiling, hinge.best.cutoff), hinge.best.objective
            allowed = self.budget.allowance(self.per_call)
            height, nodes, least, found = _search(
                rx, stack, self.journal, height, cutoff, incumbent, allowed
            )
            self.nodes += nodes
            self.budget.iterations += nodes
            discarded = min(discarded, least)
            if found:
                hinge.offer(rx.planes)
            bound = min(discarded, stack.bounds[stack.slots[:height]].min(initial=np.inf))
            if self.recorder:
                bound = min(bound, self._record(self.recorder, stack.slots[:height]))
            self.exhausted = not height and ceiling == np.inf
            yield bound if self.proves else 0.0

    def _record(self, recorder: Recorder, slots: Indices) -> float:
        """Hand over the batch, with the open nodes in these slots. Returns the most to claim."""
        journal, bound = self.journal, np.inf
        if not recorder.proof.dropped:
            waiting = Leaves(journal.numbers[slots], self.stack.fixed[slots], journal.held[slots])
            bound = recorder.add(*take(journal), waiting)
        if recorder.proof.dropped:
            self.recorder, self.journal = None, new_journal(0, 0, 0)
            return np.inf
        return bound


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
