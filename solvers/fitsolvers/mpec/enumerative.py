"""Branch and bound on the complementary pairs of any MPEC. It needs no bounds and no big-M."""

import heapq
from itertools import count

import numpy as np

from fitsolvers.arrays import Floats, Mask
from fitsolvers.budget import Budget
from fitsolvers.errors import InfeasibleError, UnboundedError
from fitsolvers.mpec import pairs
from fitsolvers.mpec.problem import FEASIBILITY, Mpec, MpecSolution, Scaled
from fitsolvers.mpec.relaxation import Outcome, Relaxation
from fitsolvers.options import one_of

_MOST_BYTES = 2**28
"""In waiting nodes; beyond it the search goes deep, which needs no more."""
_DIVE_EVERY = 100


def solve_enumerative(original: Mpec, budget: Budget, *, order: str = "best") -> MpecSolution:
    """Iterations are nodes.

    Parameters
    ----------
    order : {"best", "breadth", "depth"}
        Take the node of least bound, the oldest or the newest. The first two dive now and then,
        to find feasible points.
    """
    one_of("order", order, ("best", "breadth", "depth"))
    scaled = Scaled(original)
    mpec, ticket = scaled.mpec, count()
    relaxation, best = Relaxation(mpec, budget), _Best(mpec, budget.tol, scaled.floor)
    waiting: list[tuple[float, int, float, Mask]] = []  # priority, tie-break, bound, node
    dive, settled, least = [(-np.inf, pairs.root(mpec))], np.inf, -np.inf

    def waiting_bound() -> float:
        return min([np.inf, *(node[0] for node in dive), *(node[2] for node in waiting)])

    while (dive or waiting) and not budget.spent():
        diving = bool(dive) or budget.iterations % _DIVE_EVERY == 0
        bound, zero = dive.pop() if dive else heapq.heappop(waiting)[2:]
        nodes = []
        if bound < best.cutoff:
            budget.iterations += 1
            found = relaxation.solve(zero)
            if found.outcome is Outcome.INFEASIBLE:
                continue
            bound = max(bound, found.bound)
            if found.outcome is Outcome.SOLVED and bound < best.cutoff:
                best.try_near(relaxation, zero, found.point, always=budget.iterations % 10 == 1)
            nodes = pairs.children(mpec, zero, found.point) if bound < best.cutoff else []
            if found.outcome is Outcome.UNBOUNDED and not nodes:
                raise UnboundedError("the objective falls without end on a complementary piece")
        if not nodes:
            settled = min(settled, bound)
        elif order == "depth" or len(waiting) * (len(zero) + 250) > _MOST_BYTES:
            dive += [(bound, node) for node in nodes]
        else:
            if diving:
                dive.append((bound, nodes.pop()))
            for node in nodes:
                key = (bound, -next(ticket)) if order == "best" else (0.0, next(ticket))
                heapq.heappush(waiting, (*key, bound, node))
        if budget.iterations % (1 + len(waiting) // 50) == 0:
            least = min(settled, waiting_bound())
        if best.point is not None:
            budget.record_change(
                best.objective * scaled.unit, min(least, best.objective) * scaled.unit
            )
    least = min(settled, waiting_bound())
    if least == np.inf and best.point is None:
        raise InfeasibleError("no point satisfies the constraints and the complementarity")
    return scaled.solution(
        best.point, least, "enumerative", statistics={"nodes": budget.iterations}
    )


class _Best:
    """The best feasible point so far."""

    def __init__(self, mpec: Mpec, tol: float, floor: float) -> None:
        self.mpec, self.tol, self.floor = mpec, tol, floor
        self.point: Floats | None = None
        self.objective = self.cutoff = np.inf

    def try_near(
        self, relaxation: Relaxation, zero: Mask, point: Floats | None, always: bool
    ) -> None:
        """Solve the piece nearest to an almost complementary point, or to any if `always`."""
        assert point is not None
        mpec = self.mpec
        worst = point[mpec.pairs].min(axis=1).max(initial=0.0)
        if worst > 0:
            if worst > 1e-5 and not always:
                return
            piece = relaxation.solve(pairs.nearest_leaf(mpec, zero, point))
            if piece.outcome is Outcome.UNBOUNDED:
                raise UnboundedError("the objective falls without end on a complementary piece")
            point = piece.point
        if point is not None and mpec.violation(point) <= FEASIBILITY:
            objective = mpec.objective(point)
            if objective < self.objective:
                self.point, self.objective = point, objective
                self.cutoff = objective - self.tol / 2 * max(abs(objective), self.floor)
