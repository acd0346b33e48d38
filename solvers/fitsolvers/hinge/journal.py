"""What the tree's kernel writes down for a proof: its branchings, and its leaves' multipliers.

Nodes are numbered as they are made, so a node's children have consecutive numbers. Within a round
all lanes count on from the same number, and `take_all` then moves each one's nodes past the last's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices, Mask
from fitsolvers.hinge.nodes import copy_vector
from fitsolvers.jit import helper

_NODES, _SPLITS, _LEAVES, _EARLIER = range(4)


class Leaves(NamedTuple):
    """Some nodes: their numbers, fixed heights and multipliers, one node to a row."""

    numbers: Indices
    fixed: Mask
    multipliers: Floats


class Journal(NamedTuple):
    """The entries of one batch. One with no slots stands for a search that keeps no proof."""

    counts: Indices  # of all nodes, of this batch's splits and leaves, and of the nodes before it
    numbers: Indices  # of the node in each slot of the stack
    held: Floats  # the multipliers behind each slot's bound, which may be an ancestor's
    splits: Indices  # a node's number, its row, its first child's number, and its children
    leaf_numbers: Indices
    leaf_fixed: Mask
    leaf_multipliers: Floats


def new_journal(slots: int, entries: int, heights: int) -> Journal:
    """For a stack of that many slots, and batches of that many splits or leaves."""
    return Journal(
        np.zeros(4, np.int64),
        np.zeros(slots, np.int64),
        np.zeros((slots, heights)),
        np.empty((entries, 4), np.int64),
        np.empty(entries, np.int64),
        np.empty((entries, heights), np.bool_),
        np.empty((entries, heights)),
    )


def begin(journal: Journal, slot: int, row: int) -> None:
    """Start a tree whose root, node 0, branches on the row. Its one child is in the slot."""
    journal.counts[:] = 2, 1, 0, 0
    journal.splits[0] = 0, row, 1, 1
    journal.numbers[slot], journal.held[slot] = 1, 0.0


def take_all(journals: Sequence[Journal]) -> tuple[Indices, Leaves]:
    """Empty the journals of one tree, and return their splits and leaves in one numbering."""
    splits, leaves = [], []
    total = earlier = journals[0].counts[_EARLIER]
    for journal in journals:
        own = journal.splits[: journal.counts[_SPLITS]]
        parts = journal.leaf_numbers, journal.leaf_fixed, journal.leaf_multipliers
        closed = Leaves._make(part[: journal.counts[_LEAVES]] for part in parts)
        for numbers in (own[:, 0], own[:, 2], closed.numbers, journal.numbers):
            numbers[numbers >= earlier] += total - earlier
        total += journal.counts[_NODES] - earlier
        splits.append(own)
        leaves.append(closed)
    for journal in journals:
        journal.counts[:] = total, 0, 0, total
    return np.concatenate(splits), joined(leaves)


def joined(batches: Sequence[Leaves]) -> Leaves:
    """A copy of all their nodes."""
    return Leaves._make(np.concatenate(parts) for parts in zip(*batches, strict=True))


@helper
def note_split(journal: Journal, row: int, slots: Indices) -> None:
    """The node in the first of these slots branches, and its children take all of them."""
    entry, first = journal.splits[journal.counts[_SPLITS]], journal.counts[_NODES]
    entry[0], entry[1] = journal.numbers[slots[0]], row
    entry[2], entry[3] = first, len(slots)
    for side in range(len(slots)):
        journal.numbers[slots[side]] = first + side
        copy_vector(journal.held[slots[0]], journal.held[slots[side]])
    journal.counts[_NODES] += len(slots)
    journal.counts[_SPLITS] += 1


@helper
def note_leaf(journal: Journal, slot: int, fixed: Mask) -> None:
    """The node in this slot is closed."""
    place = journal.counts[_LEAVES]
    journal.leaf_numbers[place] = journal.numbers[slot]
    copy_vector(fixed, journal.leaf_fixed[place])
    copy_vector(journal.held[slot], journal.leaf_multipliers[place])
    journal.counts[_LEAVES] += 1
