"""Recognises an objective that adds up different losses, such as a loss and its penalties."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from fitsolvers.arrays import EPS, Floats
from fitsolvers.errors import UnsupportedError
from fitsolvers.losses import Absolute, Asymmetric, Huber, Largest, Squares
from fitsolvers.plugins.cvxpy import tree
from fitsolvers.plugins.cvxpy.losses import (
    NEGATIVE_WEIGHT,
    STRAY_SLOPE,
    Block,
    Objective,
    Term,
    ratio_of,
    skew_of,
    sort_term,
    weighted_leaves,
    whole_loss,
)
from fitsolvers.plugins.cvxpy.tree import Linear

_SAME_SKEW = 8 * EPS
"""Skews are ratios of short sums of products, and those that differ by less are one number."""
_RECENT = 8
"""Blocks among which a multiple is sought, so that a sum of many scalars is read in linear time."""


@dataclass
class _Kink:
    """Σ weights · |residual| + tilt · residual."""

    residual: Linear
    weights: Floats
    tilt: Floats


def read_sum(form: Linear) -> Objective:
    """An objective with no blocks, but only other terms, none of which is ever negative."""
    terms: list[Term] = []
    squares: list[Block] = []
    kinks: list[_Kink] = []
    stray: list[Block] = []
    for leaf, weights in weighted_leaves(form):
        if tree.kind(leaf) == "huber":
            terms.append(_huber(leaf, weights))
        elif tree.kind(leaf) in ("norm_inf", "max"):
            if any(not term.loss.is_additive for term in terms):
                raise UnsupportedError("it adds up several maxima")
            terms += _largest(leaf, weights)
        else:
            absolutes: list[Block] = []
            slopes: list[Block] = []
            sort_term(leaf, weights, squares, absolutes, slopes)
            stray += _absorb(kinks, absolutes, slopes)
    terms += [Term(Squares(), *block) for block in squares]
    if any((w < 0).any() for w in [t.weights for t in terms] + [k.weights for k in kinks]):
        raise UnsupportedError(NEGATIVE_WEIGHT)
    terms += _settle(kinks, stray)
    terms += [term for kink in kinks for term in _pinballs(kink)]
    if not terms:
        raise UnsupportedError("it has no loss term")
    return Objective(terms[0].loss, [], others=tuple(terms))


def _huber(leaf: cp.Expression, weights: Floats) -> Term:
    if not (delta := tree.threshold(leaf)) > 0:
        raise UnsupportedError("its huber has a threshold of zero")
    return Term(Huber(delta), tree.linear(tree.arguments(leaf)[0]), weights)


def _largest(leaf: cp.Expression, weights: Floats) -> list[Term]:
    whole = whole_loss(leaf) if leaf.size == 1 else None
    if whole is None:
        raise UnsupportedError("it adds up several maxima")
    return [Term(Largest(), r, w * weights[0]) for r, w in whole.blocks]


def _absorb(kinks: list[_Kink], absolutes: list[Block], slopes: list[Block]) -> list[Block]:
    """Add each block to the kink of whose residuals it is a multiple. Returns the slopes left."""
    for residual, weights in absolutes:
        if found := _multiple(kinks, residual):
            found[0].weights = found[0].weights + abs(found[1]) * weights
        else:
            kinks.append(_Kink(residual, weights, np.zeros(len(weights))))
    left = []
    for slope in slopes:
        if found := _multiple(kinks, slope.residual):
            found[0].tilt += found[1] * slope.weights
        elif slope.residual.leaves:
            left.append(slope)
    return left


def _multiple(kinks: list[_Kink], residual: Linear) -> tuple[_Kink, float] | None:
    for kink in reversed(kinks[-_RECENT:]):
        if (ratio := ratio_of(residual, kink.residual)) is not None:
            return kink, ratio
    return None


def _settle(kinks: list[_Kink], slopes: list[Block]) -> list[Term]:
    """Let the slopes tilt one kink; or return them as a lasso on variables of declared sign."""
    if not slopes:
        return []
    for kink in sorted(kinks, key=lambda kink: not kink.residual.constant.any())[:_RECENT]:
        if (skew := skew_of(Block(kink.residual, kink.weights), slopes)) is not None:
            kink.tilt += skew * kink.weights
            return []
    total = sum((r.mapped(w[None]) for r, w in slopes), Linear({}, {}, np.zeros(1)))
    terms = []
    for leaf, cost in weighted_leaves(total):
        if tree.kind(leaf) != "variable":
            raise UnsupportedError(STRAY_SLOPE)
        low, high = tree.limits(leaf)
        if ((cost > 0) & (low < 0)).any() or ((cost < 0) & (high > 0)).any():
            raise UnsupportedError(STRAY_SLOPE)
        terms.append(Term(Absolute(), tree.linear(leaf), np.abs(cost)))
    return terms


def _pinballs(kink: _Kink) -> list[Term]:
    """One term if every row has the same skew, and else one for each sign of the residuals."""
    residual, weights, tilt = kink.residual, kink.weights, kink.tilt
    if (np.abs(tilt) > weights * (1 + _SAME_SKEW)).any():
        raise UnsupportedError(STRAY_SLOPE)
    if not tilt.any():
        return [Term(Absolute(), residual, weights)]
    tilt = tilt.clip(-weights, weights)
    skews = tilt[weights > 0] / weights[weights > 0]
    skew = float(skews[0])
    if np.ptp(skews) <= _SAME_SKEW:
        return [Term(Asymmetric(1 - skew, 1 + skew), residual, weights)]
    positive = Asymmetric(0.0, 1.0)
    return [Term(positive, residual.scaled(s), weights + s * tilt) for s in (1.0, -1.0)]
