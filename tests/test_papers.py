import json

import pytest

import fitmodels as fm
from fitmodels.cli import main
from fitmodels.papers import gudkov, hinge, stefanov
from fitmodels.papers.report import DIGITS, NOT_REPRODUCIBLE, PROTOCOL, compared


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
