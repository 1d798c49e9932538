"""How noisy a region's reports are, judged from their roughness before any fit."""

import numpy as np
from jaxtyping import Float

from jaxplan.calibration.observation import stabilise
from jaxplan.calibration.reports import READ_SERIES, READS_FLOW, Readings
from jaxplan.calibration.signals import SERIES, WEEK

_LEAST = {"new_cases": 0.06, "new_deaths": 0.08, "admissions": 0.06}
_LEAST |= {"hospital": 0.015, "ward": 0.015, "icu": 0.02, "ventilated": 0.025}
#: By series. Smooth reports still stray this far from the model, which has weekly knots.
LEAST_DISPERSION = np.array([_LEAST[series] for series in SERIES])

_CANDIDATES = np.geomspace(1, 30, 25)
_LEAST_COUNT, _PRIOR_READINGS = 5.0, 4.0
_MEAN_SIZE, _OUTLIER = np.sqrt(2 / np.pi), 2.5  # Of a standard normal.


def dispersions(readings: Readings) -> Float[np.ndarray, "regions series"]:
    """The noise of a reading, as a share of it, that remains when counts are large."""
    xp, days = readings.values.__array_namespace__(), readings.weights.sum(axis=-1)
    values = readings.values / xp.where(days > 0, days, 1) * np.where(READS_FLOW, WEEK, 1)
    by_series = [values[..., series == READ_SERIES] for series in range(len(SERIES))]
    rows = [each.reshape(len(values), -1) for each in by_series]
    longest = max(row.shape[1] for row in rows)
    padded = xp.stack([xp.pad(row, ((0, 0), (0, longest - row.shape[1]))) for row in rows], axis=1)
    return LEAST_DISPERSION * _multiple_of_least(padded)


def _multiple_of_least(values: Float[np.ndarray, "regions series readings"]) -> np.ndarray:
    """The least that makes third differences, which cancel a smooth wave, as small as noise.

    It is interpolated between the candidates, so that the fit does not jump as a report changes.
    """
    xp = values.__array_namespace__()
    order = xp.argsort(values < _LEAST_COUNT, axis=-1, stable=True)
    values = xp.take_along_axis(values, order, axis=-1)
    candidates = np.outer(_CANDIDATES, LEAST_DISPERSION)[:, None, :, None]
    sizes = xp.abs(xp.diff(stabilise(values, candidates), 3, axis=-1)) / np.sqrt(20)
    counted = values[..., 3:] >= _LEAST_COUNT
    excess = xp.sum(counted * (xp.minimum(sizes, _OUTLIER) - _MEAN_SIZE), axis=-1)
    excess -= _PRIOR_READINGS * _MEAN_SIZE / 2
    # Each step to the next candidate is taken as far as the excess lasts.
    before, after = excess[:-1], excess[1:]
    ends = (before > 0) & (after < 0)
    steps = xp.where(ends, before / xp.where(ends, before - after, 1), before > 0)
    return _CANDIDATES[1] ** steps.sum(axis=0)
