"""Branch and bound over the cells of a box, for one tape."""

import math
from collections.abc import Iterator

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.engines.search import SEARCH_BYTES, Pace
from fitsolvers.nonsmooth.bounding import workspace
from fitsolvers.nonsmooth.cells import BOUNDED, CLOSED, OPEN, SINGULAR, cut_cells, new_pool
from fitsolvers.nonsmooth.floor import RELAXED, STRICT, Floor, least_term, set_floor
from fitsolvers.nonsmooth.polish import Polisher
from fitsolvers.nonsmooth.problem import incumbent
from fitsolvers.tracing.enclosures import ON_EDGE, ranges
from fitsolvers.tracing.tape import Tape, evaluate

POOL_BYTES = SEARCH_BYTES
"""With this much in open cells the search goes depth first, which needs next to no more."""

_BATCH_SECONDS = 0.05
_AFTER_A_POLE = 20_000  # cells to spend on good points once no proof is possible
_STRICT_CELLS = 500
"""The cells for which the strict floor is tried: milliseconds, and enough for a sharp zero."""
_WORTH_POLISHING = 1e-4
"""A smaller relative gain is likely to be in the basin that was last polished. Empirical."""


class Search:
    """Cells whose bound reaches `ceiling` are of no interest.

    The open cells are in a compiled heap in place of `branch_and_bound`'s, since a cell takes less
    time than one step of Python. The kernel works on a copy of the incumbent `best`.
    """

    def __init__(self, tape: Tape, box: Floats, budget: Budget, ceiling: float = math.inf) -> None:
        self.tape = tape
        self.box = box
        self.budget = budget
        self.best = incumbent(budget.tol)
        self.best.enough = ceiling
        self._work, self._program = workspace(tape, box)
        self._pool = new_pool(len(box), 1024)
        self._polisher = Polisher(tape, box)
        self._polished = math.inf
        self._next_restart = 0
        most = least_term(tape, ranges(tape, box)[0])
        self._floor = Floor(lambda points: evaluate(tape, points)[:, 0], box, most)

    def steps(self) -> Iterator[float]:
        """Cut batches of cells, and yield the bound after each."""
        pace, last = Pace(self.budget, 8, _BATCH_SECONDS), math.inf
        while not self.finished and self.bounded < last:
            with pace.batch(iterations_each=2) as cuts:
                self._cut(cuts)
            self._polish_if_due()
            self.budget.iterations = self.bounded
            self._update_incumbent()
            if self.singular is not None:
                last = min(last, self.bounded + _AFTER_A_POLE)
            yield self.bound()

    @property
    def point(self) -> Floats:
        """The best feasible point; while `value` is infinite, the last attempt at one."""
        return self._work.best[:-1].copy()

    @property
    def value(self) -> float:
        """No less than f at `point`."""
        return float(self._work.best[-1])

    @property
    def bounded(self) -> int:
        """How many cells have been bounded."""
        return int(self._pool.counts[BOUNDED])

    @property
    def finished(self) -> bool:
        """Whether no cell is open."""
        return bool(self.bounded and not self._pool.counts[OPEN])

    @property
    def singular(self) -> Floats | None:
        """A cell that is too small to cut and has no bound, if there is one."""
        return self._pool.singular if self._pool.counts[SINGULAR] else None

    def bound(self) -> float:
        """No feasible point has a lower value."""
        pool = self._pool
        least = pool.bounds[pool.slots[: pool.counts[OPEN]]].min(initial=pool.settled[0])
        return min(float(least), self.value) if self.bounded else -math.inf

    def cells(self) -> Floats:
        """The first few thousand closed cells, and as many open ones."""
        pool = self._pool
        slots = pool.slots[: min(pool.counts[OPEN], len(pool.shown))]
        return np.concatenate([pool.shown[: pool.counts[CLOSED]], pool.boxes[slots]])

    def _update_incumbent(self) -> None:
        self.best.keep(self.point, self.value)
        if self.best.found and self.best.gap:
            low, high = ranges(self.tape, self.point[:, None])[0][self.tape.outputs[0]].tolist()
            rule = STRICT if self.bounded < _STRICT_CELLS else RELAXED
            floor = self._floor.at(self.point, self.value, rule, high - low)
            set_floor(self.best, floor, float(self._pool.settled[0]))

    def _cut(self, cuts: int) -> None:
        n = len(self.box)
        held, capacity = self._pool.counts[OPEN] + cuts + 1, POOL_BYTES / (16 * n + 32)
        if held > len(self._pool.keys):
            size = max(min(4 * held, 1.1 * capacity), 1.1 * held)
            self._pool = new_pool(n, int(size), self._pool)
        goal = self.best.gap, self.best.floor, self.best.enough
        cut_cells(self.tape, self._work, self._program, self._pool, cuts, *goal, held > capacity)

    def _polish_if_due(self) -> None:
        """After a real gain; and from the lowest cell, each time the work has doubled."""
        if self.value + _WORTH_POLISHING * max(abs(self.value), self.best.floor) < self._polished:
            self.polish(self.point)
        elif self.bounded >= self._next_restart and not self.finished:
            self.polish(self._pool.boxes[self._pool.slots[0]].mean(axis=1))

    def polish(self, start: Floats) -> None:
        """Descend from a point, and keep the result if it is proved feasible and better."""
        point = self._polisher.descend(start, self.budget)
        nodes, standing = ranges(self.tape, point[:, None])
        highs = nodes[self.tape.outputs, 1]
        proved = standing <= ON_EDGE and (highs[1:] <= 0).all()
        if not proved and self.value == math.inf:
            # A feasible set without interior does not survive outward rounding.
            plain = evaluate(self.tape, point[None])[0]
            proved = bool((plain[1:] <= 0).all() and np.isfinite(plain[0]))
            self._work.best[:-1], highs[0] = point, plain[0]
        if proved and highs[0] < self.value:
            self._work.best[:] = *point, highs[0]
        self._polished, self._next_restart = self.value, 2 * self.bounded + 400

    def finish(self) -> None:
        """Give the best point its last digits."""
        if self.value < self._polished or (self.value == math.inf and self.bound() < math.inf):
            self.polish(self.point)
        self._update_incumbent()
