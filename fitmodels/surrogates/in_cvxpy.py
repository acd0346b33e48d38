"""A convex or concave fit as a cvxpy expression."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.transforms.partial_optimize import partial_optimize

from fitmodels.functions.planes import Planes
from fitmodels.functions.polynomial import Polynomial
from fitmodels.functions.spline import Spline
from fitmodels.result import Fit
from fitmodels.surrogates.pieces import terms
from fitsolvers.errors import InputError, UnsupportedError

_FLAT = 1e-12
"""An f'' below this share of the largest is rounding in the pieces' coefficients."""


def as_cvxpy(fit: Fit, x: Any) -> cp.Expression:
    """See `Fit.as_cvxpy`."""
    x = cp.hstack(x) if isinstance(x, list | tuple) else cp.Expression.cast_to_const(x)
    d, f = fit.model.features.count, fit.function
    if (d > 1 and x.shape[-1:] != (d,)) or x.ndim > 2 or (x.ndim == 2 and x.shape[1] != d):
        raise InputError(f"x must have shape ({d},) or (points, {d}), got {x.shape}")
    rows = cp.reshape(x, (x.size // d, d), "C")
    shape: tuple[int, ...] = () if x.ndim == int(d > 1) else (x.size // d,)
    if isinstance(f, Planes):
        values = (rows - f.origin[None]) @ f.coef.T + (f.level + f.offset)[None]
        shape = (*shape, len(f.coef))
    elif (parts := terms(f)) is not None and len({t.sign for t in parts if len(t.coef) > 1}) <= 1:
        planes = ((rows - t.origin[None]) @ t.coef.T + t.offset[None] for t in parts)
        values = sum(
            t.sign * (cp.max(each, axis=1) if len(t.coef) > 1 else each[:, 0])
            for t, each in zip(parts, planes, strict=True)
        )
    elif isinstance(f, Polynomial) and len(f.basis.nodes) == 2:
        values = _parabola(f, rows[:, 0])
    elif isinstance(f, Spline) and (sign := _bend(f)):
        values = sign * cp.hstack([_spline(f, sign, point) for point in rows[:, 0]])
    else:
        raise UnsupportedError(
            "this fit is neither convex nor concave in a form that cvxpy accepts; "
            "as_pyomo takes any piecewise-linear one"
        )
    return cp.reshape(values, shape, "C")


def _parabola(f: Polynomial, x: cp.Expression) -> cp.Expression:
    first, second = f.basis.nodes
    scale, other = f.basis.scales
    linear, square = f.plane.coef
    t, curvature = x - first, square / scale / other
    slope = linear / scale + curvature * (first - second)
    return f(np.array([[first]]))[0] + slope * t + curvature * cp.square(t)


def _bend(f: Spline) -> float:
    """1 if convex, −1 if concave, and 0 if neither."""
    second = 2 * f.coefficients[1] + [[0], [6]] * f.coefficients[0] * np.diff(f.breaks)
    noise = _FLAT * np.abs(second).max()
    return 1.0 if second.min() >= -noise else -1.0 if second.max() <= noise else 0.0


def _spline(f: Spline, sign: float, x: cp.Expression) -> cp.Expression:
    """Of ``sign * f``: the least cost of walking to x, which by convexity fills pieces in order."""
    h, span = np.diff(f.breaks), f.breaks[-1] - f.breaks[0]
    a, b, c = sign * f.coefficients[:3] * h ** np.array([[3], [2], [1]])
    share, beyond = cp.Variable(len(h), bounds=[0, 1]), cp.Variable(2, nonneg=True)
    # For a falling f'', a u³ is −a (1 − u)³ + a (3 u² − 3 u + 1).
    up, down = a.clip(min=0), a.clip(max=0)
    cubic = up @ cp.power(share, 3) - down @ cp.power(1 - share, 3) + down.sum()
    rest = (b + 3 * down).clip(min=0) @ cp.square(share) + (c - 3 * down) @ share
    slopes = np.array([-c[0] / h[0], (3 * a[-1] + 2 * b[-1] + c[-1]) / h[-1]]) * span
    cost = sign * f.coefficients[3, 0] + cubic + rest + slopes @ beyond
    walk = [(x - f.breaks[0]) / span == h / span @ share - beyond[0] + beyond[1]]
    return partial_optimize(cp.Problem(cp.Minimize(cost), walk), opt_vars=[share, beyond])
