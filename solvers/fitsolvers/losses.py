"""The losses of a residual vector r with weights w. Each knows what the solvers ask of it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.dual_rows import DualRows
from fitsolvers.errors import InputError, UnsupportedError

_SAME_FORMULA = 1e-12
"""Two ways to write one loss differ by a few roundings, far less than this share."""


class CompiledLoss(NamedTuple):
    """A loss as plain numbers, for the kernels of `fitsolvers.compiled_losses`."""

    is_quadratic: bool
    is_additive: bool
    below: float
    above: float


class Loss(ABC):
    """A convex loss. Weights fold into the rows, so solvers see only the unweighted form.

    The dual of a fit has a multiplier uᵢ for each residual, and ``loss(r) ≥ u·r − loss*(u)``,
    where loss* is the conjugate.
    """

    name = ""
    degree = 1
    """Multiplying the residuals by s multiplies the loss by s to this power."""
    is_quadratic = False
    is_piecewise_linear = False
    is_homogeneous = True
    """Whether it has a `degree`. Most solvers need one, to fold weights into the rows."""
    is_additive = True
    """Whether it is the sum of the rows' losses. If not, it is the largest of them."""

    @abstractmethod
    def total(self, r: Floats) -> float:
        """The unweighted loss."""

    def row_scale(self, weights: Floats) -> Floats:
        """The factors s for which the weighted loss of r is ``total(s * r)``."""
        return weights

    def __call__(self, r: Floats, weights: Floats | None = None) -> float:
        return self.total(r if weights is None else self.row_scale(weights) * r)

    def __str__(self) -> str:
        return self.name or type(self).__name__

    @property
    def slopes(self) -> tuple[float, float]:
        """What a residual of size one costs, for a point below the fit and for one above it."""
        return 1.0, 1.0

    @property
    def compiled(self) -> CompiledLoss:
        """For kernels."""
        return CompiledLoss(self.is_quadratic, self.is_additive, *self.slopes)

    @property
    def saved(self) -> Any:
        """What stands for it in a saved fit; `restore_loss` is the inverse."""
        return next((name for name, loss in NAMED.items() if isinstance(self, type(loss))), "")

    def mirrored(self) -> "Loss":
        """The loss of −r."""
        return self

    def combined(self, parts: Sequence[float] | Floats) -> float:
        """The loss of all rows, from those of disjoint parts."""
        return math.fsum(parts) if self.is_additive else float(max(parts))

    def best_multiple(self, u: Floats, value: float) -> tuple[float, float]:
        """The best factor on u, and the bound it proves, if ``u @ r >= value`` for all fits.

        That is the t ≥ 0 which maximises ``t * value − loss*(t * u)``.
        """
        size = self._dual_size(u, value) if value > 0 else 0.0
        factor = 1 / size if size > 0 else 0.0
        return factor, factor * max(value, 0.0) / self.degree

    def clip_dual(self, u: Floats) -> Floats:
        """A copy of u with each entry within the limits that the conjugate sets on it alone."""
        return u.copy()

    def dual_slack(self, u: Floats) -> Floats:
        """How freely each multiplier can move. At an optimum, only where the fit touches a row."""
        return np.ones(len(u))

    def dual_rows(self, weights: Floats) -> DualRows:
        """An additive loss, by its conjugate."""
        raise _refusal(self)

    def expression(self, cvxpy: Any, r: Any) -> Any:
        """The loss of an expression, given the module, which only the plugins may import."""
        raise _refusal(self)

    def weighted_expression(self, cvxpy: Any, r: Any, weights: Floats, unit: float) -> Any:
        """The weighted loss of `unit` times an expression, over ``unit ** degree``."""
        return self.expression(cvxpy, cvxpy.multiply(self.row_scale(weights), r))

    def _dual_size(self, u: Floats, value: float) -> float:
        """The reciprocal of the best factor."""
        raise _refusal(self)


@dataclass(frozen=True)
class Squares(Loss):
    """Σ w r². Its conjugate is u·u / 4."""

    name = "l2"
    degree = 2
    is_quadratic = True

    def total(self, r: Floats) -> float:
        return float(r @ r)

    def row_scale(self, weights: Floats) -> Floats:
        return np.sqrt(weights)

    def dual_rows(self, weights: Floats) -> DualRows:
        return DualRows.alike(len(weights), -np.inf, np.inf, 1 / weights)

    def expression(self, cvxpy: Any, r: Any) -> Any:
        return cvxpy.sum_squares(r)

    def _dual_size(self, u: Floats, value: float) -> float:
        return float(u.dot(u) / (2 * value))


@dataclass(frozen=True)
class Largest(Loss):
    """max w |r|. Its conjugate is zero in the unit L1 ball, and infinite outside."""

    name = "linf"
    is_piecewise_linear = True
    is_additive = False

    def total(self, r: Floats) -> float:
        return abs(float(max(r.max(), -r.min())))

    def dual_slack(self, u: Floats) -> Floats:
        return np.abs(u)

    def expression(self, cvxpy: Any, r: Any) -> Any:
        return cvxpy.norm_inf(r)

    def _dual_size(self, u: Floats, value: float) -> float:
        return float(np.abs(u).sum())


class Pinball(Loss):
    """Σ w max(above · r, −below · r). Its conjugate is zero for −below ≤ u ≤ above.

    A subclass needs only `prices`, and then runs on every solver that takes a quantile loss.
    """

    is_piecewise_linear = True

    @property
    @abstractmethod
    def prices(self) -> tuple[float, float]:
        """The two positive slopes (below, above)."""

    @property
    def slopes(self) -> tuple[float, float]:
        below, above = self.prices
        return float(below), float(above)

    @property
    def saved(self) -> Any:
        below, above = self.slopes
        if below == above == 1:
            return Absolute.name
        return above if below == 1 - above else [below, above]

    def total(self, r: Floats) -> float:
        below, above = self.slopes
        return float(above * np.maximum(r, 0).sum() - below * np.minimum(r, 0).sum())

    def mirrored(self) -> Loss:
        below, above = self.slopes
        return self if below == above else Asymmetric(above, below)

    def clip_dual(self, u: Floats) -> Floats:
        below, above = self.slopes
        return u.clip(-below, above)

    def dual_slack(self, u: Floats) -> Floats:
        below, above = self.slopes
        return ((above - u) * (u + below)).clip(min=0)

    def dual_rows(self, weights: Floats) -> DualRows:
        below, above = self.slopes
        return DualRows.alike(len(weights), -below * weights, above * weights)

    def expression(self, cvxpy: Any, r: Any) -> Any:
        below, above = self.slopes
        if below == above == 1:
            return cvxpy.norm1(r)
        return cvxpy.sum(cvxpy.maximum(above * r, -below * r))

    def _dual_size(self, u: Floats, value: float) -> float:
        below, above = self.slopes
        return float(max(u[u.argmax()] / above, -u[u.argmin()] / below))


@dataclass(frozen=True)
class Asymmetric(Pinball):
    """The pinball loss with any two positive slopes."""

    below: float
    above: float

    @property
    def prices(self) -> tuple[float, float]:
        return self.below, self.above


@dataclass(frozen=True)
class Absolute(Pinball):
    """Σ w |r|."""

    name = "l1"

    @property
    def prices(self) -> tuple[float, float]:
        return 1.0, 1.0

    def total(self, r: Floats) -> float:
        return float(np.abs(r).sum())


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


@dataclass(frozen=True)
class Huber(Loss):
    """Σ w h(r), where h is r² up to ``|r| = delta``, and 2 delta |r| − delta² beyond.

    Parameters
    ----------
    delta : float
        Positive, in the units of y. For normal noise, 1.345 standard deviations is customary.
    """

    delta: float
    degree = 2
    is_homogeneous = False

    def __post_init__(self) -> None:
        is_number = isinstance(self.delta, Real) and not isinstance(self.delta, bool)
        if not (is_number and 0 < self.delta < math.inf):
            raise InputError(f"Huber's delta must be a positive number, got {self.delta!r}")
        object.__setattr__(self, "delta", float(self.delta))

    def total(self, r: Floats) -> float:
        return self(r)

    def __call__(self, r: Floats, weights: Floats | None = None) -> float:
        inner = np.clip(r, -self.delta, self.delta)
        return float((inner if weights is None else weights * inner) @ (2 * r - inner))

    def __str__(self) -> str:
        return f"Huber {self.delta:g}"

    @property
    def saved(self) -> Any:
        return {"huber": self.delta}

    def dual_rows(self, weights: Floats) -> DualRows:
        reach = 2 * self.delta * weights
        return DualRows.alike(len(weights), -reach, reach, 1 / weights)

    def expression(self, cvxpy: Any, r: Any) -> Any:
        return cvxpy.sum(cvxpy.huber(r, self.delta))

    def weighted_expression(self, cvxpy: Any, r: Any, weights: Floats, unit: float) -> Any:
        return weights @ cvxpy.huber(r, self.delta / unit)


NAMED: dict[str, Loss] = {str(loss): loss for loss in (Squares(), Absolute(), Largest())}


def as_loss(loss: object, homogeneous: bool = True) -> Loss:
    """The loss that a name or a loss object stands for. Unless told, it must have a degree."""
    if isinstance(loss, str) and loss.lower() in NAMED:
        return NAMED[loss.lower()]
    if not isinstance(loss, Loss):
        raise InputError(f"unknown loss {loss!r}; choose 'l2', 'l1', 'linf' or Quantile(q)")
    if homogeneous and not loss.is_homogeneous:
        raise UnsupportedError(
            f"the loss {loss} is for LinearFit, PolynomialFit and BasisFit on data in memory; "
            "here choose 'l2', 'l1', 'linf' or Quantile(q)"
        )
    is_our_own = type(loss) in (Squares, Largest, Absolute, Quantile, Huber)
    if not (is_our_own or _is_what_solvers_see(loss)):
        raise _refusal(loss)
    return loss


def restore_loss(saved: Any) -> Loss:
    """The inverse of `Loss.saved`."""
    if isinstance(saved, str):
        return as_loss(saved)
    if isinstance(saved, dict):
        return Huber(saved["huber"])
    return Asymmetric(*saved) if isinstance(saved, list) else Quantile(saved)


def _is_what_solvers_see(loss: Loss) -> bool:
    """Solvers never call a subclass's own formula, so it must be the one that it inherits.

    The two are compared on few and on many residuals, of both signs and of every size.
    """
    if not (loss.saved and all(0 < slope < math.inf for slope in loss.slopes)):
        return False
    plain = restore_loss(loss.saved)
    stated = tuple(getattr(loss, "prices", loss.slopes))
    if (loss.degree, loss.compiled, stated) != (plain.degree, plain.compiled, plain.slopes):
        return False
    rng = np.random.default_rng(0)
    for rows, size in product((1, 3, 40, 1001), 10.0 ** np.arange(-100, 101, 10)):
        r, weights = size * rng.standard_normal(rows), rng.uniform(0.5, 3, rows)
        try:
            pairs = (loss(r, weights), plain(r, weights)), (loss.total(-r), plain.total(-r))
        except (ValueError, IndexError):  # a formula for one number of rows
            return False
        if not all(math.isclose(*pair, rel_tol=_SAME_FORMULA) for pair in pairs):
            return False
    return True


def _refusal(loss: Loss) -> UnsupportedError:
    return UnsupportedError(
        f"no solver can prove a fit under the loss {type(loss).__name__}; choose 'l2', 'l1', "
        "'linf' or Quantile(q), or subclass Pinball and give only its two positive prices"
    )
