"""Whether columns that a factorisation dropped are truly dependent.

What is left of such a column, once the others are taken out, is at the level of rounding, so it is
computed in twice the precision. If nothing is left, the bound holds as stated. A total or a change
of units leaves the rounding of its entries, which is noise: that is set aside, and the result says
so. Anything more, or bits that explain the target, may hold a better fit that cannot be reached.
"""

from enum import Enum, auto

import numpy as np

from fitsolvers.arrays import EPS, Floats, norm
from fitsolvers.jit import kernel
from fitsolvers.linalg.design import Design
from fitsolvers.linalg.exact import two_product, two_sum
from fitsolvers.linalg.factorisation import Factorisation

_NOTHING = 100 * EPS
"""Of a leftover of exact dependence, taking the other columns out again keeps about EPS times the
condition number. A hundred times that is still far less than one bit of an entry."""
_CHANCE = 1e-6
"""Noise explains as much of the target as it does in all but this share of data sets."""


class Dependence(Enum):
    """The worst that was found among the columns."""

    EXACT = auto()
    ROUNDED = auto()
    DOUBTFUL = auto()


def dependence(design: Design, qr: Factorisation, target: Floats) -> Dependence:
    """Of the columns that the design's factorisation has dropped."""
    found, unexplained = Dependence.EXACT, _off_span(design, target)
    spare = int(np.count_nonzero(design.scale)) - design.rank
    condition = np.abs(design.whitener * qr.lengths).max(initial=1.0)
    for direction in qr.directions[1:][~qr.independent[1:]]:
        values, terms = np.empty(len(target)), np.empty(len(target))
        _combine_exactly(design.X, design.origin, direction, values, terms)
        left, size = _off_span(design, values * design.scale), norm(terms * design.scale)
        noise = _NOTHING * (condition * norm(values * design.scale) + EPS * size)
        if norm(left) <= noise:
            bits = EPS * terms * design.scale
            if noise > bits[bits > 0].min(initial=np.inf):  # a small row's last bit would not show
                found = Dependence.ROUNDED
            continue
        if not norm(left) <= EPS / 2 * size:
            return Dependence.DOUBTFUL
        # Noise leaves less than a share t unexplained with a chance of about t^((spare − 1) / 2).
        share = float(left @ unexplained / (norm(left) * norm(unexplained) or 1.0)) ** 2
        if max(1 - share, 0.0) ** ((spare - 1) / 2) < _CHANCE:
            return Dependence.DOUBTFUL
        found = Dependence.ROUNDED
    return found


def _off_span(design: Design, vector: Floats) -> Floats:
    for _ in range(2):  # the second pass takes out the rounding of the first
        along = design.whitener @ design.correlate(vector)
        vector = design.subtract(vector, along @ design.whitener)
    return vector


@kernel
def _combine_exactly(X: Floats, origin: Floats, c: Floats, values: Floats, terms: Floats) -> None:
    """values = c₀ + Σⱼ cⱼ (Xⱼ − originⱼ) in twice the precision, and terms = Σⱼ |cⱼ Xⱼ|.

    Each sum and product hands on its own error (Ogita, Rump and Oishi's compensated dot product).
    """
    for i in range(len(X)):
        total, errors, size = c[0], 0.0, 0.0
        for j in range(len(origin)):
            centred, lost = two_sum(X[i, j], -origin[j])
            product, error = two_product(c[j + 1], centred)
            total, carried = two_sum(total, product)
            errors += error + carried + c[j + 1] * lost
            size += abs(c[j + 1] * X[i, j])
        values[i] = total + errors
        terms[i] = size
