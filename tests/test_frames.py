"""Categories, names and series from data frames."""

import time
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fitmodels as fm

WORDS, x = list("abc") * 4, np.arange(12.0)
y = x + np.tile([0, 5, 7], 4)
ARROW = [pa.string(), pa.large_string(), pa.dictionary(pa.int8(), pa.string())]
TEXT = [object, "string[python]", "string[pyarrow]", "category", *map(pd.ArrowDtype, ARROW)]


@pytest.mark.parametrize(
    "data",
    [
        *(pd.DataFrame({"x": x, "y": y, "g": pd.Series(WORDS, dtype=kind)}) for kind in TEXT),
        *(
            pl.DataFrame({"x": x, "y": y, "g": pl.Series(WORDS, dtype=kind)})
            for kind in (pl.String, pl.Categorical, pl.Enum(list("abc")))
        ),
        pa.table({"x": [Decimal(value) for value in x], "y": y, "g": WORDS}),
        {"x": x, "y": y, "g": np.array(WORDS)},
        pd.DataFrame({"x": x, "y": y, "g": WORDS}, index=[0] * 12).convert_dtypes(),
    ],
)
def test_text_makes_categories(data, tmp_path):
    fit = fm.LinearFit.from_formula("y ~ x + g", data).solve()
    assert fit.coef == pytest.approx([1, 5, 7])
    fit.save(tmp_path / "fit.json")
    assert fm.load(tmp_path / "fit.json").predict(data) == pytest.approx(y)


def rare(levels):
    rng = np.random.default_rng(0)
    g, x = np.array([levels[0]] * 2 + list(levels[1:]) * 25), rng.normal(size=52)
    return pd.DataFrame({"x": x, "g": g, "y": x + 50 * (g == levels[0]) + rng.normal(size=52)})


@pytest.mark.parametrize("loss", ["l2", "l1"])
def test_a_resample_without_a_category_says_nothing_of_it(loss):
    refits = fm.LinearFit.from_formula("y ~ x + g", rare("zab"), loss=loss).solve().bootstrap(60)
    table = refits.to_pandas()
    assert table.low["coef[g[T.z]]"] > 45
    assert list(table.refits < 60) == [False, False, True, False]
    assert f"from {table.refits.min()} refits" in refits.summary()
    assert refits.band({"x": [0.0], "g": ["z"]})[0] > 45


def test_without_the_reference_level_no_contrast_is_known():
    refits = fm.LinearFit.from_formula("y ~ x + g", rare("abc")).solve().bootstrap(60)
    table = refits.to_pandas()
    assert list(table.refits < 60) == [False, True, True, True]
    assert table.low["intercept"] > 45
    assert table.high["coef[g[T.b]]"] < -45
    assert refits.band({"x": [0.0], "g": ["a"]})[0] > 45


def test_columns_that_differ_in_few_rows():
    data = rare("zab")
    X = data[["x"]].assign(twin=data.x + (data.g == "z"), other=np.sin(np.arange(52)))
    table = fm.LinearFit(X, data.y).solve().bootstrap(60).to_pandas()
    assert list(table.refits < 60) == [True, True, False, False]


def test_a_column_that_the_whole_data_leaves_open():
    data = rare("zab")
    with pytest.warns(fm.NotUniqueWarning):
        fit = fm.LinearFit(data[["x"]].assign(twice=2 * data.x), data.y).solve()
    with pytest.warns(fm.FitWarning, match=r"only 0 of 9 refits determine coef\[twice\]"):
        assert list(fit.bootstrap(9).to_pandas().refits) == [9, 0, 9]


def test_a_segment_without_rows():
    x = np.r_[np.linspace(0, 1, 20), 2, 2, np.linspace(3, 4, 20)]
    fit = fm.SegmentedFit(x, 9 * x + 5 * (x > 2.5), breakpoints=[1.5, 2, 2.5]).solve()
    refits = fit.bootstrap(60)
    assert refits.intervals["slopes"][1] == pytest.approx([9, 9])
    assert list(np.isnan(refits.samples["slopes"]).any(axis=0)) == [False, True, True, False]


def test_intervals_have_names():
    X, y = fm.datasets.engel()
    X = pd.DataFrame({"income": np.ravel(X)})
    for model, label in [
        (fm.PolynomialFit(X, y, 2), "coef[2]"),
        (fm.BasisFit(X, y, [np.sqrt, np.log]), "coef[log]"),
        (fm.HingeFit(X, y, kind="min"), "coef[1, income]"),
    ]:
        assert label in model.solve().bootstrap(4).summary()


a, b = pd.Series([1.0, 2, 3, 4], index=list("pqrs")), pd.Series([2.0, 4, 6, 8], index=list("pqrs"))
FRAME = pd.DataFrame({"a": a})


@pytest.mark.parametrize(
    "f",
    [
        lambda p: np.sum(np.abs(p[0] * a - b)),
        lambda p: (b - a * p[0]).abs().mean(),
        lambda p: (b - a * p[0]).pow(2).sum(),
        lambda p: np.max(np.abs((b / p[0] - a).to_numpy())),
        lambda p: (np.exp(a * p[0] - b) - 1).abs().clip(upper=3).sum(),
        lambda p: sum(np.maximum(b - a * p[0], a * p[0] - b)),
        lambda p: np.sum((FRAME @ p - b) ** 2),
        lambda p: np.abs(a.astype("Float64") ** p[0] - a**2).sum(),
        lambda p: np.sum(np.abs(p[0] * pa.array(a) - pa.array(b))),
        lambda p: (p[0] * pl.Series(a) - pl.Series(b)).abs().sum(),
    ],
)
def test_a_series_is_traced(f):
    fit = fm.GlobalMinimum(f, [(1, 5)]).solve()
    assert (fit.status, fit.x[0]) == ("optimal", pytest.approx(2, abs=1e-2))


@pytest.mark.parametrize("convert", [lambda frame: frame, pl.from_pandas, pa.table])
def test_time_grows_in_step_with_the_columns(convert):
    def seconds(count):
        frame = pd.DataFrame(np.ones((3, count))).add_prefix("c")
        frame["day"] = pd.date_range("2021-01-01", periods=3)
        X, reordered = convert(frame), convert(frame.iloc[:, ::-1])
        start = time.process_time()
        fm.LinearFit(X, [1, 2, 3]).features.read(reordered)
        return time.process_time() - start

    assert seconds(8000) < 30 * seconds(800)


@pytest.mark.parametrize("dtype", ["int64", "int32", "uint32", "Int32", "int64[pyarrow]"])
@pytest.mark.parametrize(
    "terms", ["I(n**3)", "n:I(n**2)", "I(n**-1)", "np.abs(n - 9000000)", "C(n % 2) + I(n**3)"]
)
def test_integers_in_a_formula_do_not_wrap_round(dtype, terms):
    floats = pd.DataFrame({"n": x * 7_000_001 + 1, "y": y}, index=[0] * 12)
    integers = floats.astype({"n": dtype})
    meant = fm.LinearFit.from_formula(f"y ~ {terms}", floats).solve()
    fit = fm.LinearFit.from_formula(f"y ~ {terms}", integers).solve()
    assert fit.objective == pytest.approx(meant.objective)
    np.testing.assert_allclose(fit.predict(integers), meant.predict(floats))
    if "C(" in terms:
        assert list(fit.feature_names) == ["C(n % 2)[T.1]", "I(n ** 3)"]
    else:
        np.testing.assert_allclose(meant.predict(integers), meant.predict(floats))


def test_a_lazy_frame_is_refused_by_name():
    frame = pl.DataFrame({"x": x, "y": y})
    for use in (
        lambda data: fm.LinearFit(data, y),
        lambda data: fm.LinearFit.from_formula("y ~ x", data),
        fm.LinearFit(frame.select("x"), y).solve().predict,
    ):
        with pytest.raises(fm.InputError, match="collect"):
            use(frame.lazy())


@pytest.mark.parametrize("levels", [3, 400], ids=["dense", "sparse"])
@pytest.mark.parametrize(
    "term", ["I(x - x.mean())", "I(x / x.std())", "I(x > x.median())", "x.cumsum()"]
)
def test_a_term_that_reads_other_rows_warns_at_predict(term, levels):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.random(2000), "y": rng.random(2000)})
    table["g"] = np.arange(2000) % levels
    fit = fm.LinearFit.from_formula(f"y ~ {term} + C(g)", table).solve()
    assert fit.predict(table) == pytest.approx(table.y - fit.residuals)
    with pytest.warns(fm.FitWarning, match=r"other rows; use center\(\) or scale") as caught:
        fit.predict(table[:5])
    assert caught[0].filename == __file__


@pytest.mark.parametrize("term", ["center(x)", "scale(x.abs())", "x.clip(2, 9)", "C(t.dt.day > 4)"])
def test_a_term_of_its_own_row_predicts_in_silence(term):
    days = pd.Timestamp("2021-01-01") + pd.to_timedelta(x**2, "D")
    table = pd.DataFrame({"x": x, "y": y, "g": WORDS, "t": days})
    fit = fm.LinearFit.from_formula(f"y ~ {term} + g + t", table).solve()
    assert fit.predict(table[3:5]) == pytest.approx((y - fit.residuals)[3:5])
