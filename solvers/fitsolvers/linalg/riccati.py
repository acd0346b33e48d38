"""The Riccati recursion for least squares on a curve, in the state (value v, slope b).

Fitting a curve whose bends are penalised is a banded system, but one too ill-conditioned to form
when x are close or the penalties huge. As a control problem it is solved backwards, by carrying
the least cost of all that lies to the right. Each step below adds only positive terms to the
precisions, so none cancels. Convex regression and convex smoothing chain them in their own ways.
"""

from typing import NamedTuple

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.jit import helper


class CostToGo(NamedTuple):
    """``precision · (v + distance · b − value)² + slope_precision · (b − slope)²`` + constant.

    So `value` is the best value at `distance` to the right, where it is independent of the slope.
    """

    precision: float
    distance: float
    value: float
    slope_precision: float
    slope: float


def new_costs(count: int) -> Floats:
    """An array of that many, for `store` and `load`."""
    return np.empty((count, len(CostToGo._fields)))


@helper
def store(costs: Floats, j: int, cost: CostToGo) -> None:
    """costs[j] = cost."""
    for field in range(len(cost)):
        costs[j, field] = cost[field]


@helper
def load(costs: Floats, j: int) -> CostToGo:
    """costs[j]."""
    return CostToGo(costs[j, 0], costs[j, 1], costs[j, 2], costs[j, 3], costs[j, 4])


@helper
def step_back(cost: CostToGo, length: float) -> CostToGo:
    """The same cost seen from `length` further left, along a straight line: v ← v + length · b."""
    return CostToGo(
        cost.precision, cost.distance + length, cost.value, cost.slope_precision, cost.slope
    )


@helper
def observe(cost: CostToGo, weight: float, target: float) -> CostToGo:
    """cost + weight · (v − target)²: two weighted points merge into their mean and their slope.

    With the precision p, the weight w and the distance d, the value becomes (p · value + w ·
    target) / (p + w), and (value − target) / d joins the slope as an estimate of precision d² p w /
    (p + w).
    """
    precision = cost.precision + weight
    old = cost.precision / precision
    new = weight / precision
    moment = old * weight * cost.distance
    slope_precision = cost.slope_precision + moment * cost.distance
    slope = (cost.slope_precision * cost.slope + moment * (cost.value - target)) / slope_precision
    value = old * cost.value + new * target
    return CostToGo(precision, cost.distance * old, value, slope_precision, slope)


@helper
def control(
    cost: CostToGo, penalty: float, width: float, target: float, value_variance: float
) -> CostToGo:
    """The least of cost(v + δ, b + s) + penalty · (s − target)² / width + δ² / value_variance.

    s is a change of the slope and δ one of the value. A width or variance of zero forbids its own.
    """
    inverse = 1 / (penalty + cost.slope_precision * width)
    kept = penalty * inverse
    gain = cost.slope_precision * width * inverse
    variance = value_variance + width * cost.distance**2 * inverse
    return CostToGo(
        cost.precision / (1 + cost.precision * variance),
        cost.distance * kept,
        cost.value - cost.distance * (gain * cost.slope + kept * target),
        cost.slope_precision * kept,
        cost.slope - target,
    )
