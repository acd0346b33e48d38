"""A bound for monotone lines, which the fit with jumps would escape by jumping back."""

import numpy as np

from fitsolvers.arrays import Floats, Indices
from fitsolvers.jit import kernel
from fitsolvers.segmented.problem import BestLine


def monotone_costs(best: BestLine, cuts: Indices, side: int) -> Floats | float:
    """The isotonic regression's loss before (`side` 1) or after (−1) each cut; or zero."""
    sample, (low, high) = best.sample, best.rules.limits.T
    trend = 1 if (low >= 0).all() else -1 if (high <= 0).all() else 0
    if not (trend and best.rules.continuous):
        return 0.0
    return _pool_violators(side * trend * sample.y[::side], sample.w[::side].copy())[::side][cuts]


@kernel
def _pool_violators(y: Floats, w: Floats) -> Floats:
    """The least loss of an increasing fit to the first i points, for each i.

    Pooling adjacent blocks of weights u and v, whose means are d apart, adds d² u v / (u + v).
    """
    means, weights = np.empty(len(y)), np.empty(len(y))
    costs, top = np.zeros(len(y) + 1), 0
    for i in range(len(y)):
        cost, mean, weight = costs[i], y[i], w[i]
        while top and means[top - 1] > mean:
            top -= 1
            share, excess = weights[top] / (weights[top] + weight), means[top] - mean
            cost += weight * share * excess * excess
            mean, weight = mean + share * excess, weight + weights[top]
        costs[i + 1] = cost
        means[top] = mean
        weights[top] = weight
        top += 1
    return costs
