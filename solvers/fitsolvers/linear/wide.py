"""The interior point method for a free fit, which beats the pivoting methods on many columns.

Their pivots grow in number with the columns, and each is a pass over the rows. Here some twenty
steps do, and their work is a matrix product.
"""

import numpy as np

from fitsolvers.arrays import Floats, power_of_two
from fitsolvers.budget import Budget
from fitsolvers.linear.certificate import LinearSolution, certify
from fitsolvers.linear.program import Point, of_data, row_duals
from fitsolvers.linear.quantile import refine, solve_near
from fitsolvers.linear.screening import solve_program
from fitsolvers.linear.simplex import Vertex
from fitsolvers.linear.system import LinearSystem
from fitsolvers.scales import typical_size

METHOD = "interior point"
_MOST_PIVOTED = 200
"""Up to this many columns, pivoting from the optimal face to its vertex adds little time."""


def solve_by_interior_point(
    system: LinearSystem, budget: Budget, start: Floats | None = None
) -> LinearSolution:
    """Iterations are Newton steps, and any pivots that follow them. `start` is a nearby beta."""
    n, loss = len(system.target), system.loss
    columns, weights = system.white_matrix(n**0.5), np.ones(n)

    def solve(target: Floats) -> Point:
        unit = float(power_of_two(typical_size(target, centred=False)))
        program = of_data(columns, target / unit, loss, weights, unit)
        near = None if start is None else Point(np.zeros(system.rank), np.empty(0))
        beta, dual, exact = solve_program(program, budget, near)
        z = beta[: system.rank] * (unit * n**0.5)
        return Point(z, row_duals(program, dual, loss, weights, unit), exact)

    def to_vertex(target: Floats) -> Vertex:
        z, dual, exact = solve(target)
        basis = np.flatnonzero(loss.dual_slack(dual))
        if (exact and len(basis) == len(z)) or not 0 < len(z) <= _MOST_PIVOTED or budget.stopped_by:
            return Vertex(z, dual, basis)
        r = system.subtract(target, z @ system.whitener)
        share = min((100 + 5 * len(z)) / n, 1 / 2)
        vertex = solve_near(system, r, system.white_row_lengths(), share, loss.slopes, budget)
        return vertex._replace(z=z + vertex.z)

    if loss.is_additive:
        return refine(system, budget, to_vertex, METHOD, start)
    beta = system.qr.projection @ system.whitener
    z, dual, _ = solve(system.residual(beta))
    return certify(system, beta + z @ system.whitener, dual, METHOD)
