"""What the tree's kernel writes down for a proof: its branchings, and its leaves' multipliers.

Nodes are numbered as they are made, so a node's children have consecutive numbers.
"""

from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices, Mask
from fitsolvers.hinge.nodes import copy_vector
from fitsolvers.jit import helper

_NODES, _SPLITS, _LEAVES = range(3)


class Leaves(NamedTuple):
    """Some nodes: their numbers, fixed heights and multipliers, one node to a row."""

    numbers: Indices
    fixed: Mask
    multipliers: Floats


class Journal(NamedTuple):
    """The entries of one batch. One with no slots stands for a search that keeps no proof."""

    counts: Indices  # of all nodes, and of this batch's splits and leaves
    numbers: Indices  # of the node in each slot of the stack
    held: Floats  # the multipliers behind each slot's bound, which may be an ancestor's
    splits: Indices  # a node's number, its row, its first child's number, and its children
    leaf_numbers: Indices
    leaf_fixed: Mask
    leaf_multipliers: Floats


def new_journal(slots: int, entries: int, heights: int) -> Journal:
    """For a stack of that many slots, and batches of that many splits or leaves."""
    return Journal(
        np.zeros(3, np.int64),
        np.zeros(slots, np.int64),
        np.zeros((slots, heights)),
        np.empty((entries, 4), np.int64),
        np.empty(entries, np.int64),
        np.empty((entries, heights), np.bool_),
        np.empty((entries, heights)),
    )


def begin(journal: Journal, slot: int, row: int) -> None:
    """Start a tree whose root, node 0, branches on the row. Its one child is in the slot."""
    journal.counts[:] = 2, 1, 0
    journal.splits[0] = 0, row, 1, 1
    journal.numbers[slot], journal.held[slot] = 1, 0.0


def take(journal: Journal) -> tuple[Indices, Leaves]:
    """Empty the journal, and return its splits and leaves."""
    splits, leaves = journal.counts[_SPLITS], journal.counts[_LEAVES]
    journal.counts[_SPLITS] = journal.counts[_LEAVES] = 0
    parts = journal.leaf_numbers, journal.leaf_fixed, journal.leaf_multipliers
    return journal.splits[:splits].copy(), Leaves._make(part[:leaves].copy() for part in parts)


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
