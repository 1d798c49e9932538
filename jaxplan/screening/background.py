"""How a series moves when nothing is wrong with it, and the evidence that something else moved it.

The log of the recent reports is a Gaussian process: a trend whose slope drifts, a cycle of
weekdays, a random walk, and noise that is at least Poisson's. A fault adds a shape to it, such as
one odd day or a step, of unknown size. Generalised least squares then gives that size and its
precision for all shapes at once (de Jong and Penzer's test for shocks in a time series).
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from jaxplan.calibration.signals import WEEK
from jaxplan.screening.series import Series, Values

Shapes = Float[np.ndarray, "shapes reports"]
Each = Float[np.ndarray, " shapes"]

_LEAST_NOISE = {"census": 0.01, "flow": 0.04}
_SLOPE_DRIFTS = (0.006, 0.025)  # How much daily growth changes in a week: calm, and in a wave.
_MEDIAN_SIZE = 0.6745  # Of a standard normal.


class Measured(NamedTuple):
    """The size of each shape in the log of the reports, and one over the variance of that size."""

    size: Each
    precision: Each

    def evidence(self, spread: Each | float, centre: Each | float = 0.0) -> Each:
        """The log Bayes factor for a size drawn from that normal law, against a size of zero."""
        widening = 1 + self.precision * spread**2
        gain = self.precision * (self.size**2 - (self.size - centre) ** 2 / widening)
        return (gain - np.log(widening)) / 2


class Background(NamedTuple):
    """The logs of the reports, and their precision under each law of motion that they may follow.

    Attributes:
        fit: twice the log likelihood of each law, but for the part that the logs decide.
    """

    logs: Values
    precision: Float[np.ndarray, "laws reports reports"]
    fit: Float[np.ndarray, " laws"]

    def measure(self, shapes: Shapes) -> Measured:
        """All shapes are measured under one law: the likeliest, given the shape that suits it best.

        If it were the likeliest without any, a step would pass for a sign of a restless series.
        """
        weighted = shapes[None] @ self.precision
        precision = np.maximum(np.sum(weighted * shapes[None], axis=-1), 1e-9)
        size = weighted @ self.logs / precision
        left = self.precision @ self.logs @ self.logs - np.max(precision * size**2, axis=1)
        # What is left after that shape may still be more than the law allows. Then widen the law.
        count = len(self.logs) - 3
        widening = np.maximum(left / count, 1)
        law = np.argmax(self.fit - left / widening - count * np.log(widening))
        return Measured(size[law], precision[law] / widening[law])


def background_of(series: Series) -> Background:
    logs = np.log((series.counts + 0.5) / series.spans)
    logs -= logs.mean()
    times = series.days - (series.spans - 1) / 2
    times = times - times[0]
    counting = _counting_variance(series)
    least = _LEAST_NOISE["census" if series.is_census else "flow"] ** 2
    rough, unexplained = _roughness(series, logs)
    noise = max(unexplained - np.median(counting), least)
    same_weekday = (series.days[:, None] - series.days[None]) % WEEK == 0
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    # Level and slope are all but free.
    fixed = 10 + 0.01 * early * late + max(rough - unexplained, noise) * same_weekday
    fixed += np.diag(counting + noise)
    drift = early**2 * (3 * late - early) / 6 / WEEK
    walk = early / np.median(np.diff(times)) * (2 * noise)
    laws = np.array([fixed + size**2 * drift + w * walk for size in _SLOPE_DRIFTS for w in (0, 1)])
    return Background(logs, np.linalg.inv(laws), -np.linalg.slogdet(laws)[1])


def _counting_variance(series: Series) -> Values:
    """Poisson's, on the log scale.

    It is taken halfway between a report and its neighbours, which matches Poisson's own tails.
    """
    around = sliding_window_view(np.pad(series.rates, 2, mode="reflect"), 5)
    usual = np.sort(around, axis=1)[:, 2] * series.spans
    return 1 / np.sqrt((usual + 0.5) * (series.counts + 0.5))


def _roughness(series: Series, logs: Values) -> tuple[float, float]:
    """The variance of a report about its neighbours, with the cycle of weekdays and without."""
    rough = float(np.median(np.abs(np.diff(logs, 2))) / _MEDIAN_SIZE) ** 2 / 6
    daily = np.full(series.days[-1] - series.days[0] + 1, np.nan)
    daily[series.days - series.days[0]] = logs
    changes = np.diff(daily[WEEK:] - daily[:-WEEK])
    changes = changes[~np.isnan(changes)]
    if len(changes) < WEEK:
        return rough, rough
    return rough, min(rough, float(np.median(np.abs(changes)) / _MEDIAN_SIZE) ** 2 / 4)
