"""Local descent from a point. It only proposes points; the search checks them."""

from functools import partial

import numpy as np
from scipy.optimize import Bounds, minimize

from fitsolvers.arrays import EPS, Floats
from fitsolvers.budget import Budget
from fitsolvers.nonsmooth.problem import BoxProblem
from fitsolvers.tolerances import TINY
from fitsolvers.tracing.enclosures import enclose
from fitsolvers.tracing.tape import Tape

_HUGE = 1e150
"""Stands for infinity, which scipy's methods cannot take. Its square is still finite."""
_VALUE_TOL = 1e-14
"""A descent ends at changes of f this small beside its slope at the start: tens of roundings."""
_STEP_TOL = 1e-8
"""In cell widths. A smooth minimum's place is known to only half of a float's digits."""


class Polisher:
    """Sequential quadratic programming on a tape's own gradients, in a box scaled to width one."""

    def __init__(self, tape: Tape, box: Floats) -> None:
        self.tape = tape
        self.box = box
        self.width = box[:, 1] - box[:, 0]
        self._nodes = np.empty((len(tape.ops), 2))
        self._gradients = np.empty((len(tape.outputs), len(box), 2))
        self._last = b""

    def descend(self, start: Floats, budget: Budget) -> Floats:
        """A nearby minimiser, inside the constraints if that can be managed."""
        with np.errstate(all="ignore"):
            self._at(start)
            size = np.abs(self.slopes).max(axis=1)
            scale = np.where(size > TINY, size, 1.0)

            def objective(step: Floats) -> tuple[float, Floats]:
                self._at(start + step * self.width)
                return self.highs[0] / scale[0], self.slopes[0] / scale[0]

            def margins(step: Floats) -> Floats:
                self._at(start + step * self.width)
                return -self.highs[1:] / scale[1:]

            def normals(step: Floats) -> Floats:
                self._at(start + step * self.width)
                return -self.slopes[1:] / scale[1:, None]

            inequalities = {"type": "ineq", "fun": margins, "jac": normals}
            step = minimize(
                objective,
                np.zeros(len(start)),
                jac=True,
                method="SLSQP",
                bounds=Bounds(*((self.box.T - start) / np.where(self.width, self.width, 1.0))),
                constraints=[inequalities] if len(size) > 1 else [],
                callback=partial(_stop_if_late, budget),
                options={"maxiter": 30 + 5 * len(start), "ftol": _VALUE_TOL},
            ).x
            return self._inside((start + np.nan_to_num(step) * self.width).clip(*self.box.T))

    def _inside(self, point: Floats) -> Floats:
        """Newton steps to just inside the violated constraints, with a margin for rounding."""
        violated, free = np.zeros(len(self.tape.outputs), bool), self.width > 0
        for attempt in range(12):
            self._at(point)
            if (self.highs[1:] <= 0).all() or not free.any():
                break
            violated[1:] |= self.highs[1:] > 0
            slopes = self.slopes[violated][:, free]
            grain = EPS * np.abs(slopes) @ np.abs(point[free] / self.width[free])
            margin = 2.0**attempt * (self.spreads[violated] + grain)
            excess = np.minimum(np.maximum(self.highs[violated] + margin, 0), _HUGE)
            moved = point.copy()
            moved[free] -= np.linalg.lstsq(slopes, excess)[0] * self.width[free]
            point = np.nan_to_num(moved).clip(*self.box.T)
            free &= point == moved
        return point

    def _at(self, point: Floats) -> None:
        if (key := point.tobytes()) != self._last:
            cell = np.empty((len(point), 2))
            cell[:] = np.fmin(np.fmax(point, self.box[:, 0]), self.box[:, 1])[:, None]
            enclose(self.tape, cell, self._nodes, self._gradients)
            ranges = np.fmin(np.fmax(self._nodes[self.tape.outputs], -_HUGE), _HUGE)
            slopes = self._gradients.sum(axis=2) * (self.width / 2)
            self.highs, self.spreads = ranges[:, 1], ranges[:, 1] - ranges[:, 0]
            self.slopes, self._last = np.where(np.abs(slopes) < _HUGE, slopes, 0.0), key


def descend_blindly(problem: BoxProblem, start: Floats, reach: Floats, budget: Budget) -> Floats:
    """Nelder and Mead's simplex method from a feasible point, for black boxes."""
    low, high = problem.box.T

    def objective(step: Floats) -> float:
        values = problem.defined_values((start + step * reach).clip(low, high)[None])[0]
        return min(values[0], _HUGE) if (values[1:] <= 0).all() else _HUGE

    inwards = np.diag(np.where(start + reach > high, -1.0, 1.0))
    simplex = np.vstack([0 * start, inwards])
    options = {"xatol": _STEP_TOL, "fatol": np.inf}  # a test of f's change would depend on units
    step = minimize(
        objective,
        simplex[0],
        method="Nelder-Mead",
        callback=partial(_stop_if_late, budget),
        options=options | {"initial_simplex": simplex, "adaptive": len(start) > 2},
    ).x
    return (start + step * reach).clip(low, high)


def _stop_if_late(budget: Budget, _: Floats) -> None:
    if not budget.seconds_left:
        raise StopIteration
