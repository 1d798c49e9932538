"""One origin's forecasts, beside what was reported later."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from jaxplan.analysis import scoring
from jaxplan.analysis.peaks import peak_rows
from jaxplan.calibration import predictive
from jaxplan.calibration.observation import WEEK
from jaxplan.calibration.reports import daily_values
from jaxplan.calibration.signals import FLOWS, SERIES, SERIES_OF
from jaxplan.epidemic.model import Disease
from jaxplan.fits.fit import Fit
from jaxplan.study.counts import Counts

DRAWS, _BATCH = 1000, 100  # Draws come in batches, to bound memory.
_RECENT_DAYS = 14
_SHARES = {"50": 0.5, "95": 0.95}

Targets = Float[np.ndarray, "series days regions"]


class Evaluation(NamedTuple):
    """Forecasts, their scores by region and for all regions together, and their peaks."""

    forecasts: pd.DataFrame
    regional: pd.DataFrame
    total: pd.DataFrame
    peaks: pd.DataFrame


def target_values(counts: Counts) -> Targets:
    """A census on each day, and a flow's sum over the week to it. NaN if blank or negative."""
    targets = np.full((len(SERIES), len(counts.dates), len(counts.regions)), np.nan)
    for signal, grid in counts.values.items():
        values = daily_values(signal, grid, counts.period[signal])
        if SERIES_OF[signal] in FLOWS:
            padded = np.pad(values, ((WEEK - 1, 0), (0, 0)), constant_values=np.nan)
            values = sliding_window_view(padded, WEEK, axis=0).sum(axis=-1).round(6)
        row = targets[SERIES.index(SERIES_OF[signal])]
        np.copyto(row, values, where=np.isnan(row) & (values >= 0) & ~np.isnan(grid))
    return targets


def evaluate(fit: Fit, known: Counts, truth: Targets, weeks: int) -> Evaluation:
    """One origin's forecasts of what was reported lately, and their scores."""
    history = target_values(known)
    live = ~np.isnan(history[:, -_RECENT_DAYS:]).all(axis=1)
    series, week, region = np.nonzero(np.repeat(live[:, None], weeks, axis=1))
    draws = _reported_draws(fit, weeks)
    forecast = scoring.quantiles(draws[:, series, week, region])
    baselines = np.zeros((*live.shape, weeks, len(scoring.LEVELS)))
    for s, r in np.argwhere(live):
        baselines[s, r] = scoring.baseline(history[s, :, r], weeks)

    later = truth[:, len(known.dates) - 1 + WEEK :: WEEK][:, :weeks]
    later = np.pad(later, ((0, 0), (0, weeks - later.shape[1]), (0, 0)), constant_values=np.nan)
    observed = later[series, week, region]
    base = _errors(baselines[series, region, week], observed).add_prefix("baseline_")
    regional = _labels(series, week).join([_errors(forecast, observed), base])

    scored = live[:, None] & ~np.isnan(later)
    some = scored.any(axis=-1)
    sums = scoring.quantiles(np.einsum("dswr,swr->dsw", draws, scored)[:, some])
    total = _labels(*np.nonzero(some)).join(_errors(sums, np.sum(later, -1, where=scored)[some]))
    later = np.where(scored, later, np.nan)
    peaks = pd.concat(
        peak_rows(t, fit.regions, draws[:, s], later[s]) for s, t in enumerate(SERIES)
    )
    peaks.insert(0, "reference_date", fit.last_date)
    forecasts = _hub_rows(fit, series, week, region, forecast)
    return Evaluation(forecasts, regional[~np.isnan(observed)], total, peaks)


def summarise(regional: pd.DataFrame, total: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    groups = regional.groupby(by)
    means, coverage = groups.mean(), [f"coverage_{name}" for name in _SHARES]
    scores = means[["wis", "absolute_error"]]
    relative = scores / means[[f"baseline_{name}" for name in scores]].to_numpy()
    parts = [
        groups.size().rename("scored"),
        scores,
        relative.replace(np.inf, np.nan).add_prefix("relative_"),
        means[coverage],
        total.groupby(by)[coverage].mean().add_prefix("total_"),
    ]
    return pd.concat(parts, axis=1).reset_index()


def _reported_draws(fit: Fit, weeks: int) -> predictive.Weekly:
    def batch(seed: int) -> predictive.Weekly:
        futures = fit.future(fit.estimate.days + WEEK * weeks, (_BATCH, seed))
        expected = predictive.expected_weeks(fit.estimate, futures, disease, fit.population)
        return predictive.with_noise(expected, fit.estimate, seed)

    batches = DRAWS // _BATCH
    disease, first = Disease(**fit.disease), batches * fit.last_date.toordinal()
    return np.concatenate([batch(first + index) for index in range(batches)])


def _labels(series: np.ndarray, week: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"target": pd.Index(SERIES)[series], "horizon": week + 1})


def _errors(forecast: scoring.Quantiles, observed: np.ndarray) -> pd.DataFrame:
    errors = {
        "wis": scoring.weighted_interval_score(forecast, observed),
        "absolute_error": np.abs(forecast[:, scoring.MEDIAN] - observed),
    }
    covered = {f"coverage_{n}": scoring.covers(forecast, observed, s) for n, s in _SHARES.items()}
    return pd.DataFrame(errors | covered)


def _hub_rows(
    fit: Fit, series: np.ndarray, week: np.ndarray, region: np.ndarray, forecast: scoring.Quantiles
) -> pd.DataFrame:
    series, week, region = (np.repeat(axis, len(scoring.LEVELS)) for axis in (series, week, region))
    rows = _labels(series, week)
    rows.insert(0, "reference_date", fit.last_date)
    return rows.assign(
        location=pd.Index(fit.regions)[region],
        target_end_date=fit.last_date + pd.to_timedelta(WEEK * (week + 1), unit="D"),
        output_type="quantile",
        output_type_id=np.tile(scoring.LEVELS, len(forecast)),
        value=forecast.ravel(),
    )
