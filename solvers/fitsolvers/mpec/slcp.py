"""The sequential LCP method of Júdice and Faustino, for MPECs with a linear objective.

Each iteration asks only for a feasible complementary point whose objective is at most a cut λ, and
then lowers the cut to just below what was found. The first problem without a solution proves that
λ is a lower bound. One problem is a tree search on the pairs, helped at its first nodes and
at regular later ones by a pivoting descent on Σ z·w, which may reach zero without more branching.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
from scipy import sparse

from fitsolvers.arrays import Floats, Mask
from fitsolvers.budget import Budget, non_negative
from fitsolvers.engines.search import branch_and_bound, run
from fitsolvers.errors import InputError, UnsupportedError
from fitsolvers.mpec import pairs
from fitsolvers.mpec.problem import Mpec, MpecSolution, Scaled
from fitsolvers.mpec.relaxation import OPTIMAL, Outcome, Program, Relaxation

_DESCENT_EVERY = 16
_COMPLEMENTARY = 1e-9
"""A pair's smaller variable, or Σ z·w, counts as zero below HiGHS's own tolerance."""
_LEAST_GAMMA = 1e-10
"""Keeps the cut moving by more than rounding when the tolerance is zero."""


def solve_slcp(original: Mpec, budget: Budget, *, gamma: float | None = None) -> MpecSolution:
    """Iterations are complementarity problems, the last of which has no solution.

    ``statistics`` holds the ``"nodes"`` of all their trees and the ``"time_to_best"`` in seconds.

    Parameters
    ----------
    gamma : float, optional
        The cut is UB − γ max(|UB|, floor); by default γ is half the tolerance.
    """
    if original.hessian.nnz:
        raise UnsupportedError("SLCP needs a linear objective, and this one is quadratic")
    scaled, statistics = Scaled(original), dict[str, Any]()
    sequence = Sequence(scaled.mpec, budget, check_gamma(gamma, budget), scaled.floor, statistics)
    best = scaled.incumbent(0.0)

    def offer(point: Floats) -> float:
        objective = scaled.mpec.objective(point)
        if best.keep(point, objective):
            statistics["time_to_best"] = budget.elapsed
        return objective

    return scaled.solution(best, run(best, budget, sequence.run(offer)), "slcp", statistics)


def check_gamma(gamma: float | None, budget: Budget) -> float:
    """The relative step of the cut."""
    if gamma is not None and non_negative("gamma", gamma) == 0:
        raise InputError("gamma must be positive, or the cut would never move")
    return gamma or max(budget.tol / 2, _LEAST_GAMMA)


class Sequence:
    """The sequence of problems."""

    def __init__(
        self, mpec: Mpec, budget: Budget, gamma: float, floor: float, statistics: dict[str, Any]
    ) -> None:
        self.mpec, self.budget = mpec, budget
        self.gamma, self.floor = gamma, floor
        self.statistics = statistics
        self.pieces = Relaxation(mpec, budget)
        with_cut = replace(
            mpec,
            matrix=sparse.vstack([mpec.matrix, sparse.csr_array([mpec.cost])], format="csr"),
            row_lower=np.append(mpec.row_lower, -np.inf),
            row_upper=np.append(mpec.row_upper, np.inf),
        )
        self.program = Program(with_cut, budget)

    def run(self, offer: Callable[[Floats], float]) -> Iterator[float]:
        """Pass each solution to `offer`, which returns its objective. Yields lower bounds."""
        relaxed = self.pieces.solve(pairs.root(self.mpec))
        least, cut = np.inf if relaxed.outcome is Outcome.INFEASIBLE else relaxed.bound, np.inf
        while cut >= least:
            point, empty = yield from self._find(least, cut)
            self.budget.iterations += 1
            if point is None:
                least = cut if empty else least
                break
            objective = min(offer(point), cut)
            cut = objective - self._step(objective)
            yield least
        yield least

    def _step(self, objective: float) -> float:
        """Without the floor the cut would stand still at an objective of zero."""
        return self.gamma * max(abs(objective), self.floor)

    def _find(self, least: float, cut: float) -> Generator[float, None, tuple[Floats | None, bool]]:
        """Search depth first for one solution, yielding `least` after each node.

        Returns it; or None, and whether there is proved to be none.
        """
        mpec, visits = self.mpec, count(1)
        self.program.highs.changeRowBounds(len(mpec.row_lower), -np.inf, cut - mpec.constant)
        found: list[Floats] = []

        def expand(zero: Mask, inherited: float) -> tuple[float, list[Mask]]:
            visit, vertex = next(visits), self.pieces.solve(zero)
            self.statistics["nodes"] = self.statistics.get("nodes", 0) + 1
            # The cut's slack is as large as can be at this vertex; if negative, the node is empty.
            if vertex.outcome is Outcome.INFEASIBLE or vertex.bound > cut:
                return np.inf, []
            if (point := vertex.point) is not None:
                if visit <= _DESCENT_EVERY or visit % _DESCENT_EVERY == 0:
                    point = self._descend(zero, point)
                if point[mpec.pairs].min(axis=1).max(initial=0) <= _COMPLEMENTARY:
                    best = self.pieces.best_of_piece(pairs.nearest_leaf(mpec, zero, point))
                    # A point that meets the cut only within the tolerances is no progress.
                    if best is not None and mpec.objective(best) <= cut + self._step(cut) / 2:
                        found.append(best)
            return inherited, pairs.children(mpec, zero, vertex.point)

        root = pairs.root(mpec)
        for bound in branch_and_bound([root], expand, root.nbytes, order="depth"):  # noqa: B007
            if found:
                return found[0], False
            yield least
        return None, bound == np.inf

    def _descend(self, zero: Mask, point: Floats) -> Floats:
        """Within the cut, pivot to the best vertex for the gradient of Σ z·w, while that falls."""
        mpec = self.mpec
        upper = np.where(zero, np.minimum(mpec.upper, 0.0), mpec.upper)
        product = point[mpec.pairs].prod(axis=1).sum()
        while product > _COMPLEMENTARY:
            gradient = np.zeros(len(point))
            np.add.at(gradient, mpec.pairs, point[mpec.pairs[:, ::-1]].clip(min=0))
            status, vertex, _ = self.program.solve(gradient / gradient.max(), mpec.lower, upper)
            if status != OPTIMAL:
                break
            if (lower := vertex[mpec.pairs].prod(axis=1).sum()) > 0.9 * product:
                break
            point, product = vertex, lower
        return point
