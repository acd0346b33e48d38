"""Checks a point and multipliers against the user's constraints in conic form."""

import numpy as np

from fitmodels.report import Check
from fitsolvers.arrays import EPS, Floats
from fitsolvers.certificates import Cone, Constrained, Region

_MOST_ENTRIES = 4_000_000
_PARALLEL = 1e-13
"""Rows this near to dependent are the same row but for a few hundred roundings."""
_IN_CONE = 1e-11
"""How far outside its cone a multiplier may lie, for the cone test's own rounding."""
_STATIONARY = 1e-8
"""The gradient left in the constraints' own variables: the accuracy asked of backends."""


def check_point(region: Region, x: Floats, tolerance: float) -> Check:
    """Whether x is within the tolerance of the region, beyond rounding."""
    slack = region.limits - region.matrix @ x
    rounding = 8 * EPS * (np.abs(region.limits) + abs(region.matrix) @ np.maximum(np.abs(x), 1))
    distance = 0.0
    misses = np.zeros(len(slack))
    active = np.zeros(len(slack), np.bool_)
    views = zip(*map(region.parts, (slack, rounding, misses, active)), strict=True)
    for (cone, s), (_, noise), (_, miss), (_, tight) in views:
        if cone.kind in ("zero", "nonneg"):
            tight[:] = (s <= tolerance) | (cone.kind == "zero")
            miss[:] = s * ((np.abs(s) if cone.kind == "zero" else -s) > noise)
        else:
            distance = max(distance, _outside(cone, s) - noise.sum())
    distance = max(distance, np.abs(misses).max(initial=0))
    if misses.any() and distance <= tolerance and active.sum() * len(x) < _MOST_ENTRIES:
        # Nearly parallel rows can each be missed by a hair, and their intersection by far.
        step = np.linalg.lstsq(region.matrix[active].toarray(), misses[active], rcond=_PARALLEL)[0]
        distance = max(distance, np.abs(step).max() / 100)
    return Check("constraints", bool(distance <= tolerance), f"missed by {distance:.1e}, scaled")


def holds_at(constrained: Constrained, point: Floats) -> bool:
    """Whether the scaled variable meets the constraints."""
    x = np.append(point, constrained.others)
    return check_point(constrained.region, x, constrained.tolerance).passed


def check_multipliers(region: Region, values: Floats, own: int) -> Check:
    """They must lie in the dual cones, with no gradient in variables past the first `own`."""
    size = np.abs(values).max(initial=0)
    inside = all(_outside_dual(cone, z) <= _IN_CONE * size for cone, z in region.parts(values))
    gradient = np.abs(values @ region.matrix)[own:].max(initial=0)
    holds = bool(inside and gradient <= _STATIONARY * size)
    return Check("constraint duals", holds, f"{len(values)} of them")


def check_constraints(constrained: Constrained, point: Floats) -> tuple[list[Check], Floats, float]:
    """Both checks; the multipliers' gradient at the point; and their product with its slacks."""
    region, others, tolerance, values = constrained
    x = np.append(point, others)
    checks = [check_point(region, x, tolerance), check_multipliers(region, values, len(point))]
    slack = float(values @ (region.limits - region.matrix @ x))
    return checks, (values @ region.matrix)[: len(point)], slack


def unpack_symmetric(order: int, packed: Floats) -> Floats:
    """The matrix whose lower triangle is listed by rows, with √2 on the off-diagonal entries."""
    lower = np.zeros((order, order))
    lower[np.tril_indices(order)] = packed / np.sqrt(2)
    return lower + lower.T + np.diag(lower.diagonal() * (np.sqrt(2) - 2))


def _outside(cone: Cone, s: Floats) -> float:
    """Roughly the distance of s from a cone; not positive inside it."""
    if cone.kind == "nonneg":
        return -s.min()
    if cone.kind == "soc":
        return float(np.linalg.norm(s[1:]) - s[0])
    if cone.kind == "psd":
        return -np.linalg.eigvalsh(unpack_symmetric(int(cone.detail), s)).min()
    x, y, z = s
    if cone.kind == "power":
        return max(-x, -y, abs(z) - max(x, 0) ** cone.detail * max(y, 0) ** (1 - cone.detail))
    to_edge = max(x, abs(y), -z)  # to the face y = 0
    if y <= 0:
        return to_edge
    too_low = y * np.exp(min(x / y, 500)) - z
    return min(to_edge, too_low, x - y * (np.log(z) - np.log(y)) if z > 0 else np.inf)


def _outside_dual(cone: Cone, z: Floats) -> float:
    if cone.kind == "zero":
        return 0.0
    if cone.kind == "exp":
        z = np.array([z[0] - z[1], -z[0], z[2]])
    elif cone.kind == "power":
        z = z / [cone.detail, 1 - cone.detail, 1]
    return _outside(cone, z)
