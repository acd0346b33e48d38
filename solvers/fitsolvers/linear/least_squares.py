"""Least squares by Householder QR, with a step of refinement on the true residual."""

from fitsolvers.budget import Budget
from fitsolvers.linear.certificate import LinearSolution, certify
from fitsolvers.linear.system import LinearSystem


def solve_least_squares(system: LinearSystem, budget: Budget) -> LinearSolution:
    """Minimise the sum of squares. Being direct, it counts as one iteration and takes no limit."""
    beta = system.qr.projection @ system.whitener
    beta += system.whitener @ system.correlate(system.residual(beta)) @ system.whitener
    r = system.residual(beta)
    budget.iterations += 1
    return certify(system, beta, 2 * r, "qr", residual=r)
