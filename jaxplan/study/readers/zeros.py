"""Files that give no row for a day on which nothing happened."""

import numpy as np
from jaxtyping import Bool, Float

from jaxplan.names import listing
from jaxplan.study.readers.signals import Signals
from jaxplan.tables.cadence import DAILY, WEEKLY
from jaxplan.tables.layout import Layout

Grid = Float[np.ndarray, "days regions"]


def dates_due(layout: Layout) -> np.ndarray:
    """Every day of the file, or every seventh if it is weekly. Other regions' rows count too."""
    dates = np.unique(list(layout.wide.values()) if layout.days is None else layout.days)
    cadence, weekly = layout.table.origin.file.cadence, not (np.diff(dates) % WEEKLY).any()
    if cadence == "weekly" and not weekly:
        return dates
    step = WEEKLY if weekly and cadence != "daily" and len(dates) > 1 else DAILY
    return np.arange(dates[0], dates[-1] + 1, step)


def notice_omitted_zeros(signals: Signals, signal: str, grid: Grid, period: np.ndarray) -> None:
    """Small counts that are never 0, with holes between them, have lost their zeros."""
    layout, reported = signals.layout, ~np.isnan(grid)
    reports = reported.sum(axis=0)
    lowest = np.min(grid, axis=0, where=reported, initial=np.inf)
    suspect = (lowest > 0) & (lowest <= 2) & (reports >= 5)
    if layout.wide or not suspect.any():
        return
    listed = _listed(signals, grid.shape)
    span = len(grid) - listed[::-1].argmax(axis=0) - listed.argmax(axis=0)
    holes = np.ceil(span / period).astype(int) - listed.sum(axis=0)
    suspect &= holes >= np.maximum(2, 0.05 * reports)
    if suspect.any():
        origin, names = layout.table.origin, np.array(layout.axes[0].names)
        setting = origin.setting('missing_rows = "zero"')
        origin.notice(
            f"{signal} is never 0 in {listing(names[suspect])}, and {holes[suspect].sum():,} dates "
            f"have no row. They are read as not reported. If they had none, set {setting}."
        )


def _listed(signals: Signals, shape: tuple[int, ...]) -> Bool[np.ndarray, "days regions"]:
    listed = np.zeros(shape, dtype=bool)
    listed[signals.rows.day, signals.layout.axes[0].codes] = True
    return listed
