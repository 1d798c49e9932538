"""Forecast from past days, and score the forecasts against what was reported later."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from jaxplan.analysis import scoring
from jaxplan.analysis.calibrate import reported_counts
from jaxplan.analysis.display import Displayed
from jaxplan.analysis.origins import Date, choose_origins, fits_at, known_at
from jaxplan.calibration import predictive
from jaxplan.calibration.observation import WEEK
from jaxplan.calibration.reports import daily_values
from jaxplan.calibration.signals import FLOWS, SERIES, SERIES_OF
from jaxplan.epidemic.model import Disease
from jaxplan.errors import InputError
from jaxplan.fits.fit import Fit
from jaxplan.fits.notices import UNCONVERGED
from jaxplan.study.counts import Counts
from jaxplan.study.study import Study

#: How far past the data a backtest checks a forecast. Nothing vouches for later days.
BACKTESTED_DAYS = 28

_WEEKS = BACKTESTED_DAYS // WEEK
_BATCHES, _BATCH = 10, 100  # Draws come in batches, to bound memory.
_HISTORY_DAYS, _RECENT_DAYS = 56, 14
_SHARES = {"50": 0.5, "95": 0.95}
_REVISED = (
    "These counts are as they stand today. Reports are revised, so a forecast made on the day "
    "would have had worse data, and would score worse."
)

Targets = Float[np.ndarray, "series days regions"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Displayed):
    """Forecasts from past origins, and their scores.

    Attributes:
        forecasts: quantiles in the hubverse layout.
        scores: by target and horizon. `wis` and `absolute_error` are means over the `scored`
            forecasts, and relative scores divide them by the baseline's. `total_coverage_…` is
            that of the sum over regions.
        overall: the same by target, over all horizons.
    """

    study: Study
    forecasts: pd.DataFrame
    scores: pd.DataFrame
    overall: pd.DataFrame
    notices: tuple[str, ...]

    _shown = ("overall",)


def backtest(
    study: Study,
    *,
    start: Date | None = None,
    end: Date | None = None,
    every: int = 14,
    progress: Callable[[int, int], None] | None = None,
) -> Backtest:
    """Calibrate on the data up to each origin alone, and forecast one to four weeks ahead.

    Args:
        start: the first origin. By default, eight weeks after the first report.
        end: no origin is later. By default, four weeks before the last report.
        every: days between origins. An origin with no report moves back to the last day with one.
        progress: called with the number of origins done, and of all origins.
    """
    counts = reported_counts(study)
    asked = choose_origins(counts, start, end, every, history=_HISTORY_DAYS, ahead=BACKTESTED_DAYS)
    days = counts.dates[np.any([~np.isnan(v).all(axis=1) for v in counts.values.values()], axis=0)]
    origins = days[days.searchsorted(asked, side="right") - 1].unique()
    truth, results, unconverged = target_values(counts), [], []
    for done, fit in enumerate(fits_at(study, origins), start=1):
        results.append(evaluate(fit, known_at(study, fit.last_date), truth))
        unconverged += [
            f"At {fit.last_date:%Y-%m-%d}: {n}" for n in fit.notices if n.startswith(UNCONVERGED)
        ]
        if progress is not None:
            progress(done, len(origins))
    forecasts, regional, total = (
        pd.concat(t, ignore_index=True) for t in zip(*results, strict=True)
    )
    if regional.empty:
        cause = "no forecast falls on a day with a report"
        raise InputError("start", cause, "Choose origins at least a week before the last report.")
    moved = int((~asked.isin(days)).sum())
    notices = [f"{moved} origins had no report, and moved back to the last one."] * (moved > 0)
    return Backtest(
        study,
        forecasts,
        summarise(regional, total, ["target", "horizon"]),
        summarise(regional, total, ["target"]),
        (*study.notices, *notices, *unconverged, _REVISED),
    )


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


def evaluate(fit: Fit, known: Counts, truth: Targets) -> tuple[pd.DataFrame, ...]:
    """One origin's forecasts of what was reported lately, their scores, and those of the total."""
    history = target_values(known)
    live = ~np.isnan(history[:, -_RECENT_DAYS:]).all(axis=1)
    series, week, region = np.nonzero(np.repeat(live[:, None], _WEEKS, axis=1))
    draws = _reported_draws(fit)
    forecast = scoring.quantiles(draws[:, series, week, region])
    baselines = np.zeros((*live.shape, _WEEKS, len(scoring.LEVELS)))
    for s, r in np.argwhere(live):
        baselines[s, r] = scoring.baseline(history[s, :, r], _WEEKS)

    later = truth[:, len(known.dates) - 1 + WEEK :: WEEK][:, :_WEEKS]
    later = np.pad(later, ((0, 0), (0, _WEEKS - later.shape[1]), (0, 0)), constant_values=np.nan)
    observed = later[series, week, region]
    base = _errors(baselines[series, region, week], observed).add_prefix("baseline_")
    regional = _labels(series, week).join([_errors(forecast, observed), base])

    scored = live[:, None] & ~np.isnan(later)
    some = scored.any(axis=-1)
    sums = scoring.quantiles(np.einsum("dswr,swr->dsw", draws, scored)[:, some])
    total = _labels(*np.nonzero(some)).join(_errors(sums, np.sum(later, -1, where=scored)[some]))
    return _hub_rows(fit, series, week, region, forecast), regional[~np.isnan(observed)], total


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


def _reported_draws(fit: Fit) -> predictive.Weekly:
    def batch(seed: int) -> predictive.Weekly:
        futures = fit.future(fit.estimate.days + BACKTESTED_DAYS, (_BATCH, seed))
        expected = predictive.expected_weeks(fit.estimate, futures, disease, fit.population)
        return predictive.with_noise(expected, fit.estimate, seed)

    disease, first = Disease(**fit.disease), _BATCHES * fit.last_date.toordinal()
    return np.concatenate([batch(first + index) for index in range(_BATCHES)])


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
