"""Deaths as they would be reported. The model's own all come from ICU, so they are fewer."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxplan.calibration.course import by_day, fitted_paths
from jaxplan.epidemic.integrate import Trajectory

if TYPE_CHECKING:
    from jaxplan.fits.fit import Fit


def reported_dead(
    fit: "Fit", dates: pd.DatetimeIndex, forecast: Trajectory
) -> dict[str, Float[np.ndarray, "days regions"]]:
    """That column, if deaths were fitted. Like `dead`, it sums from the model's first day."""
    if not {"cumulative_deaths", "new_deaths"} & set(fit.signals):
        return {}
    days = np.asarray((dates - fit.start).days)
    past = np.asarray(fitted_paths(fit.estimate).deaths)
    ahead = by_day(np.asarray(fit.future(days[-1] + 1).knots.deaths))
    factors = np.exp(np.concatenate([past, ahead]))
    deaths, dead = np.asarray(forecast.deaths), np.asarray(forecast.dead)
    total = np.cumsum(deaths * factors[np.maximum(days, 0)], axis=0)
    if days[0] > 0:
        total += _before(fit, factors[: days[0]], dead[0] - deaths[0])
    return {"reported_dead": total}


def _before(fit: "Fit", factors: np.ndarray, dead: np.ndarray) -> Float[np.ndarray, " regions"]:
    """The reports of the days before the forecast's first, in which the model counts `dead`."""
    expected = fit.expected()
    daily = expected.get("new_deaths")
    daily = np.diff(expected["cumulative_deaths"], axis=0, prepend=0) if daily is None else daily
    daily = daily[: len(factors)]
    # Those that the fit does not account for died after its data, at the factor of those days.
    later = dead - np.sum(daily / factors[: len(daily)], axis=0)
    return daily.sum(axis=0) + later * factors[len(daily) - 1 :].mean(axis=0)
