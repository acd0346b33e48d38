"""The thin layer on top, through which a fit draws, saves and exports itself.

The package hands this module to `Fit`, so that no lower layer imports a higher one. The heavy
libraries are imported only when they are used.
"""

from typing import Any

from fitmodels import saving
from fitmodels.models.best_approximation import ApproximationResult
from fitmodels.models.global_minimum import MinimumResult
from fitmodels.plots import axes, data, functions
from fitmodels.result import Fit


def plot(fit: Any, ax: Any, kind: str | None) -> Any:
    """See `Fit.plot`."""
    if isinstance(fit, MinimumResult):
        return functions.plot_minimum(fit, ax)
    if isinstance(fit, ApproximationResult):
        return functions.plot_approximation(fit, ax)
    fit.model._require_rows()
    return data.plot_data(fit, ax, kind)


plot_convergence = axes.plot_convergence
save = saving.save


def as_cvxpy(fit: Fit, x: Any) -> Any:
    """See `Fit.as_cvxpy`."""
    from fitmodels.surrogates.in_cvxpy import as_cvxpy

    return as_cvxpy(fit, x)


def as_pyomo(fit: Fit, x: Any, form: str) -> Any:
    """See `Fit.as_pyomo`."""
    from fitmodels.surrogates.in_pyomo import as_pyomo

    return as_pyomo(fit, x, form)
