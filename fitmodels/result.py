"""What every solve returns."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from fitmodels import moved, text
from fitmodels.functions.polynomial import Polynomial
from fitmodels.inference.bootstrap import Bootstrap, bootstrap
from fitmodels.inputs import is_lazy
from fitmodels.report import Check, Report
from fitmodels.statement import DataStatement, Statement
from fitsolvers.arrays import Floats
from fitsolvers.budget import Step
from fitsolvers.errors import InputError, UnsupportedError
from fitsolvers.options import one_of
from fitsolvers.status import Claim, Status
from fitsolvers.tolerances import SMALLEST

if TYPE_CHECKING:
    import cvxpy as cp
    import pyomo.environ as pyo

_SAME_GAP = 1e-12
"""The gap is recomputed by the same formula, so only a few roundings may separate the two."""


_MOST_TERMS = 1000
_END_TERMS = 25
"""A summary of more than `_MOST_TERMS` shows so many at each end."""


def _abridged(rows: list[list[str]]) -> list[list[str]]:
    if len(rows) <= _MOST_TERMS:
        return rows
    gap = [f"... {len(rows) - 2 * _END_TERMS:,} more", *[""] * (len(rows[0]) - 1)]
    return [*rows[:_END_TERMS], gap, *rows[-_END_TERMS:]]


class Services(Protocol):
    """The layers above the models, on which a fit's methods call. `fitmodels.services` has them."""

    def plot(self, fit: Any, ax: Any, kind: str | None) -> Any: ...
    def plot_convergence(self, fit: Any, ax: Any) -> Any: ...
    def save(self, fit: Any, path: str | os.PathLike[str], data: bool, /) -> None: ...
    def as_cvxpy(self, fit: Any, x: Any) -> Any: ...
    def as_pyomo(self, fit: Any, x: Any, form: str) -> Any: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(ABC):
    """A fitted function, with what is proved about it. Subclasses add the model's parameters.

    Attributes
    ----------
    model : Model
        The problem that was solved.
    function : callable
        The fitted function, on a float matrix with one row to a point; see `predict`.
    objective : float
        Recomputed from the data and the function, whichever solver ran.
    lower_bound : float
        Never above the true optimum, beyond rounding.
    gap : float
        ``(objective - lower_bound) / max(abs(objective), floor)``.
    floor : float
        Tied to the scale of the data, so that the gap of an exact fit closes.
    tol : float
        The largest gap that counts as optimal.
    status : Status
    solver : str
        The solver that was asked for.
    method : str
        The algorithm that ran.
    iterations : int
    solve_time : float
        In seconds.
    history : tuple of Step
        Ends with the result.
    residuals : (n,) array
        y − f(x), for rows of zero weight too.
    certificate : Claim
        What `verify` needs to recheck the bound.
    """

    model: Statement
    function: Any
    objective: float
    lower_bound: float
    gap: float
    floor: float
    tol: float
    status: Status
    solver: str
    method: str
    iterations: int
    solve_time: float
    history: tuple[Step, ...]
    residuals: Floats
    certificate: Claim
    _services: ClassVar[Services]

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The names of the columns of X."""
        return self.model.features.names

    @property
    def statistics(self) -> dict[str, Any]:
        """The solver's own counts and findings, which its documentation lists."""
        return dict(self.certificate.statistics)

    @property
    def candidates(self) -> list[dict[str, Any]]:
        """Where the model chose its own size: a row for each size tried, with its score."""
        return self.statistics.get("candidates", [])

    @property
    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The model's own parameters, by attribute name."""

    @abstractmethod
    def _terms(self) -> list[tuple[Any, ...]]:
        """The parameters as rows of a table, each with its label first."""

    def predict(self, X: ArrayLike) -> Floats:
        """The fitted function at new points: one value for each row of X.

        The columns of a data frame are matched by name, if the model's had names. A Dask collection
        gives a Dask array.
        """
        if is_lazy(X):
            from fitmodels.distributed import predict_lazily

            return predict_lazily(self.function, self.model.features, X)
        return self.function(self.model.features.read(X))

    def as_times(self, days: ArrayLike, feature: str | None = None) -> np.ndarray:
        """Values of a feature of dates or durations, such as breakpoints, in that form again.

        They come as ``datetime64`` in UTC, or as ``timedelta64``. If several features held times,
        name one.
        """
        names = self.feature_names
        timed = {names[j]: clock for j, clock in self.model.features.clocks.items()}
        if not timed:
            raise InputError("no feature of this fit held dates or durations")
        if feature is None and len(timed) == 1:
            (feature,) = timed
        return timed[one_of("feature", feature, timed)].times(days)

    def verify(self) -> Report:
        """Recheck the fit from the data, with numpy and none of the solver's code."""
        report = self.model._verify(self)
        gap = (self.objective - self.lower_bound) / max(abs(self.objective), self.floor, SMALLEST)
        honest = gap >= 0 and (gap == self.gap or abs(gap - self.gap) <= _SAME_GAP)
        honest = honest and (self.status != Status.OPTIMAL or gap <= self.tol)
        status = Check("status", honest, f"{self.status} with a gap of {gap:.2g}")
        if backend := self.statistics.get("bound_claimed_by"):
            note = f"The lower bound is the claim of {backend} alone, within its own tolerances."
            report = replace(report, notes=(*report.notes, note))
        return Report((*report.checks, status), report.notes, report.replayed and bool(honest))

    def plot(self, ax: Any = None, *, kind: str | None = None) -> Any:
        """Draw the fit on matplotlib axes, by default those of a new figure, and return them.

        One feature shows the data, the fit and its knots, and so does a broken line adjusted for
        covariates; planes in two show their creases; any other fit shows its residuals. `kind` may
        be ``"fit"`` or ``"residuals"`` to choose. A global minimum shows its cells.
        """
        return self._services.plot(self, ax, one_of("kind", kind, (None, "fit", "residuals")))

    def plot_convergence(self, ax: Any = None) -> Any:
        """Draw the objective and the lower bound by iteration, and return the axes."""
        return self._services.plot_convergence(self, ax)

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write the fit as JSON, for `fitmodels.load`.

        The file holds the rows of data too, so that the fit can be verified and drawn. With
        ``data=False`` it holds what `predict` and `summary` need.
        """
        self._services.save(self, path, data)

    def as_cvxpy(self, x: Any) -> cp.Expression:
        """The fitted function of a cvxpy expression, if it is convex or concave.

        x has shape (features,) for one value, or (points, features). With one feature it may also
        be a scalar, or a vector of points. Many quantiles add a last axis, with one entry for each.
        """
        return self._services.as_cvxpy(self, x)

    def as_pyomo(self, x: Any, *, form: str = "binary") -> pyo.Block:
        """A block to add to a model, whose variable ``y`` equals the piecewise-linear fit at x.

        For many quantiles, ``y`` is indexed by their levels.

        Parameters
        ----------
        x : pyomo variable or expression, or a list or an indexed variable with one for each feature
        form : {"binary", "complementarity"}
            Binary variables suit any mixed-integer solver, and need bounds on x. Complementarity
            needs none, and suits ``SolverFactory("fitmodels")``.
        """
        return self._services.as_pyomo(self, x, form)

    def summary(self) -> str:
        """The problem, the proof and the parameters, as text. Printing a fit shows the same."""
        return f"{self.model!r}\n" + "\n\n".join(
            text.table(t, "<" * len(t[0])) for t in self._tables()
        )

    def _repr_html_(self) -> str:
        return text.html(repr(self.model), self._tables())

    def _tables(self) -> list[Any]:
        method = "" if self.method == self.solver else f" ({self.method})"
        effort = f"{self.iterations:,} iterations, {text.duration(self.solve_time)}"
        facts: list[Any] = [
            ("status", self.status),
            ("objective", f"{self.objective:.10g}"),
            ("lower bound", f"{self.lower_bound:.10g}"),
            ("gap", f"{self.gap:.2g}"),
            ("solver", f"{self.solver}{method}, {effort}"),
        ]
        counts = {k.replace("_", " "): v for k, v in self.statistics.items() if k != "candidates"}
        facts += [(name, text.cell(value).strip()) for name, value in counts.items()]
        if dates := self._names_of(self.model.features.dates):
            facts.append(("dates", f"{', '.join(dates)} in days since 1970-01-01"))
        if durations := self._durations():
            facts.append(("durations", f"{', '.join(durations)} in days"))
        terms = _abridged([[name, *map(text.cell, values)] for name, *values in self._terms()])
        tables = [facts, terms]
        if self.candidates:
            rows = [[text.cell(value) for value in row.values()] for row in self.candidates]
            tables.append([[text.cell(name) for name in self.candidates[0]], *rows])
        return tables

    def _names_of(self, columns: tuple[int, ...]) -> list[str]:
        names = self.feature_names
        return [names[j] for j in columns]

    def _durations(self) -> list[str]:
        features = self.model.features
        names = self._names_of(features.durations)
        return [*names, features.target] if features.target_is_duration else names

    def to_dict(self) -> dict[str, Any]:
        """The figures and the parameters as plain Python values, ready for JSON."""
        figures = "objective lower_bound gap solver method iterations solve_time"
        durations = self._durations()
        return {
            **self.model._settings(),
            "status": str(self.status),
            **{name: getattr(self, name) for name in figures.split()},
            "statistics": self.statistics,
            "features": list(self.feature_names),
            "dates": self._names_of(self.model.features.dates),
            **({"durations": durations} if durations else {}),
            **{name: np.asarray(value).tolist() for name, value in self.parameters.items()},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        moved.complete(state["certificate"])
        vars(self).update(state)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.status}, objective {self.objective:.10g}, "
            f"gap {self.gap:.2g}, solver {self.solver}>"
        )


class DataFit(Fit):
    """The fit of a model that has rows of data."""

    model: DataStatement

    def bootstrap(
        self,
        n: int = 200,
        *,
        seed: int = 0,
        level: float = 0.95,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Bootstrap:
        """Refit n times to rows drawn with replacement, for intervals and bands.

        A size, a kind or a smoothing that the fit chose for itself stays as chosen.

        Parameters
        ----------
        n : int
        seed : int
            The same seed gives the same result, on any number of workers.
        level : float
        n_jobs, progress
            As for `fitmodels.solve_many`.
        **options
            For each `Model.solve`, such as ``solver`` or ``time_limit``.
        """
        self.model._require_rows()
        if self.model._constraint_count():
            raise UnsupportedError("the constraints of subject_to do not carry over to other rows")
        return bootstrap(self, n, seed, level, n_jobs, progress, options)

    def _for_refits(self) -> tuple[dict[str, Any], tuple[str, ...]]:
        """The options that this fit has settled, and the parameters that every refit shares."""
        return {}, ()

    def _aligned(self, function: Any, parameters: dict[str, Any]) -> dict[str, Any]:
        """A refit's parameters in the order of this fit's."""
        return parameters

    def _label(self, name: str, index: tuple[int, ...]) -> str:
        """One entry of a parameter, with a coefficient under the name of its column."""
        places = list(map(str, index))
        if name == "coef" and len(index) == 2:
            places[1] = self.feature_names[index[1]]
        elif name == "coef" and not isinstance(self.function, Polynomial):  # its index is the power
            places[0] = self._coef_names[index[0]]
        return f"{name}[{', '.join(places)}]" if places else name

    @cached_property
    def _coef_names(self) -> list[str]:
        """Of a vector of coefficients, whose rows end the table of terms."""
        terms = self._terms()
        return [row[0] for row in terms[len(terms) - len(self.parameters["coef"]) :]]

    def _holds_x(self, name: str) -> bool:
        """Whether a parameter's entries are values of the feature that has the knots."""
        return False

    def _undetermined(self) -> dict[str, Any]:
        """Masks of the parameters that the rows leave open, but not through dependent columns."""
        return {}
