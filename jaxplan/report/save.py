"""Which files each result becomes."""

import os
from functools import singledispatch
from pathlib import Path
from typing import Any

import pandas as pd

from jaxplan.analysis.backtest import Backtest
from jaxplan.analysis.calibrate import Calibration
from jaxplan.analysis.plan import Plan
from jaxplan.analysis.replay import Replay
from jaxplan.analysis.seek import Seek
from jaxplan.analysis.sensitivity import Sensitivity
from jaxplan.analysis.sweep import Sweep
from jaxplan.errors import InputError
from jaxplan.report.pages.index import page_of
from jaxplan.runtime.storage import FORMAT, Content, write_files

Files = dict[str, Content | None]
_PAGES = {
    Plan: "report.html",
    Seek: "report.html",
    Calibration: "calibration.html",
    Sweep: "sweep.html",
    Sensitivity: "sensitivity.html",
    Backtest: "backtest.html",
    Replay: "replay.html",
}


def save(result: Any, folder: str | os.PathLike[str]) -> list[Path]:
    """Write the files that the result's command writes, and give their paths.

    All are written aside first, so a failure leaves the folder as it was.
    """
    files, folder = _files(result), Path(folder)
    page = _PAGES[type(result)]
    inputs = {(result.study.folder / source).resolve() for source in result.study.sources}
    read = {name for name in files if (folder / name).resolve() in inputs}
    present = {name: content for name, content in files.items() if content is not None}
    if clashes := sorted(read & present.keys()):
        cause = "the study reads this file, and the results would replace it"
        raise InputError(str(folder / clashes[0]), cause, "Rename it, or choose another folder.")
    # Only where an earlier run left its page can a file of one of our names be taken for ours.
    outdated = files.keys() - present.keys() - read if (folder / page).exists() else ()
    return write_files(folder, present | {page: page_of(result).html()}, outdated)


@singledispatch
def _files(result: Any) -> Files:
    """Contents by file name. None stands for a file that an earlier run may have left."""
    remedy = "Pass what a verb such as plan or calibrate returned."
    raise InputError("result", f"a {type(result).__name__} cannot be saved", remedy)


@_files.register
def _(calibration: Calibration) -> Files:
    return {"fit.json": calibration.fit.to_json(), "fit.csv": calibration.table}


@_files.register
def _(plan: Plan) -> Files:
    tables = ("forecast", "supply", "allocation", "shipments", "pooling", "quantiles")
    files: Files = {"summary.json": _summary(plan)}
    files |= {f"{name}.csv": getattr(plan, name) for name in tables}
    return files | ({} if plan.calibration is None else _files(plan.calibration))


@_files.register
def _(sweep: Sweep) -> Files:
    return {"summary.csv": sweep.summary}


@_files.register
def _(result: Sensitivity) -> Files:
    files: Files = {"sensitivity.csv": result.table, "sobol.csv": result.indices}
    return files | {
        f"{n}.csv": getattr(result, n) for n in ("deliveries", "transmission", "tradeoff")
    }


@_files.register
def _(seek: Seek) -> Files:
    found = {name: getattr(seek, name) for name in ("key", "value", "output", "target", "reached")}
    return {"seek.json": {"format": FORMAT} | found} | _files(seek.plan)


@_files.register
def _(backtest: Backtest) -> Files:
    return {"forecasts.csv": backtest.forecasts, "scores.csv": backtest.scores}


@_files.register
def _(replay: Replay) -> Files:
    return {"replay.csv": replay.table, "summary.csv": replay.summary}


def _summary(plan: Plan) -> dict[str, Any]:
    def nested(table: pd.DataFrame, name: str, label: str) -> dict[str, Any]:
        """The first row under each label, which in the pooling table is the total."""
        rows = table[table["resource"] == name].groupby(label).head(1).set_index(label)
        return {key: row.dropna().to_dict() for key, row in rows.select_dtypes("number").iterrows()}

    resources = plan.summary.to_dict("index")
    for name, entry in resources.items():
        entry["pooling"] = nested(plan.pooling, name, "arrangement")
        if plan.risk is not None and (risk := nested(plan.risk, name, "stock")):
            entry |= {
                field: plan.outputs[f"{name}.{field}"] for field in ("risk_cost", "mean_shortage")
            }
            entry["risk"] = risk
    start, end = plan.study.dates[[0, -1]].strftime("%Y-%m-%d")
    return {
        "format": FORMAT,
        "horizon": {"start": start, "end": end},
        "resources": resources,
        "notices": list(plan.notices),
    }
