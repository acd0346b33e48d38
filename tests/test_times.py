"""Dates and durations of every library, wherever an x is taken or shown."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure

import fitmodels as fm
from fitmodels.estimators import LinearRegressor, SegmentedRegressor
from fitmodels.inputs import Features

DAYS = pd.date_range("2021-01-01", periods=30)
SPANS = DAYS - DAYS[0]
STEPS = np.arange(30.0)
BENT = np.abs(STEPS - 14)
TOKYO = DAYS.tz_localize("UTC").tz_convert("Asia/Tokyo")
DATES = {
    "index": DAYS,
    "seconds": DAYS.as_unit("s"),
    "zoned index": TOKYO,
    "zoned series": pd.Series(TOKYO),
    "fixed offset": TOKYO.tz_convert(dt.timezone(dt.timedelta(hours=-3.5))),
    "zoned list": list(TOKYO.to_pydatetime()),
    "periods": DAYS.to_period("D"),
    "period series": pd.Series(DAYS.to_period("D")),
    "period list": list(DAYS.to_period("D")),
    "date objects": pd.Series(DAYS.date),
    "date tuple": tuple(DAYS.date),
    "numpy": DAYS.to_numpy("datetime64[D]"),
    "numpy list": list(DAYS.to_numpy()),
    "arrow-backed dates": pd.Series(DAYS.date, dtype="date32[pyarrow]"),
    "arrow-backed zone": pd.Series(TOKYO, dtype=pd.ArrowDtype(pa.timestamp("us", "Asia/Tokyo"))),
    "polars dates": pl.Series(list(DAYS.date)),
    "polars zone": pl.Series(pd.Series(TOKYO)),
    "arrow": pa.array(DAYS.date),
    "arrow zone": pa.chunked_array([pa.array(TOKYO)]),
}
DURATIONS = {
    "timedeltas": SPANS,
    "timedelta list": list(SPANS.to_pytimedelta()),
    "numpy hours": SPANS.to_numpy().astype("timedelta64[h]"),
    "arrow-backed durations": pd.Series(SPANS, dtype="duration[s][pyarrow]"),
    "polars durations": pl.Series(pd.Series(SPANS)),
    "arrow durations": pa.array(SPANS),
}
TIMES = DATES | DURATIONS


def framed(x, **others):
    if isinstance(x, pl.Series):
        return pl.DataFrame({"t": x, **others})
    if isinstance(x, pa.Array | pa.ChunkedArray):
        return pa.table({"t": x, **others})
    return pd.DataFrame({"t": x, **others})


@pytest.mark.parametrize("name", TIMES)
def test_every_kind_counts_in_days(name):
    x, days = TIMES[name], STEPS + 18628 * (name in DATES)
    for X in (x, framed(x)):
        fit = fm.SegmentedFit(X, BENT, breakpoints=x[14:15]).solve()
        assert np.array_equal(fit.model.data.X[:, 0], days)
        assert fit.predict(X) == pytest.approx(BENT, abs=1e-9)
    assert fit.predict(x[3]) == pytest.approx([11])
    assert ("2021-01-1" if name in DATES else "14 days") in fit.summary()
    wide = fm.LinearFit(framed(x, z=BENT), STEPS + BENT).solve()
    assert wide.predict([x[3], 11]) == pytest.approx([14])
    assert wide.predict([(x[3], 11), (x[4], 0)]) == pytest.approx([14, 4])


@pytest.mark.parametrize("name", TIMES)
def test_in_a_formula_and_saved(name, tmp_path):
    data = framed(TIMES[name], y=2 * STEPS + BENT, z=BENT)
    fit = fm.LinearFit.from_formula("y ~ t + z + center(t):z", data).solve()
    assert fit.feature_names == ("t", "z", "center(t):z")
    assert fit.coef == pytest.approx([2, 1, 0], abs=1e-9)
    assert fit.to_dict()["dates" if name in DATES else "durations"] == ["t"]
    fit.save(tmp_path / "fit.json")
    for other in (fm.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert np.array_equal(other.predict(data), fit.predict(data))
        assert other.summary() == fit.summary()


def test_a_formula_may_ask_for_the_calendar():
    y = STEPS + 5 * (DAYS.day_of_week == 6) + 3 * (STEPS > 14)
    data = pd.DataFrame({"the day": DAYS.date, "y": y})
    formula = "y ~ `the day` + C(Q('the day').dt.day_of_week) + I(`the day` > '2021-01-15')"
    fit = fm.LinearFit.from_formula(formula, data).solve()
    assert fit.predict({"the day": ["2021-01-17"]}) == pytest.approx([24])


def test_in_a_pickle_of_the_first_release_date_objects_stay_categories():
    data = pd.DataFrame({"t": DAYS.date[:3], "y": [1, 5, 2]})
    state = vars(fm.LinearFit.from_formula("y ~ t", data).features).copy()
    del state["durations"]
    features = object.__new__(Features)
    features.__setstate__(state)
    assert list(features.formula.columns(data)) == ["t[T.2021-01-02]", "t[T.2021-01-03]"]


def test_text_is_read_in_the_zone_of_the_data():
    fit = fm.SegmentedFit(
        DAYS.tz_localize("Europe/Paris"), BENT, breakpoints=["2021-01-15"]
    ).solve()
    assert "2021-01-15T00:00:00+01:00" in fit.summary()
    assert fit.as_times(fit.breakpoints) == np.datetime64("2021-01-14T23:00")
    assert fit.predict(["2021-01-16", "2021-01-16T23:00Z", "2021Q1"]) == pytest.approx([1, 2, 14])


def test_clock_times_and_a_response_of_durations():
    clock = [dt.time(8, minute) for minute in range(30)]
    for x in (clock, pl.Series(clock), pa.array(clock)):
        fit = fm.SegmentedFit(x, pd.to_timedelta(BENT, "D"), breakpoints=["08:14:00"]).solve()
        assert fit.predict("8h 20min") == pytest.approx([6])
        assert "8:14:00" in fit.summary()
        assert fit.to_dict()["durations"] == ["x", "y"]


@pytest.mark.parametrize(
    ("x", "breakpoint", "message"),
    [
        (DAYS, "01/02/2021", "write dates like 2021-01-15"),
        (DAYS, SPANS[3], "holds durations where the model was fitted to dates"),
        (DAYS, "2022-01-01", "2022-01-01T00:00:00 is not inside the range of x, 2021-01-01"),
        (SPANS, "5", "write durations like"),
        (STEPS, DAYS[3], "holds dates where the model was fitted to numbers"),
        (DAYS.where(STEPS != 4), DAYS[3], r"missing value \(NaT\) at row 4"),
        ([None, *DAYS.date[1:]], DAYS[3], "missing value .* at row 0"),
        ([*DAYS.date[1:], 3], DAYS[3], "has 3 at row 29, among dates"),
        (STEPS.astype("timedelta64[M]"), 3, "no fixed length"),
    ],
)
def test_refused(x, breakpoint, message):
    with pytest.raises(fm.InputError, match=message):
        fm.SegmentedFit(x, BENT, breakpoints=[breakpoint])


@pytest.mark.parametrize(("x", "shown"), [(TOKYO, "2021-01-15T"), (SPANS, "14 days")])
def test_intervals(x, shown):
    refits = fm.SegmentedFit(x, BENT + np.sin(STEPS * 9) / 9).solve().bootstrap(20)
    assert shown in refits.summary()
    row = refits.to_pandas().loc["breakpoints[0]"]
    assert x[13] < row.low < row.high < x[15]
    assert np.less(*refits.band(x[:3])).all()


def labels(axis):
    axis.figure.draw_without_rendering()
    return [label.get_text() for label in axis.get_ticklabels()]


def test_axes():
    def drawn(model):
        return model.solve().plot(Figure().add_subplot(), kind="fit")

    hours = pd.date_range("2021-01-01 08:00", periods=30, freq="10min", tz="Asia/Tokyo")
    assert "09:00" in labels(drawn(fm.LinearFit(hours, BENT)).xaxis)
    assert "1:00:00" in labels(drawn(fm.LinearFit(hours - hours[0], BENT)).xaxis)
    ax = drawn(fm.LinearFit(framed(DAYS, span=pd.to_timedelta(BENT, "D")), STEPS))
    assert "Jan" in labels(ax.xaxis)
    assert "10 days" in labels(ax.yaxis)


def test_estimators():
    broken = SegmentedRegressor(breakpoints=["2021-01-15T09:00"]).fit(TOKYO, BENT)
    assert broken.predict(DAYS.to_period("D")) == pytest.approx(BENT, abs=1e-9)
    line = LinearRegressor().fit(framed(DAYS, z=BENT), STEPS)
    assert line.coef_ == pytest.approx([1, 0], abs=1e-9)
    assert line.predict(framed(DAYS.as_unit("s"), z=BENT)) == pytest.approx(STEPS, abs=1e-9)
