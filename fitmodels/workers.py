"""Runs jobs on whatever joblib is set to run on, and loses none but those that fail."""

import contextlib
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import BrokenExecutor
from numbers import Integral
from pickle import PicklingError
from typing import Any

from fitsolvers.budget import has_audience
from fitsolvers.errors import InputError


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
