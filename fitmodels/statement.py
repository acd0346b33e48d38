"""What a model says of itself, apart from how it is solved: all that its fit needs to know."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np

from fitmodels import text
from fitmodels.inputs import Data, Features
from fitmodels.report import Report
from fitsolvers.arrays import Floats, Mask
from fitsolvers.errors import UnsupportedError
from fitsolvers.losses import Loss, Squares, as_loss


class Statement(ABC):
    """A stated problem. `fitmodels.Model` adds the solve path."""

    features: Features
    _option_names: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def solve(self, solver: str = "auto", **options: Any) -> Any:
        """Find the best fit."""

    @abstractmethod
    def _solve(self, solver: str = "auto", **options: Any) -> tuple[Any, list[Warning]]:
        """`solve`, with its warnings handed back."""

    @abstractmethod
    def _verify(self, fit: Any) -> Report:
        """The checks of `Fit.verify`."""

    def _settings(self) -> dict[str, Any]:
        """What `Fit.to_dict` says of the model."""
        return {"model": self._name}

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _options(self) -> dict[str, Any]:
        """The constructor's arguments, but for the data, the loss and the user's functions."""
        return {name: getattr(self, name) for name in self._option_names}

    def _callables(self) -> list[Callable[..., Any]]:
        """The functions to minimise and constrain."""
        return []

    def _sample_points(self, rng: np.random.Generator, count: int) -> Floats:
        """Typical arguments of the user's functions, one to a row."""
        return np.empty(0)

    @classmethod
    def _restored(
        cls, options: dict[str, Any], callables: list[Any], data: Any, loss: Any
    ) -> Self | None:
        """The model again, from what a saved fit holds; or None if it needs more than that."""
        return None

    def _constraint_count(self) -> int:
        """How many constraints from `subject_to` it has, or had when it was saved."""
        return 0

    def _require_rows(self) -> None:
        """Refuse, unless rows of data are at hand."""
        raise UnsupportedError(f"{self._name} has no rows of data, which that needs")


class DataStatement(Statement):
    """A fit to rows of data, of which it holds its own copy.

    Attributes
    ----------
    data : Data
        ``X``, ``y`` and ``weights``, as float arrays.
    loss : Loss
    """

    _has_intercept: bool = True
    _x_column: int = 0

    def __init__(self, data: Data, loss: str | Loss) -> None:
        self.data, self.features, self.loss = data, data.features, as_loss(loss)

    def __repr__(self) -> str:
        rows, count = self.data.X.shape
        parts = [f"{rows:,} rows", text.counted(count, "feature"), f"{self.loss} loss"]
        if self.data.weights is not None:
            parts.append("weighted")
        return f"{type(self).__name__}({', '.join(parts + self._details())})"

    @property
    def _axis(self) -> Features:
        """The feature along which knots and breakpoints lie."""
        return self.features.only(self._x_column)

    @classmethod
    def _stated(cls, data: Data, loss: str | Loss, options: dict[str, Any]) -> Self:
        """A model of data that has been checked before, and keeps its names."""
        common = {"weights": data.weights} | (
            {"loss": loss} if loss not in ("l2", Squares()) else {}
        )
        model = cls(data.X[:, 0] if data.features.flat else data.X, data.y, **common, **options)  # type: ignore[arg-type]
        model.data, model.features = data, data.features
        return model

    @classmethod
    def _restored(
        cls, options: dict[str, Any], callables: list[Any], data: Any, loss: Any
    ) -> Self | None:
        return data and cls._stated(data, loss, options)

    def _on(self, data: Data, **changes: Any) -> Self:
        """The same model of other rows."""
        return self._stated(data, self.loss, self._options() | changes)

    def _require_rows(self) -> None:
        pass

    def _read(self, X: Any) -> Any:
        """New points in a form that the fitted function takes."""
        return self.features.read(X)

    def _columns(self) -> Floats:
        """What the coefficients multiply, on all rows of the data."""
        return self.data.X

    def _penalised(self) -> Mask | bool:
        """The columns whose coefficients a penalty settles, even where the rows do not."""
        return False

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
