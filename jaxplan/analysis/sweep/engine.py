"""A sweep's job: rows of values in, a table of outputs and reasons for failure out."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxplan.analysis.prepare import (
    Prepared,
    integrated,
    output_names,
    shapes_epidemic,
)
from jaxplan.analysis.refit import Refit, rewrites_past
from jaxplan.analysis.source import Basis
from jaxplan.analysis.sweep.kernel import evaluate
from jaxplan.errors import ComputationError, InputError
from jaxplan.keys import Key
from jaxplan.scenario import Scenario
from jaxplan.study.design import Rows

_MANY_FITS = 32


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs, held on the host so that it can be sent to one."""

    scenario: Scenario
    keys: tuple[Key, ...]
    outputs: tuple[str, ...]
    float32: bool = False
    refit: Refit | None = None

    @property
    def refitted(self) -> list[int]:
        """The positions of the keys for whose values the fit is made again."""
        return [i for i, key in enumerate(self.keys) if self.refit and rewrites_past(key)]


def make_job(prepared: Prepared, names: Sequence[str], *, float32: bool = False) -> Job:
    """Keep only the resources that the outputs need, and integrate now if the epidemic is fixed."""
    keys = tuple(map(prepared.variable, names))
    prepared = prepared.varying(keys)
    scenario = prepared.scenario
    wanted = prepared.study.spec.sweep.outputs if prepared.study.spec.sweep else None
    outputs = output_names(prepared.study, keys, wanted, "sweep.outputs")
    if not any(map(shapes_epidemic, keys)):
        scenario, _ = integrated(scenario)
    needed = {output.rpartition(".")[0] for output in outputs}
    resources = {name: each for name, each in scenario.resources.items() if name in needed}
    if scenario.budget is not None:  # Each purchase depends on all the others.
        resources = scenario.resources
    scenario = jax.device_get(dataclasses.replace(scenario, resources=resources))
    return Job(scenario, keys, outputs, float32)


def with_refit(job: Job, basis: Basis, scenarios: int) -> Job:
    """The job of calibrating for each of that many scenarios, if a key would rewrite the past."""
    if not any(map(rewrites_past, job.keys)):
        return job
    # A worker is sent the reports as the fit takes them, and none of the tables behind them.
    bare: dict[str, Any] = {"counts": None, "scenarios": None, "_reload": None}
    refit = Refit.of(dataclasses.replace(basis, study=dataclasses.replace(basis.study, **bare)))
    return dataclasses.replace(job, refit=refit.for_many() if scenarios >= _MANY_FITS else refit)


def run_rows(job: Job, rows: Rows, device: Any = None) -> pd.DataFrame:
    """The varied keys, the outputs, `ok` and `reason` for each row. A failure has no outputs."""
    reasons = _invalid(job, rows)
    results, valid = np.full((len(rows), len(job.outputs)), np.nan), np.flatnonzero(reasons == "")
    # A block takes as long as its slowest scenario, so those that are alike go together.
    valid = valid[
        np.argsort(rows[valid, np.argmax(list(map(shapes_epidemic, job.keys)))], kind="stable")
    ]
    names = tuple(key.name for key in job.keys)
    for part in _sharing_a_fit(job, rows, valid):
        try:
            fitted = _fitted_to(job, rows[part[0]])
        except (InputError, ComputationError) as error:
            reasons[part] = str(error).rstrip(".")
            continue
        # The context is local to this thread, and nothing here runs under a caller's `jit`.
        with jax.enable_x64(not job.float32):
            results[part], reasons[part] = evaluate(
                fitted.scenario, names, job.outputs, rows[part], device or jax.local_devices()[0]
            )
    ok = reasons == ""
    results[~ok] = np.nan
    table = pd.DataFrame(np.hstack([rows, results]), columns=[*names, *job.outputs])
    return table.assign(ok=ok, reason=pd.array(reasons, dtype="str"))


def _sharing_a_fit(job: Job, rows: Rows, valid: np.ndarray) -> Iterator[np.ndarray]:
    fits = np.zeros(len(valid), int)
    if job.refitted:
        fits = np.unique(rows[valid][:, job.refitted], axis=0, return_inverse=True)[1].ravel()
    return (valid[fits == fit] for fit in range(fits.max(initial=-1) + 1))


def _fitted_to(job: Job, row: np.ndarray) -> Job:
    if job.refit is None:
        return job
    fitted = job.refit.scenario({job.keys[i].name: row[i] for i in job.refitted})
    parts = {name: getattr(fitted, name) for name in ("epidemic", "draws", "ventilated_share")}
    scenario = dataclasses.replace(job.scenario, **jax.device_get(parts))
    return dataclasses.replace(job, scenario=scenario)


def _invalid(job: Job, rows: Rows) -> np.ndarray:
    """Why `plan` would refuse each row, or an empty text."""
    reasons = np.full(len(rows), "", dtype=object)
    if any(key.base in ("regions", "epidemic.initial_exposed") for key in job.keys):
        reasons[_overcrowded(job, rows)] = "more people are exposed than live in a region"
    for key, values in zip(job.keys, rows.T, strict=True):
        reasons[~key.valid(values)] = f"{key.name} must be a number that is {key.rule}"
    return reasons


def _overcrowded(job: Job, rows: Rows) -> np.ndarray:
    def column(base: str) -> np.ndarray:
        values = np.zeros((len(rows), len(job.scenario.regions))) + job.scenario[base]
        varied = [
            (key.region, row) for key, row in zip(job.keys, rows.T, strict=True) if key.base == base
        ]
        for region, row in sorted(varied, key=lambda pair: pair[0] is not None):
            values[:, slice(None) if region is None else [region]] = row[:, None]
        return values

    if job.scenario.epidemic is None:
        return np.zeros(len(rows), bool)
    return np.max(column("epidemic.initial_exposed") - column("regions"), axis=1) > 0
