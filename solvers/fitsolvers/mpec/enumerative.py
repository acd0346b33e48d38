"""Branch and bound on the complementary pairs of any MPEC. It needs no bounds and no big-M."""

import numpy as np

from fitsolvers.arrays import Floats, Mask
from fitsolvers.budget import Budget
from fitsolvers.engines.search import Incumbent, branch_and_bound, run
from fitsolvers.errors import UnboundedError
from fitsolvers.mpec import pairs
from fitsolvers.mpec.problem import FEASIBILITY, Mpec, MpecSolution, Scaled
from fitsolvers.mpec.relaxation import UNBOUNDED_PIECE, Outcome, Relaxation
from fitsolvers.options import one_of

_DIVE_EVERY = 100
_ALMOST_COMPLEMENTARY = 1e-5
"""In the scaled problem. Nearer than this, the nearest piece is likely to be worth its solve."""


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
    mpec, best = scaled.mpec, scaled.incumbent(budget.tol / 2)
    relaxation = Relaxation(mpec, budget)

    def expand(zero: Mask, bound: float) -> tuple[float, list[Mask]]:
        if bound >= best.cutoff:
            return bound, []
        budget.iterations += 1
        found = relaxation.solve(zero)
        if found.outcome is Outcome.INFEASIBLE:
            return np.inf, []
        bound = max(bound, found.bound)
        if found.outcome is Outcome.SOLVED and found.point is not None and bound < best.cutoff:
            _try_near(best, relaxation, zero, found.point, always=budget.iterations % 10 == 1)
        children = pairs.children(mpec, zero, found.point) if bound < best.cutoff else []
        if found.outcome is Outcome.UNBOUNDED and not children:
            raise UnboundedError(UNBOUNDED_PIECE)
        return bound, children

    def dives() -> bool:
        return budget.iterations % _DIVE_EVERY == 0

    root = pairs.root(mpec)
    search = branch_and_bound([root], expand, root.nbytes, order=order, dives=dives)
    bound = run(best, budget, search)
    return scaled.solution(best, bound, "enumerative", {"nodes": budget.iterations})


def _try_near(
    best: Incumbent[Floats], relaxation: Relaxation, zero: Mask, point: Floats, always: bool
) -> None:
    """Solve the piece nearest to an almost complementary point, or to any if `always`."""
    mpec = relaxation.mpec
    worst = point[mpec.pairs].min(axis=1).max(initial=0.0)
    found: Floats | None = point
    if worst > 0:
        if worst > _ALMOST_COMPLEMENTARY and not always:
            return
        found = relaxation.best_of_piece(pairs.nearest_leaf(mpec, zero, point))
    if found is not None and mpec.violation(found) <= FEASIBILITY:
        best.keep(found, mpec.objective(found))
