"""Every continuous piecewise-linear fit as a signed sum of maxima of planes."""

from typing import Any, NamedTuple

import numpy as np

from fitmodels.functions.broken_line import BrokenLine
from fitmodels.functions.combination import Combination
from fitmodels.functions.hinge_sum import HingeSum
from fitmodels.functions.max_affine import MaxAffine
from fitmodels.functions.polynomial import Polynomial
from fitmodels.functions.segments import AdjustedSegments, Segments
from fitsolvers.arrays import EPS, Floats

_NO_BEND = 1e-9
"""A bend below this share of the steepest slope is rounding, which close knots magnify."""


class Term(NamedTuple):
    """``sign * max(offset + coef @ (x - origin))``. With one plane it is affine."""

    sign: float
    coef: Floats
    offset: Floats
    origin: Floats


def has_jumps(f: Any) -> bool:
    """Whether it is a broken line that jumps by more than rounding."""
    f = f.line if isinstance(f, AdjustedSegments) else f
    if not isinstance(f, Segments):
        return False
    jumps = np.abs(np.diff(f.heights) - f.slopes[:-1] * np.diff(f.starts))
    size = np.abs(np.diff(f.slopes)) * np.abs(f.starts).max() + np.abs(f.heights).max()
    return bool((jumps > 64 * EPS * size).any())


def terms(f: Any) -> list[Term] | None:
    """None if the function is not continuous and piecewise linear."""
    if type(f) is Combination:
        return [_affine(f.plane.coef, f.plane.level + f.plane.offset, f.plane.origin)]
    if isinstance(f, Polynomial) and len(f.basis.nodes) <= 1:
        origin = np.append(f.basis.nodes, 0.0)[:1]
        return [_affine(np.append(f.powers(), 0.0)[1:2], f(origin[None])[0], origin)]
    if isinstance(f, MaxAffine):
        planes = np.unique(f.sign * np.column_stack([f.coef, f.offset + f.level]), axis=0)
        return [Term(f.sign, planes[:, :-1], planes[:, -1], f.origin)]
    if isinstance(f, HingeSum):
        creases = zip(f.signs, f.coef[1:], f.offset[1:], strict=True)
        hinges = [_hinge(*crease, f.origin) for crease in creases if crease[1].any() or crease[2]]
        return [_affine(f.coef[0], f.level + f.offset[0], f.origin), *hinges]
    if isinstance(f, BrokenLine | Segments) and not has_jumps(f):
        starts = (f.starts if isinstance(f, Segments) else f.knots)[: len(f.slopes)]
        slopes = f.slopes
        bends, heights = np.diff(slopes), f.level + f.heights[: len(slopes)]
        for sign in (1.0, -1.0):
            if (sign * bends >= -_NO_BEND * np.abs(slopes).max()).all():
                offset = heights - slopes * (starts - starts[0])
                return [Term(sign, sign * slopes[:, None], sign * offset, starts[:1])]
        hinges = [
            _hinge(np.sign(b), np.abs([b]), 0.0, t[None])
            for b, t in zip(bends, starts[1:], strict=True)
            if b
        ]
        return [_affine(slopes[:1], heights[0], starts[:1]), *hinges]
    if isinstance(f, AdjustedSegments) and (parts := terms(f.line)):
        return [*(_widened(part, f) for part in parts), linear_part(f)]
    return None


def linear_part(f: AdjustedSegments) -> Term:
    """What the covariates add."""
    return _affine(np.insert(f.coef, f.along, 0.0), 0.0, np.insert(f.origin, f.along, 0.0))


def _widened(term: Term, f: AdjustedSegments) -> Term:
    """A term of the line, as a function of all columns."""
    unit = np.eye(len(f.coef) + 1)[f.along]
    return term._replace(coef=term.coef * unit, origin=term.origin * unit)


def _affine(coef: Floats, offset: float, origin: Floats) -> Term:
    return Term(1.0, coef[None], np.array([offset]), origin)


def _hinge(sign: float, coef: Floats, offset: float, origin: Floats) -> Term:
    return Term(sign, np.array([coef, 0 * coef]), np.array([offset, 0.0]), origin)
