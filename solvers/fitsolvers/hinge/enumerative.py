"""The enumerative method of Queiroz, Humes and Júdice, step by step as in their section 4."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.optimize import nnls

from fitsolvers.arrays import Floats, Mask
from fitsolvers.budget import Budget
from fitsolvers.engines.search import branch_and_bound
from fitsolvers.errors import UnsupportedError
from fitsolvers.hinge.hfa import balanced, descend, descend_from
from fitsolvers.hinge.nodes import Relaxer, can_resolve, relax, relaxer, table_size
from fitsolvers.hinge.problem import Hinge, HingeProblem, HingeSolution, run_search
from fitsolvers.options import one_of

_HFA_STEPS = 10
_MOST_ENTRIES = 1_000_000
_LEVEL = 1e-9
"""Heights this close favour neither side: a hundred times the relaxations' tolerance."""
_IN_CONE = 1e-12
"""The relative residual at which a row is in a cone. Only rounding, as a fixed row is final."""


def solve_enumerative(
    problem: HingeProblem,
    budget: Budget,
    *,
    order: str = "breadth",
    fixing: bool = False,
    hfa_bounds: bool = True,
) -> HingeSolution:
    """Branch and bound over separable subpartitions. Iterations are nodes.

    ``statistics["qps"]`` counts the nodes' relaxations, which for the linear losses are linear
    programs, and ``statistics["lps"]`` the tests of separability.

    Parameters
    ----------
    order : {"breadth", "depth"}
        Take the oldest or the newest node next.
    fixing : bool
        Step 2: at each node, test every free row for a side that the others imply.
    hfa_bounds : bool
        Step 4: run the damped hinge finding algorithm from each node's relaxed solution.
    """
    one_of("order", order, ("breadth", "depth"))
    one_of("fixing", fixing, (True, False))
    one_of("hfa_bounds", hfa_bounds, (True, False))

    if table_size(problem) > _MOST_ENTRIES:
        raise UnsupportedError(
            "the enumerative method suits at most a few hundred rows, since each node is a dense "
            "program in all of them; use 'auto'"
        )

    def search(hinge: Hinge) -> Iterator[float]:
        hinge.count("qps", 0)
        hinge.count("lps", 0)
        for planes, _ in descend_from(hinge.A, hinge.b, hinge.loss, balanced(hinge.A)):
            hinge.offer(planes)
            yield 0.0
        yield from _enumerate(hinge, budget, order, fixing, hfa_bounds)

    return run_search(problem, budget, search, "enumerative")


def _enumerate(
    hinge: Hinge, budget: Budget, order: str, fixing: bool, hfa_bounds: bool
) -> Iterator[float]:
    """A node is a (2, n) mask: the rows on each plane."""
    rx, proves = relaxer(hinge), can_resolve(hinge.problem)

    def expand(fixed: Mask, inherited: float) -> tuple[float, list[Mask]]:
        if fixing:
            for free in np.flatnonzero(~fixed.any(axis=0)).tolist():
                _fix_if_implied(hinge, fixed, free, (0, 1))
        budget.iterations += 1
        bound, heights = _relaxation(hinge, rx, fixed, inherited)
        if bound >= hinge.best.cutoff:
            return bound, []
        if hfa_bounds:
            for planes, _ in islice(descend(hinge.A, hinge.b, hinge.loss, rx.planes), _HFA_STEPS):
                hinge.offer(planes)
        if (row := _branching_row(hinge, fixed, heights)) is None:
            return _relaxation(hinge, rx, fixed, bound)[0], []
        # The planes are interchangeable, so the first branch needs one child.
        children = [fixed.copy() for _ in range(2 if fixed.any() else 1)]
        for side, child in enumerate(children):
            child[side, row] = True
        return bound, children

    root = np.zeros((2, len(hinge.b)), np.bool_)
    for bound in branch_and_bound([root], expand, root.nbytes, known=0.0, order=order):
        yield bound if proves else 0.0


def _relaxation(hinge: Hinge, rx: Relaxer, fixed: Mask, inherited: float) -> tuple[float, Floats]:
    """Step 3: the node's bound from (LB_IJ), and its heights r and s."""
    hinge.count("qps")
    values = np.zeros(len(rx.duals))
    table, order = rx.table.copy(), rx.order.copy()
    bound, loss = relax(rx, table, order, values, fixed.ravel(), hinge.best.cutoff)
    if loss < hinge.best.objective:
        hinge.offer(rx.planes)
    return max(bound, inherited), values[: fixed.size].reshape(fixed.shape)


def _branching_row(hinge: Hinge, fixed: Mask, heights: Floats) -> int | None:
    """Step 5: the largest r·s among the rows that may still go to either side."""
    free = np.flatnonzero(~fixed.any(axis=0))
    for row in free[np.argsort(-heights[:, free].prod(axis=0), kind="stable")]:
        r, s = heights[:, row]
        # The relaxed planes already show that the row can lie on the side that they favour.
        sides = (0, 1) if abs(r - s) < _LEVEL else (int(r > s),)
        if not _fix_if_implied(hinge, fixed, row, sides):
            return int(row)
    return None


def _fix_if_implied(hinge: Hinge, fixed: Mask, row: int, sides: tuple[int, ...]) -> bool:
    """Put the row on one of these sides if every crease that suits the node does so.

    By Farkas's lemma, min A[row]·z over those creases is bounded when A[row] lies in the cone of
    the signed rows, and this is the form in which Proposition 10's program is solved.
    """
    generators = np.vstack([hinge.A[fixed[0]], -hinge.A[fixed[1]]]).T
    for side in sides if fixed.any() else ():
        hinge.count("lps")
        target = -hinge.A[row] if side else hinge.A[row]
        try:
            shares = nnls(generators, target)[0]
        except RuntimeError:  # no answer is no reason to fix a row
            continue
        if np.linalg.norm(generators @ shares - target) <= _IN_CONE * np.linalg.norm(target):
            fixed[side, row] = True
            return True
    return False
