"""Integrals of the positive part of any combination of a few continuous functions.

The interval is cut once into panels on which every function is a polynomial to rounding, by
bisection, which closes in on their kinks. A combination's own zeros are then the roots of
polynomials, and Gauss's rule between them is exact.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre

from fitsolvers.arrays import Floats
from fitsolvers.errors import InputError

_DEGREE = 16
_SAMPLES = chebyshev.chebpts2(_DEGREE + 1)  # they include the ends, where a kink could hide
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_SAMPLES, _DEGREE))
_NODES, _WEIGHTS = legendre.leggauss(_DEGREE + 1)
_FIRST_PANELS = 128
_MOST_ENTRIES = 30_000_000
_RESOLVED = 1e-13
"""A Chebyshev coefficient this small beside its function is noise: some hundreds of roundings."""
_NEGLIGIBLE = 1e-16
"""A panel whose error adds under one rounding to the whole integral is done, even on a kink."""
_DISTINCT = 5e-3
"""Samples that rounding moves by less, a quarter of their least spacing, still interpolate."""
_REAL = 1e-6
"""Rounding moves a double root about 1e-8 off the real line; and a needless cut does no harm."""


class Panels:
    """`functions` takes points of shape (n,) to values of shape (n, k).

    Attributes
    ----------
    series : (panels, degree + 1, k) array
        Each function's Chebyshev coefficients on each panel.
    """

    def __init__(self, functions: Callable[[Floats], Floats], edges: Floats) -> None:
        span = edges[-1] - edges[0]
        edges = np.union1d(edges, np.linspace(edges[0], edges[-1], _FIRST_PANELS + 1))
        low, high = edges[:-1], edges[1:]
        done, size = [], np.zeros(1)
        resolution = np.spacing(np.abs(edges).max())
        while len(low):
            points = _mapped(low, high, _SAMPLES)
            values = functions(points.ravel()).reshape(*points.shape, -1)
            size = np.maximum(size, np.abs(values).max(axis=(0, 1)))
            series = _interpolants(low, high, points, values)
            # Rounding of the points themselves, as of timestamps, is no reason to split.
            blur = np.ptp(values, axis=1) * (4 * resolution / (high - low))[:, None]
            error = (np.abs(series[:, -3:]).max(axis=1) - blur) / np.where(size > 0, size, 1.0)
            good = error.max(axis=1) <= np.maximum(_RESOLVED, _NEGLIGIBLE * span / (high - low))
            done.append((low[good], high[good], series[good]))
            if sum(part[2].size for part in done) + 2 * series[~good].size > _MOST_ENTRIES:
                raise InputError(
                    "the basis or the target is too rough to integrate; it must be continuous"
                )
            middle = (low + high)[~good] / 2
            low, high = np.append(low[~good], middle), np.append(middle, high[~good])
        self.low, self.high, self.series = map(np.concatenate, zip(*done, strict=True))

    def whole(self) -> tuple[Floats, Floats]:
        """A rule for the whole interval: the functions' values at its points, and its weights."""
        return self._rule(np.arange(len(self.low)), -np.ones(len(self.low)), np.ones(len(self.low)))

    def where_positive(self, factors: Floats) -> tuple[Floats, Floats]:
        """The same for the set on which that combination of the functions is positive."""
        series = self.series @ factors
        unclear = np.abs(series[:, 0]) < np.abs(series[:, 1:]).sum(axis=1)
        parts = [(p, -1.0, 1.0) for p in np.flatnonzero(~unclear & (series[:, 0] > 0))]
        for panel in np.flatnonzero(unclear):
            own = series[panel]
            roots = chebyshev.chebroots(chebyshev.chebtrim(own, _RESOLVED * np.abs(own).max()))
            inside = (abs(roots.imag) < _REAL) & (abs(roots.real) < 1)
            cuts = np.unique([-1.0, *roots.real[inside], 1.0])
            positive = chebyshev.chebval((cuts[:-1] + cuts[1:]) / 2, own) > 0
            parts += [(panel, cuts[i], cuts[i + 1]) for i in np.flatnonzero(positive)]
        panels, starts, ends = np.array(parts).reshape(-1, 3).T
        return self._rule(panels.astype(np.int64), starts, ends)

    def _rule(self, panels: np.ndarray, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        values = chebyshev.chebvander(_mapped(starts, ends, _NODES), _DEGREE) @ self.series[panels]
        widths = (self.high - self.low)[panels] * (ends - starts) / 4
        return values.reshape(-1, self.series.shape[2]), np.outer(widths, _WEIGHTS).ravel()


def _interpolants(low: Floats, high: Floats, points: Floats, values: Floats) -> Floats:
    """Chebyshev series through the values at the points as rounded, which far from zero matters."""
    series = _TO_SERIES @ values
    places = 2 * (points - low[:, None]) / np.where(high > low, high - low, 1.0)[:, None] - 1
    moved = np.abs(places - _SAMPLES).max(axis=1)
    if (redone := (moved > _RESOLVED) & (moved < _DISTINCT)).any():
        matrices = chebyshev.chebvander(places[redone], _DEGREE)
        series[redone] = np.linalg.solve(matrices, values[redone])
    return series


def _mapped(low: Floats, high: Floats, points: Floats) -> Floats:
    mapped = low[:, None] + np.outer(high - low, (points + 1) / 2)
    return np.minimum(mapped, high[:, None])
