"""Several solvers on one model, side by side."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fitmodels import text
from fitmodels.models.base import Model
from fitmodels.result import Fit
from fitsolvers.budget import Budget
from fitsolvers.errors import FitError, InputError, NotProvedWarning, SolverError, UnsupportedError
from fitsolvers.status import relative_gap

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS: dict[str, Callable[[Any], str]] = {
    "solver": str,
    "status": str,
    "objective": "{:.10g}".format,
    "gap": "{:.1e}".format,
    "excess": "{:.1e}".format,
    "iterations": "{:,}".format,
    "time": text.duration,
}


@dataclass(frozen=True, repr=False)
class Comparison:
    """A table with one row to a solver. Index it by a solver's name to get the fit.

    ``gap`` is what each solver proved by itself. ``excess`` is its distance from the best bound
    that any of them proved: its true error, once one of them is optimal.

    Attributes
    ----------
    solvers : tuple of str
    fits : dict of str to Fit
    failures : dict of str to str
        The error of each solver that returned no fit.
    """

    solvers: tuple[str, ...]
    fits: dict[str, Fit]
    failures: dict[str, str]

    def __getitem__(self, solver: str) -> Fit:
        if solver in self.failures:
            raise SolverError(self.failures[solver])
        return self.fits[solver]

    def __len__(self) -> int:
        return len(self.solvers)

    def __iter__(self) -> Iterator[str]:
        return iter(self.solvers)

    def rows(self) -> list[dict[str, Any]]:
        """The table as plain Python values. A failed solver's row holds its ``error``."""
        bound = max((fit.lower_bound for fit in self.fits.values()), default=0.0)
        rows: list[dict[str, Any]] = []
        for solver in self.solvers:
            if (fit := self.fits.get(solver)) is None:
                rows.append({"solver": solver, "status": "failed", "error": self.failures[solver]})
                continue
            excess = relative_gap(fit.objective, min(bound, fit.objective), fit.floor)
            cells = (solver, str(fit.status), fit.objective, fit.gap, excess, fit.iterations)
            row = dict(zip(_COLUMNS, (*cells, fit.solve_time), strict=True))
            rows.append(row | {"lower_bound": fit.lower_bound})
        return rows

    def to_pandas(self) -> "pd.DataFrame":
        """The table as a data frame, indexed by solver."""
        import pandas as pd

        return pd.DataFrame(self.rows()).set_index("solver")

    def _cells(self) -> list[list[str]]:
        cells = [
            [show(row[name]) if name in row else "-" for name, show in _COLUMNS.items()]
            for row in self.rows()
        ]
        return [list(_COLUMNS), *cells]

    def __repr__(self) -> str:
        notes = [f"{solver}: {error}" for solver, error in self.failures.items()]
        return "\n".join([text.table(self._cells(), "<<>>>>>"), *notes])

    def _repr_html_(self) -> str:
        title = next((repr(fit.model) for fit in self.fits.values()), "")
        return text.html(title, [self._cells(), list(self.failures.items())])


def compare(
    model: Model[Any],
    solvers: Iterable[str] | None = None,
    *,
    tol: float | None = None,
    time_limit: float | None = None,
    max_iter: int | None = None,
) -> Comparison:
    """Solve a model with each solver. One that fails gets a row, and the others still run.

    Parameters
    ----------
    model : Model
    solvers : list of str, optional
        By default all of ``model.solvers()``.
    tol, time_limit, max_iter
        As in `Model.solve`, for each solver.
    """
    if not isinstance(model, Model):
        raise InputError(f"compare takes a model such as LinearFit, got {type(model).__name__}")
    names = [solvers] if isinstance(solvers, str) else solvers
    names = tuple(dict.fromkeys(model.solvers() if names is None else names))
    if not names:
        raise InputError("there are no solvers to compare")
    for name in names:
        model._find_solver(name)
    fits, failures = {}, {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotProvedWarning)  # the table shows each status
        for name in names:
            try:
                _load(model, name)
                fits[name] = model.solve(name, tol=tol, time_limit=time_limit, max_iter=max_iter)
            except (SolverError, UnsupportedError) as error:
                failures[name] = str(error)
    return Comparison(names, fits, failures)


def _load(model: Model[Any], name: str) -> None:
    """Take one iteration, so that imports and compilation stay out of the solver's time."""
    with contextlib.suppress(FitError):
        model._find_solver(name)(model._prepare(), Budget(0.0, max_iter=1))
