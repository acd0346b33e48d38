"""Mehrotra's primal–dual interior point method.

`PredictorCorrector` is the iteration on slacks s ≥ 0 with multipliers λ ≥ 0, whatever they stand
for. `InteriorPoint` applies it to any loss of fitted values under constraints. There a Newton step
is a weighted least-squares problem in the fitted values and the slacks, which is the method's
parameter: a `NewtonSystem` solves it by its own structure.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.engines.search import Incumbent, Point
from fitsolvers.jit import kernel
from fitsolvers.losses import Loss

_TO_BOUNDARY = 0.99
"""The share of the way to the boundary that a step takes, so that the iterate stays inside."""
_LEAST_START = 1e-3
"""Added to the typical |y|, which is near one, so that even for y = 0 the start is interior."""
_WORTH_PROVING = 0.1
"""Above this relative complementarity the multipliers prove too little to pay for the check."""
_NEARLY_CLOSED = 1e-3
"""Above this gap a stall counts a tenth: beside one huge y the iterate can seem to end far off."""


class Step(NamedTuple):
    """The changes of the rows' fitted values, of the slacks, and of the system's own variables."""

    fitted: Floats
    slacks: Floats
    variables: Floats


Solve = Callable[[Floats, Floats, bool], Step]


class NewtonSystem(Protocol):
    """A model's variables and constraints, at the present iterate.

    Attributes
    ----------
    fitted : (rows,) array
    slacks, multipliers : (constraints,) arrays
    balanced : bool
        Whether the start meets the stationarity equations. If so, all steps keep them, and their
        residual, which is then only rounding, is left out.
    """

    fitted: Floats
    slacks: Floats
    multipliers: Floats
    balanced: bool

    def start(self, weights: Floats, mu: float) -> Floats:
        """Choose an interior point with s λ = μ.

        Returns a number within ±1 for each row. If `balanced`, the multipliers balance the rows'
        duals that are `weights` times those.
        """

    def factor(self, d: Floats, e: Floats) -> Solve:
        """A solver of: minimise ½ Σ d Δfitted² − g · Δfitted + ½ Σ e Δs² − h · Δs.

        Its arguments are g, h, and whether Δs also repairs any primal infeasibility.
        """

    def move(self, step: Step, length: float) -> None:
        """Take that share of a step."""


Change = TypeVar("Change")


class Direction(NamedTuple, Generic[Change]):
    """The changes of a method's own variables, of all slacks, and of their multipliers."""

    step: Change
    slacks: Floats
    multipliers: Floats


class PredictorCorrector(ABC, Generic[Change]):
    """Follows the central path s λ = μ to μ = 0.

    Attributes
    ----------
    pairs : int
        How many products s λ there are. Any further entries have λ = 0 throughout.
    is_quadratic : bool
        Whether the equations tie slacks to multipliers, so that both must take the same step.
    """

    is_quadratic: bool

    @property
    @abstractmethod
    def pairs(self) -> int: ...

    def step(self, least_centring: float = 0.0) -> float:
        """One predictor–corrector iteration. Returns the share of the step that was taken."""
        s, multipliers = self._iterate()
        direction, target = self._newton(s, multipliers), np.zeros(len(s))

        _, ds, dm = direction(target)
        primal, dual = _longest(s, ds), _longest(multipliers, dm)
        gap, predicted = _gaps(s, multipliers, ds, dm, primal, dual)
        centring = max((predicted / gap) ** 3 if gap else 0.0, least_centring)

        _aim(centring * gap / max(self.pairs, 1), primal * dual, s, ds, dm, target)
        combined = direction(target)
        primal = self.to_boundary * _longest(s, combined.slacks)
        dual = self.to_boundary * _longest(multipliers, combined.multipliers)
        if self.is_quadratic:
            primal = dual = min(primal, dual)
        self._move(combined, primal, dual)
        return min(primal, dual)

    @property
    def to_boundary(self) -> float:
        """The share of the way to the boundary that a step takes."""
        return _TO_BOUNDARY

    @abstractmethod
    def _iterate(self) -> tuple[Floats, Floats]:
        """All slacks, and their multipliers."""

    @abstractmethod
    def _newton(self, s: Floats, multipliers: Floats) -> Callable[[Floats], Direction[Change]]:
        """Factor once. The result maps c to the Newton step to λ = c − (λ / s) Δs."""

    @abstractmethod
    def _move(self, direction: Direction[Change], primal: float, dual: float) -> None:
        """Take these shares of the slacks' step, and of the multipliers'."""


class InteriorPoint(PredictorCorrector[Step]):
    """Minimises the loss of y − fitted, with weights that multiply each row's loss.

    A piecewise linear loss gives each row two slacks: t − above · w r ≥ 0 and t + below · w r ≥ 0,
    where t is the row's own loss, or for L∞ one bound for all.
    """

    def __init__(self, system: NewtonSystem, loss: Loss, y: Floats, weights: Floats) -> None:
        self.system = system
        self.loss = loss
        self.is_quadratic = loss.is_quadratic
        self.y = y
        self.weights = weights
        below, above = loss.slopes
        self.rates = np.array([above * weights, -below * weights])
        self.slacks = self.multipliers = np.empty(0)
        if loss.is_quadratic:
            system.start(2 * weights, 1.0)
            return
        share = 1.0 if loss.is_additive else 1 / len(y)  # the sum of a row's two multipliers
        reach = share * min(below, above)
        mu = (np.abs(y * weights).mean() + _LEAST_START) * reach
        dual = system.start(weights * reach, mu) * reach
        self.multipliers = np.append(share * below + dual, share * above - dual) / (below + above)
        lines = self.rates * (y - system.fitted)
        central = lines + (mu / self.multipliers).reshape(2, -1)
        self.slacks = (central.max(axis=0 if loss.is_additive else None) - lines).ravel()

    @property
    def dual(self) -> Floats:
        """The multiplier of each row's residual."""
        if self.loss.is_quadratic:
            return 2 * self.weights * (self.y - self.system.fitted)
        return (self.rates * self.multipliers.reshape(2, -1)).sum(axis=0)

    @property
    def complementarity(self) -> float:
        """Σ s λ: the duality gap, once the equations hold."""
        return float(self.slacks @ self.multipliers + self.system.slacks @ self.system.multipliers)

    @property
    def mu(self) -> float:
        """The mean of s λ."""
        return self.complementarity / max(self.pairs, 1)

    @property
    def pairs(self) -> int:
        return len(self.slacks) + len(self.system.slacks)

    def _iterate(self) -> tuple[Floats, Floats]:
        s = np.append(self.slacks, self.system.slacks)
        return s, np.append(self.multipliers, self.system.multipliers)

    def _move(self, direction: Direction[Step], primal: float, dual: float) -> None:
        own, system = len(self.slacks), self.system
        system.move(direction.step, primal)
        self.slacks = self.slacks + primal * direction.slacks[:own]
        self.multipliers = self.multipliers + dual * direction.multipliers[:own]
        system.multipliers = system.multipliers + dual * direction.multipliers[own:]

    def _newton(self, s: Floats, multipliers: Floats) -> Callable[[Floats], Direction[Step]]:
        """With t eliminated."""
        system, loss, rates = self.system, self.loss, self.rates
        own, e = len(self.slacks), multipliers / s
        own_e = e[:own].reshape(2, -1)
        if loss.is_quadratic:
            d = 2 * self.weights
        else:
            coupling, total = (own_e * rates).sum(axis=0), own_e.sum(axis=0)
            if loss.is_additive:
                d = own_e.prod(axis=0) * (rates[0] - rates[1]) ** 2 / total
            else:
                d = (own_e * rates**2).sum(axis=0)
        solve = system.factor(d, e[own:])
        if not loss.is_additive:
            per_t = solve(-coupling, np.zeros(len(s) - own), False)
            # In this form the curvature in t is a sum of squares, and cannot cancel.
            curvature = (own_e * (1 + rates * per_t.fitted) ** 2).sum() + e[own:] @ per_t.slacks**2
        row_residual = np.zeros(len(self.y)) if system.balanced else self.dual
        slack_residual = 0.0 if system.balanced else system.multipliers

        def direction(c: Floats) -> Direction[Step]:
            c = c - multipliers
            own_c, h = c[:own].reshape(2, -1), c[own:] + slack_residual
            if loss.is_quadratic:
                step = solve(row_residual, h, True)
                return Direction(step, step.slacks, c - e * step.slacks)
            g = (rates * own_c).sum(axis=0)
            if loss.is_additive:
                excess = own_c.sum(axis=0) / total
                step = solve(g - coupling * excess + row_residual, h, True)
                t = excess - coupling * step.fitted / total
            else:
                step = solve(g + row_residual, h, True)
                t = (own_c.sum() - coupling @ step.fitted) / curvature
                step = Step(*(part + t * rate for part, rate in zip(step, per_t, strict=True)))
            slacks = np.append(t + rates * step.fitted, step.slacks)
            return Direction(step, slacks, c - e * slacks)

        return direction


@kernel
def _longest(values: Floats, change: Floats) -> float:
    """The largest α ≤ 1 with values + α · change ≥ 0. Zero after an overflow."""
    length, is_finite = 1.0, True
    for i in range(len(values)):
        is_finite &= abs(change[i]) < np.inf
        if values[i] + length * change[i] < 0:
            length = min(length, -values[i] / change[i])
    return length if is_finite else 0.0


@kernel
def _gaps(
    s: Floats, multipliers: Floats, ds: Floats, dm: Floats, primal: float, dual: float
) -> tuple[float, float]:
    """s · λ now, and (s + primal · Δs) · (λ + dual · Δλ)."""
    now = then = 0.0
    for i in range(len(s)):
        now += s[i] * multipliers[i]
        then += (s[i] + primal * ds[i]) * (multipliers[i] + dual * dm[i])
    return now, then


@kernel
def _aim(mu: float, share: float, s: Floats, ds: Floats, dm: Floats, out: Floats) -> None:
    """Mehrotra's corrector: c = (μ − share · Δs Δλ) / s."""
    for i in range(len(s)):
        out[i] = (mu - share * ds[i] * dm[i]) / s[i]


class _Bounding(Protocol):
    @property
    def bound(self) -> float: ...


Proof = TypeVar("Proof", bound=_Bounding)


class Stall(NamedTuple):
    """Give up after `most` iterations; or after `patience` that have not halved the proved gap.

    Only those count whose relative complementarity is below `ending`, where rounding takes over.
    """

    ending: float
    patience: int
    most: int


def follow_path(
    method: InteriorPoint,
    best: Incumbent[Point],
    budget: Budget,
    feasible_point: Callable[[], tuple[Point, float]],
    prove: Callable[[Floats], Proof],
    stall: Stall,
    prepare_step: Callable[[], float] = float,
) -> Proof:
    """Iterate until the proved gap is within the incumbent's. Returns the best proof met.

    `feasible_point` rounds the iterate to a point and its objective, and `prove` repairs the rows'
    duals into a certificate. `prepare_step` may add constraints, and returns the least centring.
    """
    proof = prove(method.dual)
    idle, last_halved = 0.0, np.inf
    while True:
        point, objective = feasible_point()
        best.keep(point, objective)
        hoped = best.gap_to(best.objective - method.complementarity)
        if hoped < _WORTH_PROVING:
            proof = max(proof, prove(method.dual), key=lambda found: found.bound)
        budget.record(objective * best.unit, best.proved(proof.bound) * best.unit)
        gap = best.gap_to(proof.bound)
        if gap <= last_halved / 2:
            idle, last_halved = 0.0, gap
        elif hoped < stall.ending:
            idle += 1.0 if gap < _NEARLY_CLOSED else 0.1
        stalled = idle >= stall.patience or budget.iterations >= stall.most
        if gap <= best.gap or stalled or budget.spent():
            return proof
        try:
            with np.errstate(all="ignore"):
                if not (method.step(prepare_step()) > 0 and method.complementarity < np.inf):
                    return proof
        except np.linalg.LinAlgError:  # rounding has won; the status will say how far it got
            return proof
        budget.iterations += 1
