from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxplan.study.study import Demand
from jaxplan.study.tables.table import read_table


@dataclass(frozen=True)
class Forecast:
    dates: pd.DatetimeIndex
    regions: tuple[str, ...]
    central: np.ndarray
    draws: np.ndarray | None

    def over(self, dates):
        days = [self.dates.get_loc(date) for date in dates]
        return Demand(self.central[days], None if self.draws is None else self.draws[:, days])


def read_forecast(origin, resource, kind, regions, named):
    frame = read_table(origin)
    if "resource" in frame:
        frame = frame[frame["resource"] == resource]
    regions = regions or tuple(frame["region"].unique())
    central = frame.pivot_table("demand", "date", "region")[list(regions)]
    draws = None
    if "draw" in frame:
        draws = frame.pivot_table("demand", "draw", "date", "sum").to_numpy(float)
    return Forecast(central.index, regions, central.to_numpy(float), draws)
