import json
from dataclasses import replace

import pytest

import fitmodels as fm
from fitmodels.cli import main
from fitmodels.papers import gudkov, hinge, stefanov
from fitmodels.papers.report import DIGITS, NOT_REPRODUCIBLE, PROTOCOL, Limits, compared


def marks(paper, **options):
    tables = fm.reproduce(paper, **options).tables
    return tables, [[row.mark for row in table.rows] for table in tables]


def test_a_mark_is_earned():
    assert compared("", {"a": "1.20e-3"}, {"a": 0.001204}).mark == DIGITS
    assert compared("", {"a": "1.20e-3"}, {"a": 0.001206}).mark == NOT_REPRODUCIBLE
    assert compared("", {"a": "0"}, {"a": 1e-3}).mark == NOT_REPRODUCIBLE


def test_linearization_on_the_command_line(capsys):
    assert main(["reproduce", "linearization", "--json"]) == 0
    tables = json.loads(capsys.readouterr().out)["tables"]
    found = [row["mark"] for table in tables for row in table["rows"]]
    assert found == [DIGITS, DIGITS, DIGITS, NOT_REPRODUCIBLE, DIGITS, DIGITS]
    for row in (table["rows"][0] for table in tables):
        assert row["reference"]["value"] == pytest.approx(row["computed"]["exact"], abs=1e-6)


def test_stefanov(monkeypatch):
    monkeypatch.setattr(stefanov, "_RUNS", 2)
    tables, found = marks("stefanov")
    assert found[:6] == [[PROTOCOL] * 3] * 6
    assert [table[-1] for table in found[6:]] == [NOT_REPRODUCIBLE] * 2
    assert all(t.rows[0].computed["iterations"] == 101 for t in tables)
    assert all(row.reference["distance"] < 1e-7 for t in tables[:6] for row in t.rows)


def test_qi():
    assert marks("qi")[1] == [[PROTOCOL] * 5]


def test_gudkov(monkeypatch):
    monkeypatch.setattr(gudkov, "_TRIALS", 5)
    assert marks("gudkov")[1] == [[NOT_REPRODUCIBLE, PROTOCOL] * 2, [PROTOCOL] * 4]


def test_hinge(monkeypatch):
    monkeypatch.setattr(hinge, "_TESTS", (1, 6))
    tables, found = marks("hinge", time_limit=0.2)
    assert found == [[DIGITS] * 2, [PROTOCOL] * 2, [PROTOCOL] * 2, [DIGITS] * 2]
    assert all(row.published.keys() <= row.computed.keys() for t in tables for row in t.rows)
    assert "1.3028" in repr(fm.Reproduction(tables))


def sabotage(monkeypatch, model, solvers, **wrong):
    """Those solvers' fits get each named figure changed by its function."""
    solve = model.solve

    def solve_wrongly(self, solver="auto", **options):
        fit = solve(self, solver, **options)
        changes = {name: change(getattr(fit, name)) for name, change in wrong.items()}
        return replace(fit, **changes) if solver in solvers else fit

    monkeypatch.setattr(model, "solve", solve_wrongly)


@pytest.mark.parametrize(
    ("solver", "wrong", "note"),
    [
        ("subgradient", {"objective": lambda value: value / 2}, "below the optimum"),
        ("subgradient", {"objective": lambda value: value * 10}, "nearer its start"),
        ("subgradient", {"iterations": lambda count: count * 2}, "count of iterations"),
        ("auto", {"objective": lambda value: value * 0.99}, "another optimum"),
    ],
)
def test_a_wrong_result_loses_stefanov_s_mark(solver, wrong, note, monkeypatch):
    monkeypatch.setattr(stefanov, "_RUNS", 2)
    sabotage(monkeypatch, fm.LinearFit, [solver], **wrong)
    row = stefanov.plans()[0].rows[0](Limits(1.0, False))
    assert row.mark == NOT_REPRODUCIBLE
    assert note in row.note


@pytest.mark.filterwarnings("ignore::fitsolvers.errors.FitWarning")
@pytest.mark.parametrize(
    ("test", "solvers", "change", "note"),
    [
        (1, ["slcp"], lambda value: value / 2, "below another's bound"),
        (1, ["auto"], lambda value: value * 2, "that another beats"),
        (1, ["slcp"], lambda value: 0.0, "a fit here is exact"),
        (6, ["auto", "slcp", "enumerative", "scip"], lambda value: value + 1, "none here is"),
    ],
)
def test_a_wrong_result_loses_the_hinge_paper_s_mark(test, solvers, change, note, monkeypatch):
    sabotage(monkeypatch, fm.HingeFit, solvers, objective=change)
    row = hinge.plans()[2].rows[test - 1](Limits(0.3, False))
    assert row.mark == NOT_REPRODUCIBLE
    assert note in row.note
    assert "fails its own check" in row.note
