"""Symmetric positive definite tridiagonal systems.

LAPACK's ``ptsv`` eliminates from one end, where each pivot waits for a division by the last. From
both ends at once (the twisted factorisation) two such chains overlap, which halves the time.
"""

import numpy as np

from fitsolvers.arrays import Floats
from fitsolvers.jit import kernel

_LEAST_PIVOT = 1e-16
"""As a share of its diagonal entry. A pivot below one rounding of that has cancelled to noise."""

_Carry = tuple[float, float, float]


@kernel
def solve(
    diagonal: Floats, upper: Floats, shift: float, stretch: float, x: Floats, work: Floats
) -> float:
    """Solve T x = b in place of b, and return b · x.

    T has the diagonal d = (1 + stretch) · `diagonal` + shift, and the entries e = `upper` beside
    it. Towards the middle, the pivots are pᵢ = dᵢ − eᵢ₋₁² / pᵢ₋₁ and the right sides
    cᵢ = bᵢ − eᵢ₋₁ cᵢ₋₁ / pᵢ₋₁; back outwards, xᵢ = (cᵢ − eᵢ xᵢ₊₁) / pᵢ. Also b · x = Σ cᵢ² / pᵢ.
    An unknown stays zero if its diagonal entry is infinite, or if that and its bᵢ are both zero.
    """
    last = len(x) - 1
    if last < 0:
        return 0.0

    def eliminate(i: int, onward: float, carry: _Carry) -> _Carry:
        lost, carried, product = carry
        own = diagonal[i] * (1 + stretch) + shift
        own = np.inf if diagonal[i] == 0 and x[i] == 0 else own
        pivot = max(own - lost, _LEAST_PIVOT * own)
        reduced = x[i] - carried
        work[i] = onward / pivot
        x[i] = reduced / pivot
        return onward * work[i], work[i] * reduced, product + reduced * x[i]

    middle = (last + 1) // 2
    left = right = (0.0, 0.0, 0.0)
    for i in range(middle):
        left = eliminate(i, upper[i], left)
        if last - i > middle:
            right = eliminate(last - i, upper[last - i - 1], right)
    both = left[0] + right[0], left[1] + right[1], left[2] + right[2]
    product = eliminate(middle, 0.0, both)[2]
    before = after = x[middle]
    for i in range(middle - 1, -1, -1):
        x[i] = before = x[i] - work[i] * before
        if last - i > middle:
            x[last - i] = after = x[last - i] - work[last - i] * after
    return product
