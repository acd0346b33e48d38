"""Global minimisation, beside SciPy's methods, which prove nothing, and SCIP."""

import operator
import statistics
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pyscipopt
from scipy import optimize

import fitmodels as fm
from benchmarks.functions import FUNCTIONS, ackley, rastrigin, rosenbrock
from benchmarks.harness import Timed, duration, race, row, versus
from fitsolvers.tracing import tape as t

_PEER_SECONDS = 10
_ON_SCIP = {
    t.ADD: operator.add,
    t.SUBTRACT: operator.sub,
    t.MULTIPLY: operator.mul,
    t.DIVIDE: operator.truediv,
    t.NEGATE: lambda a, _: -a,
    t.ABS: lambda a, _: abs(a),
    t.SQUARE: lambda a, _: a**2,
    t.SQRT: lambda a, _: pyscipopt.sqrt(a),
    t.EXP: lambda a, _: pyscipopt.exp(a),
    t.SIN: lambda a, _: pyscipopt.sin(a),
    t.COS: lambda a, _: pyscipopt.cos(a),
}


def rows() -> Iterator[str]:
    """The table's rows."""
    ratios = []
    for name, (f, bounds, optimum) in FUNCTIONS.items():
        model, seeds, values = fm.GlobalMinimum(f, bounds), iter(range(99)), []

        def evolve(f=f, bounds=bounds, seeds=seeds, values=values) -> None:
            values.append(optimize.differential_evolution(f, bounds, seed=next(seeds)).fun)

        ours, theirs = race(model.solve, evolve, repeats=9)
        direct, shgo, scip = race(
            lambda f=f, bounds=bounds: optimize.direct(f, bounds).fun,
            lambda f=f, bounds=bounds: optimize.shgo(f, bounds).fun,
            partial(_on_scip, model),
            repeats=1,
        )
        misses = sum(_error(value, optimum) > 1e-6 for value in values)
        others = {"`direct`": direct, "`shgo`": shgo, "SCIP": scip}
        answers = [f"{ours.result.status}; the peer misses {misses} of {len(values)}"]
        answers += [_beside(peer, timed, optimum) for peer, timed in others.items()]
        peer = "`differential_evolution`"
        yield versus(name, ours.seconds, peer, theirs.seconds, None, "; ".join(answers))
        ratios += [theirs.seconds / ours.seconds] * (name != "Hartmann 6")
    mean = statistics.geometric_mean(ratios)
    work = "geometric mean, without Hartmann 6"
    yield row(work, "", "", f"{mean:.1f}× faster", "3.0× faster", mean >= 3)
    yield _reach("Rastrigin", lambda n: (rastrigin, [(-3.9, 6.3)] * n))
    yield _reach("Ackley", lambda n: (ackley, [(-21.3, 40.7)] * n))
    yield _reach("Rosenbrock", lambda n: (rosenbrock, [(-5, 10)] * n))
    yield _reach("Styblinski–Tang", lambda n: (_styblinski_tang, [(-5, 5)] * n))
    yield _reach("Styblinski–Tang, rotated", partial(_rotated, _styblinski_tang))
    yield _reach("Michalewicz", lambda n: (_michalewicz, [(0, np.pi)] * n))


def _error(value: float | None, optimum: float) -> float:
    return np.inf if value is None else abs(value - optimum) / max(abs(optimum), 1)


def _beside(peer: str, timed: Timed, optimum: float) -> str:
    error = _error(timed.result, optimum)
    return f"{peer} {duration(timed.seconds)}" + f", {error:.0e} off" * bool(error > 1e-6)


def _on_scip(model: fm.GlobalMinimum) -> float | None:
    """f at SCIP's point."""
    scip, tape = pyscipopt.Model(), model._prepare().tape
    nodes = [scip.addVar(lb=low, ub=high) for low, high in model.bounds]
    for op, left, right, number in list(zip(*tape[:4], strict=True))[len(nodes) :]:
        if op == t.CONSTANT:
            nodes.append(float(number))
        elif op == t.WHOLE_POWER:
            nodes.append(nodes[left] ** int(number))
        else:
            nodes.append(_ON_SCIP[op](nodes[left], nodes[right]))
    level = scip.addVar(lb=None)
    scip.addCons(nodes[tape.outputs[0]] <= level)
    scip.setObjective(level)
    scip.setParams({"limits/time": _PEER_SECONDS, "limits/gap": 1e-6, "limits/absgap": 1e-6})
    scip.hideOutput()
    scip.optimize()
    if not scip.getNSols():
        return None
    return model.f(np.array([scip.getVal(x) for x in nodes[: len(model.bounds)]]))


def _styblinski_tang(x: np.ndarray) -> float:
    return (x**4 - 16 * x**2 + 5 * x).sum() / 2


def _michalewicz(x: np.ndarray) -> float:
    return -(np.sin(x) * np.sin(np.arange(1, len(x) + 1) * x**2 / np.pi) ** 20).sum()


def _rotated(f: Callable[[np.ndarray], float], n: int) -> tuple:
    turn = np.linalg.qr(np.random.default_rng(n).normal(size=(n, n)))[0]
    return lambda x: f(turn @ x), [(-5, 5)] * n


def _reach(name: str, problem: Callable[[int], tuple]) -> str:
    """The most dimensions proved within the peers' limit."""
    best = "", ""
    for n in (2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32, 50):
        (run,) = race(partial(fm.GlobalMinimum(*problem(n)).solve, time_limit=10), repeats=1)
        if run.result.status != "optimal":
            return row(name, best[0], "", "", "none", None, f"{best[1]}; not in {n}, in 10 s")
        best = duration(run.seconds), f"proved in {n} dimensions"
    return row(name, best[0], "", "", "none", None, best[1])
