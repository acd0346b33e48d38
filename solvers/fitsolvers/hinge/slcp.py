"""The hinge fit with a linear loss as a general linear complementarity problem, solved by SLCP.

As in the paper's section 5, each plane is u − u₀ e with u, u₀ ≥ 0, the error is α − β, and both
(r, s) and (α, β) are complementary.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.hinge.edges import SteepPlanes
from fitsolvers.hinge.problem import Hinge, HingeProblem, HingeSolution, run_search
from fitsolvers.mpec.problem import Mpec
from fitsolvers.mpec.slcp import Sequence, check_gamma

_THIN = 1e-6
"""Rows this near each other can pass for tied in HiGHS, whose tolerances reach 1e-7."""


def solve_slcp(
    problem: HingeProblem, budget: Budget, *, gamma: float | None = None
) -> HingeSolution:
    """Iterations are complementarity problems. See `fitsolvers.mpec.slcp.solve_slcp`."""
    accuracy = check_gamma(gamma, budget)
    problem.steep = SteepPlanes(problem.system, 2, thin=_THIN)

    def search(hinge: Hinge) -> Iterator[float]:
        m = hinge.A.shape[1]

        def offer(point: Floats) -> float:
            parts = point[: 2 * m + 2].reshape(2, m + 1)
            best = hinge.best.objective
            objective = hinge.offer_polished(parts[:, :m] - parts[:, m:])
            if objective < best:
                hinge.statistics["time_to_best"] = budget.elapsed
            return objective

        hinge.statistics.setdefault("time_to_best", 0.0)
        sequence = Sequence(glcp(hinge), budget, accuracy, hinge.best.floor, hinge.statistics)
        yield from sequence.run(offer)

    return run_search(problem, budget, search, "slcp")


def glcp(hinge: Hinge) -> Mpec:
    """The paper's (LHF). The variables are u, u₀, v, v₀, α, r, β, s and, for L∞, the bound t."""
    n, m = hinge.A.shape
    plane = sparse.csr_array(np.column_stack([hinge.A, -hinge.A.sum(axis=1)]))
    one = sparse.eye_array(n)
    # β = b + α − r − A x and s = r + A x − A y
    blocks = [[plane, None, -one, one, one, None], [-plane, plane, None, -one, None, one]]
    lower = upper = np.append(hinge.b, np.zeros(n))
    if hinge.loss.is_additive:
        below, above = hinge.loss.slopes
        cost = np.append(np.zeros(2 * m + 2), np.repeat([below, 0.0, above, 0.0], n))
    else:
        t = sparse.csr_array(-np.ones((n, 1)))
        blocks = [*([*row, None] for row in blocks), [None, None, one, None, one, None, t]]
        lower, upper = np.append(lower, np.full(n, -np.inf)), np.append(upper, np.zeros(n))
        cost = np.append(np.zeros(2 * m + 2 + 4 * n), 1.0)
    z, size = 2 * m + 2 + np.arange(2 * n), len(cost)
    most = np.full(size, np.inf)
    most[z[n + hinge.b.argmax()]] = 0.0  # the planes are interchangeable: put one row on the first
    return Mpec(
        hessian=sparse.csr_array((size, size)),
        cost=cost,
        constant=0.0,
        matrix=sparse.block_array(blocks, format="csr"),
        row_lower=lower,
        row_upper=upper,
        lower=np.zeros(size),
        upper=most,
        pairs=np.column_stack([z, z + 2 * n]),
    )
