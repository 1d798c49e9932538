"""Reported counts on a daily grid."""

import datetime
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Float, Int


@dataclass(frozen=True, eq=False)
class Counts:
    """What was reported, as it was reported: a cumulative count stays cumulative.

    Attributes:
        dates: every day from the first report to the last.
        values: by signal. NaN is a blank, or a day with no row.
        period: by signal, each region's cadence: 1 or 7 days. A value of `new_cases`, `new_deaths`
            or `admissions` covers that many days, ending on its date.
    """

    dates: pd.DatetimeIndex
    regions: tuple[str, ...]
    values: dict[str, Float[np.ndarray, "days regions"]]
    period: dict[str, Int[np.ndarray, " regions"]]

    def until(self, date: datetime.date | str) -> "Counts":
        """The reports up to and including that date."""
        days = int(self.dates.searchsorted(pd.Timestamp(date), side="right"))
        values = {signal: grid[:days] for signal, grid in self.values.items()}
        return replace(self, dates=self.dates[:days], values=values)

    def table(self) -> pd.DataFrame:
        """The rows date, region, signal and value, in that order, without the blanks."""
        grid = np.stack(list(self.values.values()), axis=-1)
        day, region, signal = np.nonzero(~np.isnan(grid))
        return pd.DataFrame(
            {
                "date": self.dates[day],
                "region": pd.Index(self.regions)[region],
                "signal": pd.Index(list(self.values))[signal],
                "value": grid[day, region, signal],
            }
        )
