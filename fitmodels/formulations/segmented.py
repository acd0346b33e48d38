"""The broken line as a pyomo MPEC, and that model on SCIP."""

from collections.abc import Callable, Iterator, Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import ComplementarityList, complements

from fitmodels.formulations import mip
from fitmodels.formulations.trust import Scrutiny, beyond_tolerances, quick_budget
from fitsolvers.arrays import Floats, require_memory
from fitsolvers.budget import Budget
from fitsolvers.engines.search import run
from fitsolvers.losses import Loss
from fitsolvers.segmented.auto import solve_by
from fitsolvers.segmented.fixed import fit_at
from fitsolvers.segmented.methods import search_for
from fitsolvers.segmented.problem import BestLine, Forced, SegmentedSolution
from fitsolvers.segmented.trials import SegmentedProblem

_LEAST_UNIT = 1e-4
"""Of residuals, beside y's spread of one: a finer unit would make y too large for SCIP."""
_NO_BEND = 1e-7
"""A smaller total bend is within ten times SCIP's feasibility tolerance, and has no place."""


class Rows(NamedTuple):
    """The data, with its covariates and its forced points."""

    x: Floats
    y: Floats
    weights: Floats | None
    Z: Floats
    forced: Forced


def mpec(rows: Rows, loss: Loss, limits: Floats) -> pyo.ConcreteModel:
    """See `SegmentedFit.to_pyomo`."""
    m, pairs = _without_pairs(rows, loss, limits)
    m.apart = ComplementarityList()
    for first, second in pairs:
        m.apart.add(complements(first >= 0, second >= 0))
    return m


def _without_pairs(
    rows: Rows, loss: Loss, limits: Floats
) -> tuple[pyo.ConcreteModel, list[tuple[Any, Any]]]:
    x, y, weights, Z, forced = rows
    require_memory(400 * len(x) * (len(limits) + 3) ** 2, "the pyomo model")
    points, place = np.unique(np.append(x, forced.x), return_inverse=True)
    n = len(points)
    knots = range(len(limits) - 1)
    at = points.tolist()
    m = pyo.ConcreteModel(name="segmented")
    m.rows, m.points = pyo.RangeSet(0, len(x) - 1), pyo.RangeSet(0, n - 1)
    m.at = pyo.Param(m.points, initialize=dict(enumerate(at)))
    m.fitted, m.onward, m.sigma = pyo.Var(m.points), pyo.Var(m.points), pyo.Var(m.rows)
    m.slope = pyo.Var(range(len(limits)), bounds=lambda _, j: tuple(limits[j].tolist()))
    m.up, m.down, m.before, m.after = (
        pyo.Var(knots, m.points, within=pyo.NonNegativeReals) for _ in range(4)
    )
    m.total = pyo.Var(knots, ["up", "down"], within=pyo.NonNegativeReals)
    m.links = pyo.ConstraintList()
    m.coef = pyo.Var(range(Z.shape[1]))
    every = place.tolist(), np.append(y, forced.y).tolist(), np.vstack([Z, forced.Z]).tolist()
    for i, (p, target, z) in enumerate(zip(*every, strict=True)):
        error = m.fitted[p] + pyo.quicksum(a * m.coef[j] for j, a in enumerate(z)) - target
        m.links.add(m.sigma[i] == error if i < len(x) else error == 0)
    for p in range(n):
        bend = pyo.quicksum(m.up[j, p] - m.down[j, p] for j in knots)
        m.links.add(m.onward[p] == (m.onward[p - 1] if p else m.slope[0]) + bend)
        if p:
            m.links.add(m.fitted[p] == m.fitted[p - 1] + (at[p] - at[p - 1]) * m.onward[p - 1])
        for j in knots:
            size = m.up[j, p] + m.down[j, p]
            m.links.add(m.before[j, p] == size + (m.before[j, p - 1] if p else 0))
            m.links.add(m.after[j, p] == size + (m.after[j, p + 1] if p < n - 1 else 0))
    pairs = [(m.total[j, "up"], m.total[j, "down"]) for j in knots]
    for j in knots:
        m.links.add(m.total[j, "up"] == pyo.quicksum(m.up[j, :]))
        m.links.add(m.total[j, "down"] == pyo.quicksum(m.down[j, :]))
        m.links.add(m.slope[j + 1] == m.slope[j] + m.total[j, "up"] - m.total[j, "down"])
        pairs += [(m.before[j, p], m.after[j, p + 2]) for p in range(n - 2)]
    pairs += [
        (m.after[i, p + 1], m.before[j, p]) for i, j in combinations(knots, 2) for p in range(n - 1)
    ]
    mip.add_loss(m, loss, weights)
    return m, pairs


def backends() -> dict[str, Callable[..., SegmentedSolution]]:
    """SCIP, if it is installed. HiGHS would need a big-M, and no slope is too steep to be best."""
    return {"scip": solve_on_scip} if mip.has_scip() else {}


def solve_on_scip(
    problem: SegmentedProblem,
    budget: Budget,
    *,
    verbose: bool = False,
    backend_options: Mapping[str, Any] | None = None,
) -> SegmentedSolution:
    """A special ordered set for each pair. The lower bound is SCIP's.

    It is dropped where the data is beyond SCIP's tolerances, or a fit of our own contradicts it.
    """
    from fitmodels.formulations import scip

    options, sample = mip.scip_options(backend_options), problem.sample
    scrutiny = Scrutiny(
        beyond_tolerances(sample.points[:, None], sample.y, sample.plain[sample.plain > 0])
    )

    def search(best: BestLine) -> Iterator[float]:
        known = np.inf if scrutiny.fault else _quick_loss(best)
        s, n = best.sample, len(best.sample.points)
        unit = max(float(np.abs(s.residuals(best.point)).mean()), _LEAST_UNIT) / 10
        forced = Forced(s.forced.x * n, s.forced.y / unit, s.forced.Z)
        rows = Rows(s.x * n, s.y / unit, s.plain, s.Z, forced)
        m, pairs = _without_pairs(rows, s.loss, best.rules.limits / (unit * n))
        m.sos = pyo.SOSConstraint(range(len(pairs)), rule=lambda _, i: list(pairs[i]), sos=1)
        found, bound, failure = scip.solve(m, budget, 1.0, verbose, options)
        if found:
            sizes = np.reshape([m.up[i].value + m.down[i].value for i in m.up], (-1, n)).clip(min=0)
            total = sizes.sum(axis=1)
            knots = np.divide(
                sizes @ s.points, total, out=total * 0 + s.points[0], where=total > _NO_BEND
            )
            best.offer(
                fit_at(s, best.rules, np.maximum.accumulate(knots).clip(*s.points[[0, -1]]))[0]
            )
        bound = bound * unit**s.loss.degree + s.within
        yield scrutiny.screened(bound, failure, min(known, best.objective), s.floor)

    return scrutiny.marked(solve_by(search, "scip, SOS1", problem, budget))


def _quick_loss(best: BestLine) -> float:
    """The least loss that a short search of our own finds, in the sample's units."""
    own = BestLine(best.sample, best.rules, quick_budget(best.budget))
    own.offer(best.point)
    search, _ = search_for(best.sample, best.rules)
    run(own, own.budget, search(own), known=0.0)
    return own.objective
