"""The theorem of Gudkov, Spiridonov and Sidorov: optimal, within n − 1 iterations."""

from functools import partial

import numpy as np

from fitmodels.models.convex_regression import ConvexRegression
from fitmodels.papers.report import NOT_REPRODUCIBLE, PROTOCOL, Limits, Plan, Row, judged, rough
from fitsolvers.tolerances import CONVEX_TOL

_TRIALS = 200
_NEVER_RELEASES = "as printed, the algorithm never releases a constraint, and so stops too high"


def plans() -> list[Plan]:
    """The paper has no tables."""
    optimality = (
        f"On x = 0, …, 4 with y = (0, 5, 0, 2, 3); and on {_TRIALS} samples of x² plus noise at "
        "100 points, with medians of the loss. The reference's value is a median too."
    )
    jobs = [partial(job, release) for job in (_example, _trials) for release in (False, True)]
    bound = "The most iterations of the printed algorithm on 20 such samples of each size."
    sizes = [partial(_iterations, n) for n in (10, 100, 1000, 10_000)]
    return [Plan("optimality", optimality, jobs), Plan("the iteration bound", bound, sizes)]


def _sample(n: int, seed: int) -> ConvexRegression:
    x = np.linspace(-1, 1, n)
    return ConvexRegression(x, x * x + 0.1 * np.random.default_rng(seed).standard_normal(n))


def _example(release: bool, _: Limits) -> Row:
    return _optimal("five points", [ConvexRegression(range(5), [0, 5, 0, 2, 3])], release)


def _trials(release: bool, _: Limits) -> Row:
    return _optimal("100 points", [_sample(100, seed) for seed in range(_TRIALS)], release)


def _optimal(label: str, models: list[ConvexRegression], release: bool) -> Row:
    values = np.array([m.solve("dual-active-set", release=release).objective for m in models])
    optima = np.array([m.solve().objective for m in models])
    hits = int((values <= optima * (1 + CONVEX_TOL)).sum())
    references = [m.solve("osqp") for m in models]
    computed = {
        "optimal": f"{hits} of {len(models)}",
        "loss": float(np.median(values)),
        "excess": rough(np.median(values / optima - 1)),
    }
    middle = float(np.median([fit.objective for fit in references]))
    proved = f"{sum(fit.status == 'optimal' for fit in references)} proved"
    return Row(
        f"{label}, {'with releases' if release else 'as printed'}",
        {"optimal": "always"},
        computed,
        *judged({_NEVER_RELEASES: hits < len(models)}),
        {"solver": "osqp", "value": middle, "status": proved},
    )


def _iterations(n: int, _: Limits) -> Row:
    most = max(
        _sample(n, seed).solve("dual-active-set", release=False).iterations for seed in range(20)
    )
    mark = PROTOCOL if most < n else NOT_REPRODUCIBLE
    return Row(f"n = {n}", {"iterations": f"at most {n - 1}"}, {"iterations": most}, mark)
