"""A fit beside its data."""

from functools import partial
from typing import Any

import numpy as np

from fitmodels.functions.hinge_sum import HingeSum
from fitmodels.functions.max_affine import MaxAffine
from fitmodels.functions.planes import Planes
from fitmodels.functions.segments import AdjustedSegments, Segments
from fitmodels.inputs import numbers
from fitmodels.models.quantiles import MultiQuantileResult
from fitmodels.plots.axes import DATA, FIT, MARK, axes_or_new, finish
from fitmodels.plots.times import mark_times, placed
from fitmodels.result import DataFit
from fitsolvers.arrays import Floats, Indices
from fitsolvers.errors import InputError

_MOST_POINTS, _MOST_KNOTS, _MOST_PLANES = 20_000, 60, 10
_MOST_LEVELS = 7


def plot_data(fit: DataFit, ax: Any, kind: str | None) -> Any:
    """See `Fit.plot`."""
    data, f = fit.model.data, fit.function
    creased = isinstance(f, HingeSum) or (isinstance(f, MaxAffine) and len(f.coef) <= _MOST_PLANES)
    is_curve = data.X.shape[1] == 1 or isinstance(f, AdjustedSegments)
    if kind is None:
        kind = "fit" if is_curve or (data.X.shape[1] == 2 and creased) else "residuals"
    if kind == "fit" and isinstance(f, Planes) and data.X.shape[1] != 1:
        raise InputError("kind='fit' draws many quantiles in one feature; use kind='residuals'")
    if kind == "fit" and not is_curve and data.X.shape[1] != 2:
        raise InputError("kind='fit' draws one or two features; use kind='residuals'")
    rows = np.flatnonzero(data.w)
    if len(rows) > _MOST_POINTS:
        rows = np.random.default_rng(0).choice(rows, _MOST_POINTS, replace=False)
    draw = _residuals if kind == "residuals" else _curve if is_curve else _surface
    size = float(np.clip(3000 / len(rows), 2, 22))
    style = {"s": size, "linewidths": 0, "rasterized": len(rows) > 2000}
    return draw(fit, axes_or_new(ax), rows, style)


def _residuals(fit: DataFit, ax: Any, rows: Indices, style: dict[str, Any]) -> Any:
    y, residuals = fit.model.data.y[rows], fit.residuals[rows]
    ax.axhline(0, color=FIT, linewidth=1)
    if isinstance(fit, MultiQuantileResult):
        for k, look in _levels(fit).items():
            if "label" in look:
                ax.scatter(y - residuals[:, k], residuals[:, k], alpha=0.5, **look, **style)
    else:
        ax.scatter(y - residuals, residuals, color=DATA, alpha=0.7, **style)
    return finish(ax, fit, f"fitted {fit.model.features.target}", "residual")


def _levels(fit: MultiQuantileResult) -> dict[int, dict[str, Any]]:
    """Each quantile's colour, from the lowest up; and a label for a few that are spread evenly."""
    from matplotlib import colormaps

    levels, order = fit.quantiles, np.argsort(fit.quantiles).tolist()
    looks = {k: {"color": colormaps["plasma"](0.85 * levels[k])} for k in order}
    for place in np.linspace(0, len(order) - 1, _MOST_LEVELS).round().astype(int):
        looks[order[place]]["label"] = f"quantile {levels[order[place]]:g}"
    return looks


def _points(fit: DataFit) -> Floats:
    """One or two features, which even a sparse design can afford as an array."""
    return numbers(fit.model.data.X, "X", copy=False)


def _in_one_feature(fit: DataFit) -> tuple[Any, Floats, str]:
    """The function, y and its name. Covariates are held at their means, or at a forced line's 0."""
    f, data, name = fit.function, fit.model.data, fit.model.features.target
    if not isinstance(f, AdjustedSegments):
        return f, data.y, name
    Z, is_forced = f.columns(data.X), len(getattr(fit.model, "through", ())) > 0
    held = 0.0 if is_forced else np.average(Z, axis=0, weights=data.weights)
    label = f"{name}, with the covariates at {'zero' if is_forced else 'their means'}"
    return f.held_at(held), data.y - (Z - held) @ f.coef, label


def _curve(fit: DataFit, ax: Any, rows: Indices, style: dict[str, Any]) -> Any:
    features, (f, y, label) = fit.model._axis, _in_one_feature(fit)
    x, clock = _points(fit)[:, fit.model._x_column], features.clocks.get(0)
    place = partial(placed, clock)
    knots = _knots(f, x.min(), x.max())
    grid = np.union1d(
        np.linspace(x.min(), x.max(), 600), np.r_[knots, np.nextafter(knots, -np.inf)]
    )
    values = f(grid[:, None])
    if not getattr(fit.model, "continuous", True):
        breaks = np.searchsorted(grid, knots)
        grid, values = np.insert(grid, breaks, knots), np.insert(values, breaks, np.nan)
    ax.scatter(place(x[rows]), y[rows], color=DATA, alpha=0.6, label="data", **style)
    if isinstance(fit, MultiQuantileResult):
        for k, look in _levels(fit).items():
            ax.plot(place(grid), values[:, k], linewidth=1.8 if "label" in look else 0.5, **look)
    else:
        ax.plot(place(grid), values, color=FIT, linewidth=1.8, label="fit")
    if 0 < len(knots) <= _MOST_KNOTS:
        ax.plot(
            place(knots), f(knots[:, None]), "o", color=MARK, markerfacecolor="white", label="knots"
        )
    mark_times(ax.xaxis, clock)
    return finish(ax, fit, features.names[0], label)


def _knots(f: Any, low: float, high: float) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        if isinstance(f, MaxAffine):
            order = np.argsort(f.coef[:, 0])
            knots = f.origin - np.diff(f.offset[order]) / np.diff(f.coef[order, 0])
        elif isinstance(f, HingeSum):
            knots = f.origin - f.offset[1:] / f.coef[1:, 0]
        else:
            knots = f.starts if isinstance(f, Segments) else getattr(f, "knots", np.empty(0))
    return knots[(knots > low) & (knots < high)]


def _surface(fit: DataFit, ax: Any, rows: Indices, style: dict[str, Any]) -> Any:
    data, f, X = fit.model.data, fit.function, _points(fit)
    low, high = X.min(axis=0), X.max(axis=0)
    margin = np.where(high > low, 0.04 * (high - low), 1.0)
    mesh: Any = np.meshgrid(*np.linspace(low - margin, high + margin, 200).T)
    points = np.stack(mesh, axis=-1).reshape(-1, 2)
    clocks = [data.features.clocks.get(j) for j in range(2)]
    mesh = list(map(placed, clocks, mesh))
    dots = ax.scatter(*map(placed, clocks, X[rows].T), c=data.y[rows], zorder=2, **style)
    ax.contour(*mesh, f(points).reshape(200, 200), 12, colors="0.7", linewidths=0.6)
    ax.figure.colorbar(dots, ax=ax).set_label(fit.model.features.target, parse_math=False)
    leads = np.empty((0, len(points)))
    if isinstance(f, HingeSum | MaxAffine) and len(f.coef) <= 3 * _MOST_PLANES:
        planes = f.coef @ (points - f.origin).T + f.offset[:, None]
        leads = planes[1:]
        if isinstance(f, MaxAffine):
            planes = f.sign * np.unique(planes, axis=0)
            leads = np.array(
                [planes[j] - np.delete(planes, j, 0).max(axis=0) for j in range(len(planes) - 1)]
            )
    for lead in (lead for lead in leads if lead.min() < 0 < lead.max()):
        ax.contour(*mesh, lead.reshape(200, 200), [0], colors=FIT, linewidths=1.8)
    if len(leads):
        ax.plot([], [], color=FIT, label="crease")
    mark_times(ax.xaxis, clocks[0])
    mark_times(ax.yaxis, clocks[1])
    return finish(ax, fit, *fit.feature_names)
