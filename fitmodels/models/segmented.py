"""A broken line with free breakpoints."""

from __future__ import annotations

from argparse import ArgumentTypeError
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fitmodels import text
from fitmodels.functions.segments import Segments
from fitmodels.inputs import Data, days_or_numbers, size_or_auto, whole_number
from fitmodels.models.base import Evaluation, Solver
from fitmodels.models.registry import MONOTONE, SWITCH_OFF, Entry, Flag, count_or_auto
from fitmodels.models.search import SearchModel
from fitmodels.report import Report
from fitmodels.result import DataFit
from fitmodels.verification.segmented import verify_segments
from fitsolvers.arrays import Floats
from fitsolvers.errors import InputError, UnsupportedError
from fitsolvers.losses import Loss
from fitsolvers.options import one_of
from fitsolvers.segmented.problem import Rules, Sample, SegmentedSolution

if TYPE_CHECKING:
    import pyomo.environ as pyo

    from fitsolvers.segmented.auto import SegmentedProblem


class SegmentedResult(DataFit):
    """The `Fit` of a `SegmentedFit`. `predict` extends the first and last segments."""

    model: SegmentedFit
    function: Segments

    @property
    def segments(self) -> int:
        """How many there are: as given, or as chosen."""
        return len(self.slopes)

    @property
    def breakpoints(self) -> Floats:
        """The interior ones, in order. A point on one belongs to the segment after it."""
        return self.function.starts[1:]

    @property
    def slopes(self) -> Floats:
        """Of each segment."""
        return self.function.slopes

    @property
    def intercepts(self) -> Floats:
        """The value at x = 0 of each segment's line."""
        f = self.function
        return f.level + f.heights - f.slopes * f.starts

    @property
    def parameters(self) -> dict[str, Any]:
        """``breakpoints``, ``slopes`` and ``intercepts``."""
        return {name: getattr(self, name) for name in ("breakpoints", "slopes", "intercepts")}

    def _for_refits(self) -> tuple[dict[str, Any], tuple[str, ...]]:
        return {"segments": self.segments}, tuple(self.parameters)

    def _holds_x(self, name: str) -> bool:
        return name == "breakpoints"

    def _undetermined(self) -> dict[str, Any]:
        """Between fixed breakpoints a line needs two points, of which a neighbour may fix one."""
        if self.model.breakpoints is None:
            return {}
        x = np.unique(self.model.data.counted().X)
        segment = np.searchsorted(self.breakpoints, x, "right")
        known = np.bincount(segment, minlength=self.segments)
        if self.model.continuous:
            met = np.isin(self.breakpoints, x)  # whether the value at each breakpoint is known
            known[:-1] += met
            for j in [*range(len(met)), *reversed(range(len(met)))]:
                if not met[j] and known[j : j + 2].max() >= 2:
                    met[j] = True
                    known[j : j + 2] += 1
        return dict.fromkeys(("slopes", "intercepts"), known < 2)

    def _terms(self) -> list[tuple[Any, ...]]:
        f = self.function
        rows = zip(
            map(str, range(self.segments)),
            (self.model.features.show(start, f.starts) for start in f.starts),
            f.level + f.heights,
            f.slopes,
            strict=True,
        )
        return [("segment", "from", "value there", "slope"), *rows]


class SegmentedFit(SearchModel[SegmentedResult]):
    """Minimise the loss over broken lines whose breakpoints may lie anywhere.

    Parameters
    ----------
    x, y : (n,) arrays
        In any order; x may be tied.
    segments : int or "auto"
        ``"auto"`` chooses by BIC, up to `max_segments`. By default 2, or as `breakpoints` imply.
    loss : {"l2", "l1", "linf"} or Quantile
    weights : (n,) array, optional
    breakpoints : array, optional
        Fixed interior breakpoints, which make the problem convex. Dates or durations if x is.
    continuous : bool
        If false, the line may jump at its breakpoints.
    min_points : int
        The fewest rows in a segment. One on a breakpoint of a continuous line counts for both.
    slope_bounds : (low, high), or one such pair for each segment, optional
        None is no bound. ``[(None, None), (0, 0)]`` ends flat.
    monotone : {None, "increasing", "decreasing"}
        Bounds every slope at zero.
    max_segments : int
    """

    _result = SegmentedResult
    _option_names = ("segments", "breakpoints", "continuous", "min_points")
    _point_fields = ("line", "level", "determined")

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        segments: int | str | None = None,
        *,
        loss: str | Loss = "l2",
        weights: ArrayLike | None = None,
        breakpoints: ArrayLike | None = None,
        continuous: bool = True,
        min_points: int = 0,
        slope_bounds: Any = None,
        monotone: str | None = None,
        max_segments: int = 10,
    ) -> None:
        super().__init__(Data.checked(x, y, weights, "x").with_one_feature(), loss)
        self.continuous: bool = one_of("continuous", continuous, (True, False))
        self.min_points = whole_number("min_points", min_points, 0)
        self.breakpoints = None if breakpoints is None else self._checked_breakpoints(breakpoints)
        implied = 2 if self.breakpoints is None else len(self.breakpoints) + 1
        self.segments = implied if segments is None else segments
        if self.breakpoints is not None and self.segments != implied:
            raise InputError(f"the breakpoints make {implied} segments, but segments={segments!r}")
        most = size_or_auto("segments", self.segments, max_segments, 1)
        self.slope_bounds = _slope_bounds(slope_bounds, monotone, most, self.segments == "auto")

    def to_pyomo(self) -> pyo.ConcreteModel:
        """An MPEC without big-M, in the data's own units, on the rows of positive weight.

        ``at`` lists the distinct x, ``fitted`` the line's values there and ``slope`` each
        segment's. Breakpoint j bends by ``up[j, p] - down[j, p]`` at point p. The Complementarity
        block ``apart`` keeps that to one sign and two neighbouring points, which is one bend
        between them, and keeps the breakpoints in order.
        """
        from fitmodels.formulations.segmented import mpec

        if obstacle := self._beyond_pyomo():
            raise UnsupportedError(f"the pyomo model does not cover {obstacle}")
        data = self.data.counted()
        return mpec(data.X[:, 0], data.y, self.loss, data.weights, self.slope_bounds)

    def _options(self) -> dict[str, Any]:
        limits = self.slope_bounds[0] if self.segments == "auto" else self.slope_bounds
        return super()._options() | {"slope_bounds": limits, "max_segments": len(self.slope_bounds)}

    def _chosen(self, claim: SegmentedSolution) -> dict[str, Any]:
        return {"segments": len(claim.line.starts)}

    def _bootstrap_caveat(self) -> str:
        jumps = not self.continuous and self.breakpoints is None
        return super()._bootstrap_caveat() or ("the places of jumps" if jumps else "")

    def _beyond_pyomo(self) -> str:
        obstacles = {
            "segments='auto'": self.segments == "auto",
            "fixed breakpoints, which make a linear fit": self.breakpoints is not None,
            "continuous=False": not self.continuous,
            "min_points": self.min_points > 0,
        }
        return next((name for name, present in obstacles.items() if present), "")

    def _checked_breakpoints(self, breakpoints: ArrayLike) -> Floats:
        given, clocks = days_or_numbers(breakpoints, "breakpoints", self.features.clocks)
        self.features.require_kinds(clocks, "breakpoints")
        knots, x = np.sort(given.ravel()), self.data.counted().X
        if (outside := (knots <= x.min()) | (knots >= x.max())).any():
            values = knots[outside][0], x.min(), x.max()
            knot, low, high = (text.cell(self.features.show(v, x), 15).strip() for v in values)
            raise InputError(
                f"the breakpoint {knot} is not inside the range of x, {low} to {high}; "
                "give the interior ones only"
            )
        if not np.diff(knots).all():
            raise InputError("a breakpoint is given twice")
        return knots

    def _prepare(self) -> SegmentedProblem:
        from fitsolvers.segmented.auto import SegmentedProblem

        data = self.data.counted()
        rules = Rules(self.slope_bounds, self.continuous, self.min_points)
        sample = Sample(data.X[:, 0], data.y, data.weights, self.loss)
        return SegmentedProblem(sample, rules, self.breakpoints, self.segments == "auto")

    def _own_solvers(self) -> Mapping[str, Solver]:
        from fitsolvers.segmented.methods import methods

        return methods(self.loss)

    def _backends(self) -> Mapping[str, Solver]:
        from fitmodels.formulations.segmented import backends

        return {} if self._beyond_pyomo() else backends()

    def _evaluate(self, claim: SegmentedSolution) -> Evaluation:
        loose = "the fit is not unique: too few points lie between the breakpoints"
        return self._on_data(Segments(*claim.line, claim.level), "" if claim.determined else loose)

    def _verify(self, fit: SegmentedResult) -> Report:
        return verify_segments(fit, self.slope_bounds, self.continuous, self.min_points)

    def _details(self) -> list[str]:
        return [f"segments {self.segments}"] + ([] if self.continuous else ["with jumps"])


def _slope_bounds(given: Any, monotone: str | None, segments: int, choose: bool) -> Floats:
    """Of shape (segments, 2), infinite where there is none."""
    try:
        pairs = np.array((None, None) if given is None else given, object)
        limits = np.where(np.equal(pairs, np.array(None)), [-np.inf, np.inf], pairs).astype(float)
    except (TypeError, ValueError):
        pairs = limits = np.empty(0)
    if pairs.shape != (2,) and (choose or pairs.shape != (segments, 2)):
        each = "" if choose else f", or {segments} such pairs"
        raise InputError(f"slope_bounds must be one (low, high) pair{each}, got {given!r}")
    allowed = {None: (-np.inf, np.inf), "increasing": (0, np.inf), "decreasing": (-np.inf, 0)}
    low, high = allowed[one_of("monotone", monotone, allowed)]
    limits = np.broadcast_to(limits, (segments, 2)).clip([low, -np.inf], [np.inf, high])
    possible = (limits[:, 0] <= limits[:, 1]) & (limits[:, 0] < np.inf) & (limits[:, 1] > -np.inf)
    if not possible.all():
        raise InputError(f"slope_bounds and monotone leave segment {possible.argmin()} no slope")
    return limits


def _number_or_time(words: str) -> float | str:
    """A time stays text, which the model reads once it knows the kind of x."""
    try:
        return float(words)
    except ValueError:
        return words


def _low_and_high(text: str) -> tuple[float | None, ...]:
    try:
        low, high = (float(side) if side else None for side in text.split(":"))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not like 0:1, 0: or :") from None
    return low, high


_FLAGS = (
    Flag("segments", "a number, or auto; default 2", {"type": count_or_auto, "metavar": "K"}),
    Flag(
        "breakpoint",
        "a fixed one; a date or a duration if x is",
        {"type": _number_or_time, "action": "append", "metavar": "X"},
        keyword="breakpoints",
    ),
    Flag("jumps", "let the line jump", SWITCH_OFF, keyword="continuous"),
    Flag("min-points", "the fewest rows in a segment", {"type": int, "metavar": "N"}),
    MONOTONE,
    Flag(
        "slope",
        "bounds for all segments, or repeated for each",
        {"type": _low_and_high, "action": "append", "metavar": "LOW:HIGH"},
        keyword="slope_bounds",
        convert=lambda pairs: pairs[0] if len(pairs) == 1 else pairs,
    ),
)


Entry(
    SegmentedFit,
    example=SegmentedFit,
    functions={"segments": Segments},
    command="segmented",
    flags=_FLAGS,
).register()
