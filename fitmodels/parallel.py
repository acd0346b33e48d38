"""Many solves at once, on whatever joblib is set to run on."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import BrokenExecutor
from functools import partial
from numbers import Integral
from pickle import PicklingError
from typing import Any

from fitmodels.models.base import Model
from fitmodels.result import Fit
from fitsolvers.budget import has_audience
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
    if unproved := [
        i
        for i, r in enumerate(results)
        if isinstance(r, Fit) and r.status in ("limit", "inaccurate")
    ]:
        message = (
            f"{len(unproved)} of {len(models)} fits are not proved, models[{unproved[0]}] first"
        )
        warnings.warn(message, NotProvedWarning, stacklevel=2)
    return results


def solve_quietly(model: Model[Any], solver: str, options: dict[str, Any]) -> Fit:
    """Without warnings or a line of progress; the status tells."""
    return model._solve(solver, progress=False, **options)[0]


def run_all(
    jobs: Sequence[Callable[[], Any]], n_jobs: int | None, progress: bool | None, unit: str
) -> list[Any]:
    """Each job's result or exception, in order. A job that kills its worker loses only itself."""
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend
    from tqdm import tqdm

    if n_jobs is not None and not (isinstance(n_jobs, Integral) and n_jobs):
        raise InputError(f"n_jobs must be a whole number other than zero, got {n_jobs!r}")
    results: dict[int, Any] = {}
    show = has_audience() if progress is None else progress
    style = "generator_unordered" if get_active_backend()[0].supports_return_generator else "list"

    def run(places: Iterable[int]) -> None:
        calls = (delayed(_guarded)(place, jobs[place]) for place in places)
        for place, result in Parallel(n_jobs, return_as=style)(calls):
            results[place] = result
            bar.update()

    with tqdm(total=len(jobs), unit=unit, disable=not show, delay=not progress, leave=False) as bar:
        with contextlib.suppress(*_lost()):
            run(range(len(jobs)))
        for place in range(len(jobs)):
            try:
                if place not in results:
                    run([place])
            except _lost() as error:
                results[place] = error
    return [results[place] for place in range(len(jobs))]


def _lost() -> tuple[type[Exception], ...]:
    """The errors of a job that never reached a worker, or never came back."""

    scheduler = sys.modules.get("distributed.scheduler")
    return (BrokenExecutor, PicklingError, *([scheduler.KilledWorker] if scheduler else []))


def _guarded(place: int, job: Callable[[], Any]) -> tuple[int, Any]:
    try:
        return place, job()
    except Exception as error:  # noqa: BLE001  # it is handed back, and the other jobs go on
        return place, error
