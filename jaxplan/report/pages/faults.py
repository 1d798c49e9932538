"""Faulty reports and what was done about them. A table here is laid out as `Check.faults`."""

from collections.abc import Iterator

import pandas as pd

from jaxplan.calibration.signals import SERIES_OF
from jaxplan.report.page import Table
from jaxplan.report.words import SERIES, capital, counted, day
from jaxplan.screening.findings import Action, Fault

_MOST_ROWS = 15
_WORDS = {
    Fault.ZERO: "Zero for no report",
    Fault.FROZEN: "Stopped updating",
    Fault.FALL: "Total fell",
    Fault.BATCH: "Batch",
    Fault.SLIP: "Slip",
    Fault.INCOMPLETE: "Incomplete",
    Fault.STEP: "Step",
    Fault.STRAY: "Stray",
}


def faults_table(faults: pd.DataFrame) -> Iterator[Table]:
    """A region that has the same fault week after week gets one row, for the latest time."""
    if faults.empty:
        return
    kind = ["region", "signal", "fault", "action"]
    times = faults.groupby(kind)["last"].transform("size")
    latest = faults.assign(times=times).drop_duplicates(kind)
    rows = [_cells(row) for _, row in latest.head(_MOST_ROWS).iterrows()]
    note = "The fit is made after these repairs, and the charts show the reports before them."
    if len(latest) > _MOST_ROWS:
        note += f" These are the latest {_MOST_ROWS} of {len(latest):,}; check lists more."
    yield Table("Faulty reports", ("Region", "Count", "Dates", "Fault", "Repair"), rows, note, 5)


def _cells(row: pd.Series) -> tuple[str, ...]:
    dates = " to ".join(map(day, dict.fromkeys([row["first"], row["last"]])))
    dates += f", and {counted(row['times'] - 1, 'time')} before" * (row["times"] > 1)
    repair = {
        Action.RESCALED: f"Earlier reports \N{MULTIPLICATION SIGN} {row['factor']:.2f}",
        Action.KEPT: "None: it may be real",
    }.get(row["action"], capital(row["action"]))
    return row["region"], SERIES[SERIES_OF[row["signal"]]], dates, _WORDS[row["fault"]], repair
