"""The thin layer on top, through which a fit draws, saves and exports itself.

The package hands this module to `Fit`, so that no lower layer imports a higher one. Each function
imports its own library only when it is called.
"""

import os
from typing import Any

from fitmodels import saving
from fitmodels.result import Fit


def plot(fit: Fit, ax: Any, kind: str | None) -> Any:
    """See `Fit.plot`."""
    from fitmodels.plots.choice import plot

    return plot(fit, ax, kind)


def plot_convergence(fit: Fit, ax: Any) -> Any:
    """See `Fit.plot_convergence`."""
    from fitmodels.plots.axes import plot_convergence

    return plot_convergence(fit, ax)


def save(fit: Fit, path: str | os.PathLike[str], data: bool) -> None:
    """See `Fit.save`."""
    saving.save(fit, path, data)


def as_cvxpy(fit: Fit, x: Any) -> Any:
    """See `Fit.as_cvxpy`."""
    from fitmodels.surrogates.in_cvxpy import as_cvxpy

    return as_cvxpy(fit, x)


def as_pyomo(fit: Fit, x: Any, form: str) -> Any:
    """See `Fit.as_pyomo`."""
    from fitmodels.surrogates.in_pyomo import as_pyomo

    return as_pyomo(fit, x, form)
