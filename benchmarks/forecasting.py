"""Backtests and fit errors on the published counts, with the time and memory that they take.

Run it with `python -m benchmarks.forecasting`, with JAXPLAN_DATA set. Each backtest has a process
of its own, so that its time includes compiling and its peak memory is its own.
"""

import contextlib
import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxplan.analysis.backtest import backtest
from jaxplan.analysis.calibrate import calibrate
from jaxplan.analysis.origins import fits_at
from jaxplan.calibration.predictive import expected_weeks, with_noise
from jaxplan.calibration.signals import SERIES
from jaxplan.epidemic.model import Disease
from jaxplan.study.document import read_document
from jaxplan.study.load import load_study
from jaxplan.study.study import Study

DOCUMENTED = Path(__file__).parents[1] / "docs" / "studies"
FIRST_YEAR = [("2020-05-09", "2021-01-30")]
# From mid-October to the end of April, when the hub takes forecasts.
SEASONS = [
    ("2022-10-15", "2023-04-29"),
    ("2023-10-14", "2024-04-27"),
    ("2024-10-12", "2025-04-26"),
    ("2025-10-18", "2026-04-25"),
]
BACKTESTS = {
    "us-states": [*FIRST_YEAR, ("2020-03-28", "2020-04-25")],
    "italy": [*FIRST_YEAR, ("2020-03-14", "2020-04-25")],
    "flusight": SEASONS,
}
FAR, FAR_WEEKS = {"us-states": "hospital", "italy": "icu"}, (8, 12, 16)
FITS = ("three-states", "us-states", "italy", "jhu", "flusight")


def study_named(name: str) -> Study:
    """A study of the data folder, or one of the docs read as if it were there."""
    folder = Path(os.environ["JAXPLAN_DATA"]).resolve() / "studies"
    if (folder / f"{name}.toml").exists():
        return load_study(folder / f"{name}.toml")
    with contextlib.chdir(folder):
        return load_study(read_document(DOCUMENTED / f"{name}.toml", []))


def score(name: str, start: str, end: str) -> dict[str, Any]:
    began, cpu = time.perf_counter(), time.process_time()
    result = backtest(study_named(name), start=start, end=end)
    return {
        "study": name,
        "start": start,
        "origins": result.forecasts["reference_date"].nunique(),
        "seconds": time.perf_counter() - began,
        "cpu_seconds": time.process_time() - cpu,
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "unconverged": sum("converge" in notice for notice in result.notices),
        "scores": result.overall.to_dict("records"),
    }


def fit_errors(name: str) -> dict[str, float]:
    errors = calibrate(study_named(name)).errors.set_index("signal")
    missed = (errors["error"] * errors["total"]).groupby("signal").sum()
    return (missed / errors["total"].groupby("signal").sum()).to_dict()


def far_coverage(name: str, signal: str) -> dict[int, dict[str, float]]:
    """By weeks ahead: how often a census was inside the draws' 95% interval, and above it."""
    study, ranks = study_named(name), {weeks: [] for weeks in FAR_WEEKS}
    reports = pd.DataFrame(study.counts.values[signal], study.counts.dates)
    for fit in fits_at(study, pd.date_range(*FIRST_YEAR[0], freq="28D")):
        futures = fit.future(fit.estimate.days + 7 * max(FAR_WEEKS), (500, 0))
        drawn = expected_weeks(fit.estimate, futures, Disease(**fit.disease), fit.population)
        drawn = with_noise(drawn, fit.estimate, 0)[:, SERIES.index(signal)]
        for weeks, found in ranks.items():
            later = reports.reindex([fit.last_date + pd.Timedelta(weeks=weeks)]).to_numpy()[0]
            below = (drawn[:, weeks - 1] < later) + (drawn[:, weeks - 1] == later) / 2
            found += below.mean(axis=0)[~np.isnan(later)].tolist()
    return {
        weeks: {
            "inside": np.mean(np.abs(np.array(found) - 0.5) <= 0.475),
            "above": np.mean(np.array(found) > 0.975),
        }
        for weeks, found in ranks.items()
    }


def run() -> dict[str, Any]:
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        spans = [(name, *span) for name, spans in BACKTESTS.items() for span in spans]
        return {
            "backtests": [pool.submit(score, *span).result() for span in spans],
            "fit_errors": {name: pool.submit(fit_errors, name).result() for name in FITS},
            "far": {name: pool.submit(far_coverage, name, s).result() for name, s in FAR.items()},
        }


def main() -> None:
    if not os.environ.get("JAXPLAN_DATA"):
        sys.exit("Set JAXPLAN_DATA to the folder that holds data/ and studies/.")
    results = run()
    tables = [
        pd.json_normalize(results["backtests"], "scores", ["study", "start"]),
        pd.DataFrame(results["backtests"]).drop(columns="scores"),
    ]
    for table in tables:
        print(table.set_index(["study", "start"]).round(3).to_string(), end="\n\n")
    print(pd.DataFrame(results["fit_errors"]).round(3).to_string(na_rep=""), end="\n\n")
    print(pd.concat({name: pd.DataFrame(far) for name, far in results["far"].items()}).round(2))


if __name__ == "__main__":
    main()
