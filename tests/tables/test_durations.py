import pytest

import fitmodels as fm
from reading import column


def seconds(cells, **options):
    return [span.total_seconds() for span in column(cells, **options)]


@pytest.mark.parametrize(
    ("cells", "meant"),
    [
        ("0:00:05|30:00:00|-0:01:00|0:00:01,5", [5, 108_000, -60, 1.5]),
        ("08:15|24:00", [29_700, 86_400]),
        ("12:30 AM|1:00:30 pm", [1800, 46_830]),
        ("1:02.5|75:00.0", [62.5, 4500]),
        ("1 days 00:00:10|2 days, 0:00:00|-1 days +23:00:00", [86_410, 172_800, -3600]),
        ("1.00:00:10|-1.01:00:00", [86_410, -90_000]),
        ("PT1H30M|P1D|PT0.5S", [5400, 86_400, 0.5]),
        ("1h 30m|45m|20 s", [5400, 2700, 20]),
    ],
)
def test_clock_times_and_durations(cells, meant):
    assert seconds(cells) == meant


def test_passing_midnight_warns():
    with pytest.warns(fm.FitWarning, match="midnight"):
        assert seconds("23:00|00:00|01:00") == [82_800, 0, 3600]


def test_two_fields_may_be_minutes_and_seconds():
    for cells in ("12:30|41:00", "12:30|1:00:00"):
        with pytest.raises(fm.InputError, match="--date-format %M:%S"):
            seconds(cells)
    assert seconds("12:30|61:00|1:02:00", date_format="%M:%S") == [750, 3660, 3720]
    assert seconds("41:00", date_format="%H:%M") == [147_600]
    assert seconds("0830|1700", date_format="v=%H%M") == [30_600, 61_200]
