"""A study's counts as the fit takes them: screened, with what was found in a table and in words."""

from dataclasses import dataclass

import pandas as pd

from jaxplan.calibration.reports import Reports, daily_reports
from jaxplan.study.counts import Counts

COLUMNS = ["region", "signal", "first", "last", "fault", "action", "factor"]


@dataclass(frozen=True, eq=False)
class Screened:
    """Attributes:
    reports: daily, from the first of the counts' dates to `last_date`.
    last_date: the last day with a report that can be used.
    faults: a row for each run of faulty reports, as in `Check.faults`.
    """

    reports: Reports
    last_date: pd.Timestamp
    faults: pd.DataFrame
    notices: tuple[str, ...]


def screened(counts: Counts) -> Screened:
    reports = daily_reports(counts.values, counts.period)
    return Screened(reports, counts.dates[-1], pd.DataFrame(columns=COLUMNS), ())
