"""An MPEC without its complementarity, with some variables held at zero, solved and rechecked.

HiGHS solves the linear programs from its last basis. Its quadratic solver can stall or err on a
singular Hessian, so Clarabel stands behind it, and every bound is recomputed from the multipliers.
HiGHS drops tiny entries, so its Farkas vectors and rays too are checked on the problem as stated.
"""

from dataclasses import replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from fitsolvers.arrays import Floats, Mask
from fitsolvers.budget import Budget
from fitsolvers.errors import UnboundedError
from fitsolvers.mpec.problem import FEASIBILITY, Mpec
from fitsolvers.mpec.rays import checked_ray, proves_infeasible

OPTIMAL, INFEASIBLE = highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible
_ERROR = highspy.HighsStatus.kError
UNBOUNDED_PIECE = "the objective falls without end on a complementary piece"
_DUAL_TOLERANCE = 1e-8
"""A multiplier below this share of the largest is rounding: ten times HiGHS's tolerance."""
_HIGHS_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "infinite_bound": 1e300,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "large_matrix_value": 1e300,
    "infinite_cost": 1e300,
    "qp_regularization_value": 0.0,
}
"""HiGHS keeps all the limits and entries that it can, and errs by a hundredth of `FEASIBILITY`."""
_QP_GAP = 1e-10
"""HiGHS's quadratic solution stands if its checked gap is this small, far inside a search's."""
_INTERIOR_TOL = 1e-12
"""Clarabel's gap and residuals: tight, so that its multipliers pass `_DUAL_TOLERANCE`."""
_FAR, _FAR_SHARE = 1e6, 1e-6
"""A distance far beyond the scaled data, and its reciprocal. Empirical.

Past it a limit is loose, and a point's feasibility is relative to its size.
"""
_GRACE_SECONDS = 0.01
"""Added to a backend's time limit, so that the budget's own has passed when it stops."""


class Outcome(Enum):
    """How a relaxation ended. After `FAILED` nothing is known, and nothing may be pruned."""

    SOLVED = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


class Relaxed(NamedTuple):
    """For an unbounded relaxation, `point` lies far along a ray."""

    outcome: Outcome
    bound: float = -np.inf
    point: Floats | None = None


class Program:
    """A linear program, or with a Hessian a quadratic one, that HiGHS keeps between solves."""

    def __init__(self, mpec: Mpec, budget: Budget, quadratic: bool = False) -> None:
        self.budget, self.highs = budget, highspy.Highs()
        self.cost: Floats | None = None
        self.indices = np.arange(len(mpec.cost), dtype=np.int32)
        iterations = {"qp_iteration_limit": 1000 + 10 * sum(mpec.matrix.shape)}
        for option, value in (_HIGHS_OPTIONS | iterations).items():
            self.highs.setOptionValue(option, value)
        A = mpec.matrix
        codes = [
            self.highs.addVars(len(mpec.cost), mpec.lower, mpec.upper),
            self.highs.addRows(
                A.shape[0], mpec.row_lower, mpec.row_upper, A.nnz, A.indptr[:-1], A.indices, A.data
            ),
        ]
        if quadratic:
            H = sparse.csc_array(sparse.tril(mpec.hessian))
            codes.append(self.highs.passHessian(H.shape[0], H.nnz, 1, H.indptr, H.indices, H.data))
        # A warning means dropped entries, which the checks of each answer allow for.
        self._loaded = _ERROR not in codes
        self._rows = A.shape[0]

    def farkas_vector(self) -> Floats:
        """After a solve that ended infeasible: HiGHS's multipliers of the rows, or zeros."""
        code, exists, vector = self.highs.getDualRay()
        return np.array(vector) if exists and code != _ERROR else np.zeros(self._rows)

    def solve(self, cost: Floats, lower: Floats, upper: Floats) -> tuple[Any, Floats, Floats]:
        """HiGHS's status, point and row multipliers; zeros if it refused the problem."""
        highs, size = self.highs, len(self.indices)
        refused = highspy.HighsModelStatus.kModelError, np.zeros(size), np.zeros(self._rows)
        if not self._loaded:
            return refused
        if self.cost is None or (cost != self.cost).any():
            self.cost = None
            if highs.changeColsCost(size, self.indices, cost) == _ERROR:
                return refused
            self.cost = cost
        if highs.changeColsBounds(size, self.indices, lower, upper) == _ERROR:
            return refused
        if np.isfinite(self.budget.time_limit):  # HiGHS's clock adds up all runs
            seconds = highs.getRunTime() + self.budget.seconds_left + _GRACE_SECONDS
            highs.setOptionValue("time_limit", seconds)
        if highs.run() == _ERROR or highs.getModelStatus() not in (OPTIMAL, INFEASIBLE):
            highs.clearSolver()
            if highs.run() == _ERROR:
                return refused
        solution = highs.getSolution()
        return highs.getModelStatus(), np.array(solution.col_value), np.array(solution.row_dual)


class Relaxation:
    """Solves the nodes of one MPEC. `bounded` says that its objective is known to have a bound."""

    def __init__(self, mpec: Mpec, budget: Budget, bounded: bool = False) -> None:
        self.mpec, self.budget = mpec, budget
        self.linear = Program(mpec, budget)
        self.quadratic = Program(mpec, budget, quadratic=True) if mpec.hessian.nnz else None
        self._transposed = mpec.matrix.T.tocsr()
        self._sizes = abs(self._transposed)
        self._curvatures = abs(mpec.hessian) @ np.ones(len(mpec.cost))
        self._bounded = bounded  # once the root is known to be, all nodes are

    def solve(self, zero: Mask) -> Relaxed:
        """Minimise with the variables in `zero` held there."""
        p = self.mpec
        upper = np.where(zero, np.minimum(p.upper, 0.0), p.upper)
        if (p.lower > upper).any() or (p.row_lower > p.row_upper).any():
            return Relaxed(Outcome.INFEASIBLE)
        ray = None if self._bounded else self._ray(upper)
        self._bounded |= ray is None and not zero.any()
        only_feasibility = ray is not None or self.quadratic is not None
        cost = np.zeros_like(p.cost) if only_feasibility else p.cost
        status, x, duals = self.linear.solve(cost, p.lower, upper)
        if status != OPTIMAL:
            return Relaxed(Outcome.INFEASIBLE if self._is_empty(status, upper) else Outcome.FAILED)
        if ray is not None:
            if replace(p, upper=upper, pairs=p.pairs[:0]).violation(x) > FEASIBILITY:
                return Relaxed(Outcome.FAILED)
            return Relaxed(Outcome.UNBOUNDED, point=x + _FAR * ray)
        if self.quadratic is None:
            return self._checked(x, duals, upper)
        status, x, duals = self.quadratic.solve(p.cost, p.lower, upper)
        if status == OPTIMAL:
            found = self._checked(x, duals, upper)
            allowed = _QP_GAP * (1 + abs(found.bound))
            if found.outcome is Outcome.SOLVED and p.objective(x) - found.bound <= allowed:
                return found
        found = self._checked(*self._interior_point(upper, _FAR), upper)
        if found.outcome is Outcome.FAILED:
            found = self._checked(*self._interior_point(upper, np.inf), upper)
        return found

    def best_of_piece(self, leaf: Mask) -> Floats | None:
        """The optimum of a node in which every pair is closed, if a feasible one is found."""
        piece = self.solve(leaf)
        if piece.outcome is Outcome.UNBOUNDED:
            raise UnboundedError(UNBOUNDED_PIECE)
        feasible = piece.point is not None and self.mpec.violation(piece.point) <= FEASIBILITY
        return piece.point if feasible else None

    def _is_empty(self, status: Any, upper: Floats) -> bool:
        """Whether HiGHS's Farkas vector holds, or else the multipliers of the least violation."""
        p = self.mpec
        if status == INFEASIBLE and proves_infeasible(p, upper, self.linear.farkas_vector()):
            return True
        elastic, program = self._elastic
        limits = np.append(upper, elastic.upper[len(upper) :])
        status, _, duals = program.solve(elastic.cost, elastic.lower, limits)
        return status == OPTIMAL and proves_infeasible(p, upper, duals)

    @cached_property
    def _elastic(self) -> tuple[Mpec, Program]:
        """Minimise the sum of the rows' violations."""
        p = self.mpec
        identity, count = sparse.eye_array(len(p.row_lower)), 2 * len(p.row_lower)
        elastic = replace(
            p,
            cost=np.append(np.zeros(len(p.cost)), np.ones(count)),
            matrix=sparse.hstack([p.matrix, identity, -identity], format="csr"),
            lower=np.append(p.lower, np.zeros(count)),
            upper=np.append(p.upper, np.full(count, np.inf)),
        )
        return elastic, Program(elastic, self.budget)

    @cached_property
    def _recession(self) -> tuple[Mpec, Program]:
        """The directions that no row limits, and that have no curvature."""
        p = self.mpec
        zeros = np.zeros(p.hessian.shape[0])
        cone = replace(
            p,
            matrix=sparse.vstack([p.matrix, p.hessian], format="csr"),
            row_lower=np.append(np.where(np.isfinite(p.row_lower), 0, -np.inf), zeros),
            row_upper=np.append(np.where(np.isfinite(p.row_upper), 0, np.inf), zeros),
        )
        return cone, Program(cone, self.budget)

    def _ray(self, upper: Floats) -> Floats | None:
        """A direction that stays feasible, has no curvature, and lowers the objective."""
        cone, program = self._recession
        box = -1.0 * np.isinf(cone.lower), 1.0 * np.isinf(upper)
        status, direction, _ = program.solve(cone.cost, *box)
        return checked_ray(cone, *box, direction) if status == OPTIMAL else None

    def _checked(self, x: Floats, duals: Floats, upper: Floats) -> Relaxed:
        """The Lagrangian bound of these multipliers, if none belongs to a missing bound."""
        p = self.mpec
        if not (np.isfinite(x).all() and np.isfinite(duals).all()):
            return Relaxed(Outcome.FAILED)
        curve = p.hessian @ x
        multipliers = np.append(duals, curve + p.cost - self._transposed @ duals)
        values = np.append(p.matrix @ x, x)
        lows, highs = p.limits(upper)
        allowed = FEASIBILITY * (1 + np.abs(x).max() * _FAR_SHARE)
        if np.maximum(lows - values, values - highs).max() > allowed:
            return Relaxed(Outcome.FAILED)
        distance = np.where(multipliers > 0, values - lows, values - highs)
        # A multiplier within the tolerance is rounding, and is not multiplied by a far bound.
        largest = max(1.0, np.abs(duals).max(initial=0), np.abs(curve).max())
        noise = np.abs(multipliers) <= _DUAL_TOLERANCE * largest
        # A variable's must also be small beside its own terms: a tiny entry is not rounding.
        idle = noise[: len(duals)]
        sizes = np.where(idle, 2 * np.abs(duals), _DUAL_TOLERANCE * largest)
        own = self._sizes @ sizes + _DUAL_TOLERANCE * (largest * self._curvatures + np.abs(p.cost))
        noise[len(duals) :] &= np.abs(multipliers[len(duals) :]) <= own
        reach = 1 + np.abs(values)
        distance = np.where(noise, distance.clip(-reach, reach), distance)
        if not np.isfinite(distance).all():
            return Relaxed(Outcome.FAILED, point=x)
        return Relaxed(Outcome.SOLVED, p.objective(x) - float(multipliers @ distance), x)

    def _interior_point(self, upper: Floats, far: float) -> tuple[Floats, Floats]:
        """Leaves out loose limits beyond `far`, which upset it. The caller checks them."""
        import clarabel

        p = self.mpec
        rows = sparse.vstack([p.matrix, sparse.eye_array(len(upper))], format="csr")
        lows, highs = p.limits(upper)
        equal = np.flatnonzero(lows == highs)
        capped, floored = (np.flatnonzero((b < far) & (lows != highs)) for b in (highs, -lows))
        picked = np.concatenate([equal, capped, floored])
        signs = np.where(np.arange(len(picked)) < len(picked) - len(floored), 1.0, -1.0)
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit = False, self.budget.seconds_left + _GRACE_SECONDS
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _INTERIOR_TOL
        solution = clarabel.DefaultSolver(
            sparse.csc_matrix(sparse.triu(p.hessian)),
            p.cost,
            sparse.csc_matrix(sparse.diags_array(signs) @ rows[picked]),
            np.concatenate([highs[equal], highs[capped], -lows[floored]]),
            [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(picked) - len(equal))],
            settings,
        ).solve()
        duals = np.zeros(len(lows))
        np.add.at(duals, picked, -signs * solution.z)
        return np.clip(solution.x, p.lower, upper), duals[: len(p.row_lower)]
