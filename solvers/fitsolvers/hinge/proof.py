"""Collects a search's leaves into a proof, within a limit on memory.

Each batch of leaves is audited by the check that will replay it, and counts for no more than that
grants. So the bound that a fit reports is one that its proof bears out, and the audit's time falls
within the search's limit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices
from fitsolvers.certificates import ProofTree
from fitsolvers.hinge.journal import Leaves
from fitsolvers.hinge.problem import HingeProblem

PROOF_BYTES = 2**29
"""What the trees of one solve may hold: 512 MB. Putting them in order takes as much again."""

Audit = Callable[[float, Indices, Floats], Floats]
"""From a sign, and some leaves' planes on top and multipliers, their bounds in the user's units."""


class _Draft(NamedTuple):
    """A tree in batches. Those of leaves hold their numbers and their multipliers."""

    splits: list[Indices]
    leaves: list[tuple[Indices, Floats]]


class Proof:
    """A `Recorder` for each sign, until together they outgrow the limit."""

    def __init__(self, problem: HingeProblem, audit: Audit) -> None:
        self.problem, self.audit = problem, audit
        self.recorders = {sign: Recorder(self, sign) for sign in problem.signs}
        self.dropped = False

    def enforce_limit(self) -> None:
        """Drop all the trees if they are too large."""
        if sum(recorder.nbytes for recorder in self.recorders.values()) > PROOF_BYTES:
            self.dropped = True
            for recorder in self.recorders.values():
                recorder.clear()


class Recorder:
    """The tree that is growing, and the one with the best `bound` so far, in the user's units."""

    def __init__(self, proof: Proof, sign: float) -> None:
        self.proof, self.sign = proof, sign
        self.shape = proof.problem.pieces, len(proof.problem.target)
        self.clear()

    @property
    def nbytes(self) -> int:
        """What the two trees hold, counting once what they share."""
        return self._growing_bytes + self._earlier_bytes

    def clear(self) -> None:
        """Keep only the root, which proves zero."""
        self.bound = 0.0
        self._best = _Draft([], [(np.zeros(1, np.int64), np.zeros((1, *self.shape)))])
        self._growing_bytes = self._earlier_bytes = self._best_bytes = 0
        self.begin()

    def begin(self) -> None:
        """Start another tree."""
        self._growing, self._closed = _Draft([], []), np.inf
        self._growing_bytes, self._earlier_bytes = 0, self._best_bytes

    def add(self, splits: Indices, closed: Leaves, waiting: Leaves) -> float:
        """Take a batch, and the open nodes as leaves for now. Returns the best bound, scaled."""
        least, batch = self._audited(closed)
        self._closed = min(self._closed, least)
        self._growing.splits.append(splits)
        self._growing.leaves.append(batch)
        self._growing_bytes += splits.nbytes + batch[0].nbytes + batch[1].nbytes
        least, batch = self._audited(waiting)
        if (bound := min(self._closed, least)) > self.bound:
            self.bound = bound
            self._best = _Draft([*self._growing.splits], [*self._growing.leaves, batch])
            self._best_bytes, self._earlier_bytes = self._growing_bytes, 0
        self.proof.enforce_limit()
        return self.bound / self.proof.problem.loss_unit

    def _audited(self, leaves: Leaves) -> tuple[float, tuple[Indices, Floats]]:
        fixed = leaves.fixed.reshape(-1, *self.shape)
        multipliers = leaves.multipliers.reshape(fixed.shape)
        owners = np.where(fixed.any(axis=1), fixed.argmax(axis=1), -1)
        bounds = self.proof.audit(self.sign, owners, multipliers)
        return float(bounds.min(initial=np.inf)), (leaves.numbers, multipliers)

    def tree(self) -> ProofTree:
        """The best tree, with its nodes in breadth-first order."""
        splits = np.concatenate([np.empty((0, 4), np.int64), *self._best.splits])
        parents, split_rows, first_children, children = splits.T
        size = 1 + children.sum()
        rows = np.full(size, -1, np.int64)
        rows[parents] = split_rows
        first, count = np.zeros((2, size), np.int64)
        first[parents], count[parents] = first_children, children
        levels = [np.zeros(1, np.int64)]
        while len(level := levels[-1]):
            nodes, sides = np.nonzero(np.arange(self.shape[0]) < count[level, None])
            levels.append(first[level[nodes]] + sides)
        order = np.concatenate(levels)
        leaves = order[rows[order] < 0]
        places = np.empty(size, np.int64)
        places[leaves] = np.arange(len(leaves))
        multipliers = np.empty((len(leaves), *self.shape))
        for numbers, batch in self._best.leaves:
            multipliers[places[numbers]] = batch
        return ProofTree(self.sign, rows[order], multipliers)
