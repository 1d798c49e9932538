"""A fit that follows: how it agrees with calibrating again, and what it costs.

Run it with `python -m benchmarks.following`, with JAXPLAN_DATA set. Name any of seeds, central,
italy and speed to run only those.
"""

import dataclasses
import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxplan
from benchmarks.timing import on_one_core, race, run_parts
from jaxplan.analysis.fit.refit import Refit, rewrites_past
from jaxplan.analysis.held_fit import basis_of
from jaxplan.analysis.prepare import integrated, prepare, solved
from jaxplan.analysis.sensitivity.gradients import spread_values
from jaxplan.analysis.sensitivity.verb import with_averages
from jaxplan.analysis.sweep.engine import make_job, run_rows, with_refit
from jaxplan.analysis.tradeoff import Replanner
from jaxplan.arrays import as_floats
from jaxplan.calibration.signals import CUMULATIVE, SERIES_OF
from jaxplan.pipeline.products import alone
from jaxplan.pipeline.purchases import wish
from jaxplan.study.lookup import describe

STEP, SCENARIOS, COMPARED = 0.01, 32, 4
FIELDS = (".initial_stock", ".purchase", ".unmet_share")
ITALY = {"data.0.until": "2020-10-15", "horizon.start": "2020-10-16", "horizon.end": "2021-01-31"}
#: The study, its overrides, and the output whose ten largest influences are compared.
CASES = {
    "central": ("six-states", {"uncertainty": None}, "n95.purchase"),
    "italy": ("italy", ITALY, "ventilators.purchase"),
}
# They cannot move these purchases, but for the service level, which has no room for such a step.
UNSTEPPED = ("_cost", "_unit", "_level", ".total")
RANGES = {"epidemic.icu_days": (6, 12), "epidemic.mild_days": (5, 8)}
RANGES |= {"epidemic.critical_share": (0.15, 0.35)}


def load(name: str, overrides: dict) -> jaxplan.Study:
    return jaxplan.load_study(Path(os.environ["JAXPLAN_DATA"], f"studies/{name}.toml"), overrides)


def planned(study: jaxplan.Study) -> pd.Series:
    return pd.Series(solved(integrated(prepare(study).scenario)[0]).outputs, dtype=float)


def with_key(study: jaxplan.Study, key: str, factor: float) -> jaxplan.Study:
    value = factor * study.values[key]
    by_region = dict(zip(study.regions, value.ravel().tolist(), strict=False))
    return study.replace({key: by_region if value.ndim else float(value)})


def with_reports(study: jaxplan.Study, row: pd.Series, factor: float) -> jaxplan.Study:
    """One week of one region's counts is scaled, before they are screened."""
    counts = study.counts
    assert counts is not None
    signal = next(name for name in counts.values if SERIES_OF[name] == row["signal"])
    grid, region = counts.values[signal].copy(), study.regions.index(row["region"])
    week = (counts.dates >= row["week"]) & (counts.dates < row["week"] + pd.Timedelta(days=7))
    if signal in CUMULATIVE:
        new = pd.Series(grid[:, region]).interpolate().diff().fillna(0).to_numpy()
        grid[:, region] += (factor - 1) * np.cumsum(new * week)
    else:
        grid[week, region] *= factor
    counts = dataclasses.replace(counts, values=counts.values | {signal: grid})
    return dataclasses.replace(study, counts=counts)


def agreement(name: str) -> Iterator[dict]:
    """Elasticities beside central differences. A gap is the worst of any resource, as a
    share of 0.05 plus 10%. The budget is taken away, since such a
    step can bring it to bind.
    """
    file, overrides, output = CASES[name]
    result = jaxplan.sensitivity(study := load(file, overrides))
    assert result.influence is not None
    levels = pd.Series(result.outputs)
    levels = levels[levels.index.str.endswith(FIELDS) & (levels > 0)]

    def compared(label: str, exact: pd.Series, moved: Callable[[float], jaxplan.Study]) -> dict:
        found = (planned(moved(1 + STEP)) - planned(moved(1 - STEP))) / (2 * STEP) / levels
        gaps = ((exact - found).abs() / (0.05 + 0.1 * found.abs()))[levels.index]
        row = {name: label, f"elasticity of {output}": exact[output], "by steps": found[output]}
        return row | {f"gap in {f[1:]}": gaps.filter(like=f).max(skipna=False) for f in FIELDS}

    table = result.table.set_index(["parameter", "output"])["elasticity"]
    for key in table.index.unique("parameter").intersection(list(study.values)):
        if rewrites_past(describe(study, key)):
            yield compared(key, table[key], lambda by, key=key: with_key(study, key, by))
    influence = result.influence.set_index(["region", "signal", "week", "output"])["change"]
    influence = influence.sort_index()
    for labels in influence.xs(output, level="output").abs().nlargest(10).index:
        row = pd.Series(labels, ["region", "signal", "week"])
        yield compared(
            f"{row['signal']} in {row['region']} from {row['week']:%Y-%m-%d}",
            100 * influence.xs(labels) / levels,
            lambda by, row=row: with_reports(study, row, by),
        )


def seeds(count: int = 3, step: float = 0.05) -> Iterator[dict]:
    """The six states' averaged elasticities beside central differences, for each of some seeds.

    One misses if it is further from them than 0.1 plus 10%.
    """
    rows = []
    for seed in range(count):
        study = load("six-states", {"uncertainty.seed": seed, "budget": None})
        result = jaxplan.sensitivity(study)
        prepared, table = prepare(study), result.table.set_index(["parameter", "output"])
        basis = basis_of(prepared)
        assert basis is not None
        own, scenario = spread_values(prepared), prepared.scenario
        scenario = with_averages(scenario.replace(own))  # These programs are compiled already.
        again = Replanner(prepared.study, scenario, integrated(scenario)[0], refit=Refit.of(basis))
        for key in (key for key in own if own[key].any() and not key.endswith(UNSTEPPED)):
            names = [n for n in scenario.resources if f".{n}." in key or "resources." not in key]
            moved = [again.at({key: own[key] * by}) for by in (1 - step, 1 + step)]
            for name in names:
                low, high = (wish(alone(m, name), as_floats(np.inf)).choice.purchase for m in moved)
                steps = float(high - low) / (2 * step) / result.outputs[f"{name}.purchase"]
                rows.append((name, key, table.loc[(key, f"{name}.purchase"), "elasticity"], steps))
    found = pd.DataFrame(rows, columns=["resource", "key", "averaged", "steps"])
    found["miss"] = (found["averaged"] - found["steps"]).abs() > 0.1 + 0.1 * found["steps"].abs()
    for (name, key), each in found.groupby(["resource", "key"]):
        listed = {c: ", ".join(f"{x:.2f}" for x in each[c]) for c in ("averaged", "steps")}
        yield {"purchase of": name, "key": key} | listed | {"misses": each["miss"].sum()}


def speed() -> Iterator[dict]:
    vary = {key: {"low": low, "high": high} for key, (low, high) in RANGES.items()}
    prepared = prepare(load("us-states", {"sweep": {"vary": vary}}))
    study, calibration, basis = prepared.study, prepared.calibration, basis_of(prepared)
    assert calibration is not None and basis is not None
    past = [k for k in study.values if rewrites_past(describe(study, k))]
    values = {key: study.values[key] * np.ones(len(study.regions)) for key in past}

    @jax.jit
    @jax.grad
    def gradient(both: tuple) -> jax.Array:
        return jaxplan.solve(calibration.scenario(*both)).outputs["ventilators.initial_stock"]

    low, high = np.array(list(RANGES.values())).T
    rows = np.random.default_rng(0).uniform(low, high, (SCENARIOS, len(RANGES)))
    job = with_refit(make_job(prepared, list(RANGES)), basis, SCENARIOS)
    others = [study.replace(dict(zip(RANGES, row, strict=True))) for row in rows[:COMPARED]]
    once, derivatives, swept, each = race(
        lambda: jaxplan.calibrate(basis.study).fit.estimate,
        lambda: gradient((values, calibration.reports)),
        lambda: run_rows(job, rows)["ok"].all(),
        lambda: [jaxplan.calibrate(other).fit.estimate for other in others],
        rounds=1,
    )
    ours = run_rows(job, rows[:COMPARED]).filter(like=".initial_stock")
    theirs = pd.DataFrame(map(planned, others))[ours.columns]
    yield {
        "regions": len(study.regions),
        "calibrate, s": once,
        "all derivatives, in calibrations": derivatives / once,
        "a scenario with refit, s": swept / SCENARIOS,
        "times faster than calibrate": each / COMPARED / (swept / SCENARIOS),
        "largest gap to plan's stock": float((ours / theirs - 1).abs().max(axis=None)),
    }


if __name__ == "__main__":
    on_one_core()
    cases = {name: partial(agreement, name) for name in CASES}
    run_parts(cases | {"seeds": seeds, "speed": speed})
