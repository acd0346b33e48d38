"""Finds multipliers for the user's constraints, whichever backend solved the fit.

cvxpy's duals of non-smooth constraints do not make a certificate, but those of their conic form
do. They come from a small problem in the coefficients alone: go as far as the constraints and a
box around the fit allow in the direction that the residuals' dual pulls. At an optimum the
constraints hold all of that pull, and the box none.
"""

from collections.abc import Sequence
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
from scipy import sparse

from fitmodels.verification.cones import Cone, Multipliers
from fitsolvers.arrays import Floats, norm

_CLARABEL_CONES = {
    "zero": lambda cone: clarabel.ZeroConeT(cone.size),
    "nonneg": lambda cone: clarabel.NonnegativeConeT(cone.size),
    "soc": lambda cone: clarabel.SecondOrderConeT(cone.size),
    "psd": lambda cone: clarabel.PSDTriangleConeT(cone.detail),
    "exp": lambda cone: clarabel.ExponentialConeT(),
    "power": lambda cone: clarabel.PowerConeT(cone.detail),
}


def find_multipliers(
    constraints: Sequence[cp.Constraint], variable: cp.Variable, point: Floats, pull: Floats
) -> tuple[Multipliers, float] | None:
    """Multipliers whose force on the variable is near `pull`, and the error that they may hide.

    The error is their stray force on the constraints' own variables, times the size of those.
    """
    k = variable.size
    # The objective's coefficients mark the variable's columns in the conic form.
    marked = cp.Problem(cp.Minimize(np.arange(1.0, k + 1) @ variable), list(constraints))
    if marked.is_mixed_integer() or not pull.any():
        return None
    data = marked.get_problem_data(cp.CLARABEL)[0]
    cones = _cones(data["dims"])
    rows = sum(cone.size for cone in cones)  # to leave out other kinds of cone only relaxes
    if rows == 0:
        return None
    order = np.argsort(np.where(data["c"] > 0, data["c"], np.inf), kind="stable")
    G, limits = sparse.csc_array(data["A"])[:rows][:, order], data["b"][:rows]
    finite = np.isfinite(limits)
    box = sparse.eye_array(k, G.shape[1])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-13
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((G.shape[1],) * 2),
        np.append(-pull / norm(pull), np.zeros(G.shape[1] - k)),
        sparse.csc_matrix(sparse.vstack([G, box, -box])),
        np.concatenate([limits, 1 + point, 1 - point]),
        [_CLARABEL_CONES[cone.kind](cone) for cone in [*cones, Cone("nonneg", 2 * k)]],
        settings,
    ).solve()
    values = np.where(finite, solution.z[:rows], 0.0) * norm(pull)
    if not np.isfinite(values).all():
        return None
    found = Multipliers(G[:, :k].toarray(), G[:, k:], np.where(finite, limits, 0.0), cones, values)
    return found, float(np.abs(values @ found.others) @ (1 + np.abs(solution.x[k:])))


def _cones(dims: Any) -> list[Cone]:
    cones = [Cone("zero", dims.zero), Cone("nonneg", dims.nonneg)]
    cones += [Cone("soc", size) for size in dims.soc]
    cones += [Cone("psd", order * (order + 1) // 2, order) for order in dims.psd]
    cones += [Cone("exp", 3)] * dims.exp + [Cone("power", 3, power) for power in dims.p3d]
    return [cone for cone in cones if cone.size]
