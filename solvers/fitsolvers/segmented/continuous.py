"""The best continuous least-squares line with its breakpoints at given cuts."""

import math
from collections.abc import Generator

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.segmented import labels as lb
from fitsolvers.segmented.envelope import envelope
from fitsolvers.segmented.fixed import fit_at
from fitsolvers.segmented.jumps import Blocks
from fitsolvers.segmented.problem import BestLine

FIRST_LABELS, MOST_LABELS = 16_384, 10_000_000
_WORK_PER_CALL = 200_000
"""Labels extended between readings of the clock. With slope limits each may take a microsecond."""
_COST_ROUNDING, _DATA_ROUNDING = 1e-14, 1e-15
"""A segment's error, as shares of the cost and of ‖residuals‖ ‖y‖: some roundings. Empirical."""


def rounding(best: BestLine, ceiling: float) -> float:
    """What a search under that ceiling may miss, by taking costs this close as equal."""
    size = best.sample.plain @ best.sample.y**2
    return best.segments * (_COST_ROUNDING * ceiling + _DATA_ROUNDING * math.sqrt(ceiling * size))


def search_labels(
    best: BestLine, blocks: Blocks, rest: Floats, ceiling: float
) -> Generator[float, None, bool]:
    """Offer the best line under the ceiling. Yields bounds, and returns whether memory sufficed.

    ``rest[j, b]`` bounds the cost after cut b, once j segments are placed.
    """
    sample, rules, size = best.sample, best.rules, len(blocks.cuts)
    labels, env = np.zeros((FIRST_LABELS, lb.FIELDS)), envelope(2048, lb.FIELDS)
    before, least = np.zeros((size, 3), np.int64), np.full(size, np.inf)
    before[0, lb.END], least[0] = 1, 0.0
    count, bound = 1, 0.0
    tie = rounding(best, ceiling) / best.segments
    fixed = rules.min_points, sample.tally, rules.squeeze, tie
    for j, limits in enumerate(rules.limits.tolist()):
        after, begin = np.zeros_like(before), count
        b, last = blocks.windows[j + 1].tolist()
        reached = np.flatnonzero(least < np.inf)
        own = before, after, least, ceiling - rest[j + 1], (int(reached[0]), int(reached[-1]))
        is_last = j + 1 == best.segments
        while b <= last:
            step = lb.Step(sample.points, blocks, labels, *own, tuple(limits), *fixed, is_last)
            stuck, (b, count) = b, lb.extend(step, env, b, last, count, _WORK_PER_CALL)
            if count + 2 * len(env.breaks) > len(labels):
                if len(labels) >= MOST_LABELS:
                    return False
                labels.resize((min(2 * len(labels), MOST_LABELS), lb.FIELDS), refcheck=False)
            elif b == stuck:
                env = envelope(4 * len(env.breaks), lb.FIELDS)
            yield bound
        best.budget.iterations += 1
        if count == begin:
            yield ceiling - rounding(best, ceiling)
            return True
        before, least = after, np.full(size, np.inf)
        reached = np.flatnonzero(after[:, lb.END] > after[:, lb.ON_POINT])
        least[reached] = np.minimum.reduceat(labels[:count, lb.COST], after[reached, lb.ON_POINT])
        bound = float((least + rest[j + 1]).min()) - tie * best.segments
    knots = _trace_back(sample.points, blocks, labels, before[-1, lb.IN_GAP], best.segments)
    best.offer(fit_at(sample, rules, knots)[0])
    yield bound
    return True


def _trace_back(
    points: Floats, blocks: Blocks, labels: Floats, index: int, segments: int
) -> Floats:
    label, shift = labels[index], 0.0
    knots = [points[-1]]
    for _ in range(segments - 1):
        parent = labels[int(label[lb.PARENT])]
        end, cut = blocks.cuts[int(label[lb.CUT])], blocks.cuts[int(parent[lb.CUT])]
        slope, left = label[lb.SLOPE] + label[lb.TURN] * shift, points[max(cut - 1, 0)]
        miss = label[lb.HEIGHT] + shift + slope * (left - points[end - 1]) - parent[lb.HEIGHT]
        if parent[lb.CURVATURE] or not cut:
            knots.append(left)
        elif cut == end:
            knots.append(knots[-1])
        else:
            turn = parent[lb.SLOPE] - slope
            knots.append(min(max(left + (miss / turn if turn else 0.0), left), points[cut]))
        label, shift = parent, miss if parent[lb.CURVATURE] else 0.0
    return np.array(knots[:0:-1])
