"""Many scenarios of one study, on all cores, on GPUs or on a cluster."""

import json
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from jaxplan.analysis.display import Displayed
from jaxplan.analysis.prepare import held_fixed, prepare
from jaxplan.analysis.sweep.design import design_of
from jaxplan.analysis.sweep.engine import make_job
from jaxplan.analysis.sweep.folder import FIT, Folder, digest, digests
from jaxplan.analysis.sweep.workers import chunk_size_for, run_chunks
from jaxplan.errors import InputError
from jaxplan.study.study import Study

if TYPE_CHECKING:
    from jaxplan.study.fit import Fit

Reader = Callable[[Sequence[str] | None], pd.DataFrame]
_LEVELS = {
    "min": 0,
    "q0.05": 0.05,
    "q0.25": 0.25,
    "q0.5": 0.5,
    "q0.75": 0.75,
    "q0.95": 0.95,
    "max": 1,
}


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Displayed):
    """The results of a sweep.

    Attributes:
        keys, outputs: the names of the varied keys, and of the outputs.
        summary: each output's mean and quantiles, over the scenarios that are ok.
        failures: the number of scenarios that are not ok, by reason.
    """

    study: Study
    scenarios: int
    keys: tuple[str, ...]
    outputs: tuple[str, ...]
    summary: pd.DataFrame
    failures: dict[str, int]
    notices: tuple[str, ...]
    _read: Reader = field(kw_only=True)

    def results(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """A row for each scenario, in order: `scenario`, the keys, the outputs, `ok` and `reason`."""
        return self._read(columns)


def sweep(
    study: Study,
    fit: "Fit | None" = None,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    chunk_size: int | None = None,
    float32: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Sweep:
    """Plan every scenario of the study's `[sweep]`. A study with data is calibrated once.

    Args:
        out: stream results to this folder, and do only what it lacks. Otherwise they stay in memory.
        workers: by default, all cores, or one for each GPU.
        scheduler: the address of a Dask cluster to run on.
        chunk_size: scenarios in one task and one file. Results do not depend on it.
        float32: single precision, which suits GPUs.
        progress: is called with the scenarios done and their total.
    """
    if chunk_size is not None and chunk_size < 1:
        raise InputError("chunk_size", f"{chunk_size} is no size", "Give 1 or more.")
    design, inputs = design_of(study), digests(study, float32=float32)
    folder = None if out is None else Folder(out)
    if folder is not None:
        folder.require_same(inputs, ignoring="fit")
        fit = fit or _fit_begun_with(folder, study)
    prepared = prepare(study, fit)
    job = make_job(prepared, design.names, float32=float32)
    size = chunk_size or chunk_size_for(job)
    if folder is not None:
        text = None if prepared.study.fit is None else prepared.study.fit.to_json()
        inputs |= {} if text is None else {"fit": digest(json.loads(text))}
        size = folder.begin(inputs, design.size, size, text)

    spans = {start: min(start + size, design.size) for start in range(0, design.size, size)}
    missing = {a: b for a, b in spans.items() if folder is None or not folder.has(a, b)}
    done = resumed = design.size - sum(stop - start for start, stop in missing.items())
    kept, report = {}, progress or (lambda done, total: None)
    report(done, design.size)
    chunks = ((start, design.rows(start, stop)) for start, stop in missing.items())
    for start, table in run_chunks(job, chunks, workers, scheduler):
        table.insert(0, "scenario", np.arange(start, spans[start]))
        if folder is None:
            kept[start] = table
        else:
            folder.add(start, table)
        report(done := done + len(table), design.size)

    def chunk(start: int, columns: Sequence[str] | None) -> pd.DataFrame:
        if folder is None:
            return kept[start][list(columns or kept[start])]
        return pq.ParquetFile(folder.file(start)).read(columns, use_threads=False).to_pandas()

    def read(columns: Sequence[str] | None) -> pd.DataFrame:
        return pd.concat([chunk(start, columns) for start in spans], ignore_index=True)

    counts = pd.concat([chunk(start, ["reason"])["reason"].value_counts() for start in spans])
    failures = {reason: int(n) for reason, n in counts.groupby(level=0).sum().items() if reason}
    notices = [*prepared.notices, *design.notices, *held_fixed(prepared.study, job.keys)]
    notices += [f"{resumed:,} scenarios were in the folder already."] if resumed else []
    notices += [
        f"{n:,} of {design.size:,} scenarios are not ok: {why}." for why, n in failures.items()
    ]
    summary = pd.DataFrame(
        [_summarise(name, read([name])[name].to_numpy()) for name in job.outputs]
    )
    names = tuple(key.name for key in job.keys)
    return Sweep(
        prepared.study,
        design.size,
        names,
        job.outputs,
        summary,
        failures,
        tuple(notices),
        _read=read,
    )


def _fit_begun_with(folder: Folder, study: Study) -> "Fit | None":
    """A sweep that is taken up again keeps its calibration."""
    if folder.manifest is None or study.counts is None or not (folder.path / FIT).exists():
        return None
    from jaxplan.study.fit import load_fit

    return load_fit(folder.path / FIT)


def _summarise(name: str, values: np.ndarray) -> dict:
    values = values[~np.isnan(values)]
    if not len(values):
        return {"output": name, "scenarios": 0} | dict.fromkeys(["mean", *_LEVELS], np.nan)
    row = {"output": name, "scenarios": len(values), "mean": values.mean()}
    quantiles = np.quantile(values, list(_LEVELS.values()), overwrite_input=True)
    return row | dict(zip(_LEVELS, quantiles, strict=True))
