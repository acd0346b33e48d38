import os

import numpy as np
import pytest

import fitmodels as fm
from examples import MODELS, points


@pytest.mark.parametrize(
    ("state", "name", "truth"),
    [
        (lambda x, noise: fm.LinearFit(x, 2 * x + noise * (1 + x)), "coef", 2),
        (lambda x, noise: fm.LinearFit(x, 2 * x + noise, loss="l1"), "coef", 2),
        (lambda x, noise: fm.SegmentedFit(x, 9 * abs(x - 0.4) + noise / 2), "breakpoints", 0.4),
    ],
)
def test_coverage(state, name, truth):
    """Of 80% intervals in 60 trials. Three standard errors allow 64% to 95%."""
    hits = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        fit = state(rng.random(80), rng.normal(size=80)).solve()
        low, high = fit.bootstrap(49, seed=seed, level=0.8).interval(name)
        hits += low[0] <= truth <= high[0]
    assert 0.64 <= hits / 60 <= 0.95


def test_bands():
    rng = np.random.default_rng(0)
    x, new = rng.random((2, 2000))
    refits = fm.LinearFit(x, x + rng.normal(size=2000)).solve().bootstrap(300)
    low, high = refits.band([0.5])
    assert high - low == pytest.approx(2 * 1.96 / 2000**0.5, rel=0.2)
    (low, high), fresh = refits.band(new[:500], noise=True), new[:500] + rng.normal(size=500)
    assert ((low < fresh) & (fresh < high)).mean() == pytest.approx(0.95, abs=0.03)


def test_planes_keep_their_places():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (60, 2))
    fit = fm.HingeFit(X, np.abs(X[:, 1]) + 0.05 * rng.normal(size=60), kind="best").solve()
    assert np.ptp(fit.bootstrap(20).intervals["coef"], axis=-1).max() < 0.4


@pytest.mark.filterwarnings("ignore:the bootstrap is not valid", "ignore:.*doubtful")
@pytest.mark.parametrize(
    "name",
    [name for name, state in MODELS.items() if hasattr(state(), "data") and name != "constrained"],
)
def test_every_fit_to_rows(name):
    fit = MODELS[name]().solve()
    refits = fit.bootstrap(4, seed=1)
    low, high = refits.band(points(fit))
    assert (low <= high).all()
    assert "4 refits" in repr(refits)


def test_workers_change_nothing_and_progress_shows(capsys):
    fit = MODELS["parabola"]().solve()
    here, there = fit.bootstrap(8, progress=True), fit.bootstrap(8, n_jobs=2)
    assert np.array_equal(here.samples["coef"], there.samples["coef"])
    assert "refit" in capsys.readouterr().err


def test_where_it_is_not_valid():
    for model in (fm.LinearFit(*fm.datasets.engel(), loss="linf"), MODELS["convex"]()):
        with pytest.warns(fm.FitWarning, match="not valid"):
            model.solve().bootstrap(2)
    for model in (MODELS["constrained"](), fm.ConvexSpline([0, 1, 2], [1, 0, 1])):
        with pytest.raises(fm.UnsupportedError):
            model.solve().bootstrap()


def test_one_failure_spares_the_rest():
    def fatal(_):
        os._exit(1)

    good = MODELS["parabola"]()
    models = [
        good,
        fm.ConvexSpline([0, 1, 2], [0, 1, 0]),
        good,
        fm.GlobalMinimum(fatal, (0, 1)),
        good,
    ]
    with pytest.warns(fm.FitWarning, match="2 of 5 solves failed"):
        results = fm.solve_many(models, n_jobs=2)
    assert [fit.objective for fit in results[::2]] == [good.solve().objective] * 3
    assert isinstance(results[1], fm.InfeasibleError)
    assert isinstance(results[3], Exception)
