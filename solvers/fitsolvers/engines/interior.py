"""A primal–dual interior point method (Mehrotra's) for any loss of values in a convex cone.

The cone's slacks s ≥ 0 have multipliers λ. Whatever the loss, a Newton step is a weighted least-
squares problem in the values and the slacks, which each cone solves by its own structure.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.convex.problem import ConvexProblem

Step = tuple[Floats, Floats, Floats]
"""The changes of the values, of the slacks, and of the cone's other variables."""


class Cone(Protocol):
    """Holds the values z at the nodes, and the slacks and multipliers of its constraints."""

    z: Floats
    s: Floats
    prices: Floats

    def start(self, weights: Floats, level: float) -> Floats:
        """Choose an interior point whose slacks and multipliers have the product `level`.

        Returns a lean for each node, within ±1, such that the multipliers balance a pull of
        ``weights * lean`` on the rows; or else zeros, and the steps make up the imbalance.
        """

    def imbalance(self, pull: Floats) -> tuple[Floats, Floats]:
        """The stationarity residual under a pull on the nodes, as a pull and a push."""

    def factor(self, stiffness: Floats, e: Floats) -> Callable[[Floats, Floats, bool], Step]:
        """A solver for: minimise ½ Σ stiffness Δz² − pull·Δz + ½ Σ e Δs² − push·Δs.

        Its arguments are pull, push, and whether Δs also repairs any infeasibility.
        """

    def move(self, step: Step, length: float) -> None:
        """Take that share of a step."""


class _Direction(NamedTuple):
    cone: Step
    slacks: Floats
    prices: Floats


class InteriorPoint:
    """For a linear loss each row has two more slacks, t − a r ≥ 0 and t + b r ≥ 0.

    t is the row's own share of the loss, or for L∞ one bound for all.
    """

    def __init__(self, problem: ConvexProblem, cone: Cone) -> None:
        self.problem, self.cone, loss = problem, cone, problem.loss
        self.shared, self.linear = not loss.is_additive, loss.is_piecewise_linear
        below, above = loss.slopes
        self.rates = np.array([above * problem.weights, -below * problem.weights])
        self.caps = self.cap_prices = np.empty(0)
        if not self.linear:
            cone.start(2 * problem.weights, 1.0)
            return
        # The multipliers start so that each row's is `lean` times its weight, and all balance.
        share = 1 / len(problem.y) if self.shared else 1.0
        reach = share * min(below, above)
        level = (np.abs(problem.y * problem.weights).mean() + 1e-3) * reach
        lean = problem.spread(cone.start(problem.weights * reach, level)) * reach
        self.cap_prices = np.append(share * below + lean, share * above - lean) / (below + above)
        lines = self.rates * (problem.y - problem.spread(cone.z))
        room = (level / self.cap_prices).reshape(2, -1)
        top = (lines + room).max() if self.shared else (lines + room).max(axis=0)
        self.caps = (top - lines).ravel()

    @property
    def dual(self) -> Floats:
        """The multiplier of each row's residual."""
        if self.linear:
            return (self.rates * self.cap_prices.reshape(2, -1)).sum(axis=0)
        return 2 * self.problem.weights * (self.problem.y - self.problem.spread(self.cone.z))

    @property
    def complementarity(self) -> float:
        """Σ slack · multiplier: the gap, once the equations hold."""
        return float(self.caps @ self.cap_prices + self.cone.s @ self.cone.prices)

    def step(self, least_centring: float = 0.0) -> float:
        """One predictor–corrector iteration. Returns the share of the step that was taken."""
        cone, split = self.cone, len(self.caps)
        s, prices = np.append(self.caps, cone.s), np.append(self.cap_prices, cone.prices)
        direction = self._newton(s, prices)
        guess = direction(np.zeros(len(s)))
        primal, dual = _longest(s, guess.slacks), _longest(prices, guess.prices)
        gap = float(s @ prices)
        hoped = float((s + primal * guess.slacks) @ (prices + dual * guess.prices))
        centring = max((hoped / gap) ** 3 if gap else 0.0, least_centring)
        goal = centring * gap / max(len(s), 1) - primal * dual * guess.slacks * guess.prices
        move = direction(goal / s)
        primal, dual = (
            0.99 * _longest(*pair) for pair in ((s, move.slacks), (prices, move.prices))
        )
        if not self.linear:
            primal = dual = min(primal, dual)
        cone.move(move.cone, primal)
        self.caps = self.caps + primal * move.slacks[:split]
        self.cap_prices, cone.prices = np.split(prices + dual * move.prices, [split])
        return min(primal, dual)

    def _newton(self, s: Floats, prices: Floats) -> Callable[[Floats], _Direction]:
        """Factor once. The result maps `aims` to the step with new prices ``aims - e * Δs``."""
        problem, split, e = self.problem, len(self.caps), prices / s
        caps_e, rates = e[:split].reshape(2, -1), self.rates
        if not self.linear:
            stiffness = 2 * problem.weights
        else:
            coupling, total = (caps_e * rates).sum(axis=0), caps_e.sum(axis=0)
            own = caps_e.prod(axis=0) * (rates[0] - rates[1]) ** 2 / total
            stiffness = (caps_e * rates**2).sum(axis=0) if self.shared else own
        solve = self.cone.factor(problem.pooled(stiffness), e[split:])
        if self.shared:
            per_t = solve(-problem.pooled(coupling), np.zeros(len(s) - split), False)
            # In this form the curvature in t is a sum of squares, and cannot cancel.
            moved = 1 + rates * problem.spread(per_t[0])
            curvature = (caps_e * moved**2).sum() + e[split:] @ per_t[1] ** 2

        own_pull, own_push = self.cone.imbalance(problem.pooled(self.dual))

        def direction(aims: Floats) -> _Direction:
            aims = aims - prices
            cap_aims, push = aims[:split].reshape(2, -1), aims[split:] + own_push
            if not self.linear:
                step = solve(own_pull, push, True)
                return _Direction(step, step[1], aims - e * step[1])
            pull = (rates * cap_aims).sum(axis=0)
            if self.shared:
                step = solve(problem.pooled(pull) + own_pull, push, True)
                t = (cap_aims.sum() - coupling @ problem.spread(step[0])) / curvature
                step = step[0] + t * per_t[0], step[1] + t * per_t[1], step[2] + t * per_t[2]
            else:
                excess = cap_aims.sum(axis=0) / total
                step = solve(problem.pooled(pull - coupling * excess) + own_pull, push, True)
                t = excess - coupling * problem.spread(step[0]) / total
            slacks = np.append(t + rates * problem.spread(step[0]), step[1])
            return _Direction(step, slacks, aims - e * slacks)

        return direction


def _longest(values: Floats, change: Floats) -> float:
    """The longest step, up to one, that keeps the values positive. Zero after an overflow."""
    fastest = (change / values).min(initial=0.0)
    return 1 / max(-fastest, 1.0) if np.isfinite(fastest) else 0.0
