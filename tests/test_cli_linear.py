"""Penalties, bounds, Huber's loss and many quantiles on the command line."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import fitmodels as fm
from examples import TABLE, X, y
from fitmodels.cli import main

COLUMNS = ["--y y --x a --x b", "--formula 'y ~ a + b'"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    def run(line, frame=TABLE):
        frame.to_csv("rows.csv", index=False)
        try:
            code = main([*shlex.split(line), *(["--json"] if " -o " not in line else [])])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return json.loads(out or "null") if code == 0 else err

    monkeypatch.chdir(tmp_path)
    return run


@pytest.mark.parametrize("columns", COLUMNS)
@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--lasso 2 --loss l1", {"penalty": fm.Lasso(2), "loss": "l1"}),
        ("--ridge 3,0 --lasso 1", {"penalty": fm.Lasso(1) + fm.Ridge([3, 0])}),
        ("--ridge 3", {"penalty": fm.Ridge(3)}),
        ("--lower 0.6", {"bounds": (0.6, None)}),
        ("--upper 0.1,", {"bounds": (None, [0.1, None])}),
        ("--upper 0.3 --lower=-1,0.2", {"bounds": ([-1, 0.2], 0.3)}),
        ("--upper -1e-3 --lower -1,-2", {"bounds": ([-1, -2], -1e-3)}),
        ("--lower -inf,0.2 --upper -.5,", {"bounds": ([None, 0.2], [-0.5, None])}),
        ("--huber 0.2", {"loss": fm.Huber(0.2)}),
        ("--loss huber --huber 0.2", {"loss": fm.Huber(0.2)}),
    ],
)
def test_options_reach_the_model(run, columns, flags, options):
    fit = fm.LinearFit(X, y, **options).solve()
    found = run(f"fit rows.csv {columns} {flags} --save f.json")
    assert (found["status"], found["objective"]) == ("optimal", pytest.approx(fit.objective))
    assert run("predict f.json rows.csv")["predictions"] == pytest.approx(fit.predict(X))


@pytest.mark.parametrize("columns", COLUMNS)
@pytest.mark.parametrize("more", ["", "--noncrossing --without-data"])
def test_quantiles_by_group(run, columns, more):
    flags = f"{columns} --model quantiles --quantiles 0.6,0.4 {more} --by g"
    found = run(f"fit rows.csv {flags} --save f.json --plot f.png")["groups"]["u"]
    fit = fm.MultiQuantileFit(X[::3], y[::3], [0.6, 0.4], noncrossing=bool(more)).solve()
    assert (found["noncrossing"], found["objective"]) == (bool(more), pytest.approx(fit.objective))
    predicted = run("predict f.json rows.csv")
    assert predicted["quantiles"] == [0.6, 0.4]
    assert np.array(predicted["predictions"][::3]) == pytest.approx(fit.predict(X[::3]))
    run("predict f.json rows.csv -o out.csv", TABLE.assign(**{"prediction_0.4": 0}))
    written = pd.read_csv("out.csv")[["prediction_0.6_", "prediction_0.4_"]]
    assert written.to_numpy() == pytest.approx(np.array(predicted["predictions"]))


def test_compare(run):
    flags = "--model quantiles --quantiles 0.1,0.9 --solver auto,highs"
    rows = run(f"compare rows.csv --y y --x a {flags}")["comparison"]
    assert [row["status"] for row in rows] == ["optimal"] * 2


def test_more_levels_than_a_dense_formula_may_have(run):
    g = np.arange(42_000) // 2
    frame = pd.DataFrame({"g": np.char.add("n", g.astype(str)), "y": g % 7 + np.arange(42_000) % 2})
    assert run("fit rows.csv --formula 'y ~ g' --save f.json", frame)["objective"] == (
        pytest.approx(42_000 / 4)
    )
    assert run("predict f.json rows.csv", frame[2:4])["predictions"] == pytest.approx([1.5, 1.5])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model polynomial --degree 2 --lasso 1", "--lasso does not apply"),
        ("--model quantiles --quantiles 0.5 --upper 1", "--upper does not apply"),
        ("--model quantiles --quantiles 0.5 --loss l2", "--loss l2 does not apply"),
        ("--model quantiles --quantiles 0.5 --quantile 0.5", "--quantile does not apply"),
        ("--model quantiles --quantiles 0.5 --huber 1", "--huber does not apply"),
        ("--model quantiles", "needs --quantiles"),
        ("--model quantiles --quantiles 0.1,a", "--quantiles takes"),
        ("--model quantiles --quantiles 0.1,1", "strictly between"),
        ("--model spline --huber 1", "has only the l2 loss"),
        ("--model segmented --huber 1", "the loss Huber 1 is for"),
        ("--noncrossing", "--noncrossing does not apply"),
        ("--quantiles 0.5", "--quantiles does not apply"),
        ("--loss huber", "needs --huber DELTA"),
        ("--loss l1 --huber 1", "does not go with"),
        ("--quantile 0.5 --huber 1", "does not go with"),
        ("--huber 0", "positive number"),
        ("--lasso -1", "non-negative"),
        ("--ridge big", "--ridge: 'big' is neither"),
        ("--lasso 1,2", "2 weights, for 1 columns"),
        ("--lower 2 --upper 1", "no value for a"),
    ],
)
def test_refused(run, flags, message):
    assert message in run(f"fit rows.csv --y y --x a {flags}")
