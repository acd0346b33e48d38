"""Rechecks a nearest function with given moments, by a quadrature of its own."""

from fractions import Fraction

import numpy as np

from fitmodels.report import Check, Report
from fitmodels.result import Fit
from fitsolvers.arrays import Floats
from fitsolvers.certificates import MomentCertificate
from fitsolvers.tolerances import CONVEX_TOL

_FLOOR_TO_NORM = 1000
"""The gap's floor is the square of a thousandth of the problem's size."""
_CANCELLED = 1e-4
"""Times the accuracy, this allows 1e-12 of the terms that cancel within the function."""


def verify_moments(fit: Fit, proof: MomentCertificate, values: Floats, at_least: bool) -> Report:
    """Find the function's zeros by bisection, and integrate between them."""
    basis, factors, edges = fit.function.centred, fit.function.coefficients, proof.edges
    grid = np.unique(
        np.append(edges[:-1, None] + np.outer(np.diff(edges), np.arange(16) / 16), edges[-1])
    )
    positive = basis(grid[:, None]) @ factors > 0
    crossing = np.flatnonzero(positive[:-1] != positive[1:])
    low, high = grid[crossing], grid[crossing + 1]
    for _ in range(50 if len(crossing) else 0):
        middle = (low + high) / 2
        same = (basis(middle[:, None]) @ factors > 0) == positive[crossing]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    grid = np.union1d(grid, low)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    weights = np.outer(np.diff(grid) / 2, weights).ravel()
    samples = basis((grid[:-1, None] + np.outer(np.diff(grid), (nodes + 1) / 2)).reshape(-1, 1))
    x = (samples @ factors).clip(min=0)
    objective = float(weights @ (x - samples[:, 0]) ** 2)
    if fit.function.levels is not None:
        values = _centred(values, fit.function.levels[1:], samples[:, 1:])
    excess = (weights * x) @ samples[:, 1:] - values
    norms = np.sqrt(weights @ samples**2)
    size = max(float(weights @ x**2) ** 0.5, norms[0], _FLOOR_TO_NORM * fit.floor**0.5)
    # Points far from zero, such as timestamps, are rounded, and every integral with them.
    accuracy = CONVEX_TOL + 4 * np.spacing(np.abs(edges).max()) / (edges[-1] - edges[0])
    cancelled = _CANCELLED * np.abs(samples) @ np.abs(factors) * (x > 0)
    terms = (weights * (x + cancelled)) @ np.abs(samples[:, 1:])
    sizes = np.minimum(norms[1:] * size, np.where(values, terms + np.abs(values), np.inf))
    worst = ((-excess if at_least else np.abs(excess)) / np.where(sizes > 0, sizes, size)).max()
    bound = max(objective - 2 * float(factors[1:] @ excess), 0.0)
    allowed = accuracy * max(objective, fit.floor)
    recomputed = f"recomputed {objective:.12g}, reported {fit.objective:.12g}"
    proved = f"the dual proves {bound:.12g}, reported {fit.lower_bound:.12g}"
    checks = (
        Check("moments", bool(worst <= accuracy), f"missed by {max(worst, 0):.1e}, scaled"),
        Check("objective", abs(objective - fit.objective) <= allowed, recomputed),
        Check("dual range", not at_least or bool(factors.min() >= 0), "the multipliers' signs"),
        Check("lower bound", fit.lower_bound <= bound + allowed, proved),
    )
    return Report(checks)


def _centred(values: Floats, levels: Floats, samples: Floats) -> Floats:
    """The moments of the basis less its levels, exactly. A constant function gives the mass."""
    constant = np.flatnonzero((np.ptp(samples, axis=0) == 0) & (samples[0] != 0) & (levels == 0))
    if not len(constant):
        return np.full(len(values), np.nan)
    mass = Fraction(values[constant[0]]) / Fraction(samples[0, constant[0]])
    pairs = zip(values, levels, strict=True)
    return np.array([float(Fraction(value) - Fraction(level) * mass) for value, level in pairs])
