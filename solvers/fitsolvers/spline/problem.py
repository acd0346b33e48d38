"""A spline problem: sorted, pooled, checked, with the sign that f'' must have on each interval."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fitsolvers.arrays import EPS, Floats, require_memory
from fitsolvers.certificates import SplineCertificate
from fitsolvers.errors import InfeasibleError, InputError
from fitsolvers.losses import Squares
from fitsolvers.scales import gap_floor, median
from fitsolvers.spline import thinning
from fitsolvers.spline.evaluation import evaluate
from fitsolvers.spline.joints import are_smooth

CONCAVE, STRAIGHT, CONVEX = -1, 0, 1  # the sign of f''
FREE = 2
Modes = NDArray[np.int8]

_SMOOTH = "pass smoothing > 0 or smoothing='auto' to fit the points instead"


@dataclass(frozen=True, kw_only=True)
class SplineSolution(SplineCertificate):
    """Cubic pieces in the layout of ``scipy.interpolate.PPoly``."""

    breaks: Floats
    coefficients: Floats


class SplineProblem:
    """Distinct, increasing x with their y and weights w. A concave fit is the convex fit of −y.

    Attributes
    ----------
    bends : (m,) array
        When interpolating: the change of slope at each node, zero at the ends. Points that
        the others imply, to within rounding, are not among the nodes.
    level : float
    heights : (m,) array
        When smoothing: a typical y, and y less that, which keeps the digits of a mean of ties.
    modes : (m − 1,) int array
        What f'' must be on each interval.
    """

    def __init__(
        self, x: Floats, y: Floats, weights: Floats | None, shape: str, smoothing: float | str
    ) -> None:
        require_memory(40 * len(x), "a spline through this many points")
        self.sign = -1.0 if shape == "concave" else 1.0
        self.smoothing, self.rows = smoothing, len(x)
        self.floor, self.within = gap_floor(Squares(), y, weights if smoothing else None), 0.0
        w, y = np.ones(len(x)) if weights is None else weights, self.sign * y
        self.level = median(y) if smoothing else 0.0
        self.heights = y - self.level if smoothing else y
        self.gaps = np.diff(x)
        if not self.gaps.min(initial=1) > 0:
            order = np.argsort(x, kind="stable")
            x, y, w = self._pooled(x[order], y[order], w[order])
            self.gaps = np.diff(x)
        if len(x) < 2:
            raise InputError("a spline needs at least two distinct values of x")
        self.x, self.y, self.w = x, y, w
        self.modes = np.full(len(x) - 1, CONVEX, np.int8)
        self._left_out = x[:0], y[:0], y[:0]
        self._largest = np.inf
        if not smoothing:
            self.floor /= self.rows * (x[-1] - x[0]) ** 3
            self._find_bends(shape)

    def solution(
        self,
        method: str,
        pieces: tuple[Floats, Floats],
        bound: float,
        multipliers: Floats,
        *,
        smoothing: float = 0.0,
        pull: Floats | None = None,
        **claims: object,
    ) -> SplineSolution:
        """In the user's terms."""
        breaks, coefficients = pieces
        flipped = self.sign < 0
        if not self._meets_all(breaks, coefficients):
            claims.update(feasible=False, doubt="it misses a point that nearly ties with another")
        elif claims.get("feasible", True) and not are_smooth(self.x, *pieces, bool(smoothing)):
            claims.update(feasible=False, doubt="it bends more sharply than floats can hold")
        return SplineSolution(
            method=method,
            lower_bound=bound if bound > 0 else 0.0,
            floor=self.floor,
            breaks=breaks,
            coefficients=-coefficients if flipped else coefficients,
            smoothing=smoothing,
            nodes=self.x,
            modes=-self.modes if flipped else self.modes,
            multipliers=-multipliers if flipped else multipliers,
            pull=None if pull is None else self.sign * pull,
            **claims,  # type: ignore[arg-type]
        )

    def _pooled(self, x: Floats, y: Floats, w: Floats) -> tuple[Floats, Floats, Floats]:
        fresh = np.append(True, x[1:] != x[:-1])
        firsts, group = np.flatnonzero(fresh), np.cumsum(fresh) - 1
        excess, total = y - y[firsts][group], np.add.reduceat(w, firsts)
        if not self.smoothing and (clash := np.abs(excess) > 4 * EPS * np.abs(y)).any():
            i = clash.argmax()
            raise InfeasibleError(
                f"x = {x[i]:.15g} has both y = {self.sign * (y[i] - excess[i]):.15g} and "
                f"y = {self.sign * y[i]:.15g}, so no curve passes through all points; {_SMOOTH}"
            )
        mean = np.add.reduceat(w * excess, firsts) / total
        self.within = float(w @ (excess - mean[group]) ** 2)
        self.heights = (y[firsts] - self.level) + mean
        return x[firsts], y[firsts] + mean, total

    def _find_bends(self, shape: str) -> None:
        x, y = self.x, self.y
        if len(x) == 2:
            self.bends = np.zeros(2)
            return
        # The rounding of a large x, such as a timestamp, may excuse a bend but must not erase one.
        for generous in (True,) if shape == "preserve" else (False, True):
            rounded = generous and not ((x == np.round(x)).all() and np.abs(x).max() <= 2**53)
            self._largest = np.inf if rounded else x[-1] - x[0]
            rounding = thinning.roundings(x, y, self._largest)
            self.x, self.y, self.bends, signs, straight, out = thinning.thin(x, y, rounding)
            if len(out) or len(self.gaps) < len(x) - 1:
                self.gaps = np.diff(self.x)
            self._left_out = x[out], y[out], thinning.MISS * rounding[out]
            if not (fault := self._set_modes(shape, signs, straight)):
                return
        raise InfeasibleError(fault)

    def _set_modes(self, shape: str, signs: Modes, straight: np.ndarray) -> str:
        """An interval follows the bends at its ends, and is free between opposite ones.

        Returns why no curve exists, if so.
        """
        self.modes = np.sign(signs[:-1] + signs[1:])
        self.modes[signs[:-1] * signs[1:] < 0], self.modes[straight] = FREE, STRAIGHT
        if shape != "preserve" and (signs < 0).any():
            return (
                f"the data is not {shape}: it bends the other way at "
                f"{self._points(signs[1:-1] < 0)}; use shape='preserve' to follow it, or {_SMOOTH}"
            )
        if (corners := straight[:-1] & straight[1:]).any():
            return (
                f"two straight runs meet in a corner at {self._points(corners)}, "
                "where no smooth curve of this shape can pass; pass smoothing > 0 to round it, or "
                "use ConvexRegression for a broken line"
            )
        return ""

    def _meets_all(self, breaks: Floats, coefficients: Floats) -> bool:
        x, y, allowed = self._left_out
        values = np.empty(len(x))
        # The rounding of x excuses a miss only by the curve's own slope there.
        piece = np.searchsorted(breaks, x, "right") - 1
        (a, b, c, _), h = coefficients[:, piece], breaks[piece + 1] - breaks[piece]
        slope = np.abs(c) + h * (np.abs(2 * b) + np.abs(2 * b + 6 * a * h))
        rounding = thinning.ROUNDING * (np.abs(y) + slope * np.minimum(np.abs(x), self._largest))
        allowed = np.minimum(allowed, thinning.MISS * rounding)
        evaluate(breaks, coefficients, x, values)
        after = np.searchsorted(self.x, x)
        nearby = np.abs(self.y[after - 1]) + np.abs(self.y[after])
        return bool((np.abs(values - y) <= allowed + 8 * EPS * nearby).all())

    def _points(self, interior: np.ndarray) -> str:
        places = 1 + np.flatnonzero(interior)
        listed = ", ".join(f"({self.x[i]:.15g}, {self.sign * self.y[i]:.15g})" for i in places[:3])
        return listed + (f" and {len(places) - 3} more points" if len(places) > 3 else "")
