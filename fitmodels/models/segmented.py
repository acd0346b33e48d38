"""A broken line with free breakpoints."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fitmodels import text
from fitmodels.functions.segments import AdjustedSegments, Segments
from fitmodels.inputs import Data, numbers, size_or_auto, whole_number
from fitmodels.models import segmented_options as checks
from fitmodels.models.base import Evaluation, Solver, dependence
from fitmodels.models.linear import formula_rows
from fitmodels.models.registry import Entry
from fitmodels.models.search import SearchModel
from fitmodels.models.segmented_flags import FLAGS
from fitmodels.models.segmented_result import SegmentedResult, settled_size
from fitmodels.models.segmented_spikes import spike_of
from fitmodels.report import Report
from fitmodels.verification.segmented import Demands, verify_segments
from fitsolvers.arrays import Floats
from fitsolvers.errors import InputError, UnsupportedError
from fitsolvers.losses import Loss
from fitsolvers.options import one_of
from fitsolvers.segmented.problem import Forced, Rules, Sample, SegmentedSolution

if TYPE_CHECKING:
    import pyomo.environ as pyo

    from fitsolvers.segmented.trials import SegmentedProblem

_USUAL_MOST = 10
"""The most segments that "auto" tries, unless the user says otherwise."""


class SegmentedFit(SearchModel[SegmentedResult]):
    """Minimise the loss over broken lines whose breakpoints may lie anywhere.

    Parameters
    ----------
    x, y : (n,) arrays
        In any order; x may be tied. With `along`, x is a matrix or a data frame.
    segments : int or "auto"
        ``"auto"`` chooses by a form of BIC. By default 2, or as `breakpoints` imply.
    along : str or int, optional
        The column in which the line breaks. The others enter linearly.
    through : list of (x, y), optional
        Points that the line must pass, with any covariates at zero.
    max_error : float, optional
        Take the fewest segments that keep every w |r| within it, and the best line of so many.
    loss : {"l2", "l1", "linf"} or Quantile
        By default l2; with `max_error`, linf.
    weights : (n,) array, optional
    breakpoints : array, optional
        Fixed interior breakpoints, which make the problem convex. Dates or durations if x is.
    continuous : bool
        If false, the line may jump at its breakpoints.
    min_points : int, optional
        The fewest rows in a segment. One on a breakpoint of a continuous line counts for both.
        By default none, but a few for ``"auto"``.
    slope_bounds : (low, high), or one such pair for each segment, optional
        None is no bound. ``[(None, None), (0, 0)]`` ends flat.
    monotone : {None, "increasing", "decreasing"}
        Bounds every slope at zero.
    min_segments, max_segments : int, optional
        For ``"auto"``, which tries 1 to 10 by default, and for `max_error`, which has no limit.

    Warns
    -----
    FitWarning
        If the fit spends segments on a spike around one row, and `min_points` was not given.
    """

    _result = SegmentedResult
    _option_names = ("segments", "breakpoints", "continuous", "min_points")
    _point_fields = ("line", "level", "determined")
    along: int = 0
    through: Floats = np.empty((0, 2))
    max_error: float | None = None
    min_segments: int = 1
    _warns_of_spikes: bool = False

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        segments: int | str | None = None,
        *,
        along: str | int | None = None,
        through: Any = None,
        max_error: float | None = None,
        loss: str | Loss | None = None,
        weights: ArrayLike | None = None,
        breakpoints: ArrayLike | None = None,
        continuous: bool = True,
        min_points: int | None = None,
        slope_bounds: Any = None,
        monotone: str | None = None,
        min_segments: int | None = None,
        max_segments: int | None = None,
    ) -> None:
        data = x if isinstance(x, Data) else Data.checked(x, y, weights, "x")
        super().__init__(data, ("l2" if max_error is None else "linf") if loss is None else loss)
        self.along = checks.checked_column(along, self.features)
        self.continuous: bool = one_of("continuous", continuous, (True, False))
        if through is not None:
            self.through = checks.checked_points(through, self._axis)
        self.breakpoints: Floats | None = None
        if breakpoints is not None:
            self.breakpoints = checks.checked_breakpoints(breakpoints, self._axis, self._points())
        if max_error is not None:
            self.max_error = checks.checked_error(max_error)
        most = self._set_sizes(segments, min_segments, max_segments)
        self.slope_bounds = checks.checked_slopes(slope_bounds, monotone, most, self._chooses)
        self._warns_of_spikes = min_points is None and breakpoints is None and max_error is None
        self.min_points = whole_number(
            "min_points", self._usual_points() if min_points is None else min_points, 0
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        segments: int | str | None = None,
        *,
        weights: ArrayLike | str | None = None,
        **options: Any,
    ) -> SegmentedFit:
        """State the model as for `LinearFit.from_formula`, such as ``"y ~ age + C(site)"``.

        Of several terms, ``along=`` names the one that breaks. `options` are the constructor's.
        """
        rows, has_intercept = formula_rows(formula, data, weights)
        if not has_intercept:
            raise UnsupportedError(
                "a broken line has an intercept; for one from the origin, use through=[(0, 0)]"
            )
        dense: Any = replace(rows, X=numbers(rows.X, "X", copy=False))
        return cls(dense, dense.y, segments, **options)

    def to_pyomo(self) -> pyo.ConcreteModel:
        """An MPEC without big-M, in the data's own units, on the rows of positive weight.

        ``at`` lists the distinct x, ``fitted`` the line's values there and ``slope`` each
        segment's. Breakpoint j bends by ``up[j, p] - down[j, p]`` at point p. The Complementarity
        block ``apart`` keeps that to one sign and two neighbouring points, which is one bend
        between them, and keeps the breakpoints in order. ``coef`` belongs to the covariates.
        """
        from fitmodels.formulations.segmented import Rows, mpec

        if obstacle := self._beyond_pyomo():
            raise UnsupportedError(f"the pyomo model does not cover {obstacle}")
        x, y, weights, Z = self._arrays()
        at, values = self.through.T
        forced = Forced(at, values, np.zeros((len(at), Z.shape[1])))
        return mpec(Rows(x, y, weights, Z, forced), self.loss, self.slope_bounds)

    def _set_sizes(self, segments: Any, least: int | None, most: int | None) -> int:
        """Set `segments` and `min_segments`, and return the most there may be."""
        implied: int | str = 2 if self.breakpoints is None else len(self.breakpoints) + 1
        if self.max_error is not None:
            if segments not in (None, "auto") or self.breakpoints is not None:
                raise InputError("max_error chooses the segments; omit segments and breakpoints")
            if self.loss.is_additive:
                raise InputError(f"max_error minimises the linf loss, but loss is {self.loss}")
            implied = "auto"
        self.segments = implied if segments is None else segments
        if self.breakpoints is not None and self.segments != implied:
            raise InputError(f"the breakpoints make {implied} segments, but segments={segments!r}")
        if least is not None:
            if not self._chooses:
                raise InputError("min_segments needs segments='auto', or max_error")
            self.min_segments = whole_number("min_segments", least, 1)
        if self.max_error is not None:
            rows = len(self._points())
            most = max(rows, self.min_segments) if most is None else most
            return min(whole_number("max_segments", most, self.min_segments), max(rows, least or 1))
        most = max(_USUAL_MOST, self.min_segments) if most is None else most
        return size_or_auto("segments", self.segments, most, self.min_segments)

    def _usual_points(self) -> int:
        if not self._chooses or self.max_error is not None:
            return 0
        from fitsolvers.segmented.choice import usual_min_points

        rows = len(self.data.counted().y)
        segments = max(self.min_segments, len(self.through) - self.continuous)
        return min(usual_min_points(rows), rows // segments)

    @property
    def _chooses(self) -> bool:
        return self.segments == "auto"

    @property
    def _x_column(self) -> int:  # type: ignore[override]
        return self.along

    def _points(self) -> Floats:
        """The x of the rows that count, and of the forced points."""
        return np.append(self.data.X[self.data.w > 0, self.along], self.through[:, 0])

    def _columns(self) -> Floats:
        return np.delete(self.data.X, self.along, axis=1)

    def _arrays(self) -> tuple[Floats, Floats, Floats | None, Floats]:
        """x, y, the weights and the covariates, of the rows that count."""
        data = self.data.counted()
        return data.X[:, self.along], data.y, data.weights, np.delete(data.X, self.along, axis=1)

    def _options(self) -> dict[str, Any]:
        """Those that the first format lacks are left out unless they are set."""
        later = {
            "along": self.along if self.features.count > 1 else None,
            "through": self.through if len(self.through) else None,
            "max_error": self.max_error,
            "min_segments": self.min_segments if self.min_segments > 1 else None,
        }
        return super()._options() | {
            "slope_bounds": self.slope_bounds[0] if self._chooses else self.slope_bounds,
            "max_segments": len(self.slope_bounds),
            **{name: value for name, value in later.items() if value is not None},
        }

    def _chosen(self, claim: SegmentedSolution) -> dict[str, Any]:
        return settled_size(len(claim.line.starts))

    def _bootstrap_caveat(self) -> str:
        jumps = not self.continuous and self.breakpoints is None
        return super()._bootstrap_caveat() or ("the places of jumps" if jumps else "")

    def _beyond_pyomo(self) -> str:
        obstacles = {
            "max_error": self.max_error is not None,
            "segments='auto'": self._chooses,
            "fixed breakpoints, which make a linear fit": self.breakpoints is not None,
            "continuous=False": not self.continuous,
            "min_points": self.min_points > 0,
        }
        return next((name for name, present in obstacles.items() if present), "")

    def _prepare(self) -> SegmentedProblem:
        from fitsolvers.segmented.trials import SegmentedProblem

        x, y, weights, Z = self._arrays()
        has_free_slopes = not np.isfinite(self.slope_bounds).any()
        sample = Sample(x, y, weights, self.loss, Z, self.through, has_free_slopes)
        rules = Rules(self.slope_bounds, self.continuous, self.min_points)
        sizes = self._chooses, self.min_segments, self.max_error
        return SegmentedProblem(sample, rules, self.breakpoints, *sizes)

    def _own_solvers(self) -> Mapping[str, Solver]:
        from fitsolvers.segmented.methods import methods

        return methods(self.loss)

    def _backends(self) -> Mapping[str, Solver]:
        from fitmodels.formulations.segmented import backends

        return {} if self._beyond_pyomo() else backends()

    def _evaluate(self, claim: SegmentedSolution) -> Evaluation:
        line, covariates = Segments(*claim.line[:3], claim.level), claim.covariates
        function: Segments | AdjustedSegments = line
        ambiguity = "the fit is not unique: too few points lie between the breakpoints"
        ambiguity = "" if claim.determined else ambiguity
        if len(covariates.kept):
            function = AdjustedSegments(line, self.along, claim.line.coef, covariates.origin)
            names = np.delete(np.array(self.features.names), self.along)
            ambiguity = dependence("column", names[~covariates.kept].tolist()) or ambiguity
        caveat = self._spike_warning(line)
        if cause := claim.statistics.get("choice_ended_by"):
            most = claim.statistics["candidates"][-1]["segments"]
            caveat = f"{cause} ended the choice of segments at {most}; more may suit the data"
        return self._on_data(function, ambiguity)._replace(caveat=caveat)

    def _spike_warning(self, line: Segments) -> str:
        rows, x = np.flatnonzero(self.data.w), self.data.X[:, self.along]
        if not self._warns_of_spikes or (found := spike_of(line, x[rows], self.continuous)) is None:
            return ""
        place = text.cell(self._axis.show(x[rows[found]], x)).strip()
        return (
            f"the line spends segments on a spike around row {rows[found]} alone, at "
            f"{self._axis.names[0]} = {place}; use fewer segments, or ask for min_points=5 rows in "
            "each (min_points=0 accepts the spike)"
        )

    def _verify(self, fit: SegmentedResult) -> Report:
        rules = self.slope_bounds, self.continuous, self.min_points
        return verify_segments(fit, Demands(*rules, self.through, self.max_error))

    def _details(self) -> list[str]:
        size = f"segments {self.segments}"
        details = [
            size if self.max_error is None else f"error within {self.max_error:g}",
            f"along {self._axis.names[0]}" if self.features.count > 1 else "",
            f"through {text.counted(len(self.through), 'point')}" if len(self.through) else "",
            "" if self.continuous else "with jumps",
        ]
        return list(filter(None, details))


Entry(
    SegmentedFit,
    example=SegmentedFit,
    functions={"segments": Segments, "adjusted segments": AdjustedSegments},
    command="segmented",
    flags=FLAGS,
).register()
