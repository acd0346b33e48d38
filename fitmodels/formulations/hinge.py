"""Maxima of planes as pyomo MPECs, and those models on HiGHS and SCIP.

Those solvers ignore Complementarity blocks without a word, so each gets them rewritten.
"""

import copy
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from fitmodels.formulations import mip
from fitmodels.formulations.trust import Scrutiny, beyond_tolerances, quick_budget
from fitsolvers.arrays import Floats, require_memory
from fitsolvers.budget import Budget, non_negative
from fitsolvers.hinge.auto import solve_auto
from fitsolvers.hinge.problem import Hinge, HingeProblem, HingeSolution, run_search
from fitsolvers.losses import Loss


def mpec(A: Floats, b: Floats, loss: Loss, weights: Floats | None, sign: int) -> pyo.ConcreteModel:
    """Fit b by the maximum (`sign` 1) or the minimum (−1) of ``A @ x`` and ``A @ y``.

    For the maximum and least squares this is (HF) in section 2 of Queiroz, Humes and Júdice.
    """
    model, distance = _frame("hinge", A, b, sign, 2)
    model.x, model.y = pyo.Var(model.columns), pyo.Var(model.columns)
    model.r = pyo.Var(model.rows, within=pyo.NonNegativeReals)
    model.s = pyo.Var(model.rows, within=pyo.NonNegativeReals)
    model.first = pyo.Constraint(model.rows, rule=lambda m, i: distance(i, m.r[i], m.x[:]))
    model.second = pyo.Constraint(model.rows, rule=lambda m, i: distance(i, m.s[i], m.y[:]))
    model.hinge = Complementarity(
        model.rows, rule=lambda m, i: complements(m.r[i] >= 0, m.s[i] >= 0)
    )
    mip.add_loss(model, loss, weights)
    return model


def envelope_mpec(
    A: Floats, b: Floats, loss: Loss, weights: Floats | None, sign: int, pieces: int
) -> pyo.ConcreteModel:
    """See `MaxAffineFit.to_pyomo`."""
    model, distance = _frame("max-affine", A, b, sign, pieces)
    rows, model.pieces = model.rows, pyo.RangeSet(0, pieces - 1)
    model.plane = pyo.Var(model.pieces, model.columns)
    model.r = pyo.Var(rows, model.pieces, within=pyo.NonNegativeReals)
    model.share = pyo.Var(rows, model.pieces, within=pyo.NonNegativeReals)
    model.distance = pyo.Constraint(
        rows, model.pieces, rule=lambda m, i, k: distance(i, m.r[i, k], m.plane[k, :])
    )
    model.whole = pyo.Constraint(rows, rule=lambda m, i: pyo.quicksum(m.share[i, :]) == 1)
    model.touch = Complementarity(
        rows, model.pieces, rule=lambda m, i, k: complements(m.r[i, k] >= 0, m.share[i, k] >= 0)
    )
    mip.add_loss(model, loss, weights)
    return model


def _frame(
    name: str, A: Floats, b: Floats, sign: int, pieces: int
) -> tuple[pyo.ConcreteModel, Callable[[int, Any, Any], Any]]:
    """A model with its errors, and the equation for a row's distance from a plane."""
    require_memory(pieces * (30 * A.size + 200 * len(b)), "the pyomo model")
    model = pyo.ConcreteModel(name=name)
    model.rows, model.columns = pyo.RangeSet(0, len(b) - 1), pyo.RangeSet(0, A.shape[1] - 1)
    model.sigma = pyo.Var(model.rows)

    def distance(i: int, height: Any, plane: Any) -> Any:
        value = pyo.quicksum(a * x for a, x in zip(A[i].tolist(), plane, strict=True))
        return sign * height == model.sigma[i] - value + float(b[i])

    return model, distance


def backends(loss: Loss, pieces: int = 2) -> dict[str, Callable[..., HingeSolution]]:
    """The installed solvers that handle a loss. HiGHS has no mixed-integer quadratic programs."""
    table: dict[str, Callable[..., HingeSolution]] = {}
    if pieces == 2 and loss.is_piecewise_linear:
        table["highs"] = solve_on_highs
    if mip.has_scip():
        table["scip"] = solve_on_scip
    return table


def solve_on_highs(
    problem: HingeProblem,
    budget: Budget,
    *,
    big_m: float = 1000.0,
    verbose: bool = False,
    backend_options: Mapping[str, Any] | None = None,
) -> HingeSolution:
    """A binary variable for each row, with the planes at most `big_m` apart on the data.

    `big_m` is in units of the typical least-squares residual. No value is safe for all data, so
    HiGHS's bound holds only within it: it goes to ``statistics["bound_within_big_m"]``, and the
    status is "local" unless the fit is exact.
    """
    non_negative("big_m", big_m)
    options = mip.highs_options(backend_options)

    def search(hinge: Hinge) -> Iterator[float]:
        model = mpec(hinge.A, hinge.b, hinge.loss, None, 1)
        model.hinge.deactivate()
        model.side = pyo.Var(model.rows, within=pyo.Binary)
        model.cap_r = pyo.Constraint(model.rows, rule=lambda m, i: m.r[i] <= big_m * m.side[i])
        model.cap_s = pyo.Constraint(
            model.rows, rule=lambda m, i: m.s[i] <= big_m * (1 - m.side[i])
        )
        found, bound = mip.run_highs(model, budget, _share(hinge), verbose, options)
        if found:
            _offer(model, hinge)
        bound *= problem.loss_unit
        within = min(bound, hinge.statistics.get("bound_within_big_m", np.inf))
        hinge.statistics.update(big_m=big_m, bound_within_big_m=within)
        yield 0.0

    return run_search(problem, budget, search, "highs, big-M", heuristic=True)


def solve_on_scip(
    problem: HingeProblem,
    budget: Budget,
    *,
    verbose: bool = False,
    backend_options: Mapping[str, Any] | None = None,
) -> HingeSolution:
    """A special ordered set for each row, which needs no bounds. The lower bound is SCIP's.

    It is dropped where the data is beyond SCIP's tolerances, or a fit of our own contradicts it.
    """
    from fitmodels.formulations import scip

    options, system = mip.scip_options(backend_options), problem.system
    weights = system.scale**system.loss.degree
    scrutiny = Scrutiny(beyond_tolerances(system.X, system.target / system.scale, weights))

    def search(hinge: Hinge) -> Iterator[float]:
        known = np.inf if scrutiny.fault else _quick_loss(hinge, budget)
        if problem.pieces == 2:
            model = mpec(hinge.A, hinge.b, hinge.loss, None, 1)
            block, pairs = model.hinge, [[model.r[i], model.s[i]] for i in model.r]
        else:
            model = envelope_mpec(hinge.A, hinge.b, hinge.loss, None, 1, problem.pieces)
            block, pairs = model.touch, [[model.r[i], model.share[i]] for i in model.r]
        block.deactivate()
        model.sos = pyo.SOSConstraint(range(len(pairs)), rule=lambda _, i: pairs[i], sos=1)
        found, bound, failure = scip.solve(model, budget, _share(hinge), verbose, options)
        if found:
            known = min(known, _offer(model, hinge))
        yield scrutiny.screened(bound, failure, known, hinge.best.floor)

    return scrutiny.marked(run_search(problem, budget, search, "scip, SOS1"))


def _share(hinge: Hinge) -> float:
    """Of the time left, which the remaining signs divide."""
    signs = hinge.problem.signs
    return 1 / (len(signs) - signs.index(hinge.sign))


def _quick_loss(hinge: Hinge, budget: Budget) -> float:
    """The least loss that a short search of our own finds for this sign, in standard form."""
    problem, quick = copy.copy(hinge.problem), quick_budget(budget)
    problem.signs = (hinge.sign,)
    solve_auto(problem, quick)
    return min((step.objective for step in quick.history), default=np.inf) / problem.loss_unit


def _offer(model: pyo.ConcreteModel, hinge: Hinge) -> float:
    """Offer the backend's hinge, freed of the backend's tolerances, and return its loss."""
    parts = (model.x, model.y) if hinge.problem.pieces == 2 else (model.plane,)
    planes = np.array([v.value or 0.0 for part in parts for v in part.values()])
    return hinge.offer_polished(planes.reshape(hinge.problem.pieces, -1))
