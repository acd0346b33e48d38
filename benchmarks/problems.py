"""The seeded inputs on which the speed targets are stated."""

import numpy as np
from scipy import sparse

Sample = tuple[np.ndarray, np.ndarray]


def linear(n: int, p: int, seed: int = 1) -> Sample:
    """Normal features, and Student noise with three degrees of freedom."""
    draw = np.random.default_rng(seed)
    features, slopes = draw.standard_normal((n, p)), draw.standard_normal(p)
    return features, features @ slopes + draw.standard_t(3, n)


def skewed(n: int, p: int, seed: int = 1) -> Sample:
    """Log-normal features and noise, which mislead a uniform subsample."""
    draw = np.random.default_rng(seed)
    features, slopes = draw.lognormal(0, 1, (n, p)), draw.standard_normal(p)
    return features, features @ slopes + draw.lognormal(0, 2, n)


def sparse_truth(n: int, p: int, seed: int = 5) -> Sample:
    """Features that share a common part. Only the first ten have a slope."""
    draw = np.random.default_rng(seed)
    features = draw.standard_normal((n, p)) + 0.5 * draw.standard_normal((n, 1))
    return features, features[:, :10] @ draw.uniform(1, 2, 10) + draw.standard_t(3, n)


def panel(n: int, levels: list[int], seed: int = 6) -> tuple[sparse.csr_array, np.ndarray]:
    """`linear(n, 5)` with fixed effects: a balanced factor of each size, coded against level 0."""
    draw = np.random.default_rng(seed)
    features, y = linear(n, 5, seed)
    columns = [sparse.csr_array(features)]
    for size in levels:
        groups = draw.permutation(n) % size
        y += draw.standard_normal(size)[groups]
        columns.append(sparse.eye_array(size, format="csr")[groups][:, 1:])
    return sparse.hstack(columns, format="csr"), y


def scattered(n: int, p: int, density: float, seed: int = 9) -> tuple[sparse.csr_array, np.ndarray]:
    """Like `linear`, with only that share of the cells filled, at random."""
    draw = np.random.default_rng(seed)
    features = sparse.csr_array(draw.standard_normal((n, p)) * (draw.random((n, p)) < density))
    return features, features @ draw.standard_normal(p) + draw.standard_t(3, n)


def hinge(m: int, n: int) -> Sample:
    """Uniform noise on m − 1 uniform features, the hardest case for a search."""
    draw = np.random.default_rng(1000 * m + n)
    features = draw.uniform(size=(n, m - 1))
    return features, draw.uniform(size=n)


def noisy_hinge(n: int, d: int, seed: int = 4) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The maximum of two random planes plus normal noise; and that maximum itself."""
    draw = np.random.default_rng(seed)
    features = draw.uniform(-1, 1, (n, d))
    truth = np.max(features @ draw.standard_normal((d, 2)), axis=1)
    return features, truth + 0.1 * draw.standard_normal(n), truth


def parabola(n: int, noise: float = 0.1, seed: int = 2) -> Sample:
    """x² at unsorted x. The less noise, the more knots the convex fit has."""
    draw = np.random.default_rng(seed)
    x = draw.uniform(-1, 1, n)
    return x, x * x + noise * draw.standard_normal(n)


def bowl(n: int, d: int, seed: int = 0) -> Sample:
    """The squared length of uniform features, plus normal noise."""
    draw = np.random.default_rng(seed)
    features = draw.uniform(-1, 1, (n, d))
    return features, np.sum(features**2, axis=1) + 0.2 * draw.standard_normal(n)


def convex_points(n: int, seed: int = 3) -> Sample:
    """Strictly convex points whose natural cubic spline is not convex."""
    draw = np.random.default_rng(seed)
    x = np.cumsum(draw.uniform(0.5, 1.5, n))
    slopes = np.cumsum(draw.uniform(0.05, 1, n - 1) ** 2)
    return x, np.append(0, np.cumsum(slopes * np.diff(x)))


def broken_line(n: int, segments: int, seed: int | None = None) -> Sample:
    """Sorted x, evenly spaced breakpoints at normal heights, and normal noise."""
    draw = np.random.default_rng(n + segments if seed is None else seed)
    x, heights = np.sort(draw.uniform(0, 1, n)), draw.standard_normal(segments + 1)
    return x, np.interp(x, np.linspace(0, 1, segments + 1), heights) + 0.2 * draw.standard_normal(n)


def broken_plane(n: int, segments: int, covariates: int, seed: int = 7) -> Sample:
    """A broken line in the first column, and covariates that move with it."""
    rng, (x, y) = np.random.default_rng(seed), broken_line(n, segments)
    Z = x[:, None] + rng.standard_normal((n, covariates))
    return np.column_stack([x, Z]), y + Z @ rng.standard_normal(covariates)


def random_walk(n: int, seed: int = 8) -> Sample:
    """A series that has no true breakpoints."""
    steps = np.random.default_rng(seed).standard_normal(n)
    return np.arange(float(n)), steps.cumsum()
