"""The multipliers of the user's constraints, and the check that they are valid."""

from typing import Any, NamedTuple

import numpy as np

from fitmodels.verification.report import Check
from fitsolvers.arrays import Floats


class Cone(NamedTuple):
    """`size` rows of kind zero, nonneg, soc, psd, exp or power; `detail` is its order or power."""

    kind: str
    size: int
    detail: float = 0


class Multipliers(NamedTuple):
    """For constraints of the form: ``limits - matrix @ beta - others @ v`` is in the cones.

    The v are variables that the constraints bring with them.
    """

    matrix: Floats
    others: Any
    limits: Floats
    cones: list[Cone]
    values: Floats


def check_multipliers(multipliers: Multipliers) -> Check:
    """They must lie in the dual cones, and put no force on the other variables."""
    values, others = multipliers.values, multipliers.others
    parts = np.split(values, np.cumsum([cone.size for cone in multipliers.cones])[:-1])
    inside = all(map(_in_dual_cone, multipliers.cones, parts))
    force = np.abs(values @ others).max(initial=0)
    balanced = (
        force <= 1e-7 * (np.abs(values) @ abs(others)).max(initial=0) + 1e-7 * np.abs(values).max()
    )
    return Check("constraint duals", bool(inside and balanced), f"{len(values)} multipliers")


def _in_dual_cone(cone: Cone, z: Floats) -> bool:
    room = 1e-12 * np.abs(z).max()
    if cone.kind == "zero" or not z.any():
        return True
    if cone.kind == "nonneg":
        return bool(z.min() >= 0)
    if cone.kind == "soc":
        return bool(np.linalg.norm(z[1:]) <= z[0] + room)
    if cone.kind == "psd":
        lower = np.zeros((int(cone.detail),) * 2)
        lower[np.tril_indices_from(lower)] = z / np.sqrt(2)
        np.fill_diagonal(lower, lower.diagonal() * np.sqrt(2))
        return bool(np.linalg.eigvalsh(lower).min() >= -room)
    if cone.kind == "exp":
        return bool(z[0] < 0 < z[2] and z[1] - z[0] - z[0] * np.log(-z[2] / z[0]) >= -room)
    a = cone.detail
    return bool(
        z[:2].min() >= 0 and (z[0] / a) ** a * (z[1] / (1 - a)) ** (1 - a) >= abs(z[2]) - room
    )
