"""The solve path that every model shares."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from fitmodels.inputs import Data, Features
from fitmodels.result import Fit
from fitmodels.verification.report import Report
from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget, Progress
from fitsolvers.errors import InputError, NotProvedWarning, NotUniqueWarning, UnsupportedError
from fitsolvers.losses import Loss, Squares, as_loss
from fitsolvers.options import check_options
from fitsolvers.status import Claim, judge
from fitsolvers.tolerances import CONVEX_TOL

FitT = TypeVar("FitT", bound=Fit)

Solver = Callable[..., Claim]
"""Takes what `Model._prepare` returns, a `Budget`, and its options as keyword-only arguments."""

_INSTALL = {"scip": "pip install pyscipopt"}


class Evaluation(NamedTuple):
    """A solver's answer in the user's terms. `ambiguity` says why it is not unique, if so."""

    function: Any
    residuals: Floats
    objective: float
    ambiguity: str = ""


class Model(ABC, Generic[FitT]):
    """A stated problem. It solves nothing until asked."""

    features: Features
    _result: type[FitT]
    _option_names: ClassVar[tuple[str, ...]] = ()
    _default_tol: ClassVar[float] = CONVEX_TOL
    _default_time_limit: ClassVar[float | None] = None

    def solvers(self) -> list[str]:
        """The names of the solvers that apply to this model and are installed."""
        return [*self._own_solvers(), *self._backends()]

    def solve(
        self,
        solver: str = "auto",
        *,
        tol: float | None = None,
        time_limit: float | None = None,
        max_iter: int | None = None,
        progress: Progress = None,
        **options: Any,
    ) -> FitT:
        """Find the best fit, and prove as much of it as the solver can.

        Parameters
        ----------
        solver : str
            One of `solvers`. ``"auto"`` is the fastest exact one.
        tol : float, optional
            The largest gap that counts as optimal: 1e-8 for convex problems, 1e-6 for searches.
        time_limit : float, optional
            In seconds. Searches default to 60; convex problems have none.
        max_iter : int, optional
        progress : bool or callable, optional
            A function gets each `Step` of the history. By default a line of progress appears
            after a second, if a person is watching.
        **options
            The solver's own.

        Warns
        -----
        NotProvedWarning
            If the status is ``"limit"`` or ``"inaccurate"``.
        NotUniqueWarning
            If the data does not determine every coefficient.
        """
        fit, found = self._solve(
            solver, tol=tol, time_limit=time_limit, max_iter=max_iter, progress=progress, **options
        )
        for warning in found:
            warnings.warn(warning, stacklevel=2)
        return fit

    def _solve(
        self,
        solver: str = "auto",
        *,
        tol: float | None = None,
        time_limit: float | None = None,
        max_iter: int | None = None,
        progress: Progress = None,
        **options: Any,
    ) -> tuple[FitT, list[Warning]]:
        """`solve`, with its warnings handed back."""
        run = self._find_solver(solver)
        check_options(solver, run, options)
        budget = Budget(
            self._default_tol if tol is None else tol,
            self._default_time_limit if time_limit is None else time_limit,
            max_iter,
            progress,
        )
        with budget:
            claim = run(self._prepare(), budget, **options)
            found = self._evaluate(claim)
            verdict = judge(claim, found.objective, budget)
            budget.close(found.objective, verdict.lower_bound)
        doubts = (NotUniqueWarning, found.ambiguity), (NotProvedWarning, verdict.warning)
        fit = self._result(
            model=self,
            function=found.function,
            objective=found.objective,
            lower_bound=verdict.lower_bound,
            gap=verdict.gap,
            floor=claim.floor,
            tol=budget.tol,
            status=verdict.status,
            solver=solver.lower(),
            method=claim.method,
            iterations=budget.iterations,
            solve_time=budget.elapsed,
            history=tuple(budget.history),
            residuals=found.residuals,
            certificate=claim,
        )
        return fit, [kind(message) for kind, message in doubts if message]

    def _find_solver(self, name: str) -> Solver:
        key = name.lower() if isinstance(name, str) else ""
        if found := self._own_solvers().get(key) or self._backends().get(key):
            return found
        hint = f" If it is missing: {_INSTALL[key]}" if key in _INSTALL else ""
        raise InputError(
            f"solver {name!r} is unknown, or does not apply to {self!r}; "
            f"choose one of: {', '.join(self.solvers())}.{hint}"
        )

    def _settings(self) -> dict[str, Any]:
        """What `Fit.to_dict` says of the model."""
        return {"model": self._name}

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _options(self) -> dict[str, Any]:
        """The constructor's arguments, but for the data, the loss and any functions to minimise."""
        return {name: getattr(self, name) for name in self._option_names}

    def _callables(self) -> list[Callable[..., Any]]:
        """The functions to minimise and constrain."""
        return []

    def _constraint_count(self) -> int:
        """How many constraints from `subject_to` it has, or had when it was saved."""
        return 0

    def _require_rows(self) -> None:
        """Refuse, unless rows of data are at hand."""
        raise UnsupportedError(f"{self._name} has no rows of data, which that needs")

    @abstractmethod
    def _own_solvers(self) -> Mapping[str, Solver]:
        """The table of our solvers."""

    def _backends(self) -> Mapping[str, Solver]:
        """The table of other libraries' solvers. Apart, since listing them imports them."""
        return {}

    @abstractmethod
    def _prepare(self) -> Any:
        """The centred and scaled problem that the solvers take."""

    @abstractmethod
    def _evaluate(self, claim: Any) -> Evaluation:
        """Map a solver's answer back, and recompute its objective from the user's data."""

    @abstractmethod
    def _verify(self, fit: FitT) -> Report:
        """The checks of `Fit.verify`."""


class DataModel(Model[FitT]):
    """A fit to rows of data, of which it holds its own copy.

    Attributes
    ----------
    data : Data
        ``X``, ``y`` and ``weights``, as float arrays.
    loss : Loss
    """

    def __init__(self, data: Data, loss: str | Loss) -> None:
        self.data, self.features, self.loss = data, data.features, as_loss(loss)

    def __repr__(self) -> str:
        rows, count = self.data.X.shape
        parts = [f"{rows:,} rows", f"{count} feature{'s' * (count != 1)}", f"{self.loss} loss"]
        weighted = ["weighted"] * (self.data.weights is not None)
        return f"{type(self).__name__}({', '.join(parts + weighted + self._details())})"

    @classmethod
    def _stated(cls, data: Data, loss: str | Loss, options: dict[str, Any]) -> Self:
        """A model of data that has been checked before, and keeps its names."""
        common = {"weights": data.weights} | (
            {"loss": loss} if loss not in ("l2", Squares()) else {}
        )
        model = cls(data.X[:, 0] if data.features.flat else data.X, data.y, **common, **options)  # type: ignore[arg-type]
        model.data, model.features = data, data.features
        return model

    def _on(self, data: Data, **changes: Any) -> Self:
        """The same model of other rows."""
        return self._stated(data, self.loss, self._options() | changes)

    def _require_rows(self) -> None:
        pass

    def _bootstrap_caveat(self) -> str:
        """What makes the bootstrap inconsistent here, if anything."""
        return "" if self.loss.is_additive else "L∞ fits, which the extreme rows decide"

    def _loss_of(self, residuals: Floats) -> float:
        weights = self.data.weights
        if weights is not None and not weights.all():  # their residuals may have overflowed
            residuals, weights = residuals[weights > 0], weights[weights > 0]
        return self.loss(residuals, weights)

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {"loss": str(self.loss)}

    def _details(self) -> list[str]:
        """What else the one-line description should say."""
        return []


def dependence(kind: str, names: list[str]) -> str:
    """The warning for columns that add nothing to the earlier ones."""
    if not names:
        return ""
    listed = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
    return (
        f"the fit is not unique: on this data the {kind} {listed} is constant or follows, to "
        "within rounding, from those before it"
    )
