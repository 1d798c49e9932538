"""A study's counts as the fit takes them: screened, with what was found in a table and in words."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxplan.analysis.fault_notices import fault_notices
from jaxplan.calibration.reports import Reports, as_series
from jaxplan.screening.findings import Finding
from jaxplan.screening.screen import screen
from jaxplan.screening.urgency import urgent
from jaxplan.study.counts import Counts

#: The fewest days of reports that a fit needs. Days that were set aside count towards them.
LEAST_DAYS = 14


@dataclass(frozen=True, eq=False)
class Screened:
    """The mended reports, and what was wrong with them.

    Attributes:
        reports: daily, from the first of the counts' dates to `last_date`.
        last_date: the last day with a report that can be used.
        faults: a row for each run of faulty reports, as in `Check.faults`.
        notices: about the faults that can move a plan.
    """

    reports: Reports
    last_date: pd.Timestamp
    faults: pd.DataFrame
    notices: tuple[str, ...]


def screened(counts: Counts) -> Screened:
    mended = screen(counts.values, counts.period, counts.trusted)
    reports = as_series(mended.daily)
    usable = np.flatnonzero(~np.isnan(reports).all(axis=(0, 2)))
    days = min(max(usable.max(initial=0) + 1, LEAST_DAYS), len(counts.dates))
    notices = fault_notices(_labelled(counts, urgent(mended)), counts)
    faults = _labelled(counts, mended.findings)
    return Screened(reports[:, :days], counts.dates[days - 1], faults, tuple(notices))


def no_faults() -> pd.DataFrame:
    return pd.DataFrame(columns=Finding._fields)


def _labelled(counts: Counts, findings: list[Finding]) -> pd.DataFrame:
    """With names and dates, and the latest first."""
    if not findings:
        return no_faults()
    table = pd.DataFrame(findings)
    table = table.sort_values(["last", "region"], ascending=[False, True], kind="stable")
    return table.reset_index(drop=True).assign(
        region=lambda t: pd.Index(counts.regions)[t["region"]],
        first=lambda t: counts.dates[t["first"]],
        last=lambda t: counts.dates[t["last"]],
        fault=lambda t: t["fault"].map(str),
        action=lambda t: t["action"].map(str),
    )
