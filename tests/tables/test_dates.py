import re

import pandas as pd
import pytest

import fitmodels as fm
from reading import column, read


def stamps(text):
    return [pd.Timestamp(cell) for cell in text.split("|")]


@pytest.mark.parametrize(
    ("cells", "meant"),
    [
        ("Dec-98|Jan-99|Feb-00", "1998-12|1999-01|2000-02"),
        ("Dec-09|Jan-10|Feb-10", "2009-12|2010-01|2010-02"),
        ("Okt 23|Dez 23|Mrz 24", "2023-10|2023-12|2024-03"),
        ("janv.-22|févr.-22|août-22", "2022-01|2022-02|2022-08"),
        ("March 2018|Sept. 2018|2018 OCT", "2018-03|2018-09|2018-10"),
        ("3/2018|12/2018", "2018-03|2018-12"),
        ("2018-03|2018/4|2018m5|2018-M06|2018年7月", "2018-03|2018-04|2018-05|2018-06|2018-07"),
        ("09.2018|10.2018", "2018-09|2018-10"),
        ("2018-Q2|2018 q3|Q4 2018|1Q19|Q2-19", "2018-04|2018-07|2018-10|2019-01|2019-04"),
        ("2018-S1|2018H2", "2018-01|2018-07"),
        ("2020-W01|2020W53", "2019-12-30|2020-12-28"),
        ("02-Feb-71|02-Feb-99|02-Feb-21", "1971-02-02|1999-02-02|2021-02-02"),
        ("02-Feb-20|02-Feb-21", "2020-02-02|2021-02-02"),
        ("07MAR2018|08MAR2018:06:30:00", "2018-03-07|2018-03-08 06:30"),
        ("Wednesday, March 7th, 2018|7. März 2018", "2018-03-07|2018-03-07"),
        ("7 de marzo de 2018|7 марта 2018 г.", "2018-03-07|2018-03-07"),
        ("2018. 3. 7.|2018年3月8日", "2018-03-07|2018-03-08"),
        ("98-03-07|98-03-08", "1998-03-07|1998-03-08"),
        ("17/03/18|18/03/18", "2018-03-17|2018-03-18"),
        ("07.03.18|08.03.18", "2018-03-07|2018-03-08"),
        ("Wed Mar  7 06:30:00 UTC 2018", "2018-03-07 06:30"),
        ("Wed Mar 07 2018 06:30:00 GMT+0100 (CET)", "2018-03-07 05:30"),
        ("17/03/2018 06:30 UTC-05:00|17/03/2018 06:30 GMT+2", "2018-03-17 11:30|2018-03-17 04:30"),
        ("2018-03-07 06:30:00 CET|2018-07-07 06:30:00 CEST", "2018-03-07 05:30|2018-07-07 04:30"),
        ("2018-03-07T06:30:00+05:30|2018-03-07T06:30:00Z", "2018-03-07 01:00|2018-03-07 06:30"),
        (
            "2018-03-07 06:30:00+02|2018-03-07 06:30:00,25",
            "2018-03-07 04:30|2018-03-07 06:30:00.25",
        ),
        ("3/17/2018 12:05 AM|3/17/2018 12:05:09 p.m.", "2018-03-17 00:05|2018-03-17 12:05:09"),
        ("17.3.2018 6.30|17.3.2018 24:00", "2018-03-17 06:30|2018-03-18"),
        ("20180307T063000Z|2018-03-07T07", "2018-03-07 06:30|2018-03-07 07:00"),
    ],
)
def test_dates(cells, meant):
    assert column(cells) == stamps(meant)


@pytest.mark.parametrize(
    ("cells", "flag", "options", "meant"),
    [
        ("23-04-17|23-04-18", "--dates ymd", {"dates": "ymd"}, "2023-04-17|2023-04-18"),
        ("23/04/17|23/04/18", "--dates ymd", {"dates": "dmy"}, "2017-04-23|2018-04-23"),
        ("10.2018|11.2018", "%m.%Y", {"date_format": "%m.%Y"}, "2018-10|2018-11"),
        ("2018.09|2018.1|2018.11", "%Y.%m", {"date_format": "%Y.%m"}, "2018-09|2018-10|2018-11"),
        ("Jun-17|Jun-18", "%b-%y", {"date_format": "%b-%y"}, "2017-06|2018-06"),
        ("17-Jun|17-Jul", "%y-%b", {"date_format": "%y-%b"}, "2017-06|2017-07"),
        ("2010-11|2011-12", "%Y-%m", {"date_format": "%Y-%m"}, "2010-11|2011-12"),
        ("2018-03-07 06 IST", "--date-format", {"date_format": "%Y-%m-%d %H IST"}, "2018-03-07 06"),
        ("2018-03-07 6:30 CST", "zone", {"date_format": "%Y-%m-%d %H:%M CST"}, "2018-03-07 6:30"),
        ("2018_066|2018_067", "--date-format", {"date_format": "%Y_%j"}, "2018-03-07|2018-03-08"),
    ],
)
def test_an_unclear_date_names_its_flag(cells, flag, options, meant):
    with pytest.raises(fm.InputError, match=re.escape(flag)):
        column(cells)
    assert column(cells, **options) == stamps(meant)


@pytest.mark.parametrize(
    ("cells", "warning", "meant"),
    [
        ("02-Feb-62|02-Feb-68|02-Feb-74", "century", "1962-02-02|1968-02-02|1974-02-02"),
        ("02-Feb-25|02-Feb-35|02-Feb-45", "century", "2025-02-02|2035-02-02|2045-02-02"),
        ("17-04-23|18-04-23", "--dates ymd", "2023-04-17|2023-04-18"),
    ],
)
def test_a_likely_reading_warns(cells, warning, meant):
    with pytest.warns(fm.FitWarning, match=warning):
        assert column(cells) == stamps(meant)


@pytest.mark.parametrize(
    "cells", ["31/02/24|15/03/24|16/03/24", "2024-02-30|2024-03-01|2024-03-02"]
)
def test_a_day_that_does_not_exist(cells):
    with pytest.raises(fm.InputError, match=r"row 1 .* not a date"):
        column(cells)


def test_numbers_that_look_like_dates():
    assert column("1.2000|2.2000|3.2000") == [1.2, 2.2, 3.2]
    assert column("5.2013|5.1998|5.2027") == [5.2013, 5.1998, 5.2027]
    assert column("2018.04|2018.12|2018.21") == [2018.04, 2018.12, 2018.21]
    assert column("10.2018|11.2018", decimal=".") == [10.2018, 11.2018]
    assert read("m;y\n10.2018;1,5\n11.2018;2\n").m.tolist() == stamps("2018-10|2018-11")
    assert column("20180307|20180401", "date") == stamps("2018-03-07|2018-04-01")
    assert column("20180307|20180401", "date", date_format="none") == [20180307, 20180401]
    with pytest.warns(fm.FitWarning, match="v=%Y%m%d"):
        assert column("20180307|20180401") == [20180307, 20180401]
    with pytest.warns(fm.FitWarning, match="date=excel"):
        column("43166|43167", "date")
    assert column("43166|43167.5", "date", date_format="excel") == stamps(
        "2018-03-07|2018-03-08 12"
    )
    assert column("86400|90000", date_format="v=unix") == stamps("1970-01-02|1970-01-02 01")


def test_which_columns_a_format_applies_to():
    text = "a,b,y\n01/02/2018,01/02/2018,1999\n"
    both = read(text, date_format="%d/%m/%Y")
    assert (both.a[0].month, both.b[0].month, both.y[0]) == (2, 2, 1999)
    for formats in ({"A": "%d/%m/%Y", "b": "%m/%d/%Y"}, ["%d/%m/%Y", "b=%m/%d/%Y"]):
        each = read(text, date_format=formats)
        assert (each.a[0].month, each.b[0].month) == (2, 1)
    refusals = {"%Y-%m": "suits no column", "c=%Y": "not a column", "dd/mm": "not a format"}
    for form, message in (refusals | {"%Q": "not a format", "%H%H": "not a format"}).items():
        with pytest.raises(fm.InputError, match=message):
            read(text, date_format=form)


@pytest.mark.parametrize("form", ["%m%d%Y", "%d%m%Y", "%y%m%d", "%d%m%y", "%Y%m%d%H", "%Y%j"])
def test_packed_dates_that_lost_their_leading_zero(form):
    days = pd.date_range("2001-01-01", periods=400)
    cells = "|".join(cell.lstrip("0") for cell in days.strftime(form))
    with pytest.warns(fm.FitWarning, match="--date-format 'date=%"):
        column(cells, "date")
    assert column(cells, "date", date_format=form) == list(days)


def test_packed_clock_times_that_lost_their_leading_zeros():
    minutes = [time.total_seconds() / 60 for time in column("5|130|2359", date_format="v=%H%M")]
    assert minutes == [5, 90, 1439]
