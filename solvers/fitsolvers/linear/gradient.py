"""Steepest descent on least squares: method (A.15), which Stefanov compares against."""

import numpy as np

from fitsolvers.arrays import Floats, require_memory
from fitsolvers.budget import Budget, non_negative
from fitsolvers.linear.certificate import LinearSolution, certify
from fitsolvers.linear.system import LinearSystem
from fitsolvers.options import one_of
from fitsolvers.status import relative_gap

_DEFAULT_MAX_ITER = 100_000


def solve_gradient(
    system: LinearSystem,
    budget: Budget,
    *,
    line_search: str = "exact",
    standardize: bool = True,
    step_tol: float = 0.0,
) -> LinearSolution:
    """Descend from zero until the gap is within the tolerance.

    Parameters
    ----------
    line_search : {"exact", "doubling"}
        Minimise along the gradient; or double the last step size while the loss falls further,
        and halve it until the loss falls at all.
    standardize : bool
        Centre the columns and scale them to one length. The paper takes them as given.
    step_tol : float
        Also stop after a step shorter than this, as the paper does.
    """
    one_of("line_search", line_search, ("exact", "doubling"))
    one_of("standardize", standardize, (True, False))
    non_negative("step_tol", step_tol)
    require_memory(3 * system.X.size, "the gradient method")
    if budget.max_iter is None:
        budget.max_iter = _DEFAULT_MAX_ITER
    if standardize:
        to_beta = system.standardiser()
        columns, r = to_beta @ system.rows(), system.target.copy()
    else:
        columns, r = system.raw()
    x, size = np.zeros(len(columns)), 1.0
    while True:
        objective, descent = float(r @ r), 2 * (columns @ r)
        removable = system.whitener @ system.correlate(r)
        bound = max(objective - float(removable @ removable), 0.0)
        budget.record(objective, bound if system.rank_is_sure else 0.0)
        if relative_gap(objective, bound, system.floor) <= budget.tol / 2 or budget.spent():
            break
        change = descent @ columns
        size = _exact(r, change) if line_search == "exact" else _doubling(r, change, size)
        moved = x + size * descent
        budget.iterations += 1
        x, distance = moved, np.linalg.norm(moved - x)
        if distance <= step_tol:
            break
        r -= size * change
    beta = x @ to_beta if standardize else system.from_raw(x)
    return certify(system, beta, 2 * system.residual(beta), "gradient", heuristic=True)


def _exact(r: Floats, change: Floats) -> float:
    curvature = float(change @ change)
    return float(r @ change) / curvature if curvature else 0.0


def _doubling(r: Floats, change: Floats, size: float) -> float:
    slope, curvature = 2 * float(r @ change), float(change @ change)

    def gain(step: float) -> float:
        """The fall of the loss, in a form that does not cancel near the optimum."""
        return step * (slope - step * curvature)

    if gain(size) > 0:
        while gain(2 * size) > gain(size):
            size *= 2
        return size
    while size and gain(size) <= 0:
        size /= 2
    return size
