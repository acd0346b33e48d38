"""The four losses of a residual vector r with weights w."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.errors import InputError


class Loss(ABC):
    """A convex loss. Weights fold into the rows, so solvers see only the unweighted form."""

    degree = 1
    """Multiplying the residuals by s multiplies the loss by s to this power."""

    @abstractmethod
    def total(self, r: Floats) -> float:
        """The unweighted loss."""

    def row_scale(self, weights: Floats) -> Floats:
        """The factors s for which the weighted loss of r is ``total(s * r)``."""
        return weights

    def __call__(self, r: Floats, weights: Floats | None = None) -> float:
        return self.total(r if weights is None else self.row_scale(weights) * r)


@dataclass(frozen=True)
class Squares(Loss):
    """Σ w r²."""

    degree = 2

    def total(self, r: Floats) -> float:
        return float(r @ r)

    def row_scale(self, weights: Floats) -> Floats:
        return np.sqrt(weights)

    def __str__(self) -> str:
        return "l2"


@dataclass(frozen=True)
class Largest(Loss):
    """max w |r|."""

    def total(self, r: Floats) -> float:
        return abs(float(max(r.max(), -r.min())))

    def __str__(self) -> str:
        return "linf"


class Pinball(Loss):
    """Σ w max(above · r, −below · r): a price per unit of residual on each side of the fit."""

    @property
    @abstractmethod
    def prices(self) -> tuple[float, float]:
        """The prices (below, above)."""

    def total(self, r: Floats) -> float:
        below, above = self.prices
        return float(above * np.maximum(r, 0).sum() - below * np.minimum(r, 0).sum())


@dataclass(frozen=True)
class Absolute(Pinball):
    """Σ w |r|."""

    @property
    def prices(self) -> tuple[float, float]:
        return 1.0, 1.0

    def total(self, r: Floats) -> float:
        return float(np.abs(r).sum())

    def __str__(self) -> str:
        return "l1"


@dataclass(frozen=True)
class Quantile(Pinball):
    """The check loss Σ w max(q r, (q − 1) r), whose minimiser is the q-th quantile.

    Parameters
    ----------
    q : float
        Strictly between 0 and 1. ``Quantile(0.5)`` is half the L1 loss.
    """

    q: float

    def __post_init__(self) -> None:
        if not isinstance(self.q, Real):
            raise InputError(f"the quantile q must be a number, got {self.q!r}")
        object.__setattr__(self, "q", float(self.q))
        if not 0 < self.q < 1:
            raise InputError(
                f"the quantile q must lie strictly between 0 and 1, got {self.q:g}; at 0 or 1 "
                "every curve that passes below or above all the data has zero loss"
            )

    @property
    def prices(self) -> tuple[float, float]:
        return 1 - self.q, self.q

    def __str__(self) -> str:
        return f"quantile {self.q:g}"


_NAMED: dict[str, Loss] = {str(loss): loss for loss in (Squares(), Absolute(), Largest())}


def as_loss(loss: object) -> Loss:
    """The loss that a name or a loss object stands for."""
    if isinstance(loss, Loss):
        return loss
    if isinstance(loss, str) and loss.lower() in _NAMED:
        return _NAMED[loss.lower()]
    raise InputError(f"unknown loss {loss!r}; choose 'l2', 'l1', 'linf' or Quantile(q)")
