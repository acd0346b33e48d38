"""Rechecks a global minimum with the user's own functions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fitmodels.report import Check, Report
from fitmodels.result import Fit
from fitsolvers.arrays import EPS, Floats

Function = Callable[[Floats], Any]
_SAME = 1e-9
"""Allows for rounding in the user's f: a thousandth of the default gap."""
_NEAREST = 1e-9
"""Samples come this near the minimum, as a share of the box: past where f still changes."""


def verify_minimum(
    fit: Fit, point: Floats, f: Function, box: Floats, constraints: Sequence[Function]
) -> Report:
    """The point, its value, and the bound against a thousand points near and far."""

    def worst(x: Floats) -> float:
        return max((float(np.max(g(x.copy()))) for g in constraints), default=0.0)

    def value(x: Floats) -> float:
        return float(np.asarray(f(x.copy())).item())

    shares = np.random.default_rng(0).random((1000, len(box)))
    points = box[:, 0] + shares * (box[:, 1] - box[:, 0])
    points[500:] = point + (points[500:] - point) * np.geomspace(_NEAREST, 1, 500)[:, None]
    with np.errstate(all="ignore"):
        objective, violation = value(point), worst(point)
        values = np.array([value(x) for x in points.clip(*box.T) if worst(x) <= 0])
        steps = 4 * np.spacing(point) * (2 * shares[:8] - 1)
        changes = np.abs(
            [value(x) - objective for x in (point + steps).clip(*box.T) if worst(x) <= 0]
        )
    least = values[np.isfinite(values)].min(initial=np.inf)
    # Where terms cancel, f moves in steps of their rounding: its least change between near floats.
    grain = min(changes[(changes > 0) & np.isfinite(changes)], default=0.0)
    slack = _SAME * max(abs(objective), fit.floor) + grain
    rounding = 8 * EPS * max((abs(worst(x)) for x in points[:9]), default=0.0)
    checks = (
        Check("bounds", bool((point.clip(*box.T) == point).all()), "x lies within them"),
        Check("constraints", violation <= np.fmax(rounding, 0), f"the largest is {violation:.2g}"),
        Check("objective", abs(objective - fit.objective) <= slack, f"f(x) = {objective:.10g}"),
        Check("samples", least >= fit.lower_bound - slack, f"the least value is {least:.10g}"),
    )
    note = "The bound rests on a search, which is not replayed; it was tried on samples."
    return Report(checks, (note if fit.lower_bound > -np.inf else "There is no lower bound.",))
