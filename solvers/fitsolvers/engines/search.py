"""The driver of every search: its clock, its incumbent, its progress, its memory and its bound.

A *search* is a generator. It hands the points that it finds to an `Incumbent`, and often yields a
lower bound on the optimum, so that `run` can stop it. `branch_and_bound` makes such a generator
from a function that bounds and splits one node.
"""

import heapq
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import Generic, TypeVar

from fitsolvers.budget import Budget
from fitsolvers.status import relative_gap

Point = TypeVar("Point")
Node = TypeVar("Node")

SEARCH_BYTES = 2**28
"""What open nodes may take. Beyond it a search goes depth first, which needs no more, or ends."""
OUT_OF_MEMORY = "the memory limit of the search"
_ENTRY_BYTES = 250  # Python's own, around each open node


class Incumbent(Generic[Point]):
    """The best point so far, in a problem's standard form.

    Attributes
    ----------
    point : Point
        Unset, or a placeholder, while `objective` is infinite.
    gap : float
        A node is closed once its bound is this near the objective, relative to that or to `floor`.
    unit : float
        Takes an objective to the user's units.
    enough : float
        Points whose objective reaches it are of no interest, however poor the incumbent is.
    """

    point: Point

    def __init__(self, gap: float, floor: float, unit: float = 1.0) -> None:
        self.gap = gap
        self.floor = floor
        self.unit = unit
        self.objective = self.enough = math.inf

    @property
    def found(self) -> bool:
        """Whether there is a point."""
        return self.objective < math.inf

    @property
    def cutoff(self) -> float:
        """A node whose bound reaches this cannot hold a point that matters."""
        slack = self.gap * max(abs(self.objective), self.floor) if self.found else 0.0
        return min(self.objective - slack, self.enough)

    def keep(self, point: Point, objective: float) -> bool:
        """Take the point if it is the best so far. Returns whether it is."""
        if better := objective < self.objective:
            self.point = point
            self.objective = objective
        return better

    def gap_to(self, bound: float) -> float:
        """The relative gap between the objective and a bound."""
        return relative_gap(self.objective, bound, self.floor)

    def proved(self, bound: float) -> float:
        """What a search's bound proves, once any error of the standard form is allowed for."""
        return min(bound, self.objective)


def run(
    best: Incumbent[Point],
    budget: Budget,
    *searches: Iterator[float],
    known: float = -math.inf,
    seconds: float = math.inf,
    show_bound: bool = True,
) -> float:
    """Advance searches in turn until each has ended or reached the cutoff, or the budget is spent.

    Together they must cover the problem, on which `known` is a bound from the start. Returns the
    proved bound. `seconds` is their share of the time. Without `show_bound` the history gets only
    the `known` one, as suits a problem that is one of several candidates.
    """
    bounds = [known] * len(searches)
    turns = deque(enumerate(searches))
    deadline = budget.elapsed + seconds
    while turns:
        place, search = turns.popleft()
        if bounds[place] >= best.cutoff:
            continue
        if budget.spent():
            break
        if budget.elapsed > deadline:
            budget.cut_short = "its share of the time limit"
            break
        if (bound := next(search, None)) is not None:
            bounds[place] = max(bounds[place], bound)
            turns.append((place, search))
            shown = best.proved(min(bounds)) if show_bound else known
            budget.record_change(best.objective * best.unit, shown * best.unit)
    return best.proved(min(bounds, default=known))


def branch_and_bound(
    roots: Iterable[Node],
    expand: Callable[[Node, float], tuple[float, Sequence[Node]]],
    node_bytes: int,
    *,
    known: float = -math.inf,
    order: str = "best",
    newest: bool = True,
    dives: Callable[[], bool] = bool,
) -> Iterator[float]:
    """Yields, after each node, the least bound of all that are open or closed.

    ``expand(node, inherited)`` returns the node's bound, infinite if it is empty, and the children
    that cover it; with none it is closed. The next node is that of least bound (`order` "best";
    among equals the `newest`, or else the oldest), the oldest ("breadth") or the newest ("depth").
    Where ``dives()`` is true, the search follows last children down to a leaf, to find a point.
    """
    nodes = _OpenNodes[Node](order, newest)
    most = SEARCH_BYTES // (node_bytes + _ENTRY_BYTES)
    closed = math.inf
    for root in roots:
        nodes.queue(known, root)
    while nodes.stacked or nodes.queued:
        diving = bool(nodes.stacked) or dives()
        inherited, node = nodes.take()
        bound, children = expand(node, inherited)
        bound = max(bound, inherited)
        if not children:
            closed = min(closed, bound)
        deep = order == "depth" or len(nodes.queued) > most
        for place, child in enumerate(children, 1):
            if deep or (diving and place == len(children)):
                nodes.stack(bound, child)
            else:
                nodes.queue(bound, child)
        yield min(closed, nodes.least())


class _OpenNodes(Generic[Node]):
    """A stack, which goes first, and a queue. Each knows its least bound at no cost."""

    def __init__(self, order: str, newest: bool) -> None:
        self.stacked: list[tuple[float, float, Node]] = []  # least bound so far, bound, node
        self.queued: list[tuple[float, int, float, Node]] = []  # priority, ticket, bound, node
        self._by_bound = order == "best"
        self._tickets = count(0, -1 if newest and self._by_bound else 1)
        self._minima: deque[float] = deque()  # oldest first: the bounds with no lower one behind

    def stack(self, bound: float, node: Node) -> None:
        self.stacked.append((min(bound, self._least_stacked()), bound, node))

    def queue(self, bound: float, node: Node) -> None:
        priority = bound if self._by_bound else 0.0
        heapq.heappush(self.queued, (priority, next(self._tickets), bound, node))
        if not self._by_bound:
            while self._minima and self._minima[-1] > bound:
                self._minima.pop()
            self._minima.append(bound)

    def take(self) -> tuple[float, Node]:
        if self.stacked:
            return self.stacked.pop()[1:]
        _, _, bound, node = heapq.heappop(self.queued)
        if self._minima and self._minima[0] == bound:
            self._minima.popleft()
        return bound, node

    def least(self) -> float:
        if not self.queued:
            return self._least_stacked()
        return min(self._least_stacked(), self.queued[0][0] if self._by_bound else self._minima[0])

    def _least_stacked(self) -> float:
        return self.stacked[-1][0] if self.stacked else math.inf


class Pace:
    """Sizes batches of nodes to take about `seconds`, so that limits and Ctrl-C are noticed."""

    def __init__(self, budget: Budget, first: int, seconds: float) -> None:
        self._budget = budget
        self._size = first
        self._seconds = seconds

    @contextmanager
    def batch(self, most: float = math.inf, iterations_each: int = 1) -> Iterator[int]:
        """Gives the number of nodes to do, at least one, and times them."""
        allowed = self._budget.allowance(self._size * iterations_each) // iterations_each
        size = max(int(min(allowed, most)), 1)
        start = self._budget.elapsed
        yield size
        slow = self._budget.elapsed - start > self._seconds
        self._size = max(size // 2, 1) if slow else 2 * size
