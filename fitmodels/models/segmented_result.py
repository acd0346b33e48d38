"""A fitted broken line."""

from functools import cached_property
from typing import Any

import numpy as np

from fitmodels import text
from fitmodels.functions.segments import AdjustedSegments, Segments, adjusted
from fitmodels.result import DataFit
from fitsolvers.arrays import Floats


def settled_size(segments: int) -> dict[str, Any]:
    """The options that fix the number of segments, which a fit may have chosen."""
    return {"segments": segments, "min_segments": None, "max_error": None}


class SegmentedResult(DataFit):
    """The `Fit` of a `SegmentedFit`. `predict` extends the first and last segments."""

    model: Any
    function: Segments | AdjustedSegments

    @property
    def line(self) -> Segments:
        """The function of x alone, with any covariates at zero."""
        return adjusted(self.function).held_at(0.0)

    @property
    def coef(self) -> Floats:
        """Of the columns other than `along`, in their order."""
        return adjusted(self.function).coef

    @property
    def segments(self) -> int:
        """How many there are: as given, or as chosen."""
        return len(self.slopes)

    @property
    def breakpoints(self) -> Floats:
        """The interior ones, in order. A point on one belongs to the segment after it."""
        return self.line.starts[1:]

    @property
    def slopes(self) -> Floats:
        """Of each segment."""
        return self.line.slopes

    @property
    def intercepts(self) -> Floats:
        """The value at x = 0 of each segment's line, with any covariates at zero."""
        f = self.line
        return f.level + f.heights - f.slopes * f.starts

    @property
    def parameters(self) -> dict[str, Any]:
        """``breakpoints``, ``slopes`` and ``intercepts``; and ``coef``, if there are covariates."""
        names = ["breakpoints", "slopes", "intercepts", *(["coef"] if len(self.coef) else [])]
        return {name: getattr(self, name) for name in names}

    def _for_refits(self) -> tuple[dict[str, Any], tuple[str, ...]]:
        return settled_size(self.segments), tuple(self.parameters)

    def _holds_x(self, name: str) -> bool:
        return name == "breakpoints"

    def _undetermined(self) -> dict[str, Any]:
        """Between fixed breakpoints a line needs two points, of which a neighbour may fix one."""
        if self.model.breakpoints is None:
            return {}
        x = np.unique(self.model._points())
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
        f, axis = self.line, self.model.features.only(adjusted(self.function).along)
        rows = zip(
            map(str, range(self.segments)),
            (axis.show(start, f.starts) for start in f.starts),
            f.level + f.heights,
            f.slopes,
            strict=True,
        )
        return [("segment", "from", "value there", "slope"), *rows]

    @cached_property
    def _coef_names(self) -> list[str]:
        along = adjusted(self.function).along
        return [name for j, name in enumerate(self.feature_names) if j != along]

    def _tables(self) -> list[Any]:
        tables, rows = super()._tables(), zip(self._coef_names, self.coef, strict=True)
        if len(self.coef):
            tables.insert(2, [[name, text.cell(value)] for name, value in rows])
        return tables
