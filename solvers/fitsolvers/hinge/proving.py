"""The default solver, when it is to keep a proof: only the tree's bounds count."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import numpy as np

from fitsolvers.budget import Budget
from fitsolvers.hinge import auto, proof, tree
from fitsolvers.hinge.journal import Leaves
from fitsolvers.hinge.problem import Hinge, HingeProblem, HingeSolution, run_search
from fitsolvers.hinge.proof import Audit, Proof, Recorder
from fitsolvers.linear.methods import solve_exactly
from fitsolvers.linear.system import LinearSystem
from fitsolvers.tolerances import CONVEX_TOL

_NOT_KEPT = "no proof was kept, so verify() cannot replay the bound: "
_WEAKER = "rounding limits what the leaves' multipliers prove, as with nearly collinear rows"


def solve_with_proof(problem: HingeProblem, budget: Budget, audit: Audit) -> HingeSolution:
    """Keep a tree for each sign. If that takes too much memory, solve without, and say so."""
    n, lone = len(problem.target), problem.pieces == 1
    if not (lone or problem.system.rank == n or tree.fits_in_memory(problem)):
        reason = f"a tree over {n:,} rows would pass the memory limit of its search"
        return replace(auto.solve_auto(problem, budget), caveat=_NOT_KEPT + reason)
    auto.bound_steep_planes(problem, budget)
    kept = Proof(problem, audit)

    def search(hinge: Hinge) -> Iterator[float]:
        return (_plane if lone else _planes)(hinge, budget, kept.recorders[hinge.sign])

    found = run_search(problem, budget, search, "linear fit" if lone else "tree")
    if kept.dropped:
        reason = f"it passed the memory limit of {proof.PROOF_BYTES / 2**20:.3g} MB"
        return replace(found, caveat=_NOT_KEPT + reason)
    trees = tuple(recorder.tree() for recorder in kept.recorders.values())
    return replace(
        found,
        proof=trees,
        lower_bound=min(found.lower_bound, *(r.bound for r in kept.recorders.values())),
        doubt=found.doubt or _WEAKER,
        statistics={**found.statistics, "leaves": sum(len(t.multipliers) for t in trees)},
    )


def _plane(hinge: Hinge, budget: Budget, recorder: Recorder) -> Iterator[float]:
    """With one plane the root is the only leaf, and has the dual of a linear fit."""
    system = LinearSystem(np.ascontiguousarray(hinge.A), hinge.b, hinge.loss, None, False, False)
    solution = solve_exactly(system, Budget(CONVEX_TOL))
    hinge.offer(solution.plane.coef[None])
    root = Leaves(np.zeros(1, np.int64), np.ones((1, len(hinge.b)), bool), -solution.dual[None])
    no_nodes = Leaves._make(part[:0] for part in root)
    bound = recorder.add(np.empty((0, 4), np.int64), root, no_nodes)
    yield solution.lower_bound if recorder.proof.dropped else min(bound, solution.lower_bound)


def _planes(hinge: Hinge, budget: Budget, recorder: Recorder) -> Iterator[float]:
    """Where a sweep or cells are quicker, they find the optimum first, and the tree proves it."""
    usual, method = auto.choose(hinge.problem)
    searches = tree.Tree(hinge, budget, recorder)
    known = 0.0
    if method in ("sweep", "cells"):
        known = yield from _unrecorded(usual, hinge, budget)
    search = auto.tree_of_two if hinge.problem.pieces == 2 else auto.tree_of_many
    for bound in search(searches, hinge, budget):
        yield max(bound, known) if recorder.proof.dropped else bound
        if searches.exhausted:  # another search would end with the same leaves
            return


def _unrecorded(
    search: Callable[..., Iterator[float]], hinge: Hinge, budget: Budget
) -> Generator[float, None, float]:
    """Run a search for its hinges alone. Its bound is returned, but never yielded."""
    known = 0.0
    for bound in search(hinge, budget):
        if (known := max(known, bound)) >= hinge.best.cutoff:
            break
        yield 0.0
    return known
