"""The newest counts as they will stand once the late reports are in, judged from past revisions."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jaxplan.calibration.observation import WEEK
from jaxplan.calibration.signals import CUMULATIVE
from jaxplan.study.counts import Counts

_WEEKS = 4  # A count is taken to be complete at this age.
_MOST_GAIN = 0.25  # In logs, from the usual gain. More is a region's one slip, and not its habit.
_SMALL_COUNT = 30.0
_MEMORY, _PRIOR = 6.0, 8.0  # In revisions: how soon one is forgotten, and what the others count.
_NOTICED = 0.01


def completed(counts: Counts) -> tuple[Counts, tuple[str, ...]]:
    """The counts with their last weeks scaled by the usual revision, and notices that say so."""
    values, notices = dict(counts.values), []
    for signal, grid in counts.values.items():
        age = counts.age(signal)
        if age is None or signal in CUMULATIVE:
            continue
        ages = age + np.arange(len(grid))[::-1]
        young = (ages >= 0) & (ages < _WEEKS * WEEK)
        values[signal] = grid.copy()
        values[signal][young] *= np.exp(_still_to_come(counts, signal)[ages[young]])
        last = np.flatnonzero(~np.isnan(grid).all(axis=1))[-1:]
        gain = np.nansum(values[signal][last] - grid[last]) / max(np.nansum(grid[last]), 1)
        if abs(gain) >= _NOTICED:
            notices.append(
                f"Going by past revisions, the last reports of {signal} will change by "
                f"{gain:+.0%}. The fit allows for that."
            )
    return replace(counts, values=values), tuple(notices)


def _still_to_come(counts: Counts, signal: str) -> Float[np.ndarray, "ages regions"]:
    """The log of the complete count over the count at each age in days: a chain ladder."""
    stood = counts.at_ages(signal, range((_WEEKS + 1) * WEEK))
    gains = np.stack([_usual_gain(*pair) for pair in zip(stood[:-WEEK], stood[WEEK:], strict=True)])
    return gains.reshape(_WEEKS, WEEK, -1)[::-1].cumsum(axis=0)[::-1].reshape(gains.shape)


def _usual_gain(before: np.ndarray, after: np.ndarray) -> Float[np.ndarray, " regions"]:
    """From counts by day and region, a week apart. Recent days and large counts weigh most."""
    known = (before > 0) & (after > 0)
    before, after, known = (grid[known.any(axis=1)] for grid in (before, after, known))
    if not known.any():
        return np.zeros(known.shape[1])
    before, after = np.where(known, before, 1), np.where(known, after, 1)
    recency = np.exp(-np.arange(len(known))[::-1, None] / _MEMORY)
    weights, gains = known * recency * after / (after + _SMALL_COUNT), np.log(after / before)
    middle = np.median(gains[known])
    gains = np.clip(gains, middle - _MOST_GAIN, middle + _MOST_GAIN)
    pooled = np.sum(weights * gains) / (weights.sum() + 1)
    return (np.sum(weights * gains, axis=0) + _PRIOR * pooled) / (weights.sum(axis=0) + _PRIOR)
