"""A linear fit to Dask collections."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NoReturn

from fitmodels import text
from fitmodels.functions.combination import Combination
from fitmodels.models.base import Evaluation, Solver
from fitmodels.models.linear import LinearFit, LinearResult
from fitmodels.report import Report
from fitmodels.verification.linear import verify_in_chunks
from fitsolvers.errors import UnsupportedError
from fitsolvers.losses import Loss, as_loss
from fitsolvers.penalties import Penalty

if TYPE_CHECKING:
    from fitsolvers.linear.out_of_core import Chunked, ChunkedSolution


class DistributedLinearFit(LinearFit):
    """What `LinearFit` becomes on Dask collections. It runs on the scheduler that is in effect."""

    _repeatable: dict[str, Any] | None = None  # the arrays in a fixed order; old pickles lack it

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        loss: str | Loss = "l2",
        weights: Any = None,
        intercept: bool = True,
        penalty: Penalty | None = None,
        bounds: tuple[Any, Any] | None = None,
    ) -> None:
        from fitmodels.distributed import aligned_arrays

        if penalty is not None or bounds is not None:
            raise UnsupportedError("a penalty or bounds need the rows in memory, not in Dask")
        self.loss = as_loss(loss)
        self.constraints = ()
        self._arrays, self._repeatable, self.features = aligned_arrays(X, y, weights)
        self._set_intercept(intercept)

    def __repr__(self) -> str:
        chunks = self._arrays["X"].numblocks[0]
        features = text.counted(self.features.count, "feature")
        return f"LinearFit({chunks:,} Dask chunks, {features}, {self.loss} loss)"

    @property
    def _name(self) -> str:
        return "LinearFit"

    def _each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        from fitmodels.distributed import each_chunk

        return each_chunk(self._arrays, function, *arguments)

    def _prepare(self) -> Chunked:
        from fitmodels.pairing import require_paired
        from fitsolvers.linear.out_of_core import Chunked

        if self._repeatable is None:
            require_paired(self._arrays)
        return Chunked(self._each, self._arrays["X"].numblocks[0], self.loss, self._has_intercept)

    def _own_solvers(self) -> Mapping[str, Solver]:
        from fitsolvers.linear.out_of_core import solve_in_passes

        return {"auto": solve_in_passes}

    def _backends(self) -> Mapping[str, Solver]:
        return {}

    def _evaluate(self, claim: ChunkedSolution) -> Evaluation:  # type: ignore[override]
        from fitmodels.distributed import lazy_residuals

        residuals = lazy_residuals(self._repeatable or self._arrays, claim.plane)
        ambiguity = self._ambiguity(claim.dependent)
        return Evaluation(Combination(claim.plane), residuals, claim.objective, ambiguity)

    def _verify(self, fit: LinearResult) -> Report:
        return verify_in_chunks(fit, self._each)

    def _exact_floor(self, found: Evaluation) -> float:
        return 0.0  # it would take another pass

    def _require_rows(self) -> NoReturn:
        raise UnsupportedError("that needs the rows in memory; fit a sample of the Dask data")

    _formulate = _require_rows
