import io
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import openpyxl
import pandas as pd
import pytest

import fitmodels as fm
from fitmodels.cli import main
from reading import read, workbook


def stored(*cells, **options):
    return read(workbook(["v", "n"], *([cell, 1] for cell in cells)), "v", **options).v.tolist()


def test_a_typed_cell_is_never_reread():
    assert stored(2.125, "0,75", 7.875) == [2.125, 0.75, 7.875]
    assert stored(2.125, "1.500", decimal=",") == [2.125, 1500]
    assert stored(10.2018, 11.2018) == [10.2018, 11.2018]
    assert read(workbook(["x", "y"], ["1.200", "2,5"], [30, "3,5"])).x.tolist() == [1200, 30]
    days = stored(datetime(2018, 3, 20), "21/03/2018", "2018-03-22")
    assert days == list(pd.date_range("2018-03-20", periods=3))
    spans = stored(time(6), timedelta(hours=30), "7:00:00")
    assert spans == [timedelta(hours=hours) for hours in (6, 30, 7)]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ((0.1, "20%"), "mixes units"),
        ((2.5, "1,500"), "--decimal"),
        ((datetime(2018, 12, 3), "13/03/2018"), "swapped"),
        ((1, 2, datetime(2018, 12, 3)), "not a number"),
    ],
)
def test_text_at_odds_with_typed_cells(cells, message):
    with pytest.raises(fm.InputError, match=message):
        stored(*cells)


def test_a_workbook_s_layout():
    rows = [["a", 3, 4], ["b", 5, 7]]
    assert list(read(workbook(["Census"], [], ["id", 2001, 2011], *rows))) == ["id", "2001", "2011"]
    assert len(read(workbook(["id", "x", "y"], [None, "kg", "m"], *rows), "x")) == 2
    assert list(read(workbook(*[["p", 1, 2]] * 5, ["id", "x", "y"], *rows), skip=5).x) == [3, 5]
    commented = workbook(["* id", "x", "y"], rows[0], ["* redone", 9, 9], rows[1])
    assert list(read(commented, comment="*").x) == [3, 5]
    with pytest.warns(fm.FitWarning, match="notes"):
        assert len(read(workbook(["id", "x", "y"], *rows, [], ["Source: a survey"]), "x")) == 2
    assert stored(20180307, date_format="%Y%m%d") == [pd.Timestamp("2018-03-07")]


def test_a_cell_in_a_far_corner():
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["ZZ100000"] = 1
    book.save(content)
    with pytest.raises(fm.InputError, match="nearly all empty"):
        read(content.getvalue())


def test_parquet_s_types():
    cells = {
        "day": (date(2018, 3, 7), pd.Timestamp("2018-03-07")),
        "month": (pd.Period("2018-03"), pd.Timestamp("2018-03-01")),
        "zoned": (pd.Timestamp("2018-03-07 02:00+02:00"), pd.Timestamp("2018-03-07")),
        "clock": (time(6), timedelta(hours=6)),
        "span": (timedelta(days=2), timedelta(days=2)),
        "exact": (Decimal("1.125"), 1.125),
        "text": ("07_03_2018", pd.Timestamp("2018-03-07")),
    }
    content = pd.DataFrame({name: [pair[0]] for name, pair in cells.items()}).to_parquet()
    found = read(content, *cells, date_format="%d_%m_%Y")
    assert found.iloc[0].tolist() == [pair[1] for pair in cells.values()]


@pytest.mark.parametrize(
    ("parquet", "flag", "value"),
    [
        *((parquet, "delimiter", ";") for parquet in (False, True)),
        *((parquet, "encoding", "cp1252") for parquet in (False, True)),
        *((parquet, "date-format", "%d/%m/%Y") for parquet in (False, True)),
        *((True, flag, "1") for flag in ("header", "skip", "sheet")),
        (True, "comment", "#"),
    ],
)
def test_a_flag_that_does_not_apply_is_refused_by_name(parquet, flag, value, tmp_path, capsys):
    table = pd.DataFrame({"x": [1, 2], "y": [3, 5]})
    path = tmp_path / "data"
    path.write_bytes(table.to_parquet() if parquet else workbook(["x", "y"], [1, 3], [2, 5]))
    assert main(["fit", str(path), "--y", "y", f"--{flag}", value]) == 2
    assert f"--{flag} " in capsys.readouterr().err
