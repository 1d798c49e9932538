"""Reports of a flow that hold the counts of other days."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxplan.calibration.signals import WEEK
from jaxplan.screening.findings import Fault
from jaxplan.screening.series import Mask, Series

_BACKLOG_RATIO, _BACKLOG_LEAST = 4.0, 20.0


def without_backlogs(series: Series) -> Series:
    """Mend each day of a flow that dwarfs every other day within a week of it."""
    if series.is_census or not len(series):
        return series
    daily = np.pad(series.daily(series.days[-1] + 1), WEEK, constant_values=np.nan)
    around = sliding_window_view(daily, 2 * WEEK + 1)[series.days]
    others = np.fmax.reduce(np.delete(around, WEEK, axis=1), axis=1)
    for day in series.days[series.rates > _BACKLOG_RATIO * others + _BACKLOG_LEAST]:
        series = evened_out(series, series.days == day, Fault.BATCH)
    return series


def evened_out(series: Series, odd: Mask, fault: Fault, factor: float = np.nan) -> Series:
    """Spread a batch over the low reports before it, if they account for it. Else set aside.

    `odd` is either the batch or the low reports. To drop only one of the two would bias the week.
    """
    first, last = np.flatnonzero(odd)[[0, -1]]
    index = np.arange(len(series))
    near = ~odd & (index >= first - WEEK) & (index <= last + WEEK)
    if not near.any():
        return series.set_aside(odd, fault, factor)
    excess = series.counts - np.median(series.rates[near]) * series.spans
    if excess[odd].sum() > 0:
        start, end = first, last
        while start > max(first - WEEK, 0) and excess[start - 1] < 0:
            start -= 1
    else:
        start, end = first, min(last + 1, len(series) - 1)
    unbroken = series.spans[start + 1 : end + 1].sum() == series.days[end] - series.days[start]
    if unbroken and abs(excess[start : end + 1].sum()) < abs(excess[odd].sum()) / 2:
        return series.spread((index >= start) & (index < end), Fault.BATCH)
    return series.set_aside(odd, fault, factor)
