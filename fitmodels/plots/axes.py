"""What all pictures share."""

from typing import Any

import numpy as np

from fitmodels import text
from fitmodels.extras import require
from fitmodels.result import Fit

DATA, FIT, MARK = "#4878a8", "#c8402c", "#222222"


def require_matplotlib() -> None:
    """With the install command, if it is missing."""
    require("matplotlib", "matplotlib", "plotting")


def axes_or_new(ax: Any) -> Any:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    require_matplotlib()
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(6.4, 4.2), layout="constrained")[1]


def finish(ax: Any, fit: Fit, x_label: str, y_label: str) -> Any:
    """Add the title, the legend and the labels, in which a dollar sign stays one."""
    ax.set_title(
        f"{fit.model._name}: {fit.status}, objective {fit.objective:.6g}", fontsize="medium"
    )
    ax.set_xlabel(text.printable(x_label), parse_math=False, usetex=False)
    ax.set_ylabel(text.printable(y_label), parse_math=False, usetex=False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def plot_convergence(fit: Fit, ax: Any) -> Any:
    """See `Fit.plot_convergence`."""

    ax, history = axes_or_new(ax), np.array(fit.history)
    steps, _, best, bound, current, _ = np.where(np.isfinite(history), history, np.nan).T
    marker = "o" if len(steps) < 40 else ""
    if not np.array_equal(current, best, equal_nan=True):
        ax.plot(steps, current, color="0.7", linewidth=0.8, label="iterate")
    style = {"marker": marker, "markersize": 4, "drawstyle": "steps-post"}
    ax.plot(steps, best, color=FIT, label="objective", **style)
    ax.plot(steps, bound, color=DATA, label="lower bound", **style)
    ax.ticklabel_format(useOffset=False)
    sizes = np.abs(np.r_[best, bound])
    if np.nanmax(sizes, initial=0) > 100 * max(abs(fit.objective), fit.floor):
        ax.set_yscale("symlog", linthresh=max(abs(fit.objective), fit.floor))
    return finish(ax, fit, "iteration", "objective")
