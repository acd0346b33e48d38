"""Recognises the loss that a cvxpy objective spells, and the residuals that it applies to."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from fitsolvers.arrays import EPS, Floats
from fitsolvers.errors import UnsupportedError
from fitsolvers.losses import Absolute, Largest, Loss, Quantile, Squares
from fitsolvers.plugins.cvxpy import tree
from fitsolvers.plugins.cvxpy.tree import Linear
from fitsolvers.tolerances import TINY

NEGATIVE_WEIGHT = "a term has a negative weight, so it is not convex"
STRAY_SLOPE = "its linear or one-sided terms do not add up to a quantile loss"
_LEAST_SCALE = 1e-3
"""A small skew is a difference of larger slopes, so its rounding shrinks no further. Empirical."""
_LEAST_SKEW = 1e-6
"""Below this the match says too little to tell a quantile from another linear term. Empirical."""
_ONE_SIDED = 1e-13
"""A skew this near to one is that of a one-sided loss, but for rounding, and no quantile's."""


class Block(NamedTuple):
    """Residuals, and a weight for each."""

    residual: Linear
    weights: Floats


class Term(NamedTuple):
    """A block with a loss of its own."""

    loss: Loss
    residual: Linear
    weights: Floats


@dataclass(frozen=True)
class Objective:
    """``factor * (the loss of all blocks + the other terms) ** power``, plus a constant."""

    loss: Loss
    blocks: list[Block]
    factor: float = 1.0
    power: float = 1.0
    others: tuple[Term, ...] = ()

    @property
    def terms(self) -> list[Term]:
        """The blocks and the other terms."""
        return [*(Term(self.loss, *block) for block in self.blocks), *self.others]


def minimised(problem: cp.Problem) -> Linear:
    """The objective, or the negative of one that is maximised."""
    form = tree.linear(problem.objective.expr)
    return form.scaled(-1.0) if isinstance(problem.objective, cp.Maximize) else form


def read_loss(form: Linear) -> Objective:
    """An objective that is one loss. Raises `UnsupportedError` with the reason if it is not."""
    terms = list(weighted_leaves(form))
    if len(terms) == 1 and terms[0][0].size == 1 and terms[0][1][0] > 0:
        leaf, (factor,) = terms[0]
        if (whole := whole_loss(leaf)) is not None:
            return replace(whole, factor=whole.factor * factor)
    squares: list[Block] = []
    absolutes: list[Block] = []
    slopes: list[Block] = []
    for leaf, weights in terms:
        sort_term(leaf, weights, squares, absolutes, slopes)
    if any((block.weights < 0).any() for block in squares + absolutes):
        raise UnsupportedError(NEGATIVE_WEIGHT)
    if squares and (absolutes or slopes):
        raise UnsupportedError("it adds other terms to a sum of squares")
    if squares:
        return Objective(Squares(), squares)
    if not absolutes:
        raise UnsupportedError("it has no loss term")
    return _pinball(_merged(absolutes), slopes)


def weighted_leaves(form: Linear) -> Iterator[tuple[cp.Expression, Floats]]:
    for key, leaf in form.leaves.items():
        weights = tree.dense(form.terms[key]).ravel()
        if weights.any():
            yield leaf, weights


def whole_loss(leaf: cp.Expression) -> Objective | None:
    """The losses that can stand only alone: a maximum, a 2-norm, and a power of any loss."""
    name = tree.kind(leaf)
    if name == "variable":
        return None
    inner = tree.arguments(leaf)[0]
    if name == "norm_inf":
        return Objective(Largest(), [Block(tree.linear(inner), np.ones(inner.size))])
    if name == "max":
        return Objective(Largest(), _maximands(tree.linear(inner)))
    if name == "pnorm" and tree.exponent(leaf) == 2:
        return Objective(Squares(), [Block(tree.linear(inner), np.ones(inner.size))], power=0.5)
    if name == "power" and (power := tree.exponent(leaf)) > 0 and not inner.is_affine():
        # Only a loss with nothing added is sure to be non-negative, where a power is monotone.
        form = tree.linear(inner)
        if inner.is_nonneg() and not form.constant.any() and len(form.leaves) == 1:
            base = read_loss(form)
            if base.loss.mirrored() == base.loss:
                return replace(base, factor=base.factor**power, power=base.power * power)
    return None


def _maximands(form: Linear) -> list[Block]:
    """Read entries that are weighted absolute values, or affine and paired with their negatives."""
    kinds = {tree.kind(leaf) for leaf in form.leaves.values()}
    if kinds == {"variable"} and len(form.constant) % 2 == 0:
        entries = np.arange(len(form.constant))
        for first, second in (entries.reshape(2, -1), entries.reshape(-1, 2).T):
            if ratio_of(form.taken(second), form.taken(first)) == -1:
                return [Block(form.taken(first), np.ones(len(first)))]
    blocks, counts = [], np.zeros(len(form.constant))
    for key, leaf in form.leaves.items():
        matrix = form.terms[key]
        if (residual := _inside_abs(leaf)) is None or matrix.min() < 0:
            break
        counts += (matrix != 0).sum(axis=1)
        blocks.append(Block(residual, tree.dense(matrix.max(axis=0)).ravel()))
    if len(blocks) < len(form.leaves) or form.constant.any() or counts.max() > 1:
        raise UnsupportedError("it takes the maximum of something other than absolute residuals")
    return blocks


def _inside_abs(leaf: cp.Expression) -> Linear | None:
    """The r of abs(r) or maximum(r, -r)."""
    if tree.kind(leaf) == "abs":
        return tree.linear(tree.arguments(leaf)[0])
    if tree.kind(leaf) == "maximum" and len(tree.arguments(leaf)) == 2:
        first, second = (tree.linear(arg, leaf.shape) for arg in tree.arguments(leaf))
        return first if ratio_of(second, first) == -1 else None
    return None


def sort_term(
    leaf: cp.Expression,
    weights: Floats,
    squares: list[Block],
    absolutes: list[Block],
    slopes: list[Block],
) -> None:
    """File ``weights @ leaf`` as weighted sums of squares, of absolute values and of entries."""
    name = tree.kind(leaf)
    if name == "variable":
        slopes.append(Block(tree.linear(leaf), weights))
        return
    args = tree.arguments(leaf)
    if name == "abs":
        absolutes.append(Block(tree.linear(args[0]), weights))
    elif name == "norm1":
        absolutes.append(Block(tree.linear(args[0]), tree.spread(leaf, weights)))
    elif name in ("maximum", "minimum") and len(args) == 2:
        # max(a, b) = (a + b)/2 + |a − b|/2
        a, b = (tree.linear(arg, leaf.shape) for arg in args)
        half = weights / 2
        absolutes.append(Block(a + b.scaled(-1.0), half if name == "maximum" else -half))
        slopes += [Block(a, half), Block(b, half)]
    elif name == "quad_over_lin" and not args[1].variables() and tree.value(args[1]) > 0:
        weights = tree.spread(leaf, weights) / tree.value(args[1]).item()
        squares.append(Block(_under_square(args[0]), weights))
    elif name == "power" and tree.exponent(leaf) == 2:
        if tree.kind(args[0]) == "pnorm" and tree.exponent(args[0]) == 2:
            inner = tree.arguments(args[0])[0]
            squares.append(Block(tree.linear(inner), tree.spread(args[0], weights)))
        else:
            squares.append(Block(_under_square(args[0]), weights))
    elif name == "quadform" and (diagonal := _diagonal(args[1])) is not None:
        squares.append(Block(tree.linear(args[0]), weights * diagonal))
    else:
        raise UnsupportedError(f"its term {name} is not part of an L1, L∞, quantile or L2 loss")


def _under_square(expression: cp.Expression) -> Linear:
    return _inside_abs(expression) or tree.linear(expression)


def _diagonal(expression: cp.Expression) -> Floats | None:
    if expression.variables():
        return None
    matrix = tree.value(expression)
    diagonal = matrix.diagonal()
    return diagonal if (matrix != 0).sum() == np.count_nonzero(diagonal) else None


def ratio_of(form: Linear, base: Linear) -> float | None:
    """The number s for which form = s · base up to rounding, if there is one."""
    if form.terms.keys() != base.terms.keys() or len(form.constant) != len(base.constant):
        return None
    pairs = [(form.constant, base.constant)] + [(m, base.terms[k]) for k, m in form.terms.items()]
    ratio = None
    for a, b in (_entries(*pair) for pair in pairs):
        if not len(b):
            continue
        largest = np.abs(b).argmax()
        if ratio is None and b[largest]:
            ratio = float(a[largest] / b[largest])
        if (np.abs(a - (ratio or 0.0) * b) > 8 * EPS * np.abs(a)).any():
            return None
    return ratio


def _entries(one: tree.Matrix, other: tree.Matrix) -> tuple[Floats, Floats]:
    """Those of two matrices of one shape, side by side, but for some where both are zero."""
    if sparse.issparse(one) and sparse.issparse(other):
        both = (one + 1j * other).data
        return both.real, both.imag
    return tree.dense(one).ravel(), tree.dense(other).ravel()


def _merged(blocks: list[Block]) -> list[Block]:
    """Join blocks of the same residuals, such as those of pos(r) and neg(r). Largest first."""
    blocks = sorted(blocks, key=lambda block: -len(block.weights))
    merged, others = blocks[0], []
    for block in blocks[1:]:
        if (ratio := ratio_of(block.residual, merged.residual)) is None:
            others.append(block)
        else:
            merged = Block(merged.residual, merged.weights + abs(ratio) * block.weights)
    return [merged, *others]


def _pinball(absolutes: list[Block], slopes: list[Block]) -> Objective:
    """Match Σ w|r| plus a linear term with Σ w (|r| + skew · r), a quantile loss."""
    main, *penalties = absolutes
    skew = skew_of(main, slopes)
    if skew is None:
        raise UnsupportedError(STRAY_SLOPE)
    if not skew:
        return Objective(Absolute(), absolutes)
    # |r| is the quantile loss of r plus that of −r.
    halves = [Block(r.scaled(sign), w / 2) for r, w in penalties for sign in (1.0, -1.0)]
    return Objective(Quantile((1 + skew) / 2), [main, *halves], factor=2.0)


def skew_of(main: Block, slopes: list[Block]) -> float | None:
    """The s within ±1 for which the slopes add up to s Σ w r and a constant, if there is one."""
    if not slopes:
        return 0.0
    leaves = {k: v for block in (main, *slopes) for k, v in block.residual.leaves.items()}

    def total(blocks: list[Block], magnitude: bool = False) -> Floats:
        sums = {key: np.zeros(leaf.size) for key, leaf in leaves.items()}
        for residual, weights in blocks:
            for key, matrix in residual.terms.items():
                sums[key] += abs(weights) @ abs(matrix) if magnitude else weights @ matrix
        return np.concatenate(list(sums.values()))

    rounding = EPS * (16 + len(main.weights) ** 0.5 / 4)
    if (np.abs(total(slopes)) <= rounding * total(slopes, magnitude=True)).all():
        return 0.0
    size = total([main], magnitude=True)
    size[size == 0] = total(slopes, magnitude=True)[size == 0] + TINY
    given, unit = total(slopes) / size, total([main]) / size
    skew = float(given @ unit / (unit @ unit)) if unit.any() else 0.0
    exact = np.abs(given - skew * unit).max() <= rounding * max(abs(skew), _LEAST_SCALE)
    return skew if exact and _LEAST_SKEW < abs(skew) < 1 - _ONE_SIDED else None
