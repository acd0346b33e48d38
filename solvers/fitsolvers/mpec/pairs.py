"""What the searches do with complementary pairs. A node is a mask of variables held at zero."""

import numpy as np

from fitsolvers.arrays import Floats, Mask
from fitsolvers.mpec.problem import Mpec


def root(mpec: Mpec) -> Mask:
    """Nothing held, but for a variable that is paired with itself."""
    zero = np.zeros(len(mpec.cost), np.bool_)
    zero[mpec.pairs[mpec.pairs[:, 0] == mpec.pairs[:, 1], 0]] = True
    return zero


def children(mpec: Mpec, zero: Mask, point: Floats | None) -> list[Mask]:
    """Branch on the open pair with the largest product; the likelier child comes last."""
    pairs = mpec.pairs[~zero[mpec.pairs].any(axis=1)]
    if len(pairs) == 0:
        return []
    values = np.zeros(pairs.shape) if point is None else point[pairs].clip(min=0)
    worst = values.prod(axis=1).argmax()
    nodes = [zero.copy(), zero.copy()]
    for node, variable in zip(nodes, pairs[worst, np.argsort(-values[worst])], strict=True):
        node[variable] = True
    return nodes


def nearest_leaf(mpec: Mpec, zero: Mask, point: Floats) -> Mask:
    """Close each open pair by holding its smaller variable at zero."""
    pairs = mpec.pairs[~zero[mpec.pairs].any(axis=1)]
    leaf = zero.copy()
    leaf[pairs[np.arange(len(pairs)), point[pairs].argmin(axis=1)]] = True
    return leaf
