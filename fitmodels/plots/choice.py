"""Which picture suits a fit. Every fit to rows of data shares one."""

from typing import Any

from fitmodels.models.best_approximation import ApproximationResult
from fitmodels.models.global_minimum import MinimumResult
from fitmodels.plots.data import plot_data
from fitmodels.plots.functions import plot_approximation, plot_minimum


def plot(fit: Any, ax: Any, kind: str | None) -> Any:
    """See `Fit.plot`."""
    if isinstance(fit, MinimumResult):
        return plot_minimum(fit, ax)
    if isinstance(fit, ApproximationResult):
        return plot_approximation(fit, ax)
    fit.model._require_rows()
    return plot_data(fit, ax, kind)
