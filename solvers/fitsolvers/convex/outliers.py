"""Wild rows in a convex regression, kept out of the iterations so that their size costs no digits.

Under any loss, a convex line can rise to meet wild rows at its ends, and leave the rest as it is.
Under a pinball loss, a wild row that the fit does not reach counts only by its sign.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.convex.envelope import worst_violations
from fitsolvers.convex.hull import lower_hull
from fitsolvers.convex.problem import ConvexProblem, ConvexSolution
from fitsolvers.scales import WILD, counts_signs, signs_hold

Solver = Callable[[ConvexProblem, Budget], ConvexSolution]


def solve_tamed(solver: Solver, problem: ConvexProblem, budget: Budget) -> ConvexSolution:
    """Solve without the wild ends, and with other wild rows clipped; failing that, as stated."""
    reach = WILD * problem.typical
    if -reach <= problem.y.min() and problem.y.max() <= reach:
        return solver(problem, budget)
    first, end = _inner_nodes(problem, reach)
    rows = problem.rows_of(first, end)
    y = problem.y.copy()
    if counts_signs(problem.loss):
        y[rows] = y[rows].clip(-reach, reach)
    if end - first == len(problem.nodes) and np.array_equal(y, problem.y):
        return solver(problem, budget)

    tame = problem.with_target(y)
    inner = tame.between(first, end)
    with budget.off_the_record():
        solution = solver(inner, budget)
    z = values_at_nodes(inner, solution)
    reachable = inner.objective(z)
    if len(z) < len(problem.nodes):
        solution = _with_ends(problem, solution, first, end)
        z = values_at_nodes(problem, solution)
    as_good = tame.gap(tame.objective(z), reachable) <= budget.tol / 10
    if not (budget.stopped_by or (as_good and signs_hold(problem.y, y, problem.spread(z)))):
        return solver(problem, budget)
    beyond = solution.dual[problem.order] @ (problem.y - y) * (problem.sign * problem.y_unit)
    return replace(solution, lower_bound=max(solution.lower_bound + float(beyond), 0.0))


def values_at_nodes(problem: ConvexProblem, solution: ConvexSolution) -> Floats:
    """A solution's function, in the standard form."""
    z = solution.heights * (problem.sign / problem.y_unit)
    if solution.slopes is None:
        return np.interp(problem.nodes[:, 0] * problem.x_unit[0], solution.points[:, 0], z)
    slopes = solution.slopes * (problem.x_unit * problem.sign / problem.y_unit)
    return worst_violations(problem.centred_nodes(), z, slopes, 1)[0]


def _inner_nodes(problem: ConvexProblem, reach: float) -> tuple[int, int]:
    """The range of nodes that is left without those at the ends whose rows are all wildly high.

    With several features that is all of them: so steep a plane would round to miss its own row.
    """
    if problem.nodes.shape[1] > 1:
        return 0, len(problem.nodes)
    tame = problem.group[problem.y <= reach]
    return 0 if problem.increasing else int(tame[0]), int(tame[-1]) + 1


def _with_ends(
    problem: ConvexProblem, solution: ConvexSolution, first: int, end: int
) -> ConvexSolution:
    """The lower hull of a line's knots and of the rows outside the nodes from `first` to `end`."""
    x, z = problem.nodes[:, 0], problem.y[problem.firsts]
    inner = np.searchsorted(x, solution.points[:, 0] / problem.x_unit[0])
    z[inner] = solution.heights * (problem.sign / problem.y_unit)
    knots = np.concatenate([np.arange(first), np.sort(inner), np.arange(end, len(x))])
    knots = knots[lower_hull(x[knots], z[knots])]
    points, heights = problem.in_user_terms(knots, z[knots], flat=True)
    return replace(solution, points=points, heights=heights)
