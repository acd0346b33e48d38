"""Small models for the shared tests: each registered one, and variants with more options."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

import fitmodels as fm
from fitmodels.models import registry

_rng = np.random.default_rng(0)
x = np.round(_rng.uniform(0, 3, 24), 3)
y = np.round(np.abs(x - 1) + 0.1 * _rng.normal(size=24), 3)
X = pd.DataFrame({"a": x, "b": np.round(_rng.normal(size=24), 3)})
TABLE = X.assign(y=y, g=list("uvw") * 8)


def _constrained():
    model = fm.LinearFit(X, y, loss="l1")
    return model.subject_to(model.coef[1] >= 0.5)


def _wave(point):
    return np.sin(3 * point[0]) + abs(point[1] - point[0] / 2)


def _ring(point):
    return point[0] * point[0] + point[1] * point[1] - 3


VARIANTS = {
    "linear": lambda: fm.LinearFit(X, y, loss=fm.Quantile(0.3), weights=np.arange(24)),
    "constrained": _constrained,
    "formula": lambda: fm.LinearFit.from_formula("y ~ center(a) + np.exp(b) + C(g)", TABLE),
    "parabola": lambda: fm.PolynomialFit(x, y, 2),
    "basis": lambda: fm.BasisFit(x, y, [np.sin, np.square, np.exp]),
    "convex": lambda: fm.ConvexRegression(x, y),
    "concave planes": lambda: fm.ConvexRegression(X, -y, shape="concave"),
    "spline": lambda: fm.ConvexSpline(x, y, smoothing=0.01),
    "hinge": lambda: fm.HingeFit(X, y, kind="best"),
    "max-affine": lambda: fm.MaxAffineFit(X, -y, 3, shape="concave"),
    "hinging": lambda: fm.HingingHyperplanes(X, y * np.sin(2 * x), 2),
    "segmented": lambda: fm.SegmentedFit(x, np.sin(3 * x), 3),
    "chosen": lambda: fm.SegmentedFit(x, y, "auto", min_points=6),
    "jumps": lambda: fm.SegmentedFit(x, y + (x > 2), 3, continuous=False),
    "moments": lambda: fm.BestApproximation([np.cos, np.sin], [1, 0.2], (0, 3), target=0.1),
    "minimum": lambda: fm.GlobalMinimum(_wave, [(-2, 2)] * 2, [_ring]),
}

SPARSE = sparse.csr_array(np.c_[_rng.normal(size=600), np.eye(40)[np.arange(600) % 40, 1:]])
_b = SPARSE @ _rng.normal(size=40) + _rng.standard_t(3, 600)
LINEAR = {
    "sparse": lambda: fm.LinearFit(SPARSE, _b, loss="l1"),
    "penalised": lambda: fm.LinearFit(
        X,
        y,
        loss=fm.Huber(0.3),
        penalty=fm.Lasso(0.5) + fm.Ridge([0.1, 0]),
        bounds=([None, 0.05], [0.4, None]),
    ),
    "Huber polynomial": lambda: fm.PolynomialFit(x, y, 1, loss=fm.Huber(0.1)),
    "quantiles": lambda: fm.MultiQuantileFit(X, y, [0.8, 0.2], weights=np.arange(24)),
    "sparse quantiles": lambda: fm.MultiQuantileFit(SPARSE, _b, [0.4, 0.5], noncrossing=True),
}
"""Unlike the variants, these have no files among the fixtures of the first release."""
STUDIES = {
    "adjusted": lambda: fm.SegmentedFit(X, y, 2, along=-1, through=[(0, 1)], loss="l1"),
    "adjusted by formula": lambda: fm.SegmentedFit.from_formula("y ~ g + a", TABLE, along="a"),
    "within an error": lambda: fm.SegmentedFit(x, np.sin(3 * x), max_error=0.2, min_segments=2),
}
MODELS = VARIANTS | LINEAR | STUDIES
MODELS |= {name: partial(entry.example, x, y) for name, entry in registry.MODELS.items()}


def points(fit):
    if fit.model.features.formula:
        return TABLE[::-2]
    return np.random.default_rng(1).uniform(-1, 4, (30, fit.model.features.count))
