"""The losses' formulas for use inside kernels, which cannot call a `Loss`."""

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.jit import helper
from fitsolvers.losses import CompiledLoss


@helper
def with_row(loss: CompiledLoss, total: float, r: float) -> float:
    """The loss of some rows and one more: total + ℓ(r), or max(total, ℓ(r)) for L∞."""
    own = r * r if loss.is_quadratic else max(loss.above * r, -loss.below * r)
    return total + own if loss.is_additive else max(total, own)


@helper
def subgradient(loss: CompiledLoss, r: Floats, u: Floats) -> None:
    """Set u ∈ ∂loss(r): 2 r; each residual's slope; or for L∞ the sign of the largest alone."""
    if loss.is_quadratic:
        for i in range(len(r)):
            u[i] = 2 * r[i]
    elif loss.is_additive:
        for i in range(len(r)):
            u[i] = loss.above if r[i] > 0 else -loss.below if r[i] < 0 else 0.0
    else:
        worst = 0
        for i in range(len(r)):
            u[i] = 0.0
            if abs(r[i]) > abs(r[worst]):
                worst = i
        u[worst] = np.sign(r[worst])


@helper
def best_bound(loss: CompiledLoss, u: Floats, value: float) -> float:
    """max over t ≥ 0 of t · value − loss*(t u), for a positive value: `Loss.best_multiple`."""
    size = 0.0
    for entry in u:
        if loss.is_quadratic:
            size += entry * entry / value
        elif loss.is_additive:
            size = max(size, entry / loss.above, -entry / loss.below)
        else:
            size += abs(entry)
    return value / size
