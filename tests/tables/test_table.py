import gzip
import io
import re

import numpy as np
import pandas as pd
import pytest

import fitmodels as fm
from fitmodels.tables import source
from fitmodels.tables.options import Options
from fitmodels.tables.table import Table
from reading import read


def csv(table, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


def grouped(table, thousands, decimal, sep):
    marks = str.maketrans({",": thousands, ".": decimal})
    return csv(table.map(lambda value: f"{value:,}".translate(marks)), sep=sep)


def sheet(table, **options):
    book = io.BytesIO()
    with pd.ExcelWriter(book) as writer:
        pd.DataFrame([["Notes"], ["see the next sheet"]]).to_excel(
            writer, sheet_name="about", header=False, index=False
        )
        table.to_excel(writer, sheet_name="data", index=False, **options)
        if options:
            writer.sheets["data"]["A1"] = "A title"
    return book.getvalue()


def with_note(table, word):
    return csv(table.assign(note=word))


FORMS = {
    "plain": csv,
    "byte-order mark": lambda t: csv(t).encode("utf-8-sig"),
    "UTF-16": lambda t: csv(t, sep="\t").encode("utf-16"),
    "UTF-16 without a mark": lambda t: csv(t).encode("utf-16-le"),
    "cp1252": lambda t: with_note(t, "café").encode("cp1252"),
    "cp1251": lambda t: with_note(t, "привет").encode("cp1251"),
    "cp932": lambda t: with_note(t, "表ソ").encode("cp932"),
    "Windows line ends": lambda t: csv(t).replace("\n", "\r\n"),
    "Mac line ends": lambda t: csv(t).replace("\n", "\r"),
    "tabs": lambda t: csv(t, sep="\t"),
    "bars": lambda t: csv(t, sep="|"),
    "aligned": lambda t: t.map(repr).to_string(index=False),
    "R's row names": lambda t: t.set_axis(range(1, len(t) + 1)).to_csv(sep=" ", index_label=False),
    "spaces around cells": lambda t: csv(t).replace(",", " , "),
    "quotes": lambda t: csv(t, quoting=1),
    "decimal commas": lambda t: csv(t.astype(float), sep=";", decimal=","),
    "quoted decimal commas": lambda t: csv(t.astype(float), decimal=","),
    "thousands commas": lambda t: grouped(t, ",", ".", ","),
    "thousands points": lambda t: grouped(t, ".", ",", ";"),
    "thousands spaces": lambda t: grouped(t, "\u00a0", ",", ";"),
    "thousands apostrophes": lambda t: grouped(t, "'", ".", "\t"),
    "title": lambda t: "Plant 3, week 7\n\n" + csv(t),
    "title without a gap": lambda t: "Measurements\n" + csv(t),
    "export details": lambda t: "Exported,2024-01-31\nBy,the lab\n\n" + csv(t),
    "comments": lambda t: "# made by a script\n# " + csv(t, sep=" "),
    "sep line": lambda t: "sep=;\n" + csv(t, sep=";"),
    "code fence": lambda t: f"```csv\n{csv(t)}```\n",
    "blank rows": lambda t: "\n" + csv(t).replace("\n", "\n\n", 3) + "  \n\n",
    "bare separators": lambda t: csv(t).replace("\n", ",\n") + ",,\n",
    "other case and spaces": lambda t: csv(t.rename(columns=lambda name: f" {name.upper()} ")),
    "line break in a note": lambda t: with_note(t, "a\nb, c"),
    "gzip": lambda t: gzip.compress(csv(t).encode()),
    "xlsx": sheet,
    "xlsx with a title": lambda t: sheet(t, startrow=2, startcol=1),
    "Parquet": lambda t: t.to_parquet(),
}


@pytest.fixture(params=[fm.datasets.stackloss, fm.datasets.engel])
def table(request):
    return pd.concat(request.param(), axis=1).round(9)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
def test_every_form_gives_the_same_numbers(table, form):
    content = FORMS[form](table)
    assert np.array_equal(read(content, *table.columns), table)
    whole = read(content).rename(columns=str.lower)
    assert np.array_equal(whole[table.columns], table)


def test_the_result_may_be_changed():
    for found in (read("x,y\n1.5,2\n3.5,4\n"), read("x,y\n1.5,2\n3.5,4\n", "x")):
        found.loc[0, "x"] = 7
        assert found.x.tolist() == [7, 3.5]


def test_words_are_told_from_values_with_a_slip():
    table = Table(io.StringIO("g,x\nnorth,1\n7,oops\nsouth,3\n"), Options())
    assert (table.holds_text("g"), table.holds_text("x")) == (True, False)


def test_no_header(table):
    for title in ("", "A title\n\n"):
        assert np.array_equal(
            read(title + csv(table, header=False), "2", "1"), table.iloc[:, [1, 0]]
        )
    assert list(read("id,2019,2020\n1,2,3\n4,5,6\n")) == ["id", "2019", "2020"]
    assert read("2019,2020\n2,3\n", "2020", header=1).shape == (1, 1)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d.%m.%Y",
        "%d %b %Y",
        "%B %d, %Y",
        "%Y-%m-%dT%H:%M:%SZ",
        "%m/%d/%Y %I:%M %p",
        "sheet",
        "parquet",
    ],
)
def test_dates(form):
    days = pd.DataFrame(
        {"day": pd.to_datetime(["2024-05-01", "2024-05-13", "2024-06-02"]), "y": [0, 24, 64]}
    )
    content = (
        sheet(days)
        if form == "sheet"
        else days.to_parquet()
        if form == "parquet"
        else csv(days, date_format=form)
    )
    found = read(content)
    assert (found.day == days.day).all()
    fit = fm.LinearFit(found[["day"]], found.y).solve()
    assert fit.coef == pytest.approx([2])
    assert fit.predict(pd.to_datetime(["2024-05-02"])) == pytest.approx([2])


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ('x,y\n"1,234",1\n"2,500",2\n', "--decimal", {"decimal": "."}, [1234, 2500]),
        ('x,y\n"1,234",1\n"2,500",2\n', "--decimal", {"decimal": ","}, [1.234, 2.5]),
        ("x;y\n1.234;1\n980;2\n", "--decimal", {"decimal": ","}, [1234, 980]),
        ("x\n1,5\n2,5\n", "--header", {"decimal": ","}, [1.5, 2.5]),
        ("x,y\n1,2\n3,4\nn = 2,\n", "--footer", {"footer": 1}, [1, 3]),
        ("x,y\n1,1\n2,1\n3,1\n4,1\n5,1\n15,5\n", "--footer", {"footer": 1}, [1, 2, 3, 4, 5]),
        ("g,x\na,1\nb,5\nMean,3\n", "--footer", {"footer": 1}, [1, 5]),
        ("x\nfathoms\n1\n3\n", "units", {"drop_missing": True}, [1, 3]),
        ("x,y\n1,2\n10²,4\n", "holds '10²'", {"drop_missing": True}, [1]),
        ("a x y\n1 2 3\n4 5\n6 7 8\n9 9 9\n", "short row", {"drop_missing": True}, [2, 7, 9]),
    ],
)
@pytest.mark.filterwarnings("ignore:left out")
def test_what_is_unclear_names_the_option_that_settles_it(content, message, options, expected):
    with pytest.raises(fm.InputError, match=re.escape(message)):
        read(content, "x")
    assert read(content, "x", **options).x.tolist() == expected


def test_spaces_within_names_and_times():
    assert list(read("air flow   water temp\n 1   2\n10  20\n3 4\n")) == ["air flow", "water temp"]
    assert read("when\n2024-01-01 10:00\n2024-01-02 11:00\n").when[1].hour == 11
    assert len(read("1,2\n\nabc,4\n5,6\n7,8\n")) == 4


def test_other_cells_settle_a_mark_and_an_order():
    assert read("x;y\n1.234;1,5\n2.000;2\n", "x").x.tolist() == [1234, 2000]
    assert read("x\ty\n1.234\t1\n2.000\t2\n", "x").x.tolist() == [1.234, 2]
    with pytest.raises(fm.InputError, match="--dates"):
        read("x\n01/02/2024\n03/04/2024\n", "x")
    assert read("x,y\n01/02/2024,1\n", "y").y.tolist() == [1]
    assert read("x\n01/02/2024\n", "x", dates="mdy").x[0].month == 1


def test_labelled_totals_are_left_out_with_a_warning():
    with pytest.warns(fm.FitWarning, match="totals"):
        assert read("g,x\na,1\nb,5\nc,2\nTotal,8\n", "x").x.tolist() == [1, 5, 2]


def test_a_wanted_name_settles_the_code_page():
    assert read("цена,y\n1,2\n".encode("cp1251"), "Цена").shape == (1, 1)
    with pytest.warns(fm.FitWarning, match="--encoding"):
        assert list(read("größe,y\n1,2\n".encode("cp1252"))) == ["größe", "y"]


def test_damaged_and_oversized_files(monkeypatch, table, tmp_path):
    for content in (sheet(table)[:999], table.to_parquet()[:999], gzip.compress(b"x" * 999)[:20]):
        with pytest.raises(fm.InputError, match="cannot read"):
            read(content)
    monkeypatch.setattr(source, "MOST_BYTES", 100)
    (tmp_path / "big").write_text(csv(table))
    for where in (tmp_path / "big", io.StringIO(csv(table)), io.BytesIO(gzip.compress(b"1" * 999))):
        with pytest.raises(fm.InputError, match="too large"):
            fm.read_table(where)
