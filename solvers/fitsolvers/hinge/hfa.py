"""Breiman's hinge finding algorithm, and Pucar and Sjöberg's damped form. Both are local.

Section 3 of Queiroz, Humes and Júdice states both; a step of the first is their map φ.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from fitsolvers.arrays import Floats, Mask
from fitsolvers.budget import Budget
from fitsolvers.errors import InputError
from fitsolvers.hinge.problem import Hinge, HingeProblem, HingeSolution, run_search
from fitsolvers.hinge.sides import refit, refit_each
from fitsolvers.losses import Loss

_HALVINGS = 30
_LEAST_GAIN = 1e-9
"""A step must lower the loss by this share, more than the rounding of a long sum can fake."""


def solve_hfa(
    problem: HingeProblem, budget: Budget, *, start: ArrayLike | None = None
) -> HingeSolution:
    """Fit a plane to each side, split the rows where the planes cross, and repeat.

    Returns the best hinge met. ``statistics["ending"]`` is "fixed point", "cycle" or
    "trivial partition".

    Parameters
    ----------
    start : (n,) bool array, optional
        The first partition, of the rows of positive weight. By default a balanced one.
    """

    def search(hinge: Hinge) -> Iterator[float]:
        side, planes = _first_side(hinge, start), np.zeros((2, hinge.A.shape[1]))
        seen = set()
        while True:
            seen.add(_key(side))
            planes = refit(hinge.A, hinge.b, hinge.loss, side, planes)
            hinge.offer(planes)
            budget.iterations += 1
            previous, side = side, hinge.A @ (planes[0] - planes[1]) >= 0
            if side.all() or not side.any():
                hinge.offer(refit(hinge.A, hinge.b, hinge.loss, side, planes))
                hinge.statistics["ending"] = "trivial partition"
                return
            if _key(side) in seen:
                same = _key(side) == _key(previous)
                hinge.statistics["ending"] = "fixed point" if same else "cycle"
                return
            yield 0.0

    return run_search(problem, budget, search, "hfa", heuristic=True)


def solve_damped_hfa(
    problem: HingeProblem, budget: Budget, *, start: ArrayLike | None = None
) -> HingeSolution:
    """The same step, halved until the loss falls. `start` is as for `solve_hfa`."""

    def search(hinge: Hinge) -> Iterator[float]:
        for planes, _ in descend_from(hinge.A, hinge.b, hinge.loss, _first_side(hinge, start)):
            hinge.offer(planes)
            budget.iterations += 1
            yield 0.0

    return run_search(problem, budget, search, "damped-hfa", heuristic=True)


def balanced(A: Floats) -> Mask:
    """The halves of the rows along the first feature."""
    along = A[:, min(1, A.shape[1] - 1)]
    if A.shape[1] > 1 and A[:, 0].all():
        along = along / A[:, 0]  # takes the weights out
    middle = np.median(along)
    return along > middle if middle < along.max() else along >= middle


def descend_from(A: Floats, b: Floats, loss: Loss, side: Mask) -> Iterator[tuple[Floats, float]]:
    """The damped iterates from a partition, each with its loss."""
    return descend(A, b, loss, refit(A, b, loss, side, np.zeros((2, A.shape[1]))))


def descend(A: Floats, b: Floats, loss: Loss, planes: Floats) -> Iterator[tuple[Floats, float]]:
    """The damped iterates from any number of planes, those first, each with its loss."""
    values = planes @ A.T
    objective, fitted_to = loss.total(b - values.max(axis=0)), None
    while True:
        yield planes, objective
        side = values.argmax(axis=0)
        if fitted_to is not None and (side == fitted_to).all():
            return
        step = refit_each(A, b, loss, side, planes) - planes
        change = step @ A.T
        for halvings in range(_HALVINGS):
            trial = values + change / 2**halvings
            if (lower := loss.total(b - trial.max(axis=0))) < objective * (1 - _LEAST_GAIN):
                break
        else:
            return
        planes = planes + step / 2**halvings
        values = trial
        objective = lower
        fitted_to = None if halvings else side


def _first_side(hinge: Hinge, start: ArrayLike | None) -> Mask:
    if start is None:
        return balanced(hinge.A)
    side = np.asarray(start)
    if side.dtype != bool or side.shape != hinge.b.shape:
        raise InputError(f"start must be {len(hinge.b)} booleans, one for each weighted row")
    return side


def _key(side: Mask) -> bytes:
    """Equal for a partition and its mirror image."""
    return np.packbits(side ^ side[0]).tobytes()
