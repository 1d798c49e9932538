"""Scores of the forecast on many past days: whole seasons, short histories and revised counts.

Run it with `python -m benchmarks.seasons FOLDER`, with JAXPLAN_DATA set. The folder keeps the fits.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

from benchmarks.forecast_studies import AHEAD, Past, data_folder, kept_at, pasts, truth_after
from jaxplan.analysis.backtest import scores
from jaxplan.calibration.estimate import YEAR_WEEKS, Forcing
from jaxplan.calibration.forecast.course import expected_weeks, with_noise
from jaxplan.calibration.signals import SERIES, WEEK
from jaxplan.epidemic.model import Disease
from jaxplan.fits.fit import Fit
from jaxplan.runtime.machine import tune_process

DRAWS, NEAR = 100, 4
_RIVAL_SPREAD, _RIVAL_SEASONS = 0.55, 4


def drawn(fit: Fit, weeks: int, seed: int) -> np.ndarray:
    """Reports by draw, series, week and region."""
    futures = fit.future(fit.estimate.days + WEEK * weeks, (DRAWS, seed))
    expected = expected_weeks(fit.estimate, futures, Disease(**fit.disease), fit.population)
    return with_noise(expected, fit.estimate, seed)


def near_score(fit: Fit, truth: np.ndarray) -> float:
    """The summed WIS of the next four weeks, of the hospitals' counts or else of the cases."""
    forecast = scores.quantiles(drawn(fit, NEAR, fit.last_date.toordinal()))
    wis = np.nansum(scores.weighted_interval_score(forecast, truth[:, 1 : NEAR + 1]), axis=(1, 2))
    return float(wis[SERIES.index("admissions") :].sum() or wis[0])


def season_score(past: Past, fit: Fit, truth: np.ndarray) -> dict[str, float]:
    """For all regions together, over the weeks that were reported."""
    series = int(np.isfinite(truth).any(axis=(1, 2)).argmax())
    known = np.isfinite(truth[series, 1:])
    # One seed for all, so that neighbouring origins differ by their counts alone.
    weekly, came = (
        (drawn(fit, AHEAD, 0)[:, series] * known).sum(-1),
        np.nansum(truth[series, 1:], -1),
    )
    totals, total = np.log(weekly.sum(axis=1) + 1), np.log(came.sum())
    peaks, peak = np.log(weekly.max(axis=1) + 1), np.log(came.max())
    earlier = _earlier_totals(past, fit, series, known)
    z = (total - np.log(np.mean(earlier))) / _RIVAL_SPREAD
    return {
        "crps": np.abs(totals - total).mean() - np.abs(totals[:, None] - totals).mean() / 2,
        "rival": _RIVAL_SPREAD * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5),
        "bias": np.median(totals) - total,
        "error": abs(np.median(totals) - total),
        "covered": _covers(totals, total),
        "peak bias": np.median(peaks) - peak,
        "peak error": abs(np.median(peaks) - peak),
        "peak covered": _covers(peaks, peak),
        "weeks off": abs(np.median(weekly.argmax(axis=1)) - came.argmax()),
    }


def _covers(draws: np.ndarray, observed: float) -> float:
    return float(np.quantile(draws, 0.025) <= observed <= np.quantile(draws, 0.975))


def _earlier_totals(past: Past, fit: Fit, series: int, known: np.ndarray) -> list[float]:
    """Of the same weeks in the last four years, where most of those were reported."""
    totals = []
    for years in range(1, _RIVAL_SEASONS + 1):
        then = fit.last_date - pd.Timedelta(weeks=round(years * YEAR_WEEKS))
        counts = truth_after(past, replace(fit, last_date=then))[series, 1:][known]
        totals += [np.nansum(counts)] if np.isfinite(counts).mean() > 0.7 else []
    return totals


def seasons(fit_of: Callable[[Past], Fit]) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    for past in (each for each in pasts() if each.group == "season"):
        fit = fit_of(past)
        found = season_score(past, fit, truth_after(past, fit))
        rows.append({"name": past.name, "season": past.season, "origin": past.origin} | found)
    table = pd.DataFrame(rows)
    same = table.groupby(["name", "season"])
    table["week"] = (table["origin"] - same["origin"].transform("min")).dt.days // WEEK
    # The error takes out what came in the week between, so this is the move of the rest.
    table["moved"] = np.expm1(same["bias"].diff().abs()).where(same["week"].diff() == 1)
    return table


def short_histories(fit_of: Callable[[Past], Fit]) -> pd.DataFrame:
    """By series, the WIS with a season over that with none."""
    rows = []
    for past in (each for each in pasts() if each.group.startswith("short")):
        fit = fit_of(past)
        truth, without = truth_after(past, fit), replace(fit, forcing=Forcing(0.0, 0.0))
        rows.append((past.name, near_score(fit, truth), near_score(without, truth)))
    table = pd.DataFrame(rows, columns=["name", "season", "none"])
    table = table.groupby("name").sum()
    return table.assign(ratio=table["season"] / table["none"])


def show_seasons(table: pd.DataFrame) -> None:
    columns = [name for name in table if name not in ("name", "season", "origin", "week", "moved")]
    for title, rows in {"autumn": table["week"] == 0, "later": table["week"] > 2}.items():
        means = table[rows].groupby("name")[columns].mean()
        means.loc["all"] = table[rows][columns].mean()
        print(f"From {title}, {rows.sum()} origins\n{means.round(2).to_string()}\n")
    moved = table["moved"].dropna()
    print(f"The median total moved by under 30% in {(moved < 0.3).sum()} of {len(moved)} weeks.\n")


def revisions(fit_of: Callable[[Past], Fit]) -> pd.DataFrame:
    """At each of the hub's vintages, how far the median total of the weeks ahead moves.

    `revised` is to the final file, cut at the same day. `week` is from the vintage a week before,
    over the weeks that both forecast.
    """
    path = data_folder() / "data" / "flusight" / "vintages.csv.gz"
    rows = pd.read_csv(path, usecols=["as_of", "date"], parse_dates=["date"])
    medians = {}
    for day in sorted(set(rows.groupby("as_of")["date"].max())):
        then, final = (
            drawn(fit_of(Past("hub", name, day)), AHEAD, 0)[:, SERIES.index("admissions")].sum(-1)
            for name in ("flusight-vintages", "flusight")
        )
        totals = {"then": then, "final": final, "first": then[:, :-1], "last": then[:, 1:]}
        medians[day] = {name: np.log(np.median(each.sum(axis=1))) for name, each in totals.items()}
    table = pd.DataFrame(medians).T
    before = table["last"].shift(WEEK, "D").reindex(table.index)
    moves = {"revised": table["final"] - table["then"], "week": table["first"] - before}
    return np.expm1(pd.DataFrame(moves).abs())


def main(folder: Path) -> None:
    def fit_of(past: Past) -> Fit:
        return kept_at(past, folder).under({})

    tune_process()
    show_seasons(seasons(fit_of))
    print(short_histories(fit_of).round(3).to_string(), end="\n\n")
    for name, moved in revisions(fit_of).items():
        print(f"{name}: under 30% at {(moved < 0.3).sum()} of {moved.count()} origins")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
