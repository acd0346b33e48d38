"""Qi's claim that Newton's method for constrained best interpolation converges superlinearly."""

from functools import partial
from typing import Any

import numpy as np

from fitmodels.models.best_approximation import BestApproximation
from fitmodels.models.spline import ConvexSpline
from fitmodels.papers.report import (
    NOT_REPRODUCIBLE,
    PROTOCOL,
    Limits,
    Plan,
    Row,
    reference_of,
    rough,
)
from fitmodels.result import Fit

_ROUNDING = 1e-14
"""A residual below this share of the first is a few dozen roundings, and shows no rate."""


def plans() -> list[Plan]:
    """The paper has no tables."""
    protocol = (
        "The convex interpolant of 1 / ((0.05 + x)(1.05 − x)) at nine points; and the least "
        "non-negative function on [0, 1] with three given moments. The ratios are those of the "
        "last residuals above rounding, each to the one before, and must fall towards zero. The "
        "reference solves a discretised problem."
    )
    jobs = [
        partial(_spline, "iteration (26)", {"damping": "none"}),
        partial(_spline, "Algorithm 4.17", {"damping": "paper", "start": 1}),
        partial(_spline, "scaled damping", {}),
        partial(_moments, "section 4.1", "==", [1, 0.2, 0.06]),
        partial(_moments, "section 4.4", ">=", [1, 0.8, 0.7]),
    ]
    return [Plan("superlinear convergence", protocol, jobs)]


def _spline(label: str, options: dict[str, Any], _: Limits) -> Row:
    x = np.array([0, 0.05, 0.1, 0.2, 0.8, 0.85, 0.9, 0.95, 1])
    model = ConvexSpline(x, 1 / ((0.05 + x) * (1.05 - x)))
    note = (
        "its shift depends on the units, so the fast phase comes late" if "start" in options else ""
    )
    return _row(label, model.solve("newton", **options), model.solve("osqp", grid=64), note)


def _moments(label: str, relation: str, values: list[float], _: Limits) -> Row:
    model = BestApproximation(
        [np.ones_like, np.positive, np.square], values, (0, 1), relation=relation
    )
    return _row(label, model.solve("newton"), model.solve("osqp"), "")


def _row(label: str, fit: Fit, reference: Fit, note: str) -> Row:
    residuals = np.array([step.residual for step in fit.history])
    residuals = residuals[residuals > max(_ROUNDING * residuals[0], 10 * residuals[-1])][-4:]
    ratios = residuals[1:] / residuals[:-1]
    holds = fit.status == "optimal" and bool((np.diff(ratios) < 0).all() and ratios[-1] < 0.01)
    computed = {
        "convergence": "superlinear" if holds else "not seen",
        "ratios": [rough(ratio) for ratio in ratios],
        "steps": fit.iterations,
        "objective": fit.objective,
    }
    mark = PROTOCOL if holds else NOT_REPRODUCIBLE
    return Row(label, {"convergence": "superlinear"}, computed, mark, note, reference_of(reference))
