"""The seeded inputs on which the speed targets are stated."""

import numpy as np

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
