"""Scores for quantile forecasts, and the baseline that the forecast hubs compare them with."""

import numpy as np
from jaxtyping import Bool, Float

from jaxplan.calibration.observation import WEEK

#: The hubs' 23 levels. Dividing whole numbers gives the floats that print as 0.15, not 0.1500…02.
LEVELS = np.array([10, 25, *range(50, 951, 50), 975, 990]) / 1000
MEDIAN = len(LEVELS) // 2

Quantiles = Float[np.ndarray, "*cases levels"]
Values = Float[np.ndarray, "*cases"]

_BASELINE_DRAWS = 2000


def quantiles(draws: Float[np.ndarray, "draws *cases"]) -> Quantiles:
    """Each is one of the draws, so they never cross, and those of counts are whole."""
    ranks = np.ceil(LEVELS * len(draws)).astype(int) - 1
    return np.sort(np.moveaxis(draws, 0, -1), axis=-1)[..., ranks]


def weighted_interval_score(forecast: Quantiles, observed: Values) -> Values:
    """Bracher and others (2021). With their weights it is twice the mean pinball loss."""
    error = observed[..., None] - forecast
    return 2 * np.mean(np.maximum(LEVELS * error, (LEVELS - 1) * error), axis=-1)


def covers(forecast: Quantiles, observed: Values, share: float) -> Bool[np.ndarray, "*cases"]:
    """Whether the central interval with that share of the probability holds the observation."""
    low = int(np.abs(LEVELS - (1 - share) / 2).argmin())
    return (forecast[..., low] <= observed) & (observed <= forecast[..., -1 - low])


def baseline(history: Float[np.ndarray, " days"], weeks: int) -> Float[np.ndarray, "weeks levels"]:
    """The last value, spread by sums of past weekly changes of either sign, and cut off at 0."""
    last = np.flatnonzero(~np.isnan(history))[-1]
    changes = np.diff(history[last % WEEK : last + 1 : WEEK])
    changes = changes[~np.isnan(changes)]
    both = np.concatenate([changes, -changes]) if changes.size else np.zeros(1)
    walks = np.random.default_rng(0).choice(both, (_BASELINE_DRAWS, weeks)).cumsum(axis=1)
    spread = quantiles(np.concatenate([walks, -walks, np.zeros((1, weeks))]))
    return np.maximum(history[last] + spread, 0)
