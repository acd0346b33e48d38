import warnings

import pytest

import fitmodels as fm
from reading import read

ROWS = [[1.5, 20], [2.5, 31], [4, 17], [5.25, 8]]
COMMAS = "".join(f"{x},{y}\n" for x, y in ROWS)
SPACES = COMMAS.replace(",", "  ")
REPORT = """Calibration of gauge 12, "second series
Observations   (lines 20 to 23)

Variables:     1 response (y)
               1 predictor (x)
Model:         y = a + b * x + e

          Start      Estimate     Deviation
  a =     1          2.31E+00     4.1E-01
  b =     0.5        7.70E-01     2.2E-02

Sum of squares:       1.9E-01
Degrees of freedom:   2

Data:  x   y
"""


def labelled(template, *labels):
    return "".join(template.format(label, *row) for label, row in zip(labels, ROWS, strict=True))


FILES = {
    "savetxt": "# x y\n" + SPACES,
    "savetxt, names between commas": "# x,y\n" + SPACES,
    "mark without a space": "#x,y\n" + COMMAS,
    "percent": "% Solver output\n%\n% x y\n" + SPACES,
    "slashes": "// x y\n\n" + SPACES,
    "label in the comment": "## Columns: x y\n" + SPACES,
    "units in a comment": "# x y\n# [s] [m]\n# -----\n" + SPACES,
    "comments above a header": "# a,b\nx,y\n" + COMMAS,
    "very many comments": "# 1, 2, 3\n" * 3000 + "# x,y\n" + COMMAS,
    "comments among the rows": "x,y\n# first\n" + COMMAS.replace("\n", "\n# 7,8,9\n"),
    "settings above a comment": "Run: 3\nGain: 2\n\n# x y\n" + SPACES,
    "decimal commas between spaces": "x y\n" + SPACES.replace(".", ","),
    "report": REPORT + SPACES,
    "more parameters than rows": "y = a x + b\n" + "p = 1 2 3\n" * 9 + "\nData: x y\n" + SPACES,
    "long settings": "".join(f"Gain {i}: {i}.5\n" for i in range(300)) + "x,y\n" + COMMAS * 60,
    "settings as wide as the table": "Operator:,Kim\nSamples:,4\nx,y\n" + COMMAS,
    "settings above labels": "n,4,\nid,x,y\n" + labelled("{},{},{}\n", *"abcd"),
    "narrower table above": "k\n1\n2\n\nx,y\n" + COMMAS,
    "padded title": "Run 7,,,\n,,,\nx,y,,\n" + COMMAS.replace("\n", ",,\n"),
    "units": "x,y\ns,m/s\n" + COMMAS,
    "units in brackets": "x y\n(furlong) [-]\n" + SPACES,
    "one unit": "x,y\n,%\n" + COMMAS,
    "groups above the names": "Input,\nx,y\n" + COMMAS,
    "R, quoted": '"x" "y"\n' + labelled('"{}" {} {}\n', 3, 9, 4, 12),
    "R, words": "x,y\n" + labelled("{},{},{}\n", "Old Town", "Port", "Hill", "Bay"),
    "R, tabs": "x\ty\n" + labelled("{}\t{}\t{}\n", 1, 2, 3, 4),
    "dates and times between spaces": "when x y\n" + labelled("2020-01-02 0{}:00 {} {}\n", *"1234"),
    "Markdown": "| x | y |\n|---|--:|\n" + labelled("{}| {} | {} |\n", *[""] * 4),
    "ruled": "x     y\n---   ---\n" + SPACES,
    "a column named #": "#,x,y\n" + labelled("{},{},{}\n", *"1234"),
    "labels that begin with #": "tag,x,y\n" + labelled("{},{},{}\n", "a", "#red", "#2", "#b"),
    "a quoted line that begins with #": "x,y,note\n" + COMMAS.replace("\n", ',"a\n# b"\n'),
}


@pytest.mark.parametrize("wanted", [(), ("x", "y")], ids=["everything", "named"])
@pytest.mark.parametrize("form", FILES)
def test_the_header_is_found(form, wanted):
    found = read(FILES[form], *wanted)[["x", "y"]].to_numpy().tolist()
    assert found == ROWS * (60 if form == "long settings" else 1)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Updated,2022-05-01\n\nplace,2001,2002\nA,3,4\nB,5,6\n", ["place", "2001", "2002"]),
        (",1990,2000\nA,3,4\nB,5,6\n", ["", "1990", "2000"]),
        ("place,Year,Year\nplace,2001,2002\nA,3,4\nB,5,6\n", ["place", "2001", "2002"]),
        ("id,2002,2001\nA,3,4\nB,5,6\n", ["id", "2002", "2001"]),
        ("id,450,532,650\nA,.3,.1,.2\nB,.5,.2,.6\n", ["id", "450", "532", "650"]),
        ("id,1/22/20,1/23/20\nA,3,4\nB,5,6\n", ["id", "1/22/20", "1/23/20"]),
        ("u,geo\\TIME_PERIOD\t2001 \t2002 \nN,A\t3 p\t: c\nN,B\t5 \t6 e\n", None),
    ],
)
def test_names_that_are_numbers(text, names):
    names = names or ["u,geo\\TIME_PERIOD", "2001", "2002"]
    table = read(text)
    assert list(table) == names
    assert len(table) == 2
    assert table.dtypes.iloc[1:].eq(float).all()
    assert read(text, names[1]).equals(table[[names[1]]])


def test_a_first_row_of_numbers_alone():
    for names in ("2001,2002,2003", "400,410,420"):
        text = f"{names}\n1,5,2\n4,2,7\n"
        with pytest.warns(fm.FitWarning, match="--header 0"):
            assert list(read(text)) == names.split(",")
        assert read(text, names.split(",")[1]).size == 2
        assert len(read(text, header=0)) == len(read(text, "1", header=0)) == 3
    assert len(read("1,2,3\n4,7,5\n9,3,1\n")) == len(read("1990,1995\n1991,7\n1992,9\n")) == 3


def test_a_comment_that_may_be_prose():
    text = "# x y\n" + COMMAS
    assert list(read(text)) == ["1", "2"]
    assert read(text, "y").size == read(text, "2").size == read("# x y\n" + SPACES, "2").size == 4
    assert len(read("#red,1\nblue,2\n% off,3\n")) == 3


def test_marks_that_belong_to_a_name():
    assert list(read("% fat,age\n" + COMMAS)) == ["% fat", "age"]
    assert list(read("# of rooms,age\n" + COMMAS)) == ["# of rooms", "age"]
    assert read("% x,y\n" + COMMAS, "x").size == read("#x,y\n" + COMMAS, "#x").size == 4
    assert list(read("time (s) depth (m)\n" + SPACES)) == ["time (s)", "depth (m)"]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("x,y\nfathoms,stone\n" + COMMAS, "row of units"),
        ("a,b\n7,8\n9,9\n\nx,y\n" + COMMAS, "rows above line 5"),
        ("x,y\n" + COMMAS + "\nSource: a survey,\n", "notes"),
        ("x y\n" + SPACES + "\nEnd of the run of 4 May\n", "notes"),
    ],
)
def test_what_is_left_out_on_a_guess_warns(text, warning):
    with pytest.warns(fm.FitWarning, match=warning):
        assert read(text).to_numpy().tolist() == ROWS


@pytest.mark.parametrize("bad", ["x,y", "oops,none", "#N/A,3", "#3,4"])
def test_a_bad_row_is_not_taken_for_a_header_or_a_comment(bad):
    with pytest.raises(fm.InputError, match="line 6"):
        read(f"x,y\n{COMMAS}{bad}\n{COMMAS * 2}", "x", "y")


def test_skip_comment_and_footer():
    two = "x,y\n" + COMMAS * 2 + "x,y\n" + COMMAS
    assert len(read(two, skip=9)) == len(read(two, skip=2, header=10)) == 4
    assert list(read(two, skip=10, header=0)) == ["1", "2"]
    remarks = "; x,y\n" + COMMAS.replace("\n", " ; 1,2\n")
    assert read(remarks, comment=";").to_numpy().tolist() == ROWS
    assert read('x,y\n"a*b",1*2\nc,3\n', comment="*").to_numpy().tolist() == [["a*b", 1], ["c", 3]]
    assert list(read("#x,y\n" + COMMAS, comment="")) == ["#x", "y"]
    assert list(read("# x y\n" + SPACES, header=1)) == ["x", "y"]
    assert len(read(f"x,y\n{COMMAS}one, two, three\n", footer=1)) == 4
    with pytest.raises(fm.InputError, match="line 13"):
        read(two.replace("4,17", "4,?"), "y", skip=9)
    with pytest.raises(fm.InputError, match="--skip 3 leaves out --header 1"):
        read(two, skip=3, header=1)


@pytest.mark.parametrize(
    "rows", ["2020-01-01,2,500\n2020-01-02,3,700\n", "1/13/20,2.5,A\n1/14/20,3.5,P\n"]
)
def test_dates_under_their_own_name_are_not_row_labels(rows):
    with pytest.raises(fm.InputError, match="more cells than the header"):
        read("date,y\n" + rows, "y")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("who,y\nAnn,2,5\nBob,3,75\nCy,5,1\n", "within numbers"),
        ("x,y\n1,2,500.5\n2,3,700.0\n3,5,100.5\n", "within numbers"),
        ("year y\n1990 12 345\n1991 13 456\n1992 14 567\n", "within numbers"),
        ("x;y\n10;2;9\n25;3;8\n37;5;7\n", "last column"),
    ],
)
def test_row_labels_that_may_be_data_warn(text, cause):
    with pytest.warns(fm.FitWarning, match=f"one name short.*{cause}"):
        read(text, "y")


def test_quoted_words_and_decimal_commas_between_spaces():
    rows = "".join(f'"{i}" "Qn" "Quebec" "cold" 95 {i},5\n' for i in range(1, 9))
    table = read('"plant" "type" "kept" "x" "y"\n' + rows)
    assert table["y"].tolist() == [i + 0.5 for i in range(1, 9)]


@pytest.mark.parametrize("labels", ["ABCD", "1234"])
@pytest.mark.parametrize("header", [",1,2", '"1","2"', '"","1","2"'])
def test_numbered_columns_beside_row_labels(header, labels):
    text = header + "\n" + labelled('"{}",{},{}\n', *labels)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "line 1 .* is read as names")
        assert read(text, "1", "2").to_numpy().tolist() == ROWS
        assert read(text)[["1", "2"]].to_numpy().tolist() == ROWS


def test_a_first_row_that_counts_from_one_warns():
    with pytest.warns(fm.FitWarning, match="may number the columns"):
        assert len(read("1,2,3,4\n5,3,8,1\n2,9,4,4\n")) == 3
