"""A hinge fit in standard form, the best hinge so far, and the searches for both signs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fitsolvers.arrays import EPS, Floats, norm, require_memory
from fitsolvers.budget import Budget
from fitsolvers.certificates import PlanesCertificate
from fitsolvers.engines.search import Incumbent, run
from fitsolvers.hinge.edges import NEAR_TIES, SteepPlanes
from fitsolvers.hinge.sides import refit_each
from fitsolvers.linear.plane import Plane
from fitsolvers.linear.system import UNSURE_RANK, LinearSystem

_SIGNS = {"max": (1.0,), "min": (-1.0,), "best": (1.0, -1.0)}
_LIGHT = 1e-7
"""Rows of a smaller relative scale slip through the searches' tolerances, so no bound may count
on them. Empirical."""
_ROUNDING = 1e-15
"""A hinge must win by this share of its largest coefficient: a few roundings of its values."""
_ON_TOP = 1e-13
"""A plane that rises no more than this above the others, in data of size one, is idle."""


@dataclass(frozen=True, kw_only=True)
class HingeSolution(PlanesCertificate):
    """The maximum (`sign` 1) or the minimum (−1) of some planes. `caveat` is a warning to give."""

    planes: tuple[Plane, ...]
    sign: float
    caveat: str = ""


class HingeProblem:
    """A hinge fit to a linear system's data, of kind "max", "min" or "best"; or one of more planes.

    Adding one plane to both of a hinge's changes nothing, so the target is taken as the residual
    of least squares, in units of its own size. The columns are orthogonal, with entries near one.
    """

    def __init__(self, system: LinearSystem, kind: str, pieces: int = 2) -> None:
        n = len(system.target)
        floats = 4 * n * (system.rank + 2 + pieces)
        require_memory(floats, "a hinge fit to this many rows and columns")
        self.system, self.signs, self.pieces = system, _SIGNS[kind], pieces
        self.doubt = ""  # why a search gives no bound
        self.base = system.qr.projection @ system.whitener
        self.target = system.residual(self.base)
        self.unit = norm(self.target) / n**0.5 or 1.0
        self.target /= self.unit
        self.columns = system.white_rows()
        self.columns *= n**0.5
        self.loss_unit = self.unit**system.loss.degree
        light = self.target[system.scale < _LIGHT * system.scale.max()]
        self.steep = SteepPlanes(system, pieces)
        self.unseen = system.loss.total(np.concatenate([[0.0], light, -light]))

    def floor_at(self, planes: Floats, objective: float) -> float:
        """The gap's floor for a hinge, in the standard form's units."""
        rounding = self.system.rounding(self.base) + EPS * self.unit * np.abs(planes).sum()
        return self.system.floor_at(rounding, objective * self.loss_unit) / self.loss_unit

    def points(self) -> tuple[Floats, Floats]:
        """The independent features, centred and at most one in size, with their ties intact.

        Also the matrix that takes an intercept and slopes in them to the planes' coordinates.
        """
        system, kept = self.system, self.system.qr.independent[1:]
        points = system.X.compress(kept, axis=1) - system.origin[kept]
        points = np.ldexp(points, -np.frexp([np.abs(column).max() for column in points.T])[1])
        rows = np.vstack([system.scale, points.T * system.scale])
        return points, rows @ self.columns.T / len(points)

    def plane(self, coordinates: Floats) -> Plane:
        """A plane in the user's terms."""
        stretch = self.unit * len(self.target) ** 0.5
        return self.system.plane(self.base + coordinates * stretch @ self.system.whitener)


class Envelope(NamedTuple):
    """The maximum of some planes, one to a row, times `sign`."""

    planes: Floats
    sign: float


class BestHinge(Incumbent[Envelope]):
    """The best hinge so far, of either sign. At first it is the least-squares plane."""

    def __init__(self, problem: HingeProblem, tol: float) -> None:
        planes = np.zeros((problem.pieces, problem.system.rank))
        objective = problem.system.loss.total(problem.target)
        super().__init__(tol / 2, problem.floor_at(planes, objective), problem.loss_unit)
        self.problem = problem
        self.keep(Envelope(planes, problem.signs[0]), objective)

    def proved(self, bound: float) -> float:
        """A very steep fit feels the rounding of the columns, and so does a bound that meets it."""
        problem, loss = self.problem, self.problem.system.loss
        blur = 4 * EPS * np.abs(self.point.planes).sum()
        terms = len(problem.target) if loss.is_additive else 1
        blur *= 2 * (terms * self.objective) ** 0.5 if loss.is_quadratic else terms
        bound = super().proved(bound) - problem.unseen - blur
        if (capped := problem.steep.cap(bound * self.unit)) < bound * self.unit:
            bound, problem.doubt = capped / self.unit, NEAR_TIES
        return max(bound, 0.0) if problem.system.rank_is_sure else 0.0


class Hinge:
    """What a search sees: minimise ``loss.total(b - max(A @ x, A @ y))`` over planes (x, y).

    A minimum of planes is the maximum of their negatives, fitted to −b.

    Attributes
    ----------
    A : (n, m) array
    b : (n,) array
    statistics : dict
        What the method wants to report, shared by both signs.
    """

    def __init__(
        self, problem: HingeProblem, sign: float, best: BestHinge, statistics: dict[str, Any]
    ) -> None:
        self.problem, self.sign = problem, sign
        self.best, self.statistics = best, statistics
        self.A, self.b = problem.columns.T, sign * problem.target
        self.loss = problem.system.loss
        if sign < 0:
            self.loss = self.loss.mirrored()

    def offer(self, planes: Floats) -> float:
        """Keep a hinge, one plane to a row, if it is the best so far. Returns its loss."""
        objective = self.loss.total(self.b - (planes @ self.A.T).max(axis=0))
        if objective * (1 + _ROUNDING * np.abs(planes).max(initial=0)) < self.best.objective:
            self.best.keep(Envelope(planes.copy(), self.sign), objective)
            self.best.floor = self.problem.floor_at(planes, objective)
        return objective

    def offer_polished(self, planes: Floats) -> float:
        """Offer a hinge that carries a backend's tolerances, and the exact fit to its partition."""
        exact = refit_each(self.A, self.b, self.loss, (planes @ self.A.T).argmax(axis=0), planes)
        return min(self.offer(planes), self.offer(exact))

    def count(self, name: str, amount: int = 1) -> None:
        """Add to a count in the statistics."""
        self.statistics[name] = self.statistics.get(name, 0) + amount


Search = Callable[[Hinge], Iterator[float]]
"""Offers hinges as it finds them, and often yields a lower bound, so that it can be stopped."""


def run_search(
    problem: HingeProblem, budget: Budget, search: Search, method: str, *, heuristic: bool = False
) -> HingeSolution:
    """Run a search for each sign in turn, until all are proved or finished, or the budget ends."""
    best, statistics = BestHinge(problem, budget.tol), dict[str, Any]()
    rank, sure = problem.system.rank, problem.system.rank_is_sure
    signs = problem.signs if 0 < rank < len(problem.target) else ()
    searches = (search(Hinge(problem, sign, best, statistics)) for sign in signs)
    bound = run(best, budget, *searches, known=0.0 if rank else best.objective)
    planes = [problem.plane(best.point.sign * plane) for plane in _tidy(problem, best.point.planes)]
    planes.sort(key=lambda plane: (*plane.coef, plane.offset))
    return HingeSolution(
        method=method,
        lower_bound=bound * problem.loss_unit,
        heuristic=heuristic,
        doubt=problem.doubt if sure else UNSURE_RANK,
        statistics=statistics | problem.system.statistics,
        planes=tuple(planes),
        sign=best.point.sign,
        dependent=problem.system.dependent,
        floor=best.floor * problem.loss_unit,
    )


def _tidy(problem: HingeProblem, planes: Floats) -> Floats:
    """Replace a plane that is nowhere on top by another, so that it cannot surprise later."""
    values, kept = planes @ problem.columns, list(range(len(planes)))
    for plane in reversed(range(len(planes))):
        others = [other for other in kept if other != plane]
        if others and (values[plane] - values[others].max(axis=0)).max() <= _ON_TOP:
            kept = others
    return planes[kept + kept[:1] * (len(planes) - len(kept))]
