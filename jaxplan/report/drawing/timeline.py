"""Figures over real dates, marked where the data and the backtests end."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from jaxplan.analysis.backtest import BACKTESTED_DAYS
from jaxplan.report.drawing.canvas import (
    FONT,
    INK,
    QUIET,
    SKY,
    WIDTH,
    finished,
    from_zero,
    new_axes,
    number_axis,
)
from jaxplan.report.words import clipped, day, units

_DAY_STEPS = ("D", "2D", "4D", "W-MON", "2W-MON", "3W-MON")
_MONTH_STEPS = ("MS", "2MS", "QS", "4MS", "2QS", "YS", "2YS", "5YS", "20YS")
# A range far past the data can be so wide that it would flatten everything else.
_HEADROOM = 2


def points(series: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates to draw. A lone day is given its width, because a line needs two points."""
    x, y = date2num(series.index), series.to_numpy(float)
    return (x + np.array([-0.5, 0.5]), y.repeat(2)) if len(x) == 1 else (x, y)


def line(axes: Axes, series: pd.Series, label: str, color: str, **style: Any) -> None:
    axes.plot(*points(series), label=label, color=color, **style)


def dots(axes: Axes, series: pd.Series, label: str) -> None:
    size = 2.2 if len(series) > 80 else 3.5
    axes.plot(date2num(series.index), series, "o", label=label, color=INK, ms=size, mew=0, zorder=3)


def area(axes: Axes, low: pd.Series, high: pd.Series, label: str, color: str, **style: Any) -> None:
    axes.fill_between(
        *points(low), points(high)[1], label=label, facecolor=color, linewidth=0, **style
    )


def scale_with_range(axes: Axes, top: float, band: pd.DataFrame | None) -> str:
    """Draw the 80% range, if there is one, scale the axis, and give the words for the range."""
    if band is None or not (band["q0.9"] > band["q0.1"]).any():
        from_zero(axes, top)
        return ""
    area(axes, band["q0.1"], band["q0.9"], "80% range", SKY, alpha=0.35, zorder=0.8)
    highest = band["q0.9"].max()
    from_zero(axes, shown := max(top, min(highest, _HEADROOM * top or highest)))
    low, high = (units(band[level].iloc[-1]) for level in ("q0.1", "q0.9"))
    beyond = f", and it runs off the chart to {units(highest)}" if highest > 1.06 * shown else ""
    return f"; on the last day the range is {low} to {high}{beyond}"


def dated(axes: Axes, dates: pd.DatetimeIndex, data_end: pd.Timestamp | None = None) -> Figure:
    """Finish a figure that runs over these dates."""
    first, last = dates[0], dates[-1]
    if data_end is not None:
        tested = data_end + pd.Timedelta(days=BACKTESTED_DAYS)
        for date, label, dashes in ((data_end, "Data end", "--"), (tested, "Backtests end", ":")):
            if first <= date <= last:
                axes.axvline(date2num(date), color=INK, lw=1, ls=dashes, label=label, clip_on=False)
    _date_axis(axes, first, last)
    return finished(axes)


def _date_axis(axes: Axes, first: pd.Timestamp, last: pd.Timestamp) -> None:
    monthly, width = (last - first).days > 70, axes.get_position().width * WIDTH
    most = int(width / (0.9 if monthly else 1.05))
    for step in _MONTH_STEPS if monthly else _DAY_STEPS:
        if len(ticks := pd.date_range(first, last, freq=step)) <= most:
            break
    labels = [f"{tick:%b %Y}" if monthly else day(tick) for tick in ticks]
    low, high = date2num(first) - 0.5, date2num(last) + 0.5
    axes.set_xticks(date2num(ticks), labels)
    axes.set_xlim(low, high)
    for at, label in zip(date2num(ticks), axes.get_xticklabels(), strict=True):
        if (over := (0.28 if monthly else 0.4) - (high - at) / (high - low) * width) > 0:
            label.set_transform(
                offset_copy(label.get_transform(), axes.get_figure(root=True), -over)
            )


def heat_map(
    title: str,
    unit: str,
    grid: pd.DataFrame,
    colors: Colormap,
    limits: tuple[float, float],
    *,
    days_each: int = 1,
) -> Axes:
    """A strip for each column of `grid`, along its dates, with a key to the colours."""
    names = [clipped(str(name), 18) for name in grid]
    left, height = max(0.58, 0.15 + 0.085 * max(map(len, names))), max(1.5, 0.2 * len(names))
    axes = new_axes(title, unit, height=height + 0.4, left=left)
    start, end = date2num(grid.index[[0, -1]]) - 0.5
    norm, extent = Normalize(*limits), (start, end + days_each, len(names) - 0.5, -0.5)
    axes.imshow(grid.T, colors, norm, aspect="auto", interpolation="none", extent=extent)
    axes.hlines(np.arange(len(names) + 1) - 0.5, *extent[:2], color="white", lw=2)
    axes.set_yticks(range(len(names)), names, color=INK)
    axes.grid(False)
    x, y, width, tall = axes.get_position().bounds
    inch = tall / (height + 0.4)
    axes.set_position((x, y, width, height * inch))
    key = axes.inset_axes((0.03, 1 + 0.3 / height, 0.5, 0.09 / height))
    bar = axes.figure.colorbar(ScalarMappable(norm, colors), key, orientation="horizontal")
    bar.solids.set_rasterized(True)  # type: ignore[union-attr]
    key.spines[:].set_visible(False)
    number_axis(key.xaxis)
    key.set_xticks([limits[0], sum(limits) / 2, limits[1]])
    key.tick_params(colors=QUIET, labelsize=FONT, length=0)
    return axes
