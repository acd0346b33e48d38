"""The open cells of a search, and the compiled loop that cuts a batch of them."""

import math
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices
from fitsolvers.jit import helper, kernel
from fitsolvers.nonsmooth.bounding import Workspace, bound_cell
from fitsolvers.nonsmooth.cell_lp import Program
from fitsolvers.tracing.enclosures import copy_box
from fitsolvers.tracing.tape import Tape

OPEN, BOUNDED, CLOSED, SINGULAR = range(4)
"""Places in `Pool.counts`. A singular cell is too small to cut, and still has no bound."""

_SHOWN = 4096
_DIVE_KEY = -1e290
"""Times a cell's serial number, a key below ordinary bounds that stays finite for 1e18 cells."""


class Pool(NamedTuple):
    """A heap of cells by `keys`. The rest of `slots` lists the free places of the other arrays.

    Attributes
    ----------
    settled : (1,) array
        The least bound of any cell that was closed.
    shown : (some, n, 2) array
        The first closed cells, for pictures.
    singular : (n, 2) array
        The first singular cell.
    """

    keys: Floats
    slots: Indices
    boxes: Floats
    bounds: Floats
    axes: Indices
    counts: Indices
    settled: Floats
    shown: Floats
    singular: Floats


def new_pool(n: int, size: int, old: Pool | None = None) -> Pool:
    """A pool for that many cells, holding those of the old pool."""
    keys, slots = np.empty(size), np.arange(size)
    heap = keys, slots, np.empty((size, n, 2)), np.empty(size), np.empty(size, np.int64)
    if old is None:
        counts, settled = np.zeros(4, np.int64), np.full(1, np.inf)
        return Pool(*heap, counts, settled, np.empty((_SHOWN, n, 2)), np.empty((n, 2)))
    for part, earlier in zip(heap, old, strict=False):
        part[: len(earlier)] = earlier
    return Pool(*heap, old.counts, old.settled, old.shown, old.singular)


@kernel
def cut_cells(
    tape: Tape,
    w: Workspace,
    lp: Program,
    pool: Pool,
    cuts: int,
    tol: float,
    floor: float,
    ceiling: float,
    deep: bool,
) -> None:
    """Halve up to `cuts` cells, the lowest bound first; with `deep` the newest, to save memory.

    A cell is closed once its bound reaches `_cutoff`.
    """
    n, counts = len(w.root), pool.counts
    parent, child = np.empty((n, 2)), np.empty((n, 2))
    for _ in range(cuts):
        bound, axis = -math.inf, -1
        if counts[BOUNDED] == 0:
            copy_box(w.root, parent)
        elif counts[OPEN] == 0 or counts[OPEN] == len(pool.keys):
            return
        else:
            slot = _pop(pool)
            bound, axis = pool.bounds[slot], pool.axes[slot]
            copy_box(pool.boxes[slot], parent)
            if bound >= _cutoff(w.best[n], tol, floor, ceiling):
                _close(pool, parent, bound)
                continue
        for end in range(1 if axis < 0 else 2):
            copy_box(parent, child)
            if axis >= 0:
                child[axis, end] = parent[axis, 0] + (parent[axis, 1] - parent[axis, 0]) / 2
            own, next_axis = bound_cell(tape, w, lp, child, _cutoff(w.best[n], tol, floor, ceiling))
            own = max(own, bound)
            counts[BOUNDED] += 1
            if next_axis < 0 or own >= _cutoff(w.best[n], tol, floor, ceiling):
                _close(pool, child, own)
                continue
            key = own
            if own == -math.inf and counts[SINGULAR]:  # no proof is left to find, only points
                key = w.best[n]
            elif own == -math.inf or deep:  # a dive soon shows whether a pole is real
                key = _DIVE_KEY * counts[BOUNDED]
            _push(pool, child, own, next_axis, key)


@helper
def _cutoff(best: float, tol: float, floor: float, ceiling: float) -> float:
    """min(best − tol · max(|best|, floor), ceiling): the bound at which a cell is closed."""
    return min(best - tol * max(abs(best), floor), ceiling) if best < math.inf else ceiling


@helper
def _close(pool: Pool, box: Floats, bound: float) -> None:
    """Record a cell that will not be cut again, and its bound."""
    pool.settled[0] = min(pool.settled[0], bound)
    if pool.counts[CLOSED] < len(pool.shown):
        copy_box(box, pool.shown[pool.counts[CLOSED]])
    pool.counts[CLOSED] += 1
    if bound == -math.inf:
        if pool.counts[SINGULAR] == 0:
            copy_box(box, pool.singular)
        pool.counts[SINGULAR] += 1


@helper
def _push(pool: Pool, box: Floats, bound: float, axis: int, key: float) -> None:
    """Add a cell to the binary heap, in which keys[(i − 1) // 2] ≤ keys[i]."""
    keys, slots, place = pool.keys, pool.slots, pool.counts[OPEN]
    slot = slots[place]
    copy_box(box, pool.boxes[slot])
    pool.bounds[slot], pool.axes[slot] = bound, axis
    pool.counts[OPEN] += 1
    while place and key <= keys[(place - 1) // 2]:  # among equals the newest goes first
        above = (place - 1) // 2
        keys[place], slots[place] = keys[above], slots[above]
        place = above
    keys[place], slots[place] = key, slot


@helper
def _pop(pool: Pool) -> int:
    """Take the least key off the heap. Returns its slot, which holds until the next push."""
    keys, slots, size = pool.keys, pool.slots, pool.counts[OPEN] - 1
    top, place = slots[0], 0
    key, slot = keys[size], slots[size]
    while 2 * place + 1 < size:
        below = 2 * place + 1
        below += below + 1 < size and keys[below + 1] < keys[below]
        if key < keys[below]:
            break
        keys[place], slots[place] = keys[below], slots[below]
        place = below
    keys[place], slots[place] = key, slot
    slots[size], pool.counts[OPEN] = top, size
    return top
