"""The global minimum of a function on a box."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fitmodels import text
from fitmodels.functions.black_box import BlackBox
from fitmodels.inputs import Features, checked_box, numbers
from fitmodels.models.base import Evaluation, Model, Solver
from fitmodels.models.registry import Entry
from fitmodels.report import Report
from fitmodels.result import Fit
from fitmodels.verification.minimum import verify_minimum
from fitsolvers.arrays import Floats
from fitsolvers.certificates import MinimumCertificate
from fitsolvers.errors import InputError, UnboundedError
from fitsolvers.nonsmooth.problem import BoxProblem, Function, Minimum, call
from fitsolvers.nonsmooth.weak import quadrature, weak_slope
from fitsolvers.status import SEARCH_SECONDS
from fitsolvers.tolerances import SEARCH_TOL


class MinimumResult(Fit):
    """The `Fit` of a `GlobalMinimum`. `predict` is f; `residuals` are the constraints at `x`."""

    model: GlobalMinimum
    certificate: MinimumCertificate

    @property
    def x(self) -> Floats:
        """The best point."""
        return self.certificate.point

    @property
    def cells(self) -> Floats:
        """Up to a few thousand of the method's cells, as limits of shape (cells, n, 2)."""
        return self.certificate.cells

    @property
    def approximate_minimum(self) -> float | None:
        """For the paper's method, the least value of the linear model."""
        return self.statistics.get("approximate_minimum")

    @property
    def error_integral(self) -> float | None:
        """For the paper's method, ∫ |f − model|."""
        return self.statistics.get("error_integral")

    @property
    def squared_error_integral(self) -> float | None:
        """For the paper's method, ∫ (f − model)², which is what its tables print."""
        return self.statistics.get("squared_error_integral")

    @property
    def parameters(self) -> dict[str, Any]:
        """``x``."""
        return {"x": self.x}

    def _terms(self) -> list[tuple[Any, ...]]:
        return [(f"x[{i}]", value) for i, value in enumerate(self.x)]


class GlobalMinimum(Model[MinimumResult]):
    """Minimise f(x) within bounds, where every constraint has g(x) ≤ 0.

    Parameters
    ----------
    f : callable
        Takes one vector and returns one number. Write it with numpy to get a proof.
    bounds : list of (low, high), or scipy.optimize.Bounds
        Finite, one pair for each variable.
    constraints : list of callables
        Each takes the vector and returns one number or several.
    lipschitz : float or list of float, optional
        For an f that cannot be traced: an L with ``|f(a) − f(b)| ≤ L ‖a − b‖₂``. A list has one
        for f, then one for each constraint. The proof then rests on it.
    """

    _result = MinimumResult
    _option_names = ("bounds", "lipschitz")
    _default_tol = SEARCH_TOL
    _default_time_limit = SEARCH_SECONDS

    def __init__(
        self,
        f: Function,
        bounds: Any,
        constraints: Iterable[Function] | Function = (),
        *,
        lipschitz: ArrayLike | None = None,
    ) -> None:
        if isinstance(constraints, Mapping) or not isinstance(constraints, Iterable):
            constraints = [] if constraints is None else [constraints]  # type: ignore[list-item]
        self.f, self.bounds = f, checked_box(bounds)
        self.constraints = tuple(constraints)
        self.lipschitz = None if lipschitz is None else numbers(lipschitz, "lipschitz")
        if not callable(f):
            raise InputError(f"f must be a function of one vector, got {f!r}")
        for place, constraint in enumerate(self.constraints):
            if not callable(constraint):
                raise InputError(
                    f"constraints[{place}] must be a function g that means g(x) <= 0, "
                    f"got {constraint!r}"
                )
        self.features = Features(len(self.bounds), None, False)

    def __repr__(self) -> str:
        n, m = len(self.bounds), len(self.constraints)
        return f"GlobalMinimum({text.counted(n, 'variable')}, {text.counted(m, 'constraint')})"

    def _callables(self) -> list[Function]:
        return [self.f, *self.constraints]

    def _sample_points(self, rng: np.random.Generator, count: int) -> Floats:
        low, high = self.bounds.T
        return rng.uniform(low, high, (count, len(low)))

    @classmethod
    def _restored(cls, options: dict[str, Any], callables: list[Any], data: Any, loss: Any) -> Self:
        return cls(callables[0], constraints=callables[1:], **options)

    def _prepare(self) -> BoxProblem:
        problem = BoxProblem.traced(self._callables(), self.bounds)
        problem.lipschitz = self.lipschitz
        return problem

    def _own_solvers(self) -> Mapping[str, Solver]:
        from fitsolvers.nonsmooth.auto import solve_auto
        from fitsolvers.nonsmooth.linearization import solve_linearization

        return {"auto": solve_auto, "linearization": solve_linearization}

    def _evaluate(self, claim: Minimum) -> Evaluation:
        function, point = BlackBox(self.f), claim.point[None]
        objective = float(function(point)[0])
        if objective == -np.inf and claim.feasible:
            raise UnboundedError(f"f is −∞ at x = {claim.point.tolist()}")
        values = [call(g, point, owner)[0] for owner, g in enumerate(self.constraints, 1)]
        return Evaluation(function, np.concatenate([[], *values]), objective)

    def _verify(self, fit: MinimumResult) -> Report:
        return verify_minimum(fit, fit.x, self.f, self.bounds, self.constraints)


def weak_derivative(f: Callable[[Floats], Any], at: ArrayLike, bounds: Any) -> Floats:
    """The slope p with the least ∫ |f(x) − f(s) − p · (x − s)| over the bounds, at each point s.

    It exists at kinks, and tends to the derivative as the bounds close in on s.

    Parameters
    ----------
    f : callable
        As for `GlobalMinimum`.
    at : array
        One point or rows of points; in one dimension, also a number or a vector of points.
    bounds : list of (low, high)

    Returns
    -------
    array
        Of the same shape as `at`. The integral is taken on about 4,000 points.
    """
    box = checked_box(bounds)
    points = Features(len(box), None, False).read(at)
    shares, weights = quadrature(len(box), 4096)
    samples = box[:, 0] + shares * (box[:, 1] - box[:, 0])
    problem = BoxProblem.traced([f], box)
    values, levels = (numbers(problem.defined_values(p)[:, 0], "f") for p in (samples, points))
    pairs = zip(points, levels, strict=True)
    slopes = [weak_slope(samples - point, values - level, weights) for point, level in pairs]
    return np.reshape(slopes, np.shape(at))


Entry(
    GlobalMinimum,
    example=lambda x, y: GlobalMinimum(np.sin, (x.min(), x.max())),
    functions={"black box": BlackBox},
    certificate=MinimumCertificate,
    pointwise=True,
).register()
