"""The search over partitions, in rounds of `lane`'s compiled batches, which threads can share."""

from collections.abc import Iterator, Sequence

import numpy as np

from fitsolvers.budget import Budget
from fitsolvers.engines.rounds import LANES, run_round, share
from fitsolvers.hinge import nodes as relaxations
from fitsolvers.hinge.journal import joined, new_journal, take_all
from fitsolvers.hinge.lane import Batch, Lane
from fitsolvers.hinge.problem import Hinge, HingeProblem
from fitsolvers.hinge.proof import Recorder

_MOST_ENTRIES = 2**26
"""In all stacks of tables: 512 MB, of which only the depth that is reached is touched."""
_WORK_PER_CALL = 10_000_000
_MOST_RECORDED_PER_CALL = 4096
_CALLS_PER_ROUND = 2
"""The lanes of a round share the work of this many calls: brief, yet long beside its merging."""


def fits_in_memory(problem: HingeProblem) -> bool:
    """Whether the stack of a search on this problem stays within its limit."""
    return _stack_entries(problem) <= _MOST_ENTRIES


def _stack_entries(problem: HingeProblem) -> int:
    return relaxations.table_size(problem) * _depth(problem)


def _depth(problem: HingeProblem) -> int:
    return (problem.pieces - 1) * (len(problem.target) + 1) + 2


class Tree:
    """Searches that share their memory. `nodes` counts those of the latest one.

    With a recorder, they yield no more than its proof shows. `exhausted` says that one of them,
    without a ceiling, has closed every node.
    """

    def __init__(self, hinge: Hinge, budget: Budget, recorder: Recorder | None = None) -> None:
        self.hinge, self.budget, self.recorder = hinge, budget, recorder
        self.relaxer = relaxations.relaxer(hinge)
        self.lanes: list[Lane] = []
        self.most_lanes = max(1, min(LANES, _MOST_ENTRIES // _stack_entries(hinge.problem)))
        self.nodes, self.proves = 0, relaxations.can_resolve(hinge.problem)
        self.exhausted = False
        self.per_call = max(2, _WORK_PER_CALL // self.relaxer.table.size)
        if recorder:
            self.per_call = min(self.per_call, _MOST_RECORDED_PER_CALL)

    def search(self, ceiling: float, most_nodes: float, seed: int = 0) -> Iterator[float]:
        """Search the nodes whose bound is under the ceiling and the cutoff. Yields valid bounds.

        With a limit on its nodes it keeps to one lane, which is the quickest way to a good hinge.
        """
        lanes = self._empty_lanes(self.most_lanes if most_nodes == np.inf else 1, self.recorder)
        lanes[0].start(seed)
        if self.recorder:
            self.recorder.begin()
        self.nodes, is_open = 0, True
        while is_open and self.nodes < most_nodes:
            self._round(lanes, ceiling, self._batch_size(len(lanes)))
            self.nodes = sum(lane.nodes for lane in lanes)
            bound = min(lane.bound for lane in lanes)
            if self.recorder:
                bound = min(bound, self._record(self.recorder, lanes))
            share(lanes)
            is_open = any(lane.open_nodes for lane in lanes)
            self.exhausted = not is_open and ceiling == np.inf
            yield bound if self.proves else 0.0

    def probe(self, seeds: Sequence[int], most_nodes: int) -> Iterator[float]:
        """Short searches in each seed's order: side by side, unless a recorder needs one tree."""
        if self.recorder:
            for seed in seeds:
                yield from self.search(np.inf, most_nodes, seed)
            return
        for first in range(0, len(seeds), self.most_lanes):
            group = seeds[first : first + self.most_lanes]
            lanes = self._empty_lanes(len(group), None)
            for lane, seed in zip(lanes, group, strict=True):
                lane.start(seed)
            while busy := [lane for lane in lanes if lane.open_nodes and lane.nodes < most_nodes]:
                self._round(busy, np.inf, self._batch_size(self.most_lanes))
                yield max(lane.bound for lane in lanes) if self.proves else 0.0

    def _batch_size(self, lanes: int) -> int:
        return max(2, min(self.per_call, _CALLS_PER_ROUND * self.per_call // lanes))

    def _empty_lanes(self, count: int, recorder: Recorder | None) -> list[Lane]:
        while len(self.lanes) < count:
            self.lanes.append(Lane(self.relaxer, _depth(self.hinge.problem)))
        for lane in self.lanes[:count]:
            lane.clear(self._batch_size(count) if recorder else 0)
        return self.lanes[:count]

    def _round(self, lanes: list[Lane], ceiling: float, nodes: int) -> None:
        hinge = self.hinge
        cutoff, incumbent = min(ceiling, hinge.best.cutoff), hinge.best.objective

        def advance(lane: Lane, allowed: int) -> Batch:
            return lane.advance(allowed, cutoff, incumbent)

        for _, batch in run_round(lanes, advance, self.budget, nodes, hinge.problem.pieces - 1):
            self.budget.iterations += batch.nodes
            if batch.planes is not None:
                hinge.offer(batch.planes)

    def _record(self, recorder: Recorder, lanes: list[Lane]) -> float:
        """Hand over the round's branchings, leaves and open nodes. Returns the most to claim."""
        bound = np.inf
        if not recorder.proof.dropped:
            splits, closed = take_all([lane.journal for lane in lanes])
            bound = recorder.add(splits, closed, joined([lane.waiting for lane in lanes]))
        if recorder.proof.dropped:
            self.recorder = None
            for lane in lanes:
                lane.journal = new_journal(0, 0, 0)
            return np.inf
        return bound
