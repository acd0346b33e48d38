"""Small seeded problems for every model, with fill values, ties, clusters, units and weights."""

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import fitmodels as fm
from benchmarks.hostile import exact

INVISIBLE = 0.1
"""A change of every residual by this many tolerances of a typical y is taken to be no change."""


class Case(NamedTuple):
    """`optimum` gets the fit, as a spline's oracle rechecks its dual. `slack` is a loss.

    `last_bits` says that the model is documented to take some nearly collinear rows for collinear.
    """

    model: Any
    optimum: Callable[[Any], Any]
    slack: float
    solver: str = "auto"
    last_bits: bool = False


class Rows(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray | None
    loss: exact.Loss

    def options(self) -> dict[str, Any]:
        loss = fm.Quantile(self.loss) if isinstance(self.loss, float) else self.loss
        return {"loss": loss, "weights": self.weights}

    def case(
        self, model: Any, cones: Callable[[Any], Any], normals: bool = False, centred: bool = True
    ) -> Case:
        """`cones` takes the exact rows of positive weight to the cones of the fitted values."""
        w = np.ones(len(self.y)) if self.weights is None else self.weights
        X, y, weights = (exact.rational(part[w > 0].tolist()) for part in (self.X, self.y, w))
        power = 2 if self.loss == "l2" else 1
        slack = len(y) * typical(self.y[w > 0], w[w > 0] ** (1 / power), centred) ** power
        slack *= (INVISIBLE * model._default_tol) ** power
        return Case(
            model,
            lambda _: min(
                exact.distance(self.loss, y, weights, cone, normals) for cone in cones(X)
            ),
            slack,
        )


def typical(y: np.ndarray, scale: Any = 1.0, centred: bool = True) -> float:
    """The median distance of y from its middle, or from zero if that is nearer. Zeros aside."""
    found = 0.0
    for level in np.sort(y)[[(len(y) - 1) // 2, len(y) // 2]] if centred else [0.0]:
        sizes = scale * np.minimum(np.abs(y - level), np.abs(y))
        if sizes.any():
            found = max(found, np.quantile(sizes[sizes > 0], 0.5, method="lower"))
    return float(found or np.median(scale) * (np.abs(y).max() or 1.0))


def pick(rng: Generator, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def column(rng: Generator, n: int) -> np.ndarray:
    return pick(
        rng,
        rng.standard_normal(n),
        rng.standard_normal(n),
        rng.integers(0, 4, n) * pick(rng, 1.0, 0.1),
        rng.integers(0, 3, n) + 10.0 ** -rng.integers(3, 13) * rng.random(n),
        np.exp(pick(rng, 2, 4) * rng.standard_normal(n)),
    )


def moved(rng: Generator, values: np.ndarray) -> np.ndarray:
    """In other units, or far from zero."""
    return (values + pick(rng, 0, 0, 0, 0, 1e3, 1.7e9)) * pick(rng, 1, 1, 1, 1e-8, 1e8, 0.3)


def rows(rng: Generator, n: int, d: int) -> Rows:
    X = np.column_stack([column(rng, n) for _ in range(d)])
    line = X @ rng.integers(-3, 4, d)
    noise = rng.standard_normal(n)
    y = pick(
        rng,
        noise,
        noise,
        rng.integers(0, 3, n) * 1.0,
        line,
        abs(line - line[0]),
        line**2 + noise,
        line + 1e-6 * noise,
    )
    X, y = np.column_stack([moved(rng, x) for x in X.T]), moved(rng, y)
    if rng.random() < 0.25:
        y[rng.choice(n, pick(rng, 1, 1, 1, 2))] = pick(rng, -9999, 1e9, 1e12, 1e15, -1e20, 9.97e36)
    with_zeros = np.append(rng.integers(0, 3, n - 2), [1, 1]) * 1.0
    heavy = np.where(np.arange(n) == 0, pick(rng, 1e6, 1e15, 1e-15), 1.0)
    uneven = 10 ** rng.uniform(-3, 3, n) * pick(rng, 1, 1e-8, 1e8)
    weights = pick(rng, None, None, None, None, with_zeros, uneven, uneven, heavy)
    return Rows(X, y, weights, pick(rng, "l2", "l1", "linf", pick(rng, 0.1, 0.75)))


def linear(rng: Generator) -> Case:
    data = rows(rng, rng.integers(3, 9), rng.integers(1, 4))
    if data.X.shape[1] > 1 and rng.random() < 0.2:  # dependent, exactly or but for its last bits
        first = data.X[:, 0]
        data.X[:, -1] = 2 * first + pick(rng, 0, 4) * np.spacing(first) * np.sign(data.y * first)
    return data.case(fm.LinearFit(data.X, data.y, **data.options()), lambda X: [exact.planes(X)])


def constrained(rng: Generator) -> Case:
    data = rows(rng, rng.integers(4, 9), 2)
    model = fm.LinearFit(data.X, data.y, **data.options())
    return data.case(model.subject_to(model.coef >= 0), lambda X: [exact.planes(X)[:4]])


def bounded(rng: Generator) -> Case:
    data = rows(rng, rng.integers(4, 9), 2)
    model = fm.LinearFit(data.X, data.y, bounds=(0, None), **data.options())
    return data.case(model, lambda X: [exact.planes(X)[:4]])


def penalised(rng: Generator) -> Case:
    """A lasso under l1, or a ridge under l2, is the same fit with one more row for each column."""
    data = rows(rng, rng.integers(3, 9), d := int(rng.integers(1, 4)))
    data = data._replace(loss=pick(rng, "l1", "l2"))
    w = np.ones(len(data.y)) if data.weights is None else data.weights
    sizes = np.ptp(data.X, axis=0) ** (1 + (data.loss == "l2")) * np.median(w)
    a = sizes * 10 ** rng.uniform(-4, 2, d) * pick(rng, 0, 1, 1, 1)
    penalty = fm.Lasso(a) if data.loss == "l1" else fm.Ridge(a)
    case = data.case(fm.LinearFit(data.X, data.y, penalty=penalty, **data.options()), list)
    weights = np.append(w, a)
    columns = np.block([[np.ones((len(w), 1)), data.X], [np.zeros((d, 1)), np.eye(d)]])
    parts = (
        np.append(data.y, np.zeros(d))[weights > 0],
        weights[weights > 0],
        columns[weights > 0].T,
    )
    y, kept, vectors = (exact.rational(part.tolist()) for part in parts)
    return case._replace(optimum=lambda _: exact.distance(data.loss, y, kept, exact.span(vectors)))


def polynomial(rng: Generator) -> Case:
    data, degree = rows(rng, rng.integers(4, 9), 1), int(rng.integers(0, 4))
    model = fm.PolynomialFit(data.X, data.y, degree, **data.options())
    return data.case(
        model, lambda X: [exact.span([[x**p for (x,) in X] for p in range(degree + 1)])]
    )


def basis(rng: Generator) -> Case:
    data = rows(rng, rng.integers(3, 9), 1)
    model = fm.BasisFit(data.X[:, 0], data.y, [np.positive, np.abs], **data.options())
    return data.case(
        model,
        lambda X: [exact.span([[f(x) for (x,) in X] for f in (abs, exact.mpq)])],
        centred=False,
    )


def convex(rng: Generator) -> Case:
    data, sign, rising = rows(rng, rng.integers(3, 9), 1), pick(rng, 1, -1), rng.random() < 0.3
    shape = {
        "shape": "convex" if sign > 0 else "concave",
        "monotone": "increasing" if rising else None,
    }
    model = fm.ConvexRegression(data.X, data.y, **shape, **data.options())
    return data.case(model, lambda X: [exact.convex_line([x for (x,) in X], sign, rising)])


def convex_in_two(rng: Generator) -> Case:
    data = rows(rng, rng.integers(4, 8), 2)
    model = fm.ConvexRegression(data.X, data.y, **data.options())
    case = data.case(model, lambda X: [exact.convex_surface(X)], normals=True)
    return case._replace(last_bits=any(map(_nearly_collinear, combinations(data.X, 3))))


def _nearly_collinear(three: tuple[np.ndarray, ...]) -> bool:
    """Whether the points are on a line but for 16 roundings of their coordinates."""
    area = abs(exact._area(*exact.rational([point.tolist() for point in three])))
    return 0 < area <= 16 * np.finfo(float).eps * np.abs(three).max(0) @ np.ptp(three, 0)[::-1]


def _bent(data: Rows, model: Any, bends: int, signs: tuple[int, ...]) -> Case:
    return data.case(model, lambda X: exact.broken_lines([x for (x,) in X], bends, signs))


def hinge(rng: Generator) -> Case:
    data = rows(rng, rng.integers(4, 8), 1)
    kind, signs = pick(rng, ("max", (1,)), ("min", (-1,)), ("best", (1, -1)))
    model = fm.HingeFit(data.X, data.y, kind=kind, **data.options())
    solver = pick(rng, *["auto"] * 8, "enumerative", "auto" if data.loss == "l2" else "slcp")
    return _bent(data, model, 1, signs)._replace(solver=solver)


def hinge_in_two(rng: Generator) -> Case:
    data = rows(rng, rng.integers(5, 7), 2)

    def cones(X: Any) -> Any:
        if any(exact._area(*three) for three in combinations(X, 3)):
            return exact.hinges(X)
        axis = int(len({x for x, _ in X}) == 1)
        return exact.broken_lines([point[axis] for point in X], 1, (1,))

    return data.case(fm.HingeFit(data.X, data.y, **data.options()), cones)


def max_affine(rng: Generator) -> Case:
    data = rows(rng, rng.integers(5, 7), 1)
    return _bent(data, fm.MaxAffineFit(data.X, data.y, 3, **data.options()), 2, (1,))


def hinging(rng: Generator) -> Case:
    data = rows(rng, rng.integers(4, 7), 1)
    return _bent(data, fm.HingingHyperplanes(data.X, data.y, 1, **data.options()), 1, (1, -1))


def segmented(rng: Generator) -> Case:
    data, bends = rows(rng, rng.integers(5, 7), 1), pick(rng, 1, 1, 1, 2)
    return _bent(data, fm.SegmentedFit(data.X, data.y, bends + 1, **data.options()), bends, (1, -1))


def adjusted(rng: Generator) -> Case:
    data, bends = rows(rng, rng.integers(6, 8), 2), pick(rng, 1, 1, 1, 2)

    def cones(X: Any) -> Any:
        covariate = exact.span([[z for _, z in X]])
        return (own + covariate for own in exact.broken_lines([x for x, _ in X], bends, (1, -1)))

    return data.case(fm.SegmentedFit(data.X, data.y, bends + 1, along=0, **data.options()), cones)


def spline(rng: Generator) -> Case:
    """No finite search finds this optimum, so the oracle is the exact value of the fit's dual."""
    data = rows(rng, rng.integers(3, 9), 1)
    x, first = np.unique(data.X, return_index=True)
    y = data.y[first]

    def dual(fit: Any) -> Any:
        proof = fit.certificate
        parts = proof.nodes, y[np.searchsorted(x, proof.nodes)], proof.multipliers
        return max(exact.spline_dual(*exact.rational(parts), proof.modes.tolist()), 0)

    slack = (INVISIBLE * 1e-8 * typical(y)) ** 2 / (np.ptp(x) or 1.0) ** 3
    return Case(fm.ConvexSpline(x, y, shape="preserve"), dual, slack)


def smoothing_spline(rng: Generator) -> Case:
    """Like `spline`."""
    data, sign = rows(rng, rng.integers(3, 9), 1), pick(rng, 1, -1)
    w = np.ones(len(data.y)) if data.weights is None else data.weights
    x, first = np.unique(data.X[w > 0], return_index=True)
    y, w = data.y[w > 0][first], w[w > 0][first]
    alpha = 10 ** rng.uniform(-8, 2) * np.median(w) * (np.ptp(x) or 1.0) ** 3
    shape = "convex" if sign > 0 else "concave"

    def dual(fit: Any) -> Any:
        parts = x, y, w, fit.certificate.pull, alpha
        return max(exact.smoothing_dual(*exact.rational(parts), sign), 0)

    slack = len(y) * (INVISIBLE * 1e-8 * typical(y, w**0.5)) ** 2
    return Case(fm.ConvexSpline(x, y, shape=shape, smoothing=alpha, weights=w), dual, slack)


def moments(rng: Generator) -> Case:
    """A mass with its mean in the first third is a triangle of three times that width."""
    start, width = pick(rng, 0, -3, 1e3, 1e6, 1.7e9), pick(rng, 1.0, 8.0, 86400.0)
    mass = 2.0 ** rng.integers(-27, 28)
    mean = start + width * rng.uniform(0.02, 0.33)
    model = fm.BestApproximation(
        [np.ones_like, np.positive], [mass, mass * mean], (start, start + width)
    )
    optimum = exact.mpq(mass) ** 2 * 4 / (9 * (exact.mpq(mean) - exact.mpq(start)))
    return Case(model, lambda _: optimum, 0.0)


def minimum(rng: Generator) -> Case:
    """The lowest of a few cones, one of them narrow, is at one of their tips."""
    tips, depths = rng.uniform(-1, 1, (3, 2)), rng.standard_normal(3) * pick(rng, 0, 1, 1, 1)
    steepness, unit = 10 ** rng.uniform(0, 4, 3), 2.0 ** pick(rng, 0, 0, -40, -25, 25)

    def f(x: np.ndarray) -> Any:
        return unit * np.min(depths + steepness * np.abs(x - tips).sum(axis=1))

    optimum = exact.mpq(unit) * exact.mpq(depths.min())
    return Case(fm.GlobalMinimum(f, [(-1, 1)] * 2), lambda _: optimum, 1e-6 * unit)


FAMILIES = {
    linear: 16,
    bounded: 4,
    penalised: 4,
    constrained: 3,
    polynomial: 10,
    basis: 6,
    convex: 16,
    convex_in_two: 3,
    hinge: 10,
    hinge_in_two: 3,
    max_affine: 2,
    hinging: 1,
    segmented: 4,
    adjusted: 2,
    spline: 6,
    smoothing_spline: 4,
    moments: 2,
    minimum: 4,
}
"""Each with its share of a hundred cases."""
