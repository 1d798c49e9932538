"""Sweeps in which each scenario buys for a service level over many futures."""

import dataclasses
from collections.abc import Iterator
from functools import partial

import numpy as np

import jaxplan
from benchmarks import buying
from benchmarks.timing import on_one_core, race, show
from jaxplan.analysis.prepare import prepare
from jaxplan.analysis.sweep.engine import make_job, run_rows

REGIONS, DAYS, DRAWS, SCENARIOS = 6, 182, 500, 32
VARIED = {
    "the epidemic": {"epidemic.r0": (2.0, 3.0)},
    "own stock": {"resources.masks.lendable": (0.0, 1.0)},
    "the service level": {
        f"resources.{n}.service_level": (0.5, 1) for n in ("ventilators", "masks")
    },
}
OUTPUTS = {
    "all": None,
    "purchases and risks": [
        f"{name}.{field}"
        for name in ("ventilators", "masks")
        for field in ("purchase", "unmet_share", "shortage_chance")
    ],
}


def sweeps() -> Iterator[dict]:
    keys = buying.study_keys(REGIONS, DAYS) | {"budget": None}
    keys["resources"] = {name: keys["resources"][name] for name in ("ventilators", "masks")}
    # One named scenario gives the study the outputs of futures. The draws then take its place.
    keys |= {"scenarios": {"only": {}}, "uncertainty": {"over": "scenarios"}}
    for varied, spans in VARIED.items():
        rows = np.linspace(*np.transpose(list(spans.values())), SCENARIOS)
        for kept, outputs in OUTPUTS.items():
            vary = {key: list(span) for key, span in spans.items()}
            prepared = prepare(
                jaxplan.load_study(keys | {"sweep": {"vary": vary, "outputs": outputs}})
            )
            drawn = buying.with_draws(dataclasses.replace(prepared.scenario, variants=None), DRAWS)
            job = make_job(dataclasses.replace(prepared, scenario=drawn), list(spans))
            if not run_rows(job, rows)["ok"].all():
                raise SystemExit("A scenario failed.")
            (best,) = race(partial(run_rows, job, rows), rounds=2)
            yield {"varied": varied, "outputs": kept, "ms a scenario": 1e3 * best / SCENARIOS}


if __name__ == "__main__":
    on_one_core()
    show(sweeps())
