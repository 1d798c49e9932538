"""What a planner must be told about the season in a forecast, or about its having none."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxplan.calibration.estimate import PHASES, YEAR_WEEKS
from jaxplan.fits.fit import Fit

_FAR_WEEKS, _FIRM = 8, 0.6


def about_season(fit: Fit, end: pd.Timestamp) -> Iterator[str]:
    """For a forecast to that day. A study that states its season knows what it stated."""
    season, ahead = fit.estimate.season, end - fit.last_date
    if fit.forcing is not None or ahead.days <= 0:
        return
    if season is None or not season.trust.any():
        if ahead > pd.Timedelta(weeks=_FAR_WEEKS):
            yield (
                "The forecast has no season, since the fit holds no yearly pattern. If you expect "
                "one, state it in [epidemic.season]."
            )
        return
    weeks = np.argmax(fit.population @ np.exp(season.curve)) * YEAR_WEEKS / PHASES
    peak = fit.last_date + pd.Timedelta(weeks=float(weeks))
    weak = " The years so far differ, so it does so only in part, and may fall short of the peak."
    yield (
        f"The forecast follows the yearly pattern of the reports, in which infections peak around "
        f"{peak.day} {peak.month_name()}.{weak if season.trust.mean() < _FIRM else ''} Set "
        "epidemic.season = false to leave it out."
    )
    if ahead > pd.Timedelta(weeks=_FAR_WEEKS):
        yield (
            "Months ahead, a season's real peak has been half or twice the forecast's, and weeks "
            "apart from it. Buy with [uncertainty], and fit again as reports come."
        )
