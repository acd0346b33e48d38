"""Chooses and chains the searches that suit a hinge problem's shape."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from fitsolvers.budget import Budget
from fitsolvers.hinge import tree
from fitsolvers.hinge.cells import search_cells
from fitsolvers.hinge.edges import SteepPlanes
from fitsolvers.hinge.growth import grow
from fitsolvers.hinge.problem import Hinge, HingeProblem, HingeSolution, run_search
from fitsolvers.hinge.starts import multistart
from fitsolvers.hinge.sweep_line import sweep_line
from fitsolvers.hinge.sweep_plane import sweep_plane
from fitsolvers.linear.methods import fit_plane
from fitsolvers.linear.system import LinearSystem

_MOST_CELL_COLUMNS = 5
_MOST_SWEPT_ROWS = 8000
_MOST_ENUMERATED_ROWS = 120
_STARTS = 30
_FIRST_NODES = 30_000
_PROBES = 10


def solve_auto(
    problem: HingeProblem, budget: Budget, *, threads: int | None = None
) -> HingeSolution:
    """Prove the optimum by a sweep, a tree or cells; beyond their reach, run the heuristic.

    A long tree search runs on that many `threads`, by default one for each available core.
    """
    budget.use_threads(threads)
    search, method = choose(problem)
    bound_steep_planes(problem, budget)
    heuristic = search in (grow, _starts)
    return run_search(problem, budget, partial(search, budget=budget), method, heuristic=heuristic)


def bound_steep_planes(problem: HingeProblem, budget: Budget) -> None:
    """With many pieces, the bound on fits with a plane too steep to see takes a search too."""

    def bound_of(rest: LinearSystem, pieces: int) -> float:
        kind = "max" if problem.signs[0] > 0 else "min"
        with budget.off_the_record():
            return solve_auto(HingeProblem(rest, kind, pieces), budget).lower_bound

    if problem.pieces > 2 and len(problem.target) <= _MOST_ENUMERATED_ROWS:
        problem.steep = SteepPlanes(problem.system, problem.pieces, bound_of)


def solve_multistart(problem: HingeProblem, budget: Budget) -> HingeSolution:
    """Damped descents from many fixed partitions. It is local."""
    search = partial(_starts, budget=budget)
    return run_search(problem, budget, search, "multistart", heuristic=True)


def choose(problem: HingeProblem) -> tuple[Callable[..., Iterator[float]], str]:
    """A search, which takes a hinge and a budget, and its name."""
    system = problem.system
    n, m = len(problem.target), system.rank
    if problem.pieces == 1:
        return _plane, "linear fit"
    if problem.pieces > 2:
        small = n <= _MOST_ENUMERATED_ROWS and tree.fits_in_memory(problem)
        return (_enumerate, "tree") if small else (grow, "growth")
    if system.loss.is_quadratic and system.centred and m == 2:
        return (lambda hinge, budget: sweep_line(hinge)), "sweep"
    if system.loss.is_quadratic and system.centred and m == 3 and n <= _MOST_SWEPT_ROWS:
        return _sweep, "sweep"
    if n <= 50 or (m > 3 and tree.fits_in_memory(problem)):
        return _tree, "tree"
    return (_cells, "cells") if m <= _MOST_CELL_COLUMNS else (_starts, "multistart")


def _plane(hinge: Hinge, budget: Budget) -> Iterator[float]:
    plane, bound = fit_plane(hinge.A, hinge.b, hinge.loss)
    hinge.offer(np.tile(plane, (hinge.problem.pieces, 1)))
    yield bound


def _enumerate(hinge: Hinge, budget: Budget) -> Iterator[float]:
    yield from tree_of_many(tree.Tree(hinge, budget), hinge, budget)


def tree_of_many(searches: tree.Tree, hinge: Hinge, budget: Budget) -> Iterator[float]:
    """The paper's tree with a child for each plane."""
    yield from grow(hinge, budget, 1)
    yield from searches.search(np.inf, _FIRST_NODES)
    yield from grow(hinge, budget)
    yield from _deepen(searches, hinge)


def _starts(hinge: Hinge, budget: Budget, starts: int = _STARTS) -> Iterator[float]:
    for bound in multistart(hinge, starts):
        budget.iterations += 1
        yield bound


def _sweep(hinge: Hinge, budget: Budget) -> Iterator[float]:
    """With a clear crease, cells close long before the sweep would: on tall data try them first."""
    if len(hinge.b) > 2000:
        yield from _starts(hinge, budget, 3)
        yield from islice(search_cells(hinge, budget), len(hinge.b) // 4)
    yield from sweep_plane(hinge, budget)


def _cells(hinge: Hinge, budget: Budget) -> Iterator[float]:
    next(_plane(hinge, budget))
    yield from _starts(hinge, budget, 3 if hinge.A.shape[1] <= 3 else _STARTS)
    yield from search_cells(hinge, budget)


def _tree(hinge: Hinge, budget: Budget) -> Iterator[float]:
    searches = tree.Tree(hinge, budget)
    if hinge.A.shape[1] > 3:
        yield from tree_of_two(searches, hinge, budget)
    else:
        yield from searches.search(np.inf, _FIRST_NODES)
    if hinge.A.shape[1] <= _MOST_CELL_COLUMNS:  # cells can close what rounding left open
        yield from _cells(hinge, budget)


def tree_of_two(searches: tree.Tree, hinge: Hinge, budget: Budget) -> Iterator[float]:
    """A plain search proves most small problems; the rest only runs if it has not."""
    yield from searches.search(np.inf, _FIRST_NODES)
    yield from _starts(hinge, budget)
    yield from _deepen(searches, hinge)


def _deepen(searches: tree.Tree, hinge: Hinge) -> Iterator[float]:
    """Probe in shuffled orders, then search under rising ceilings.

    Depth first, the bound would stay at zero to the very end; each ceiling that is cleared is one.
    """
    yield from searches.probe(range(1, _PROBES + 1), _FIRST_NODES // _PROBES)
    ceiling, growth = hinge.best.objective / 16, 2.0
    nodes = 0
    while True:
        last = ceiling >= 0.7 * hinge.best.cutoff
        yield from searches.search(np.inf if last else ceiling, np.inf)
        if last:
            return
        # Aim at five times the nodes in the next round, so that the last one dominates.
        if nodes and searches.nodes > 1000:
            rate = np.log(max(searches.nodes / nodes, 1.01)) / np.log(growth)
            growth = float(np.clip(5 ** min(1 / rate, 10), 1.1, 8))
        ceiling, nodes = ceiling * growth, searches.nodes
