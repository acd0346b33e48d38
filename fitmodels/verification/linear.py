"""Rechecks a fit that is linear in its coefficients, and its dual certificate."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fitmodels.report import Check, Report
from fitmodels.result import DataFit
from fitmodels.verification import losses
from fitmodels.verification.cones import check_constraints
from fitsolvers.arrays import EPS, Floats
from fitsolvers.certificates import LinearCertificate

_BALANCED = 1e-11
"""The share of the dual that may lie along the columns: a hundred times what solvers leave."""
_EACH_COLUMN = 1e-7
"""The coarser test of single columns, which dependent ones must pass too."""
_SAME_SUM = 1e-9
"""Two sums over all chunks agree this well: a tenth of the default gap."""


def verify_combination(fit: DataFit, proof: LinearCertificate, intercept: bool) -> Report:
    """Check the objective, the constraints, and that the dual proves the bound."""
    data, loss, plane = fit.model.data.counted(), fit.model.loss, fit.function.plane
    w = data.w
    raw = fit.function.columns(data.X)
    constant = ((raw == raw[0]) & (raw[0] != 0)).all(axis=0).any()
    A = np.column_stack([np.full(len(w), float(intercept or constant)), raw - plane.origin])
    beta, target = np.append(plane.offset, plane.coef), data.y - plane.level
    r = target - A @ beta
    rounding = EPS * (4 + len(beta)) * (np.abs(target) + np.abs(A) @ np.abs(beta))
    checks = [losses.check_objective(fit, r, w, rounding)]

    u = proof.dual
    gradient = np.zeros(len(beta))
    slack = 0.0
    if proof.constrained is not None and proof.from_beta is not None:
        more, scaled, slack = check_constraints(proof.constrained, proof.from_beta @ beta)
        checks, gradient = checks + more, scaled @ proof.from_beta
    scale = w ** (1 / losses.formulas(loss).power)
    checks.append(losses.check_dual_set(loss, u, w))
    offsets = np.append(0.0, plane.origin) * np.linalg.norm(scale)
    dropped = [j + 1 for j in proof.dependent]
    checks.append(check_balance(A * scale[:, None], u / scale, gradient, offsets, dropped))
    checks.append(losses.check_bound(fit, float(u @ r) - slack, u, r, w, rounding))
    return Report(tuple(checks))


def check_balance(
    A: Floats, u: Floats, gradient: Floats, offsets: Floats, dropped: list[int]
) -> Check:
    """Whether ``u @ A = gradient``: in each column, and any combination of independent ones.

    u may have several rows, each of which must balance.
    """
    u = np.atleast_2d(u)
    lengths, sizes = np.linalg.norm(A, axis=0), np.linalg.norm(u, axis=1, keepdims=True)
    if not sizes.any():
        return Check("dual balance", not gradient.any(), "the dual is zero")
    excess = (u @ A - gradient) / np.where(sizes, sizes, 1.0)
    columns_hold = np.abs(excess) <= _EACH_COLUMN * lengths + 16 * EPS * np.abs(offsets)
    kept = np.setdiff1d(np.flatnonzero(lengths), dropped)
    imbalance, allowed = 0.0, _BALANCED
    if len(kept):
        _, singular, Vt = np.linalg.svd(A[:, kept] / lengths[kept], full_matrices=False)
        along = excess[:, kept] / lengths[kept] @ Vt.T / singular
        imbalance = float(np.linalg.norm(along, axis=1).max())
        allowed += (100 + 4 * len(A) ** 0.5) * EPS * singular[0] / singular[-1]
    holds = bool(columns_hold[:, lengths > 0].all()) and imbalance <= allowed
    return Check("dual balance", holds, f"{imbalance:.1e} of the dual lies along the columns")


def verify_in_chunks(fit: DataFit, each_chunk: Callable[..., list[float]]) -> Report:
    """Check the objective, in one pass over data that is never gathered."""
    loss = losses.formulas(fit.model.loss)
    objective = loss.reduce(np.array(each_chunk(_loss_of_chunk, fit.function.plane, loss)))
    same = abs(objective - fit.objective) <= _SAME_SUM * max(objective, 100 * fit.floor)
    note = "The bound is that of a smaller problem with merged rows, and is not rechecked."
    return Report((Check("objective", bool(same), f"recomputed {objective:.12g}"),), (note,))


def _loss_of_chunk(rows: Any, _: int, plane: Any, loss: losses.Formulas) -> float:
    r = rows.y - plane.level - plane.offset - (rows.X - plane.origin) @ plane.coef
    return loss.total(r, np.ones(len(r)) if rows.w is None else rows.w) if len(r) else 0.0
