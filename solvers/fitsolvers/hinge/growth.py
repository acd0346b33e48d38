"""Good maxima of many planes without a proof, the same in every run."""

from collections.abc import Generator, Iterator
from itertools import islice

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.budget import Budget
from fitsolvers.hinge.hfa import descend
from fitsolvers.hinge.problem import Hinge
from fitsolvers.hinge.sides import refit, refit_each
from fitsolvers.hinge.starts import partitions, sample_rows
from fitsolvers.linear.methods import fit_plane
from fitsolvers.losses import Loss

_Found = tuple[Floats, float]
_STEPS, _TRIAL_STEPS = 40, 3
_MOST_SPLITS = 6  # planes that are tried for each split


def grow(hinge: Hinge, budget: Budget, rounds: int = 12) -> Iterator[float]:
    """Split one plane after another; then try exchanges, and fresh starts from random centres."""
    rng, pieces = np.random.default_rng(0), hinge.problem.pieces
    (A, b), loss = sample_rows(hinge, rng), hinge.loss

    def offer(planes: Floats) -> None:
        budget.iterations += 1
        hinge.offer(np.resize(planes, (pieces, A.shape[1])))

    planes, objective = fit_plane(A, b, loss)[0][None], np.inf
    offer(planes)
    while len(planes) < pieces:
        planes, objective = yield from _split(A, b, loss, planes, rng)
        offer(planes)
    for turn in range(rounds):
        fresh = yield from _settled(A, b, loss, _around_centres(A, b, loss, pieces, rng), _STEPS)
        fewer = np.delete(planes, _by_need(A, b, loss, planes)[turn % min(pieces, 3)], axis=0)
        fewer = (yield from _settled(A, b, loss, fewer, _TRIAL_STEPS))[0]
        exchanged = yield from _split(A, b, loss, fewer, rng)
        planes, objective = min((planes, objective), fresh, exchanged, key=lambda found: found[1])
        offer(planes)
    for step, _ in islice(descend(hinge.A, hinge.b, loss, planes), _STEPS):
        offer(step)
        yield 0.0


def _settled(
    A: Floats, b: Floats, loss: Loss, planes: Floats, steps: int
) -> Generator[float, None, _Found]:
    for found in islice(descend(A, b, loss, planes), steps):  # noqa: B007
        yield 0.0
    return found


def _split(
    A: Floats, b: Floats, loss: Loss, planes: Floats, rng: np.random.Generator
) -> Generator[float, None, _Found]:
    """One plane more, by the best of several cuts through the rows that are fitted worst."""
    values = planes @ A.T
    owners, r = values.argmax(axis=0), b - values.max(axis=0)
    trials = [(np.vstack([planes, planes[0]]), loss.total(r))]
    for j in np.argsort(-np.bincount(owners, r * r, len(planes)))[:_MOST_SPLITS]:
        if (rows := owners == j).sum() < 2:
            continue
        cuts = list(islice(partitions(A[rows], r[rows], rng), 5))
        for side in cuts[0], cuts[rng.integers(1, 3)], *cuts[3:]:
            halves = refit(A[rows], b[rows], loss, side, planes[[j, j]])
            start = np.vstack([np.delete(planes, j, axis=0), halves])
            trials.append((yield from _settled(A, b, loss, start, _TRIAL_STEPS)))
    return (yield from _settled(A, b, loss, min(trials, key=lambda found: found[1])[0], _STEPS))


def _around_centres(
    A: Floats, b: Floats, loss: Loss, pieces: int, rng: np.random.Generator
) -> Floats:
    """A plane for the rows nearest each of some random ones, as Magnani and Boyd start."""
    centres = A[rng.choice(len(b), pieces, replace=pieces > len(b))]
    owners = (A @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
    return refit_each(A, b, loss, owners, np.zeros((pieces, A.shape[1])))


def _by_need(A: Floats, b: Floats, loss: Loss, planes: Floats) -> np.ndarray:
    """The planes in order of the loss without each."""
    values = planes @ A.T
    owners, (second, top) = values.argmax(axis=0), np.partition(values, -2, axis=0)[-2:]
    losses = [loss.total(b - np.where(owners == j, second, top)) for j in range(len(planes))]
    return np.argsort(losses)
