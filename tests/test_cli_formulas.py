"""``--formula``, repeated ``--by``, and dates in flags."""

import json
import shlex

import pandas as pd
import pytest

from fitmodels.cli import main

ROWS = [
    (site, plot, f"2024-03-0{x + 1}", x, 2 * x + 10 * (site == "b,c") + plot)
    for site in ("a", "b,c")
    for plot in (2, 10)
    for x in range(5)
]
TRIAL = pd.DataFrame(ROWS, columns=["Site", "plot", "day", "the dose", "y"])


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    def run(line, frame=TRIAL):
        frame.to_csv("trial.csv", index=False)
        code = main([*shlex.split(line), "--json"])
        out, err = capsys.readouterr()
        return json.loads(out) if code == 0 else err

    monkeypatch.chdir(tmp_path)
    return run


@pytest.mark.parametrize(
    ("formula", "coef"),
    [
        ("y ~ day + site + C(plot)", [2, 10, 8]),
        ("y ~ I(`the dose` * 2) + Site + plot", [1, 10, 1]),
        ("y ~ . - day", [10, 1, 2]),
    ],
)
def test_a_formula_fits_and_predicts(run, formula, coef):
    assert run(f"fit trial.csv --formula '{formula}' --save f.json")["coef"] == pytest.approx(coef)
    predicted = run("predict f.json trial.csv", TRIAL.drop(columns="y")[-3:])
    assert predicted["predictions"] == pytest.approx(list(TRIAL.y[-3:]))


@pytest.mark.parametrize("flags", ["--y y --x day", "--formula 'y ~ day'"])
def test_groups_by_two_columns(run, flags):
    found = run(f"fit trial.csv {flags} --by site --by plot --save f.json")
    assert found["by"] == ["Site", "plot"]
    assert list(found["groups"]) == ["a,2", "a,10", '"b,c",2', '"b,c",10']
    assert run("predict f.json trial.csv")["predictions"] == pytest.approx(list(TRIAL.y))


def test_a_date_as_a_breakpoint(run):
    found = run("fit trial.csv --y y --x day --model segmented --breakpoint 2024-03-03")
    assert found["breakpoints"] == [19785]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "with --y, or a --formula"),
        ("--formula 'y ~ plot' --x day", "without --y and --x"),
        ("--formula 'y ~ plot' --model hinge", "does not apply"),
        ("--formula 'y ~ plot' --no-intercept", "end the formula with - 1"),
        ("--formula 'y ~ plot' --by plot", "in both"),
        ("--formula 'y ~ plot.cumsum()'", "holds code"),
        ("--formula 'y ~ nothing'", "no column 'nothing'"),
        ("--formula 'y ~ (plot'", "cannot read"),
        ("--formula 'day ~ plot'", "holds dates"),
        ("--y y --x day --by plot --by plot", "given twice"),
    ],
)
def test_refused(run, flags, message):
    assert message in run(f"fit trial.csv {flags}")


def test_a_slip_among_numbers_makes_no_categories(run):
    slipped = TRIAL.assign(plot=["1O", *TRIAL["plot"][1:]])
    assert "holds '1O'" in run("fit trial.csv --formula 'y ~ plot'", slipped)
