"""Faulty reports in words: where and when, what was done, and the key that would undo it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxplan.analysis.caveat import Caveat
from jaxplan.calibration.signals import WEEK
from jaxplan.names import listing, quote
from jaxplan.screening.findings import Action, Fault
from jaxplan.study.counts import Counts

_MOST_REGIONS, _MOST_RUNS = 8, 2
_FRESH_DAYS, _MUCH = 3, 0.1
_WHAT = {
    Fault.ZERO: "Zeros seem to stand for no report",
    Fault.FROZEN: "A count stopped updating",
    Fault.FALL: "A running total fell, or a count is negative",
    Fault.BATCH: "Counts seem to have come in a batch",
    Fault.SLIP: "A report is far from those around it",
    Fault.INCOMPLETE: "The last reports look incomplete",
    Fault.STEP: "A count steps to a new level, as after a change of definition",
    Fault.STRAY: "A count was reported on a few days only, long ago",
}
_DONE = {
    Action.SET_ASIDE: "Those reports were set aside.",
    Action.SPREAD: "The next report was spread over those days.",
    Action.RESCALED: "Earlier reports were multiplied by that factor, to match the new level.",
}


def fault_notices(faults: pd.DataFrame, counts: Counts) -> Iterator[str]:
    """A notice for each kind of fault and what was done about it."""
    for (fault, action), rows in faults.groupby(["fault", "action"], sort=False):
        places = [_place(str(name), each) for name, each in rows.groupby("region", sort=False)]
        more = len(places) - _MOST_REGIONS
        where = "; ".join(places[:_MOST_REGIONS])
        where += f"; and {more:,} more regions, which `check` lists" if more > 0 else ""
        own = rows[rows["region"] == rows["region"].iloc[0]]
        advice = _set_aside(own, counts) if action == Action.KEPT else _keep(own, counts)
        notice = f"{_WHAT[Fault(fault)]}: {where}. {advice}"
        yield Caveat(notice) if _weighty(rows, counts) else notice


def _weighty(rows: pd.DataFrame, counts: Counts) -> bool:
    """Whether the faults could change the decision: they are fresh, and in much of the count."""
    fresh = rows["last"] > counts.dates[-1] - pd.Timedelta(days=_FRESH_DAYS)
    for signal, each in rows[fresh | (rows["fault"] == Fault.STEP)].groupby("signal"):
        size = np.fmax.reduce(counts.values[str(signal)][-4 * WEEK :], axis=0, initial=0)
        if size[np.isin(counts.regions, each["region"])].sum() >= _MUCH * size.sum():
            return True
    return False


def _place(region: str, rows: pd.DataFrame) -> str:
    runs = sorted(set(zip(rows["first"], rows["last"], strict=True)))[-_MOST_RUNS:]
    dates = " and ".join(
        f"on {first:%Y-%m-%d}" if first == last else f"from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
        for first, last in runs
    )
    signals = rows.drop_duplicates("signal")
    names = [
        f"{row.signal} × {row.factor:.2f}" if row.fault == Fault.STEP else row.signal
        for row in signals.itertuples()
    ]
    return f"{listing([region])} ({', '.join(map(str, names))}) {dates}"


def _keep(rows: pd.DataFrame, counts: Counts) -> str:
    """`rows` are those of the region that serves as the example."""
    region, done = rows["region"].iloc[0], _DONE[Action(rows["action"].iloc[0])]
    if len(counts.regions) == 1:
        return f"{done} If the reports are right as they stand, set trust = true in [[data]]."
    setting = f"trust = [{quote(region)}]"
    return f"{done} If a region's are right as they stand, name it in [[data]], as in {setting}."


def _set_aside(rows: pd.DataFrame, counts: Counts) -> str:
    date = f"{rows['first'].min() - pd.Timedelta(days=1):%Y-%m-%d}"
    if len(counts.regions) > 1:
        date = f"{{ {quote(rows['region'].iloc[0])} = {date} }}"
    advice = f"That may be real, so the reports were kept. To set them aside, set until = {date}"
    if rows["fault"].iloc[0] == Fault.STEP:
        return f"{advice} in [[data]]. The plan then counts by the old definition."
    return f"{advice} in [[data]]."
