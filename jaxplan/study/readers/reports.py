import numpy as np
import pandas as pd

from jaxplan.study.counts import Counts
from jaxplan.study.tables.table import read_table

SIGNALS = (
    "cumulative_cases",
    "new_cases",
    "cumulative_deaths",
    "new_deaths",
    "admissions",
    "hospital",
    "ward",
    "icu",
    "ventilated",
)


def read_reports(origin, regions):
    frame = read_table(origin)
    frame = frame[frame["region"].isin(regions)]
    if origin.file.until:
        frame = frame[frame["date"] <= pd.Timestamp(origin.file.until)]
    signals = [signal for signal in SIGNALS if signal in frame]
    return regions, {s: frame.pivot(index="date", columns="region", values=s) for s in signals}


def merge_reports(blocks, notices):
    regions = blocks[0][0]
    grids = {s: grid.dropna(how="all") for _, block in blocks for s, grid in block.items()}
    first, last = min(g.index[0] for g in grids.values()), max(g.index[-1] for g in grids.values())
    dates = pd.date_range(first, last, unit="us")
    values = {s: g.reindex(index=dates, columns=regions).to_numpy(float) for s, g in grids.items()}
    weekly = {s: (np.diff(g.index).min() >= np.timedelta64(7, "D")) for s, g in grids.items()}
    period = {s: np.full(len(regions), 7 if weekly[s] else 1) for s in grids}
    return Counts(dates, regions, values, period)
