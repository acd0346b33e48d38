"""Many solves at once."""

import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any

from fitmodels.models.base import Model
from fitmodels.result import Fit
from fitmodels.workers import run_all
from fitsolvers.errors import FitWarning, InputError, NotProvedWarning


def solve_many(
    models: Iterable[Model[Any]],
    solver: str = "auto",
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> list[Any]:
    """Solve each model. One that fails gets its exception in place of a `Fit`, with a warning.

    Parameters
    ----------
    models : iterable of Model
    solver : str
    n_jobs : int, optional
        As in joblib: −1 uses every core. Inside ``joblib.parallel_config(backend="dask")`` the
        work goes to the Dask cluster.
    progress : bool, optional
        By default a bar appears after a second, if a person is watching.
    **options
        For `Model.solve`.
    """
    models = list(models)
    for place, model in enumerate(models):
        if not isinstance(model, Model):
            raise InputError(f"models[{place}] must be a model, got {type(model).__name__}")
    jobs = [partial(solve_quietly, model, solver, options) for model in models]
    results = run_all(jobs, n_jobs, progress, "fit")
    if failed := [i for i, result in enumerate(results) if not isinstance(result, Fit)]:
        first = f"models[{failed[0]}]: {results[failed[0]]}"
        message = f"{len(failed)} of {len(models)} solves failed; {first}"
        warnings.warn(message, FitWarning, stacklevel=2)
    statuses = [getattr(result, "status", None) for result in results]
    if unproved := [i for i, status in enumerate(statuses) if status in ("limit", "inaccurate")]:
        first = f"models[{unproved[0]}] first"
        message = f"{len(unproved)} of {len(models)} fits are not proved, {first}"
        warnings.warn(message, NotProvedWarning, stacklevel=2)
    return results


def solve_quietly(model: Model[Any], solver: str, options: dict[str, Any]) -> Fit:
    """Without warnings or a line of progress; the status tells."""
    return model._solve(solver, progress=False, **options)[0]
