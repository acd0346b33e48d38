"""The results of models that have no rows: a global minimum, and a function with given moments."""

from typing import Any

import numpy as np

from fitmodels.models.best_approximation import ApproximationResult
from fitmodels.models.global_minimum import MinimumResult
from fitmodels.plots.axes import DATA, FIT, axes_or_new, finish
from fitsolvers.arrays import Floats
from fitsolvers.errors import UnsupportedError


def plot_approximation(fit: ApproximationResult, ax: Any) -> Any:
    """The function and its target."""
    ax, t = axes_or_new(ax), np.linspace(*fit.model.interval, 800)
    if (target := fit.function.basis(t[:, None])[:, 0]).any():
        ax.plot(t, target, "--", color=DATA, label="target")
    ax.plot(t, fit.predict(t), color=FIT, label="nearest function")
    return finish(ax, fit, "t", "x(t)")


def plot_minimum(fit: MinimumResult, ax: Any) -> Any:
    """The cells, on f; beyond two variables, the slice through the minimum along the first two."""
    ax = axes_or_new(ax)
    box = fit.model.bounds
    x = fit.x
    cells = fit.cells
    from matplotlib.collections import LineCollection

    free = np.flatnonzero(box[:, 0] < box[:, 1])[:2]
    others = np.setdiff1d(np.arange(len(x)), free)
    low, high = cells[:, others, 0], cells[:, others, 1]
    cells = cells[((low <= x[others]) & (x[others] <= high)).all(axis=1)]
    count = 80 if len(free) == 2 else 1500
    mesh = np.meshgrid(*(np.linspace(box[i, 0], box[i, 1], count) for i in free))
    if len(free) == 2:
        contours = ax.contourf(*mesh, _values(fit, free, mesh), 20, cmap="Blues_r")
        ax.figure.colorbar(contours, ax=ax, label="f")
        corners = cells[:, free[0], [0, 1, 1, 0, 0]], cells[:, free[1], [0, 0, 1, 1, 0]]
        outlines = list(np.stack(corners, axis=2))
        ax.add_collection(LineCollection(outlines, colors="0.25", linewidths=0.4, label="cells"))
        ax.plot(*x[free], "*", color=FIT, markersize=13, markeredgecolor="white", label="minimum")
        return finish(ax, fit, f"x[{free[0]}]", f"x[{free[1]}]")
    i = free[0] if len(free) else 0
    if len(free):
        style = {"color": "0.8", "linewidth": 0.5, "label": "cells"}
        ax.vlines(np.unique(cells[:, i]), 0, 1, transform=ax.get_xaxis_transform(), **style)
        ax.plot(mesh[0], _values(fit, free, mesh), color=DATA, label="f")
    ax.plot(x[i], fit.objective, "*", color=FIT, markersize=13, label="minimum")
    return finish(ax, fit, f"x[{i}]", "f")


def _values(fit: MinimumResult, free: np.ndarray, mesh: Any) -> Floats:
    """NaN where f has no value or a constraint fails."""
    points = np.tile(fit.x, (mesh[0].size, 1))
    points[:, free] = np.stack(mesh, axis=-1).reshape(len(points), -1)
    values = np.full(len(points), np.nan)
    with np.errstate(all="ignore"):
        for row, point in enumerate(points):
            try:
                if all(np.max(g(point.copy())) <= 0 for g in fit.model.constraints):
                    values[row] = fit.function(point[None])[0]
            except UnsupportedError:
                raise
            except (ArithmeticError, ValueError):
                continue
    return np.where(np.isfinite(values), values, np.nan).reshape(mesh[0].shape)
