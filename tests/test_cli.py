import json
from importlib import resources

import pytest

from fitmodels.cli import main
from fitsolvers import losses

STACKLOSS = resources.files("fitmodels.datasets") / "stackloss.csv"
CURVE = "x,y,w\n0,1,1\n1,2,1\n2,5,1\n3,10,1\n4,99,0\n"


@pytest.fixture
def run(capsys, tmp_path):
    def run(command, content, flags):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        code = main([command, str(path), *flags.split()])
        return code, *capsys.readouterr()

    return run


def test_fit(run):
    code, out, err = run("fit", STACKLOSS.read_text(), "--y stack_loss --loss l1 --json")
    result = json.loads(out)
    assert (code, err, result["status"], result["method"]) == (0, "", "optimal", "simplex")
    assert result["objective"] == pytest.approx(42.081159420289865)
    assert result["features"] == ["air_flow", "water_temp", "acid_conc"]


@pytest.mark.parametrize(
    ("flags", "coef"),
    [
        ("--model polynomial --degree 2 --quantile 0.3", [1, 0, 1]),
        ("--model basis --basis 2*x^2 --basis 1 --basis sin(pi*x/2) --loss linf", [0.5, 1, 0]),
        ("--no-intercept --solver gradient --option line_search=doubling --tol 1e-14", [3]),
    ],
)
def test_models(run, flags, coef):
    _, out, _ = run("fit", CURVE, f"--y y --weights w --json {flags}")
    assert json.loads(out)["coef"] == pytest.approx(coef, abs=1e-6)


def test_hinge(run):
    _, out, _ = run(
        "fit", "x,y\n0,0\n1,1\n2,2\n3,1\n4,0\n", "--y y --model hinge --kind best --json"
    )
    result = json.loads(out)
    assert (result["status"], result["kind"]) == ("optimal", "min")
    assert result["intercept"] == pytest.approx([4, 0])


def test_convex(run):
    flags = "--y y --model convex --shape concave --monotone increasing --loss l1 --json"
    result = json.loads(run("fit", "x,y\n0,0\n1,2\n2,3\n2,3\n3,0\n4,3\n4,3\n", flags)[1])
    assert (result["status"], result["knots"]) == ("optimal", [0, 1, 2, 4])
    assert result["objective"] == pytest.approx(3)


def test_spline(run):
    result = json.loads(run("fit", "x,y\n0,0\n1,0\n2,1\n", "--y y --model spline --json")[1])
    assert (result["status"], result["objective"]) == ("optimal", pytest.approx(1.5))
    code, _, err = run("fit", CURVE, "--y w --x x --model spline")
    assert (code, "not convex" in err) == (2, True)
    assert "gcv" in run("fit", CURVE, "--y w --x x --model spline --smoothing auto")[1]


def test_compare(run):
    _, out, _ = run("compare", CURVE, "--y y --x x --loss l1 --solver auto,highs --solver osqp")
    assert [line.split()[0] for line in out.splitlines()[2:]] == ["auto", "highs", "osqp"]
    _, out, _ = run("compare", CURVE, "--y y --x x --solver auto,highs --json")
    assert [row["status"] for row in json.loads(out)["comparison"]] == ["optimal"] * 2


def test_a_warning_is_one_line_beside_the_result(run):
    code, out, err = run("fit", "a,b,y\n1,1,2\n2,2,3\n3,3,5\n", "--y y")
    assert (code, err.count("\n")) == (0, 1)
    assert "not unique" in err
    assert "optimal" in out


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (CURVE, "--y z", "no column 'z'; the columns are ['x', 'y', 'w']"),
        ("x,y,note\n1,2,a\n2,3,b\n", "--y y", "row 1 (line 2) of column 'note' holds 'a'"),
        ("x,y\n1,2\n2,\n", "--y y", "row 2 (line 3) of column 'y' is empty"),
        ("x,y\n1,2\n2,inf\n", "--y y", "row 2 (line 3) of column 'y' holds 'inf'"),
        ("x;y\n1,500;2\n2;3\n", "--y y", "--decimal"),
        ("x,y\n1,5,2\n2,5,3\n", "--y y", "more cells"),
        ("x,y\n1,2\n2,5,3\n", "--y y", "line 3"),
        ("x,x,y\n1,2,3\n", "--y y", "2 columns are named 'x'"),
        (",x,y\n0,2,3\n", "--y y", "no name"),
        ("", "--y y", "is empty"),
        ("x,y\n", "--y y", "no rows"),
        (bytes(range(256)), "--y y", "not a table"),
        (CURVE, "--y y --plot fit.txt", "must end in"),
        (CURVE, "--y y --save absent/fit.json", "does not exist"),
        (CURVE, "--y y --x y", "both --x and --y"),
        (CURVE, "--y y --quantile 1", "strictly between 0 and 1"),
        (CURVE, "--y y --loss quantile", "needs --quantile"),
        (CURVE, "--y y --loss l1 --quantile 0.5", "does not go with"),
        (CURVE, "--y y --degree 2", "does not apply"),
        (CURVE, "--y y --model polynomial", "needs --degree"),
        (CURVE, "--y y --model polynomial --degree 2", "one column"),
        (CURVE, "--y y --model basis --basis open(x)", "cannot read 'open(x)'"),
        (CURVE, "--y y --solver best", "choose one of"),
    ],
)
def test_errors_are_one_line(run, content, flags, message):
    code, out, err = run("fit", content, flags)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_missing_file(capsys, tmp_path):
    assert main(["fit", str(tmp_path / "absent.csv"), "--y", "y"]) == 2
    assert "cannot read" in capsys.readouterr().err


def test_demo(capsys):
    assert main(["demo"]) == 0
    out = capsys.readouterr().out
    assert all(value in out for value in ("42.08115942", "4.743620607", "178.8299616"))
    assert "FAILED" not in out


@pytest.mark.parametrize(
    ("flags", "key", "value"),
    [
        ("segmented --segments 2 --slope : --slope 0:0", "breakpoints", [2]),
        ("segmented --breakpoint 2 --monotone increasing", "slopes", [1, 0]),
        ("max-affine --pieces 2 --shape concave", "intercept", [2, 0]),
        ("hinging-hyperplanes --hinges 1", "signs", [-1]),
    ],
)
def test_piecewise_models(run, flags, key, value):
    out = run("fit", "x,y\n0,0\n1,1\n2,2\n3,2\n4,2\n", f"--y y --json --model {flags}")[1]
    assert json.loads(out)[key] == pytest.approx(value, abs=1e-9)


GROUPS = "day,g,y\n" + "".join(
    f"2024-01-0{day},{label},{slope * day}\n"
    for label, slope in (("007", 1), ("=$a^$<b>", -2))
    for day in (1, 2, 4)
)


def test_groups_are_fitted_drawn_saved_and_applied(run, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, out, _ = run("fit", GROUPS, "--y Y --by g --json --save fit.json --plot fit.svg")
    slopes = {label: fit["coef"][0] for label, fit in json.loads(out)["groups"].items()}
    assert (code, slopes) == (0, pytest.approx({"007": 1, "=$a^$<b>": -2}))
    assert "=$a^$&lt;b&gt;" in (tmp_path / "fit.svg").read_text()
    assert main(["predict", "fit.json", "data.csv", "-o", "out.csv"]) == 0
    lines = [line.split(",") for line in (tmp_path / "out.csv").read_text().splitlines()]
    assert [line[1] for line in lines] == ["g", *["007"] * 3, *["'=$a^$<b>"] * 3]
    assert [float(line[3]) for line in lines[1:]] == pytest.approx(
        [float(line[2]) for line in lines[1:]]
    )
    assert main(["predict", "fit.json", "data.csv", "-o", "data.csv"]) == 2
    assert "would replace" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "data.csv",
        "fit.json",
        "fit.svg",
        "out.csv",
    ]


def test_a_failed_group_spares_the_rest(run):
    code, out, err = run("fit", GROUPS + "2024-01-01,lone,1\n", "--y y --by g --model segmented")
    assert (code, out.count("optimal"), "'lone'" in err) == (2, 2, True)


def test_a_saved_basis_predicts(run, tmp_path, capsys):
    run(
        "fit",
        CURVE,
        "--y y --weights w --model basis --basis 1 --basis x^2 "
        f"--without-data --save {tmp_path / 'f'}",
    )
    assert main(["predict", str(tmp_path / "f"), str(tmp_path / "data.csv"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["predictions"] == pytest.approx([1, 2, 5, 10, 17])


def test_missing_cells_may_be_dropped(run):
    code, out, err = run("fit", "x,y\n0,0\n1,n/a\n,3\n2,4\n", "--y y --drop-missing --json")
    assert (code, json.loads(out)["coef"], "2 of 4 rows" in err) == (0, pytest.approx([2]), True)


def test_a_newly_named_loss_is_offered(run, monkeypatch):
    monkeypatch.setitem(losses.NAMED, "upper", losses.Quantile(0.9))
    code, out, _ = run("fit", CURVE, "--y y --loss upper --json")
    assert (code, json.loads(out)["loss"]) == (0, "quantile 0.9")
