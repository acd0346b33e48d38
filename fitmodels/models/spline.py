"""The smoothest convex curve through, or near, the points."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from fitmodels.functions.spline import Spline
from fitmodels.inputs import LARGEST, Data
from fitmodels.models.base import DataModel, Evaluation, Solver
from fitmodels.models.registry import SHAPE, Entry, Flag
from fitmodels.report import Report
from fitmodels.result import DataFit
from fitmodels.verification.spline import verify_spline
from fitsolvers.certificates import SplineCertificate
from fitsolvers.errors import InputError, UnsupportedError
from fitsolvers.options import one_of

if TYPE_CHECKING:
    import cvxpy as cp
    from scipy.interpolate import PPoly

    from fitsolvers.spline.problem import SplineProblem, SplineSolution


class SplineResult(DataFit):
    """The `Fit` of a `ConvexSpline`. `predict` goes straight on beyond the data."""

    function: Spline
    certificate: SplineCertificate

    @property
    def spline(self) -> PPoly:
        """The curve on the range of x, with a breakpoint wherever f'' reaches zero."""
        return self.function.ppoly

    @property
    def smoothing(self) -> float:
        """The weight of ∫ f''²: as given, or as chosen by cross-validation."""
        return float(self.certificate.smoothing)

    @property
    def parameters(self) -> dict[str, Any]:
        """``smoothing``, and the spline's ``breakpoints`` and ``coefficients``."""
        pieces = {"breakpoints": self.function.breaks, "coefficients": self.function.coefficients}
        return {"smoothing": self.smoothing, **pieces}

    def _for_refits(self) -> tuple[dict[str, Any], tuple[str, ...]]:
        if not self.smoothing:
            raise UnsupportedError("an interpolant has no noise to resample; pass smoothing > 0")
        return {"smoothing": self.smoothing}, ()

    def _terms(self) -> list[tuple[Any, ...]]:
        pieces, energy = len(self.function.breaks) - 1, self.function.energy()
        return [("pieces", pieces), ("∫ f''²", energy), ("smoothing", self.smoothing)]


class ConvexSpline(DataModel[SplineResult]):
    """Minimise ∫ f''² over curves of one shape through the points, or Σ w r² + smoothing · ∫ f''².

    See H.-D. Qi's paper on Newton's method for constrained best interpolation.

    Parameters
    ----------
    x, y : (n,) arrays
        In any order. Tied x need equal y unless the curve smooths.
    shape : {"convex", "concave", "preserve"}
        ``"preserve"`` interpolates, convex where the data is convex and concave where it is
        concave. It does not promise a monotone curve through monotone data.
    smoothing : float or "auto"
        Zero interpolates. ``"auto"`` chooses by generalised cross-validation.
    weights : (n,) array, optional
        A row of zero weight is left out; other weights matter only when smoothing.
    """

    _result = SplineResult
    _option_names = ("shape", "smoothing")

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        shape: str = "convex",
        smoothing: float | str = 0.0,
        weights: ArrayLike | None = None,
    ) -> None:
        super().__init__(Data.checked(x, y, weights, "x").with_one_feature(), "l2")
        self.shape: str = one_of("shape", shape, ("convex", "concave", "preserve"))
        is_number = isinstance(smoothing, Real) and not isinstance(smoothing, bool)
        if is_number and 0 <= float(smoothing) < LARGEST**2:
            smoothing = float(smoothing)
        elif not (isinstance(smoothing, str) and smoothing == "auto"):
            raise InputError(
                f"smoothing must be a non-negative number or 'auto', got {smoothing!r}"
            )
        self.smoothing = smoothing
        if smoothing and shape == "preserve":
            raise InputError(
                "shape='preserve' follows every bend of the data, noise included, so it only "
                "interpolates; to smooth, choose 'convex' or 'concave'"
            )

    def to_cvxpy(self, grid: int = 32) -> cp.Problem:
        """A discretised reference: f'' is linear on each of `grid` parts of every interval.

        Its optimal value is above the true one, and falls to it as the grid is refined.
        """
        from fitmodels.formulations.spline import Reference

        return Reference(self._prepare(), grid).problem(in_users_units=True)

    def _prepare(self) -> SplineProblem:
        from fitsolvers.spline.problem import SplineProblem

        data = self.data.counted()
        return SplineProblem(data.X[:, 0], data.y, data.weights, self.shape, self.smoothing)

    def _own_solvers(self) -> Mapping[str, Solver]:
        from fitsolvers.spline.newton import solve_newton

        return {"auto": solve_newton, "newton": solve_newton}

    def _backends(self) -> Mapping[str, Solver]:
        from fitmodels.formulations.spline import solve_reference
        from fitsolvers.plugins.cvxpy.backends import for_quadratic_programs

        return {} if self.smoothing == "auto" else for_quadratic_programs(solve_reference)

    def _evaluate(self, claim: SplineSolution) -> Evaluation:
        function = Spline(claim.breaks, claim.coefficients)
        residuals, energy = self.data.y - function(self.data.X), function.energy()
        objective = (
            self._loss_of(residuals) + claim.smoothing * energy if self.smoothing else energy
        )
        return Evaluation(function, residuals, objective)

    def _exact_floor(self, found: Evaluation) -> float:
        return 0.0  # meeting the points says nothing of the energy

    def _verify(self, fit: SplineResult) -> Report:
        return verify_spline(fit, fit.certificate, self.shape)

    def _details(self) -> list[str]:
        return [self.shape, f"smoothing {self.smoothing}" if self.smoothing else "interpolating"]


def _number_or_auto(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text or 0)
    except ValueError:
        raise InputError(f"--smoothing must be a number or auto, got {text!r}") from None


_SMOOTHING = Flag(
    "smoothing",
    "a number, or auto; default 0, to interpolate",
    {"metavar": "WEIGHT"},
    convert=_number_or_auto,
)


Entry(
    ConvexSpline,
    example=lambda x, y: ConvexSpline(x, y, smoothing=0.01),
    functions={"spline": Spline},
    certificate=SplineCertificate,
    command="spline",
    flags=(SHAPE, _SMOOTHING),
).register()
