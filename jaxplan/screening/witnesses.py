"""Whether other signals and other regions bear out a sudden move."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from jaxplan.calibration.reports import Grid
from jaxplan.calibration.signals import CENSUSES, WEEK
from jaxplan.screening.findings import Fault
from jaxplan.screening.jumps import Suspect
from jaxplan.screening.series import Series

_LEAST_COUNT, _LEAST_REGIONS = 30.0, 3


def borne_out(series: Series, suspect: Suspect, daily: Mapping[str, Grid]) -> bool | None:
    """Whether a witness moved at least half as far as these reports did. None if there is none.

    The witnesses are the median of the other regions, and the region's signals of the other kind.
    Two censuses, or two flows, tend to come from one source and to share its faults.
    """
    start = suspect.first + 1 - series.spans[suspect.reports(series)][0]
    days = slice(start, min(suspect.last + 1, start + WEEK))
    if start < WEEK:
        return None
    moves = _moves(daily[series.signal], days, 0)
    own, others = moves[series.region], np.delete(_moves(daily[series.signal], days), series.region)
    witnesses = [
        _moves(grid[:, [series.region]], days)[0]
        for signal, grid in daily.items()
        if (signal in CENSUSES) != series.is_census
    ]
    # Late reports strike all regions alike, and no epidemic falls everywhere within days.
    late = suspect.fault is Fault.INCOMPLETE and series.spans[-1] < WEEK
    if np.isfinite(others).sum() >= _LEAST_REGIONS and not late:
        witnesses.append(np.nanmedian(others))
    if np.isnan(own) or np.isnan(witnesses).all():
        return None
    return bool(np.nanmax(np.sign(suspect.size) * np.array(witnesses)) >= abs(own) / 2)


def _moves(grid: Grid, days: slice, least: float = _LEAST_COUNT) -> Float[np.ndarray, " regions"]:
    """The log of those days' counts over the same days' a week before. NaN if they are few."""
    now, before = grid[days], grid[days.start - WEEK : days.stop - WEEK]
    known = (now >= 0) & (before >= 0)
    now, before = np.sum(now, axis=0, where=known), np.sum(before, axis=0, where=known)
    return np.where(now + before > least, np.log((now + 0.5) / (before + 0.5)), np.nan)
