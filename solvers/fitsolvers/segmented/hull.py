"""The relaxation of a continuous line whose breakpoints lie in ranges, as one linear program.

Each breakpoint may spread its bend, all of one sign, over the points of its range. That is the
convex hull of its single bends, and is exact once the range is one gap.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from fitsolvers.arrays import Floats, Indices
from fitsolvers.mpec.problem import Mpec
from fitsolvers.mpec.relaxation import Outcome, Relaxation
from fitsolvers.segmented.problem import BestLine

_LEAST_UNIT = 1e-5
"""Keeps the data of a nearly exact fit from growing past the program's tolerances. Empirical."""


class Hull:
    """Its variables are the upward and downward bends, the heights, the slopes and the errors."""

    def __init__(self, best: BestLine) -> None:
        sample = best.sample
        knots, n = best.segments - 1, len(best.sample.points)
        self.points, self.shape = sample.points, (2, knots, n)
        self.weight = sample.w.mean()
        self.rows, eye = len(sample.x), sparse.eye_array
        error = np.abs(sample.residuals(best.point)).mean()
        self.unit = max(error, _LEAST_UNIT)  # of y, so that errors are near one
        steps, gaps = eye(n - 1, n, k=1) - eye(n - 1, n), np.diff(sample.points) * n
        bends = sparse.kron([[1.0] * knots + [-1.0] * knots], eye(n))
        at_rows = eye(n, format="csr")[np.arange(n).repeat(np.diff(sample.firsts))]
        earlier = sparse.kron(np.kron([1, -1], np.tri(knots + 1, knots, -1)), np.ones((1, n)))
        # Slope p leads up to point p. The first is that of the first segment.
        first = sparse.csr_array(np.eye(1, n).repeat(knots + 1, axis=0))
        errors, cost, caps = self._errors(best)
        limits = best.rules.limits / (self.unit * n)
        limited = np.isfinite(limits).any(axis=1)
        matrix = sparse.block_array(
            [
                [None, at_rows, None, errors],
                [None, steps, -sparse.diags_array(gaps) @ eye(n - 1, n, k=1), None],
                [-bends.tocsr()[:-1], None, steps, None],
                [earlier.tocsr()[limited], None, first[limited], None],
                [None, None, None, caps],
            ],
            format="csr",
        )
        equal, self.size = np.append(sample.y / self.unit, np.zeros(2 * n - 2)), matrix.shape[1]
        lower, zeros = np.zeros(self.size), np.zeros(caps.shape[0])
        lower[2 * knots * n :][: 2 * n] = -np.inf
        program = Mpec(
            hessian=sparse.csr_array((self.size, self.size)),
            cost=np.append(np.zeros(self.size - len(cost)), cost),
            constant=0.0,
            matrix=matrix,
            row_lower=np.r_[equal, limits[limited, 0], zeros],
            row_upper=np.r_[equal, limits[limited, 1], zeros + np.inf],
            lower=lower,
            upper=np.full(self.size, np.inf),
            pairs=np.empty((0, 2), np.int64),
        )
        self.relaxation = Relaxation(program, best.budget, bounded=True)

    def relax(self, ranges: Indices, signs: tuple[int, ...]) -> tuple[float, Floats, Floats]:
        """A bound; each breakpoint's mean place; and how much its spreading may have gained."""
        first, last = ranges[:, 0] // 2, (ranges[:, 1] + 1) // 2
        zero = np.zeros(self.size, bool)
        held = zero[: math.prod(self.shape)].reshape(self.shape)
        held[:] = True
        for j, sign in enumerate(signs):
            held[int(sign < 0), j, first[j] : last[j] + 1] = False
        low, high = self.points[first], self.points[last]
        found = self.relaxation.solve(zero)
        if found.outcome is not Outcome.SOLVED or found.point is None:
            bound = math.inf if found.outcome is Outcome.INFEASIBLE else 0.0
            return bound, (low + high) / 2, 0 * low
        bends = found.point[: held.size].reshape(self.shape).sum(axis=0).clip(min=0)
        total = bends.sum(axis=1)
        knots = np.divide(bends @ self.points, total, out=(low + high) / 2, where=total > 0)
        knots = knots.clip(low, high)
        # The area between the spread bend and a single one, less what one gap accounts for.
        after = np.searchsorted(self.points, knots).clip(1, len(self.points) - 1)
        natural = (self.points[after] - knots) * (knots - self.points[after - 1])
        spread = (bends * (self.points - knots[:, None]) ** 2).sum(axis=1) - total * natural
        gains = spread.clip(min=0) * self.unit * len(self.points) * self.rows * self.weight / 2
        return found.bound * self.unit, knots, gains

    @staticmethod
    def _errors(best: BestLine) -> tuple[Any, Any, Any]:
        """The columns and costs of the errors above and below; for L∞, the rows that cap them."""
        w, loss = best.sample.w, best.sample.loss
        eye = sparse.eye_array(len(best.sample.w))
        if loss.is_additive:
            cost = np.kron(loss.slopes, w)
            return sparse.hstack([-eye, eye]), cost, sparse.csr_array((0, len(cost)))
        weighted, one = sparse.diags_array(w), np.ones((len(w), 1))
        columns = sparse.hstack([-eye, eye, sparse.csr_array(0 * one)])
        cost = np.append(np.zeros(2 * len(w)), 1.0)
        return columns, cost, sparse.hstack([-weighted, -weighted, sparse.csr_array(one)])
