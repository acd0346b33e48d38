"""Axes of dates and durations."""

from typing import Any

import numpy as np

from fitmodels.times import DATES, Clock

_SECONDS_A_DAY = 86_400
_MOST_TICKS = 6
"""A duration's label is wide."""
_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)
"""In seconds: the round steps of a clock. Below a second and above a day, steps are decimal."""


def placed(clock: Clock | None, days: Any) -> np.ndarray:
    """Values as matplotlib takes them. It knows dates, but durations stay in days."""
    return clock.times(days) if clock and clock.kind == DATES else np.asarray(days)


def mark_times(axis: Any, clock: Clock | None) -> None:
    """Put the ticks of an axis at round times, in the data's own zone."""
    from matplotlib import dates, ticker

    if clock is None:
        return
    if clock.kind == DATES:
        locator = dates.AutoDateLocator(clock.tzinfo)
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator, clock.tzinfo))
        return

    class RoundDurations(ticker.Locator):
        def __call__(self) -> Any:
            low, high = np.sort(axis.get_view_interval()) * _SECONDS_A_DAY
            least = (high - low) / _MOST_TICKS
            if 1 <= least <= _STEPS[-1]:
                step = next(step for step in _STEPS if step >= least)
                return np.arange(np.ceil(low / step), high // step + 1) * step / _SECONDS_A_DAY
            unit = 1 if least < 1 else _SECONDS_A_DAY
            decimal = ticker.MaxNLocator(_MOST_TICKS, steps=[1, 2, 5, 10])
            return decimal.tick_values(low / unit, high / unit) * unit / _SECONDS_A_DAY

    def label(days: float, _: Any) -> str:
        return clock.show(days, np.ptp(axis.get_view_interval())).removesuffix(", 0:00:00")

    axis.set_major_locator(RoundDurations())
    axis.set_major_formatter(ticker.FuncFormatter(label))
