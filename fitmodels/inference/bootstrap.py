"""Intervals and bands from refits to resampled rows."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from fitmodels import text
from fitmodels.inference.freedom import Freedom, dependent_columns
from fitmodels.inputs import whole_number
from fitmodels.statement import DataStatement
from fitmodels.workers import run_all
from fitsolvers.arrays import Floats
from fitsolvers.errors import (
    FitWarning,
    InputError,
    NotUniqueWarning,
    SolverError,
    UnsupportedError,
)

if TYPE_CHECKING:
    import pandas as pd


class Resampled(Protocol):
    """What the bootstrap needs of a fit to rows of data."""

    @property
    def model(self) -> DataStatement: ...
    @property
    def residuals(self) -> Floats: ...
    def _for_refits(self) -> tuple[dict[str, Any], tuple[str, ...]]: ...
    def _aligned(self, function: Any, parameters: dict[str, Any]) -> dict[str, Any]: ...
    def _label(self, name: str, index: tuple[int, ...]) -> str: ...
    def _holds_x(self, name: str) -> bool: ...


class _Refit(NamedTuple):
    function: Any
    parameters: dict[str, Any]
    doubt: str
    freedom: Freedom | None


class _Row(NamedTuple):
    """One entry of a parameter, and how many refits determine it."""

    label: str
    figures: Floats  # the estimate, the low end and the high end
    refits: int
    holds_x: bool


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The outcome of `Fit.bootstrap`. Intervals are percentiles of the refits.

    Attributes
    ----------
    fit : Fit
    level : float
    samples : dict of str to array
        Each parameter of fixed size, with one row for each refit. NaN where the refit's rows do not
        determine it, as when they lack a rare category; intervals leave those out.
    functions : tuple of callables
        The refitted functions.
    failures : int
        Refits that raised an error, and are left out.
    """

    fit: Resampled
    level: float
    samples: dict[str, Floats]
    functions: tuple[Any, ...]
    failures: int
    _freedoms: tuple[Freedom | None, ...] = ()

    @property
    def intervals(self) -> dict[str, Floats]:
        """Each parameter's interval, with (low, high) along the last axis."""
        return {name: np.stack(self.interval(name), axis=-1) for name in self.samples}

    def interval(self, name: str, level: float | None = None) -> tuple[Floats, Floats]:
        """The low and the high end for a parameter, such as ``"coef"`` or ``"breakpoints"``."""
        if name not in self.samples:
            raise InputError(f"there is no interval for {name!r}; there are {list(self.samples)}")
        return self._ends(self.samples[name], level)

    def band(
        self, X: ArrayLike, level: float | None = None, *, noise: bool = False
    ) -> tuple[Floats, Floats]:
        """The low and the high end at each point, for the function; with `noise`, for a new y.

        The noise is drawn from the fit's residuals, so it is taken to be the same everywhere.
        """
        fit = self.fit
        if noise and fit.residuals.ndim > 1:
            raise UnsupportedError(
                "noise=True does not apply to many quantiles, which themselves bound a new y"
            )
        points = fit.model._read(X)
        values = np.array([function(points) for function in self.functions])
        for row, freedom in enumerate(self._freedoms):
            if freedom:
                values[row, freedom.moves_values(self.functions[row], points)] = np.nan
        if not noise:
            return self._ends(values, level)
        residuals = fit.residuals[fit.model.data.w > 0]
        errors = np.quantile(residuals, (np.arange(200) + 0.5) / 200, method="weibull")
        ends = [self._ends(np.add.outer(column, errors).ravel(), level) for column in values.T]
        low, high = np.reshape(ends, (-1, 2)).T
        return low, high

    def summary(self) -> str:
        """The estimates and their intervals, as text."""
        model, count = self.fit.model, len(self.functions)
        lines = [["parameter", " estimate", f" {self.level:.4g} interval", "", ""]]
        for row in self._rows():
            shown: Any = row.figures
            if row.holds_x:
                shown = [model._axis.show(x, model.data.X[:, model._x_column]) for x in row.figures]
            note = f"from {row.refits} refits" if row.refits < count else ""
            lines.append([row.label, *(text.cell(value, 6) for value in shown), note])
        title = f"{count} refits of {model!r}"
        return f"{title}\n{text.table(lines, '<<<<<')}" if self.samples else f"{title}; see band()"

    __repr__ = summary

    def to_pandas(self) -> pd.DataFrame:
        """The rows of `summary`: ``estimate``, ``low``, ``high``, and how many ``refits`` count.

        Breakpoints among dates or durations are timestamps or timedeltas.
        """
        import pandas as pd

        rows, clock = self._rows(), self.fit.model._axis.clocks.get(0)
        records = []
        for row in rows:
            figures = clock.index(row.figures) if row.holds_x and clock else row.figures
            records.append([*figures, row.refits])
        columns = ["estimate", "low", "high", "refits"]
        return pd.DataFrame(records, [row.label for row in rows], columns)

    def _rows(self) -> list[_Row]:
        rows = []
        for name, ends in self.intervals.items():
            estimate = np.asarray(_parameter(self.fit, name))
            counts = (~np.isnan(self.samples[name])).sum(axis=0)
            for index in np.ndindex(estimate.shape):
                label, figures = (
                    self.fit._label(name, index),
                    np.append(estimate[index], ends[index]),
                )
                rows.append(_Row(label, figures, int(counts[index]), self.fit._holds_x(name)))
        return rows

    def _ends(self, values: Floats, level: float | None) -> tuple[Floats, Floats]:
        tail = (1 - _checked(self.level if level is None else level)) / 2
        ends = np.quantile(values, [tail, 1 - tail], axis=0, method="weibull")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "All-NaN", RuntimeWarning)  # the ends are NaN too
            if (gaps := np.isnan(values).any(axis=0)).any():  # it is slow, so only where needed
                ends[:, gaps] = np.nanquantile(
                    values[:, gaps], [tail, 1 - tail], axis=0, method="weibull"
                )
        low, high = ends
        return low, high


def bootstrap(
    fit: Resampled,
    n: int,
    seed: int,
    level: float,
    n_jobs: int | None,
    progress: bool | None,
    options: dict[str, Any],
) -> Bootstrap:
    """See `Fit.bootstrap`."""
    _checked(level)
    seeds = np.random.SeedSequence(whole_number("seed", seed, 0)).spawn(whole_number("n", n, 2))
    settled, names = fit._for_refits()
    warn = partial(warnings.warn, category=FitWarning, stacklevel=3)
    if caveat := fit.model._bootstrap_caveat():
        warn(f"the bootstrap is not valid for {caveat}; its intervals may mislead")
    dropped = dependent_columns(fit.model) if "coef" in names else []
    jobs = [partial(_refit, fit.model, settled, names, dropped, own, options) for own in seeds]
    results = run_all(jobs, n_jobs, progress, "refit")
    good = [result for result in results if not isinstance(result, Exception)]
    bad = [result for result in results if isinstance(result, Exception)]
    if not good and isinstance(bad[0], InputError):
        raise bad[0]
    if not good:
        raise SolverError(f"every refit failed: {bad[0]}")
    if bad:
        warn(f"{len(bad)} of {n} refits failed and are left out: {bad[0]}")
    functions, parameters, notes, freedoms = zip(*good, strict=True)
    if doubts := list(filter(None, notes)):
        warn(f"{len(doubts)} of {n} refits are doubtful: {doubts[0]}")
    parameters = tuple(fit._aligned(*pair) for pair in zip(functions, parameters, strict=True))
    samples = {name: np.array([own[name] for own in parameters]) for name in names}
    refits = Bootstrap(fit, level, samples, functions, len(bad), freedoms)
    if scant := [row for row in refits._rows() if 2 * row.refits < len(good)]:
        warn(f"only {scant[0].refits} of {n} refits determine {scant[0].label}")
    return refits


def _refit(
    model: DataStatement,
    settled: dict[str, Any],
    names: tuple[str, ...],
    dropped: list[int],
    seed: np.random.SeedSequence,
    options: dict[str, Any],
) -> _Refit:
    data = model.data.counted()
    rows = np.random.default_rng(seed).integers(len(data.y), size=len(data.y))
    fit, found = model._on(data.take(rows), **settled)._solve(progress=False, **options)
    parameters = {name: _parameter(fit, name) for name in names}
    freedom, masks = None, fit._undetermined()
    if "coef" in names and any(isinstance(each, NotUniqueWarning) for each in found):
        freedom = Freedom.of(fit.model, dropped)
        masks |= freedom.moves_parameters(parameters)
    for name, mask in masks.items():
        parameters[name] = np.where(mask, np.nan, parameters[name])
    if any(map(np.any, masks.values())):  # the samples say so, and more exactly
        found = [each for each in found if not isinstance(each, NotUniqueWarning)]
    return _Refit(fit.function, parameters, str(found[0]) if found else "", freedom)


def _parameter(fit: Any, name: str) -> Any:
    """Without the warning that an attribute may give each time it is read."""
    return fit.parameters[name] if name in fit.parameters else getattr(fit, name)


def _checked(level: Any) -> float:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(f"level must lie between 0 and 1, got {level!r}")
    return float(level)
