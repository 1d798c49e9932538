"""From arrays by day and region to labelled tables."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxplan.names import fold


def daily_frame(
    dates: pd.DatetimeIndex, regions: Sequence[str], columns: Mapping[str, ArrayLike]
) -> pd.DataFrame:
    """A row for each date and region, from arrays shaped [days, regions]."""
    labels = {
        "date": dates.repeat(len(regions)),
        "region": labels_at(regions, np.tile(np.arange(len(regions)), len(dates))),
    }
    return pd.DataFrame(labels | {name: np.ravel(values) for name, values in columns.items()})


def labels_at(names: Sequence[str], positions: ArrayLike) -> pd.api.extensions.ExtensionArray:
    return pd.array(list(names), dtype="str").take(np.asarray(positions))


def by_resource(frames: Mapping[str, pd.DataFrame], position: int = 1) -> pd.DataFrame:
    """One table from each resource's own, with a `resource` column at that position."""
    for name, frame in frames.items():
        frame.insert(position, "resource", pd.array([name], dtype="str").repeat(len(frame)))
    return pd.concat(frames.values(), ignore_index=True)


def total_label(regions: Sequence[str]) -> str:
    """The name of the row for all regions together, which no region has."""
    label, taken = "total", set(map(fold, regions))
    while fold(label) in taken:
        label += " (all regions)"
    return label


def spans(dates: pd.DatetimeIndex, most: int = 3) -> str:
    """Sorted dates in words, as runs: `2020-03-01 to 2020-03-09 and 2020-04-02`."""
    runs = np.split(
        dates.strftime("%Y-%m-%d"), np.flatnonzero((dates[1:] - dates[:-1]).days > 1) + 1
    )
    words = [run[0] if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs]
    if len(words) > most + 1:
        words[most:] = [f"{len(words) - most} more spells up to {runs[-1][-1]}"]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
