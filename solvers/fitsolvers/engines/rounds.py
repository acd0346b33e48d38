"""Runs a search on several threads, with the same result on any number of them.

The open nodes are held in *lanes*, whose number depends on the problem alone. In a *round* each
lane solves a set number of nodes, and sees only its own state and the incumbent of the round's
start. Then the caller merges what they found, in the lanes' order, and `share` finds work for those
that ran out. Threads decide only when a lane runs, and never what it computes.
"""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Protocol, Self, TypeVar

from fitsolvers.budget import Budget

LANES = 16
"""Enough that two to four threads end a round together. More would blunt a depth-first search."""


class Lane(Protocol):
    """Some open nodes of a tree, with all the memory that solving them writes to."""

    @property
    def open_nodes(self) -> int:
        """How many it holds."""

    @property
    def top_depth(self) -> int:
        """The depth of the one nearest to the root, whose subtree is likely to be the largest."""

    def hand_over(self, other: Self) -> None:
        """Move that node to a lane that has none."""


LaneT = TypeVar("LaneT", bound=Lane)
Result = TypeVar("Result")


def share(lanes: Sequence[Lane]) -> None:
    """Give each empty lane the node nearest to the root, among those that others can spare."""
    for lane in lanes:
        if not lane.open_nodes:
            donors = [other for other in lanes if other.open_nodes > 1]
            if not donors:
                return
            min(donors, key=lambda donor: donor.top_depth).hand_over(lane)


def run_round(
    lanes: Sequence[LaneT],
    advance: Callable[[LaneT, int], Result],
    budget: Budget,
    nodes: int,
    overrun: int = 0,
) -> list[tuple[LaneT, Result]]:
    """Call ``advance(lane, allowed)`` on the lanes with work. Returns those that ran, in order.

    Each is allowed that many nodes, as far as `max_iter` goes if each takes `overrun` more. The
    caller counts the iterations. `advance` should spend its time in a kernel, which frees the GIL.
    """
    busy, jobs = list[LaneT](), list[Callable[[], Result]]()
    left = budget.allowance(len(lanes) * (nodes + overrun))
    for lane in lanes:
        if lane.open_nodes and left > 0:
            busy.append(lane)
            jobs.append(partial(advance, lane, min(nodes, left)))
            left -= nodes + overrun
    return [(busy[place], result) for place, result in sorted(run_jobs(jobs, budget).items())]


def run_jobs(jobs: Sequence[Callable[[], Result]], budget: Budget) -> dict[int, Result]:
    """The results of independent jobs, by their places. None begins once the budget is late.

    The calling thread works too, so a lone job starts no other; and no thread outlives the call.
    """
    waiting, results = deque(enumerate(jobs)), dict[int, Result]()

    def work() -> None:
        try:
            while not budget.is_late:
                try:
                    place, job = waiting.popleft()
                except IndexError:
                    return
                results[place] = job()
        finally:
            waiting.clear()  # after an error, or a second Ctrl-C, the other threads stop too

    extra = min(budget.threads, len(jobs)) - 1 if len(jobs) > 1 else 0
    if not extra:
        work()
        return results
    with ThreadPoolExecutor(extra, "fitsolvers") as pool:
        futures = []
        with suppress(RuntimeError):  # the system grants no more threads, so fewer do the work
            for _ in range(extra):
                futures.append(pool.submit(work))
        work()
    for future in futures:
        future.result()
    return results
