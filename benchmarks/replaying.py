"""Weekly replays on the published counts, with ventilators for 80% of the national peak need.

One resource moves at once. The other starts split by population, and takes three days on the road.
"""

import numpy as np

import jaxplan
from benchmarks.forecast_studies import study_named
from benchmarks.timing import show
from jaxplan.runtime.machine import tune_process

FIRST_ORIGINS = {"italy": "2020-03-09", "us-states": "2020-08-22"}


def study_for(name: str) -> jaxplan.Study:
    """The regions that report ICU counts on nearly every day from the first origin."""
    study = study_named(name)
    icu = study.counts.values["icu"][study.counts.dates >= FIRST_ORIGINS[name]]
    kept = np.isnan(icu).mean(axis=0) < 0.02
    stock = round(0.8 * 0.9 * np.nansum(icu[:, kept], axis=1).max())
    regions = {
        region: size
        for region, size, keep in zip(study.regions, study.population, kept, strict=True)
        if keep
    }
    edges = np.round(stock * np.cumsum([0, *regions.values()]) / sum(regions.values()))
    ventilators = {"kind": "durable", "per_icu_patient": 0.9}
    by_road = {"on_hand": dict(zip(regions, np.diff(edges), strict=True)), "lendable": 1}
    resources = {
        "at once": ventilators | {"initial_stock": stock},
        "by road": ventilators | by_road | {"transport": {"lead_days": 3}},
    }
    return study.replace({"regions": regions, "resources": resources})


if __name__ == "__main__":
    tune_process()
    for name, first in FIRST_ORIGINS.items():
        study = study_for(name)
        stock = study.values["resources.at once.initial_stock"]
        print(f"{name}: {len(study.regions)} regions and {stock:,.0f} ventilators, from {first}\n")
        show(jaxplan.replay(study, start=first).summary.to_dict("records"))
