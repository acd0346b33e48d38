"""X, y and the weights keep their rows together, or are refused."""

import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import fitmodels as fm
from fitmodels.estimators import LinearRegressor

rng = np.random.default_rng(0)
FRAME = pd.DataFrame({"key": rng.integers(0, 60, 3000), "a": rng.normal(size=3000)})
FRAME["b"], FRAME["w"] = rng.normal(size=3000), rng.uniform(0.1, 5, 3000)
FRAME["y"] = np.exp(1 + 2 * FRAME.a - 3 * FRAME.b + rng.normal(size=3000))
KEYS = pd.DataFrame({"key": range(60), "other": range(60)})
STEPS = {
    "set_index": lambda rows: rows.set_index("key"),
    "sort_values": lambda rows: rows.sort_values("key"),
    "shuffle": lambda rows: rows.shuffle("key"),
    "merge": lambda rows: rows.merge(dd.from_pandas(KEYS, 3), on="key", broadcast=False),
    "repartition": lambda rows: rows.shuffle("key").repartition(npartitions=7),
    "by size": lambda rows: rows.repartition(partition_size="10kB"),
    "filter": lambda rows: rows.set_index("key").query("w > 0").assign(c=1.0),
}
every_step = pytest.mark.parametrize("step", STEPS)


def fitted(rows, loss="l2"):
    return fm.LinearFit(rows[["a", "b"]], np.log(rows.y), weights=rows.w, loss=loss).solve()


def assert_paired(rows, loss="l2"):
    fit, expected = fitted(rows, loss), fitted(FRAME, loss)
    assert fit.status == "optimal"
    assert fit.verify()
    assert fit.coef == pytest.approx(expected.coef, rel=1e-8)
    y = fit.predict(rows).compute() + fit.residuals.compute()
    assert np.sort(y) == pytest.approx(np.sort(np.log(FRAME.y)))


@every_step
def test_frames(step):
    assert_paired(STEPS[step](dd.from_pandas(FRAME, 4)))


def test_on_a_cluster(tmp_path):
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster):
        for step in STEPS.values():
            assert_paired(step(dd.from_pandas(FRAME, 4)))
        rows = dd.from_pandas(FRAME, 4).shuffle("key")
        assert_paired(rows.persist())
        assert_paired(rows, "l1")
        whole = dd.from_pandas(FRAME, 4)
        assert persisted_apart(whole).solve().coef == pytest.approx(fitted(FRAME).coef)
        with pytest.raises(fm.InputError, match="persisted apart"):
            persisted_apart(merged(whole))
        with pytest.raises(fm.InputError, match="cannot be paired"):
            fm.LinearFit(rows[["a", "b"]].values, rows.y.values)


def test_parquet(tmp_path):
    dd.from_pandas(FRAME, 8).to_parquet(tmp_path)
    rows = dd.read_parquet(tmp_path)
    for each in (rows, rows[rows.w > 0], rows.set_index("key")):
        assert_paired(each)
    expected = fm.LinearFit(FRAME[["a", "b"]], FRAME.y).solve().coef
    for y in (rows.y.values, rows.y, FRAME.y):
        fit = fm.LinearFit(rows[["a", "b"]].to_dask_array(), y).solve()
        assert fit.coef == pytest.approx(expected)


@pytest.mark.parametrize("step", ["set_index", "sort_values", "shuffle", "merge"])
def test_separate_shuffles_are_refused(step):
    rows = STEPS[step](dd.from_pandas(FRAME, 4))
    X = rows[["a", "b"]]
    for pair in ((X.values, rows.y.values), (X, rows.y.values), (X, FRAME.y), (X.values, rows.y)):
        with pytest.raises(fm.InputError, match="one Dask data frame"):
            fm.LinearFit(*pair)
    both = rows[["a", "b", "y"]].to_dask_array()
    fit = fm.LinearFit(both[:, :2], np.log(both[:, 2])).solve()
    assert fit.coef == pytest.approx(fm.LinearFit(FRAME[["a", "b"]], np.log(FRAME.y)).solve().coef)


def test_an_index_that_shows_another_order_is_refused():
    rows = dd.from_pandas(FRAME, 4)
    with pytest.raises(fm.InputError, match="another order"):
        fm.LinearFit(rows[["a"]], rows.y.map_partitions(lambda part: part[::-1])).solve()


def test_an_array_in_a_stated_order_is_taken():
    order = rng.permutation(len(FRAME))
    X = da.from_array(FRAME.a.to_numpy(), 500)[order]
    assert fm.LinearFit(X, 2 * FRAME.a.to_numpy()[order]).solve().coef == pytest.approx([2])


def test_a_pickled_model_stays_paired():
    fit = pickle.loads(pickle.dumps(fitted(dd.from_pandas(FRAME, 4).shuffle("key"))))
    with dask.config.set(scheduler="synchronous"):
        assert fit.model.solve().coef == pytest.approx(fitted(FRAME).coef)


def persisted_apart(rows):
    X, y, weights = rows[["a", "b"]].persist(), np.log(rows.y).persist(), rows.w.persist()
    return fm.LinearFit(X, y, weights=weights)


def merged(rows):
    return STEPS["merge"](rows)


@pytest.mark.parametrize("method", ["disk", "tasks"])
@pytest.mark.parametrize(
    "step",
    [
        merged,
        lambda rows: merged(rows).query("key > 5"),
        lambda rows: merged(rows).repartition(npartitions=1),
        lambda rows: merged(rows).repartition(npartitions=1).reset_index(drop=True),
        lambda rows: rows.shuffle("key").reset_index(drop=True),
        STEPS["set_index"],
    ],
    ids=["merge", "filtered", "gathered", "renumbered", "reset", "ties in known divisions"],
)
def test_columns_persisted_apart_after_a_shuffle_are_refused(step, method):
    with dask.config.set({"dataframe.shuffle.method": method}):
        rows = step(dd.from_pandas(FRAME, 4))
        with pytest.raises(fm.InputError, match=r"persisted apart.*rows = rows.persist\(\)"):
            persisted_apart(rows)
        fit, expected = fitted(rows.persist()).coef, fitted(rows.compute()).coef
    assert fit == pytest.approx(expected)


def test_columns_persisted_apart_with_evidence_are_paired(tmp_path):
    rows = dd.from_pandas(FRAME, 4)
    rows.to_parquet(tmp_path / "parquet", write_index=False)
    FRAME.to_csv(tmp_path / "rows.csv", index=False)
    for each in (
        rows,
        rows.clear_divisions(),
        rows[rows.w > 0].clear_divisions(),
        rows.assign(label=rows.a).set_index("label", divisions=[-9.0, -1.0, 0.0, 9.0]),
        dd.from_pandas(FRAME.set_index("key"), 4),
        dd.from_pandas(FRAME.rename(index=str), 4).clear_divisions(),
        dd.read_csv(tmp_path / "rows.csv"),
        dd.read_csv(tmp_path / "rows.csv", blocksize=50_000),
    ):
        assert persisted_apart(each).solve().coef == pytest.approx(fitted(FRAME).coef)
    rows = dd.read_parquet(tmp_path / "parquet")
    fit = fm.LinearFit(rows.a.persist(), rows.b.persist()).solve()
    assert fit.coef == pytest.approx(fm.LinearFit(FRAME[["a"]], FRAME.b).solve().coef)


def test_persisted_indexes_are_compared_across_partitions():
    rows = dd.from_pandas(FRAME, 4).query("w > 0").clear_divisions()
    X, y = rows.a.persist(), rows.b.repartition(npartitions=2).persist()
    assert fm.LinearFit(X, y).solve().coef == pytest.approx(
        fm.LinearFit(FRAME.a, FRAME.b).solve().coef
    )
    with pytest.raises(fm.InputError, match="indexes differ"):
        fm.LinearFit(X, y.map_partitions(lambda part: part[::-1]).persist())


def test_a_persisted_mean_beside_one_frame_is_taken():
    rows = merged(dd.from_pandas(FRAME, 4)).persist()
    fit = fm.LinearFit(rows.a - rows.a.mean().persist(), rows.b).solve()
    assert fit.coef == pytest.approx(fm.LinearFit(FRAME.a, FRAME.b).solve().coef)


@every_step
def test_models_in_memory_keep_the_rows_paired(step):
    rows = STEPS[step](dd.from_pandas(FRAME, 5))
    meant = fm.PolynomialFit(FRAME.a, FRAME.y, 2, weights=FRAME.w).solve()
    fit = fm.PolynomialFit(rows.a, rows.y, 2, weights=rows.w).solve()
    assert fit.objective == pytest.approx(meant.objective)
    assert fit.model.features.labels == ("a",)
    both = rows[["a", "y", "w"]].to_dask_array()
    fit = fm.PolynomialFit(both[:, 0], both[:, 1], 2, weights=both[:, 2]).solve()
    assert fit.objective == pytest.approx(meant.objective)
    score = LinearRegressor().fit(FRAME[["a"]], FRAME.y).score(FRAME[["a"]], FRAME.y)
    estimator = LinearRegressor().fit(rows[["a"]], rows.y)
    assert estimator.score(rows[["a"]], rows.y) == pytest.approx(score)


def test_models_in_memory_refuse_rows_that_were_shuffled_apart():
    rows = dd.from_pandas(FRAME, 5).shuffle("key")
    for X, y in [(rows[["a"]].values, rows.y.values), (rows[["a"]], FRAME.y)]:
        for use in (fm.HingeFit, LinearRegressor().fit):
            with pytest.raises(fm.InputError, match="cannot be paired"):
                use(X, y)
    with pytest.raises(fm.InputError, match="compute"):
        fm.LinearFit.from_formula("y ~ a", rows)
