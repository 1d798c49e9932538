"""How noisy a region's reports are, judged from their roughness before any fit."""

import numpy as np
from jaxtyping import Float

from jaxplan.calibration.observation import WEEK, stabilise
from jaxplan.calibration.reports import READ_SERIES, Readings
from jaxplan.calibration.signals import FLOWS

#: By series. Smooth reports still stray this far from the model, which has weekly knots.
LEAST_DISPERSION = np.array([0.06, 0.08, 0.06, 0.015, 0.015, 0.02, 0.025])

_CANDIDATES = np.geomspace(1, 30, 25)
_LEAST_COUNT, _PRIOR_READINGS = 5.0, 4.0
_MEAN_SIZE, _OUTLIER = np.sqrt(2 / np.pi), 2.5  # Of a standard normal.


def dispersions(readings: Readings) -> Float[np.ndarray, "regions series"]:
    """The noise of a reading, as a share of it, that remains when counts are large."""
    days = readings.weights.sum(axis=-1)
    values = readings.values / np.where(days > 0, days, np.nan)
    values[..., : len(FLOWS)] *= WEEK
    by_series = (values[..., series == READ_SERIES] for series in range(len(LEAST_DISPERSION)))
    found = map(_dispersion, by_series, LEAST_DISPERSION)
    return np.stack(list(found), axis=-1)


def _dispersion(values: Float[np.ndarray, "regions weeks readings"], least: float) -> np.ndarray:
    """The least that makes third differences, which cancel a smooth wave, as small as noise."""
    values = values.reshape(len(values), -1)
    order = np.argsort(~(values >= _LEAST_COUNT), axis=1, kind="stable")
    values = np.take_along_axis(np.where(values >= _LEAST_COUNT, values, np.nan), order, axis=1)
    chosen = np.full(len(values), least * _CANDIDATES[-1])
    for candidate in least * _CANDIDATES[::-1]:
        sizes = np.abs(np.diff(stabilise(values, candidate), 3, axis=1)) / np.sqrt(20)
        excess = np.nansum(np.minimum(sizes, _OUTLIER) - _MEAN_SIZE, axis=1)
        chosen = np.where(excess < _PRIOR_READINGS * _MEAN_SIZE / 2, candidate, chosen)
    return chosen
