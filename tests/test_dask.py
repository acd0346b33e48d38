import os

import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st

import fitmodels as fm
from fitsolvers.linear import out_of_core
from oracles import assert_proved, every_loss, ignore_ambiguity, noisy


@ignore_ambiguity
@every_loss
@settings(max_examples=25)
@given(seed=st.integers(0, 2**32))
def test_equals_the_fit_in_memory(seed, loss):
    rng = np.random.default_rng(seed)
    n = rng.choice([3, 40, 3000, 20_000])
    X, y = noisy(n, 3, seed)
    match rng.integers(7):
        case 0:
            X, y = np.round(X), np.round(y / 3)
        case 1:
            X[:, 0], y = X[:, 0] + 1.7e9, y * 1e-8
        case 2:
            X[:, 1], X[:, 2] = X[:, 0], np.arange(n) == n - 1
        case 3:
            X, y = np.exp(2 * X), np.sort(y**3)
        case 4:
            y = X @ [1, 2, 3]
    w = (
        np.r_[1, rng.integers(0, 4, n - 1) * (np.arange(1, n) > n // 4)]
        if rng.random() < 0.4
        else None
    )
    options = {"loss": loss, "weights": w, "intercept": bool(rng.random() < 0.8)}
    model = fm.LinearFit(da.from_array(X, (n // 5 + 1, 2)), da.from_array(y, n // 3 + 1), **options)
    fit, expected = model.solve(), fm.LinearFit(X, y, **options).solve()
    assert_proved(fit)
    assert fit.objective == pytest.approx(expected.objective, rel=1e-8, abs=1e-8 * fit.floor)


@every_loss
def test_a_few_passes_that_never_gather_the_rows(loss, monkeypatch):
    (X, y), sizes, system = noisy(400_000, 4), [], out_of_core._system
    monkeypatch.setattr(out_of_core, "_system", lambda t, *a: sizes.append(len(t)) or system(t, *a))
    fit = fm.LinearFit(da.from_array(X, 50_000), da.from_array(y, 50_000), loss=loss).solve()
    assert fit.coef == pytest.approx(fm.LinearFit(X, y, loss=loss).solve().coef, rel=1e-9)
    assert fit.iterations <= 4
    assert max(sizes) < len(y) / 7


def test_data_frames_lazy_results_and_saving(tmp_path):
    X, y = fm.datasets.engel()
    frame = dd.from_pandas(pd.concat([X, y], axis=1), 4)
    fit = fm.LinearFit(frame[["income"]], frame[y.name], loss="l1").solve()
    assert_proved(fit, fm.LinearFit(X, y, loss="l1").solve().objective)
    assert fit.predict(frame).compute() + fit.residuals.compute() == pytest.approx(y)
    fit.save(tmp_path / "fit.json")
    assert np.array_equal(fm.load(tmp_path / "fit.json").predict(X), fit.predict(X))
    with pytest.raises(fm.UnsupportedError, match="in memory"):
        fit.bootstrap()
    with pytest.raises(fm.InputError, match="in chunk 1, X has NaN at row 0"):
        fm.LinearFit(da.from_array(np.array([1, 2, np.nan]), 2), [1, 2, 3]).solve()


def test_a_cluster_that_loses_a_worker(tmp_path):
    def dies_once(block, block_id=None):
        if block_id == (5, 0):
            with (tmp_path / "reads").open("a") as log:
                log.write("x")
            if (tmp_path / "reads").read_text() == "xx":  # in the second pass
                os._exit(1)
        return block

    X, y = noisy(80_000, 3)
    lazy = da.from_array(X, 10_000).map_blocks(dies_once, meta=X[:0])
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster):
        fit = fm.LinearFit(lazy, y, loss="l1").solve()
        assert len((tmp_path / "reads").read_text()) > fit.iterations
        small = fm.LinearFit(X[:99], y[:99]).solve()
        with joblib.parallel_config(backend="dask"):
            refits, fits = small.bootstrap(6), fm.solve_many([small.model] * 3)
    assert fit.status == "optimal"
    assert fit.coef == pytest.approx(fm.LinearFit(X, y, loss="l1").solve().coef, rel=1e-9)
    assert np.array_equal(refits.samples["coef"], small.bootstrap(6).samples["coef"])
    assert [each.objective for each in fits] == [small.objective] * 3
