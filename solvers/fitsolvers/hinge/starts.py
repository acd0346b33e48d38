"""Good hinges without a proof: damped descents from many partitions, the same in every run."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from fitsolvers.arrays import Floats, Mask
from fitsolvers.hinge.hfa import descend, descend_from
from fitsolvers.hinge.problem import Hinge

_STEPS = 25
_FINALISTS = 3


def multistart(hinge: Hinge, starts: int) -> Iterator[float]:
    """Descend from `starts` partitions. Tall data is sampled first, and the best are finished."""
    rng = np.random.default_rng(0)
    A, b = sample_rows(hinge, rng)
    sampled = len(b) < len(hinge.b)
    found = []
    for side in islice(partitions(A, b, rng), starts):
        for planes, objective in islice(descend_from(A, b, hinge.loss, side), _STEPS):
            last = objective, planes
            if not sampled:
                hinge.offer(planes)
            yield 0.0
        found.append(last)
    found.sort(key=lambda entry: entry[0])
    distinct = {float(f"{objective:.3g}"): planes for objective, planes in reversed(found)}
    for key in sorted(distinct)[:_FINALISTS]:
        for planes, _ in islice(descend(hinge.A, hinge.b, hinge.loss, distinct[key]), 2 * _STEPS):
            hinge.offer(planes)
            yield 0.0


def sample_rows(hinge: Hinge, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """A and b; of tall data, enough random rows."""
    size = (1000 + 50 * hinge.A.shape[1]) * hinge.problem.pieces
    if len(hinge.b) <= 2 * size:
        return hinge.A, hinge.b
    rows = rng.choice(len(hinge.b), size, replace=False)
    return hinge.A[rows], hinge.b[rows]


def partitions(A: Floats, b: Floats, rng: np.random.Generator) -> Iterator[Mask]:
    """Cuts across the direction in which the residual curves most, then across random ones."""
    curvature = (A.T * (b - b.mean()).clip(-3, 3)) @ A
    directions = np.linalg.eigh(curvature)[1].T[::-1]
    for share in (0.5, 0.2, 0.8):
        along = A @ directions[0]
        yield along > np.quantile(along, share)
    while True:
        # A row far above the plane is likely to have a plane of its own, with its neighbours.
        pair = rng.integers(len(b), size=2)
        towards_high_row = A[pair[b[pair].argmax()]]
        along = A @ (towards_high_row if rng.random() < 0.3 else rng.standard_normal(A.shape[1]))
        yield along > np.quantile(along, rng.uniform(0.5, 0.97))
