"""The nearest non-negative function with given moments."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fitmodels.functions.expansion import Basis, checked_functions
from fitmodels.functions.positive_part import PositivePart
from fitmodels.inputs import Features, numbers
from fitmodels.models.base import Evaluation, Model, Solver
from fitmodels.models.registry import Entry
from fitmodels.report import Report
from fitmodels.result import Fit
from fitmodels.verification.moments import verify_moments
from fitsolvers.arrays import Floats
from fitsolvers.certificates import MomentCertificate
from fitsolvers.errors import InputError, NotProvedWarning
from fitsolvers.options import one_of
from fitsolvers.status import Status, relative_gap

if TYPE_CHECKING:
    import cvxpy as cp

    from fitsolvers.moments.problem import MomentProblem, MomentSolution

_LOST_DIGITS = (
    "the fit is not proved optimal: a second quadrature does not confirm it, as when the basis has "
    "lost its digits; write the functions about the middle of the interval"
)


class ApproximationResult(Fit):
    """The `Fit` of a `BestApproximation`. Its `residuals` are the values less its moments."""

    model: BestApproximation
    function: PositivePart
    certificate: MomentCertificate

    @property
    def multipliers(self) -> Floats:
        """The λ for which the function is ``max(target + Σ λᵢ basisᵢ, 0)``."""
        return self.function.factors[1:]

    @property
    def parameters(self) -> dict[str, Any]:
        """``multipliers``."""
        return {"multipliers": self.multipliers}

    def _terms(self) -> list[tuple[Any, ...]]:
        return list(zip(self.function.basis.names[1:], self.multipliers, strict=True))


class BestApproximation(Model[ApproximationResult]):
    """Minimise ∫ (x − target)² over functions x ≥ 0 with ∫ basis[i] · x = values[i], or ≥.

    Parameters
    ----------
    basis : list of callables
        Continuous. Each takes a vector of points, and returns a value for each or one constant.
    values : (k,) array
    interval : (float, float)
    target : callable or float, optional
        Zero by default.
    relation : {"==", ">="}
    breakpoints : array, optional
        Where to look closely. Kinks are found without it, but a bump narrower than about a
        thousandth of the interval may be missed.
    """

    _result = ApproximationResult
    _option_names = ("values", "interval", "relation", "breakpoints")

    def __init__(
        self,
        basis: Iterable[Callable[[Floats], ArrayLike]],
        values: ArrayLike,
        interval: tuple[float, float],
        *,
        target: Callable[[Floats], ArrayLike] | float | None = None,
        relation: str = "==",
        breakpoints: ArrayLike = (),
    ) -> None:
        functions, ends = checked_functions(basis), numbers(interval, "interval")
        self.values = np.atleast_1d(numbers(values, "values"))
        if self.values.shape != (len(functions),):
            raise InputError(
                f"values has shape {self.values.shape}, for {len(functions)} basis functions"
            )
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise InputError(f"interval must be (low, high) with low < high, got {interval!r}")
        self.interval = float(ends[0]), float(ends[1])
        self.relation: str = one_of("relation", relation, ("==", ">="))
        self.features = Features(1, ("t",), True)
        self.breakpoints = np.union1d(ends, numbers(breakpoints, "breakpoints").clip(*ends))
        self._functions = Basis((_as_function(target), *functions), True, first="target")
        self._functions(np.linspace(*self.interval, 9)[:, None])  # a bad function fails here

    def to_cvxpy(self) -> cp.Problem:
        """A discretised reference, whose variable is x at the points of a quadrature rule."""
        from fitmodels.formulations.moments import reference

        problem = self._prepare()
        return reference(problem, problem.unit**2)

    def __repr__(self) -> str:
        low, high = self.interval
        return (
            f"BestApproximation({len(self.values)} moments {self.relation}, on [{low:g}, {high:g}])"
        )

    def _sample_points(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.uniform(*self.interval, count)

    @classmethod
    def _restored(cls, options: dict[str, Any], callables: list[Any], data: Any, loss: Any) -> Self:
        return cls(callables[1:], target=callables[0], **options)

    def _prepare(self) -> MomentProblem:
        from fitsolvers.moments.problem import MomentProblem

        at_least = self.relation == ">="
        return MomentProblem(
            lambda t: self._functions(t[:, None]), self.values, self.breakpoints, at_least
        )

    def _own_solvers(self) -> Mapping[str, Solver]:
        from fitsolvers.moments.newton import solve_newton

        return {"auto": solve_newton, "newton": solve_newton}

    def _backends(self) -> Mapping[str, Solver]:
        from fitmodels.formulations.moments import solve_reference
        from fitsolvers.plugins.cvxpy.backends import for_quadratic_programs

        return for_quadratic_programs(solve_reference)

    def _evaluate(self, claim: MomentSolution) -> Evaluation:
        factors = np.append(1.0, claim.multipliers)
        function = PositivePart(self._functions, factors, claim.levels, claim.centred_factors)
        return Evaluation(function, self.values - claim.moments, claim.objective)

    def _solve(
        self, solver: str = "auto", **options: Any
    ) -> tuple[ApproximationResult, list[Warning]]:
        """The solver sees the basis only through its own quadrature, so its proof is rechecked."""
        fit, found = super()._solve(solver, **options)
        if fit.status != Status.OPTIMAL or self._verify(fit):
            return fit, found
        gap = relative_gap(fit.objective, 0.0, fit.floor)
        history = tuple(step._replace(lower_bound=0.0) for step in fit.history)
        fit = replace(fit, status=Status.INACCURATE, lower_bound=0.0, gap=gap, history=history)
        return fit, [*found, NotProvedWarning(_LOST_DIGITS)]

    def _verify(self, fit: ApproximationResult) -> Report:
        return verify_moments(fit, fit.certificate, self.values, self.relation == ">=")


def _as_function(target: Any) -> Callable[[Floats], ArrayLike]:
    if callable(target):
        return target
    constant = numbers(0 if target is None else target, "target")
    if constant.ndim:
        raise InputError("target must be a function or a single number")
    return partial(_constant, constant.item())


def _constant(value: float, _: Floats) -> float:
    return value


Entry(
    BestApproximation,
    example=lambda x, y: BestApproximation([np.cos, np.sin], [1, 0.2], (0, 3)),
    functions={"positive part": PositivePart, "basis": Basis},
    certificate=MomentCertificate,
).register()
