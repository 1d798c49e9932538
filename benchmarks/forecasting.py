"""Backtests and fit errors on the published counts, with the time and memory that they take.

Run it with `python -m benchmarks.forecasting [PART...]`, with JAXPLAN_DATA set. Each backtest has a
process of its own, so that its time includes compiling and its peak memory is its own.
"""

import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import jax
import numpy as np
import pandas as pd

from benchmarks.forecast_studies import data_folder, study_named
from jaxplan.analysis.backtest import scores as scoring
from jaxplan.analysis.backtest.verb import Backtest, backtest
from jaxplan.analysis.fit.origins import fits_at
from jaxplan.analysis.fit.verb import calibrate
from jaxplan.analysis.labelled import total_label
from jaxplan.calibration.forecast.course import expected_weeks
from jaxplan.calibration.signals import SERIES
from jaxplan.epidemic.model import Disease
from jaxplan.runtime.machine import tune_process

FIRST_YEAR = ("2020-05-09", "2021-01-30")
#: The study, its first and last origin, the days between origins, and the weeks ahead.
BACKTESTS = {
    "covid": [(name, *FIRST_YEAR, 14, 4) for name in ("us-states", "italy", "italy-icu")],
    "young": [
        ("us-states", "2020-03-28", "2020-04-25", 14, 4),
        ("italy", "2020-03-14", "2020-04-25", 14, 4),
    ],
    # Every round for which the hub has an ensemble.
    "influenza": [
        ("flusight-vintages", "2023-10-07", "2024-04-27", 7, 4),
        ("flusight-vintages", "2024-11-16", "2025-05-24", 7, 4),
        ("flusight-vintages", "2025-11-15", "2026-05-23", 7, 4),
    ],
    "winters": [("flusight-vintages", "2023-10-28", "2025-10-25", 364, 26)],
    "far": [(name, *FIRST_YEAR, 28, 16) for name in ("us-states", "italy")],
}
FITS = ("three-states", "us-states", "italy", "jhu", "flusight")
_ROUND = ["reference_date", "location", "horizon"]


def score(name: str, start: str, end: str, every: int, weeks: int) -> dict[str, Any]:
    tune_process()
    began, cpu = time.perf_counter(), time.process_time()
    hub = "influenza" if name.startswith("flusight") and weeks == 4 else None
    result = backtest(study_named(name), start=start, end=end, every=every, weeks=weeks, hub=hub)
    cost = {
        "origins": result.forecasts["reference_date"].nunique(),
        "seconds": time.perf_counter() - began,
        "cpu_seconds": time.process_time() - cpu,
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "unconverged": sum("converge" in notice for notice in result.notices),
    }
    tables = {"scores": result.overall, "cost": pd.DataFrame([cost])}
    if hub:
        tables["beside the ensemble"] = beside_the_ensemble(result)
    if weeks == 16:
        tables["by week"] = result.scores.query("horizon in (8, 12, 16)")
    if weeks == 26:
        tables["peaks"] = result.peaks[result.peaks.location == total_label(result.study.regions)]
        tables["central"] = central_peaks(result, weeks)
    return {title: table.assign(study=name, start=start) for title, table in tables.items()}


def beside_the_ensemble(result: Backtest) -> pd.DataFrame:
    """The summed WIS of each, on the forecasts that both made, against the latest counts."""
    folder, codes = data_folder() / "data" / "flusight", {"location": str}
    theirs = pd.read_csv(folder / "hub-quantiles.csv.gz", dtype=codes, parse_dates=_ROUND[:1])
    theirs = theirs.query("model == 'ensemble'").drop(columns="model").set_index(_ROUND)
    ours = pd.concat(result.rounds.values())
    ours = ours.pivot(index=_ROUND, columns="output_type_id", values="value")
    ours, theirs = ours.align(theirs, join="inner", axis=0)
    date, location, horizon = map(ours.index.get_level_values, _ROUND)
    truth = pd.read_csv(
        folder / "target-hospital-admissions.csv", dtype=codes, parse_dates=["date"]
    )
    ends = pd.MultiIndex.from_arrays([date + pd.to_timedelta(7 * horizon, "D"), location])
    observed = truth.set_index(["date", "location"])["value"].reindex(ends).to_numpy()
    wis = [scoring.weighted_interval_score(q.to_numpy(float), observed) for q in (ours, theirs)]
    own, ensemble = np.array(wis)[:, ~np.isnan(wis).any(axis=0)].sum(axis=1)
    return pd.DataFrame([{"jaxplan": own, "ensemble": ensemble, "ratio": own / ensemble}])


def central_peaks(result: Backtest, weeks: int) -> pd.DataFrame:
    """The national peak of admissions in the central forecast, which a backtest does not score."""
    peaks = {}
    for fit in fits_at(result.study, pd.DatetimeIndex(result.peaks["reference_date"].unique())):
        future = jax.tree.map(lambda leaf: leaf[None], fit.future(fit.estimate.days + 7 * weeks))
        (expected,) = expected_weeks(fit.estimate, future, Disease(**fit.disease), fit.population)
        peaks[fit.last_date] = expected[SERIES.index("admissions")].sum(axis=1).max()
    return pd.DataFrame(peaks.items(), columns=["reference_date", "peak"])


def fit_errors(name: str) -> dict[str, float]:
    errors = calibrate(study_named(name)).errors.set_index("signal")
    missed = (errors["error"] * errors["total"]).groupby("signal").sum()
    return (missed / errors["total"].groupby("signal").sum()).to_dict()


def main(parts: list[str]) -> None:
    if not os.environ.get("JAXPLAN_DATA"):
        sys.exit("Set JAXPLAN_DATA to the folder that holds data/ and studies/.")
    if unknown := set(parts) - {*BACKTESTS, "fits"}:
        sys.exit(f"There is no part {min(unknown)}. Choose from {', '.join(BACKTESTS)} and fits.")
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for part in parts or [*BACKTESTS, "fits"]:
            if part == "fits":
                errors = {name: pool.submit(fit_errors, name).result() for name in FITS}
                print(pd.DataFrame(errors).round(3).to_string(na_rep=""), end="\n\n")
                continue
            results = [pool.submit(score, *each).result() for each in BACKTESTS[part]]
            for title in results[0]:
                table = pd.concat(each[title] for each in results).set_index(["study", "start"])
                shown = table.to_string(float_format="{:.3f}".format)
                print(f"{part}: {title}\n{shown}\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
