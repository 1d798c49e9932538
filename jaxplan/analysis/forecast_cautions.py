"""What a planner must be told about the forecast behind a plan."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxplan.analysis.backtest import BACKTESTED_DAYS
from jaxplan.analysis.caveat import Caveat
from jaxplan.epidemic.integrate import Trajectory
from jaxplan.fits.season_notice import about_season
from jaxplan.names import listing
from jaxplan.study.study import Study

_FAST = 1.5  # A reproduction number.


def about_forecast(study: Study, forecast: Trajectory | None) -> Iterator[str]:
    if study.fit is None:
        return
    first, end, last = study.dates[0], study.dates[-1], study.fit.last_date
    if first < last:
        yield (
            f"The horizon starts on {first:%Y-%m-%d}, before the data end on {last:%Y-%m-%d}. Up "
            "to then the plan has hindsight. To plan from today, start the horizon after the data."
        )
    estimate, r0 = study.fit.estimate, study.fit.disease["r0"]
    growing = (estimate.youth > 0) & (r0 * np.exp(estimate.knots[:, -1, 0]) > _FAST)
    if growing.any() and end > last:
        yield Caveat(
            f"The outbreak in {listing(np.array(study.regions)[growing])} is under ten weeks old "
            "and growing fast. The forecast takes it to slow sharply, as outbreaks did under the "
            "measures of 2020. If none are coming, raise epidemic.transmission_scale. Forecasts "
            "this early are rough, and their ranges have proved too narrow."
        )
    if end > (tested := last + pd.Timedelta(days=BACKTESTED_DAYS)):
        yield (
            f"After {tested:%Y-%m-%d} the forecast is more than {BACKTESTED_DAYS} days past the "
            "data, and much less sure. Read that part as a scenario. `backtest --weeks` shows "
            "how such forecasts have done."
        )
    yield from about_season(study.fit, end)
