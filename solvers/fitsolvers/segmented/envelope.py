"""The lower envelope of parabolas, each on an interval of its own."""

import math
from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats, Indices
from fitsolvers.jit import helper, integer

PIECES, PARABOLAS = range(2)


class Parabola(NamedTuple):
    """least + curvature · (t − place)²."""

    least: float
    place: float
    curvature: float


class Envelope(NamedTuple):
    """Piece i begins at ``breaks[i]`` and follows the parabola ``owners[i]``, or none if −1.

    A row of `parabolas` begins with the fields of a `Parabola`.
    """

    breaks: Floats
    owners: Indices
    parabolas: Floats
    counts: Indices


def envelope(size: int, fields: int) -> Envelope:
    """An envelope with space for that many parabolas and pieces."""
    breaks, owners = np.empty(size), np.empty(size, np.int64)
    return Envelope(breaks, owners, np.empty((size, fields)), np.zeros(2, np.int64))


@helper
def clear(env: Envelope) -> None:
    """Leave no parabola."""
    env.breaks[0], env.breaks[1] = -math.inf, math.inf
    env.owners[0] = -1
    env.counts[PIECES], env.counts[PARABOLAS] = 1, 0


@helper
def is_full(env: Envelope) -> bool:
    """Whether a parabola may have been turned away."""
    return max(env.counts[PIECES], env.counts[PARABOLAS]) + 8 > len(env.breaks)


@helper
def piece_at(env: Envelope, t: float) -> int:
    """The last piece that begins at or before t."""
    piece, end = integer(0), env.counts[PIECES]
    while end - piece > 1:
        middle = (piece + end) // 2
        piece, end = (middle, end) if env.breaks[middle] <= t else (piece, middle)
    return piece


@helper
def lower(env: Envelope, new: Parabola, low: float, high: float, tie: float) -> int:
    """E(t) ← min(E(t), new(t)) for low ≤ t ≤ high, where that lowers E by more than `tie`.

    E is the envelope. Returns the new parabola's row, or −1 if it is lower nowhere.
    """
    piece = piece_at(env, low)
    row, used = env.counts[PARABOLAS], False
    while low < high and not is_full(env):
        stop, owner = min(high, env.breaks[piece + 1]), env.owners[piece]
        wins = True
        if owner >= 0:
            least = env.parabolas[owner, 0] - tie
            old = Parabola(least, env.parabolas[owner, 1], env.parabolas[owner, 2])
            stop, wins = _until_crossing(new, old, low, stop)
        if wins:
            piece, used = _take(env, piece, low, stop, row), True
        low = stop
        piece += low >= env.breaks[piece + 1]
    if not used:
        return -1
    env.parabolas[row, 0], env.parabolas[row, 1], env.parabolas[row, 2] = new
    env.counts[PARABOLAS] += 1
    return row


@helper
def _until_crossing(new: Parabola, old: Parabola, low: float, high: float) -> tuple[float, bool]:
    """The first root past `low` of new − old = a t² + 2 b t + c; and whether new wins up to it."""
    # The origin of t depends on the pair alone, as the roots must.
    origin = new.place if new.curvature > old.curvature else old.place
    p, q = origin - new.place, origin - old.place
    a = new.curvature - old.curvature
    b = new.curvature * p - old.curvature * q
    c = (new.least - old.least) + (new.curvature * p * p - old.curvature * q * q)
    if b * b > a * c:
        large = -b - math.copysign(math.sqrt(b * b - a * c), b)
        for root in (origin + large / a, origin + c / large):
            if low < root < high:
                high = root
    t = (low + high) / 2 - origin
    return high, (a * t + 2 * b) * t + c < 0


@helper
def _take(env: Envelope, piece: int, low: float, high: float, owner: int) -> int:
    """Hand a part of a piece to a new owner. Returns the piece that now holds that part."""
    breaks, owners = env.breaks, env.owners
    former = env.owners[piece]
    head, tail = breaks[piece] < low, high < breaks[piece + 1]
    joins = not head and piece > 0 and owners[piece - 1] == owner
    growth, count = int(head) + int(tail) - int(joins), env.counts[PIECES]
    if growth > 0:
        for i in range(count, piece, -1):
            breaks[i + growth], owners[i + growth] = breaks[i], owners[i]
    elif growth < 0:
        for i in range(piece + 1, count + 1):
            breaks[i - 1], owners[i - 1] = breaks[i], owners[i]
    env.counts[PIECES] += growth
    piece += int(head) - int(joins)
    if not joins:
        breaks[piece], owners[piece] = low, owner
    if tail:
        breaks[piece + 1], owners[piece + 1] = high, former
    return piece
