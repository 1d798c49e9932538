"""Weekly replays on the published counts, with ventilators for 80% of the national peak need."""

import numpy as np

import jaxplan
from benchmarks.forecasting import study_named
from benchmarks.timing import show
from jaxplan.runtime.machine import tune_process

FIRST_ORIGINS = {"italy": "2020-03-09", "us-states": "2020-08-22"}


def study_for(name: str) -> jaxplan.Study:
    """The regions that report ICU counts on nearly every day from the first origin."""
    study = study_named(name)
    icu = study.counts.values["icu"][study.counts.dates >= FIRST_ORIGINS[name]]
    kept = np.isnan(icu).mean(axis=0) < 0.02
    ventilators = {"kind": "durable", "per_icu_patient": 0.9}
    ventilators["initial_stock"] = round(0.8 * 0.9 * np.nansum(icu[:, kept], axis=1).max())
    regions = {
        region: size
        for region, size, keep in zip(study.regions, study.population, kept, strict=True)
        if keep
    }
    return study.replace({"regions": regions, "resources": {"ventilators": ventilators}})


if __name__ == "__main__":
    tune_process()
    for name, first in FIRST_ORIGINS.items():
        study = study_for(name)
        stock = study.values["resources.ventilators.initial_stock"]
        print(f"{name}: {len(study.regions)} regions and {stock:,.0f} ventilators, from {first}\n")
        show(jaxplan.replay(study, start=first).summary.drop(columns="resource").to_dict("records"))
