"""The 80% range of a plan's forecast: from its own draws, or else from a few made for the page."""

import dataclasses
from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxplan.analysis.frames import total_label
from jaxplan.analysis.plan import Plan
from jaxplan.analysis.prepare import integrated
from jaxplan.epidemic.demand import Patients
from jaxplan.epidemic.model import Epidemic
from jaxplan.errors import ComputationError
from jaxplan.study.scenario import build_scenario
from jaxplan.study.schema import USES
from jaxplan.study.study import Study

_DRAWS, _MOST_CELLS = 100, 10_000_000
_LEVELS = {"q0.1": 0.1, "q0.9": 0.9}


class Ranges(NamedTuple):
    """Quantiles by date, under a series and a region. The region None is the total."""

    bands: dict[tuple[str, str | None], pd.DataFrame]
    draws: int


def forecast_ranges(plan: Plan, regions: Sequence[str]) -> Ranges:
    study, fit = plan.study, plan.study.fit
    if plan.quantiles is not None and study.spec.uncertainty is not None:
        places = {total_label(study.regions): None} | {region: region for region in regions}
        rows = plan.quantiles[plan.quantiles["region"].isin(places)].set_index("date")
        groups = rows.groupby(["series", "region"])
        bands = {(series, places[region]): band for (series, region), band in groups}
        return Ranges(bands, study.spec.uncertainty.draws)
    if fit is None or study.dates[-1] <= fit.last_date:
        return Ranges({}, 0)
    days = (study.dates[-1] - fit.start).days + 1
    if _DRAWS * days * len(study.regions) > _MOST_CELLS:
        return Ranges({}, 0)
    try:
        return Ranges(_bands(study, _drawn_patients(study, days), regions), _DRAWS)
    except ComputationError:  # One draw was too fast to integrate. The plan itself is sound.
        return Ranges({}, 0)


def _drawn_patients(study: Study, days: int) -> Patients:
    """One draw at a time, through the code that the plan compiled. A batch would compile anew."""
    scenario = build_scenario(study)
    assert study.fit is not None and isinstance(scenario.epidemic, Epidemic)
    courses, runs = jax.device_get(study.fit.draws(days, _DRAWS, 0)), []
    for index in range(_DRAWS):
        course = jax.device_put(jax.tree.map(itemgetter(index), courses))
        epidemic = dataclasses.replace(scenario.epidemic, course=course)
        runs.append(integrated(dataclasses.replace(scenario, epidemic=epidemic))[0].epidemic)
    return jax.tree.map(lambda *draws: np.stack(draws), *runs)


def _bands(study: Study, drawn: Patients, regions: Sequence[str]) -> dict:
    total = jax.tree.map(lambda patients: patients.sum(axis=-1), drawn)
    series: dict = {("icu", None): total.icu, ("ward", None): total.ward}
    series |= {("icu", name): drawn.icu[..., study.regions.index(name)] for name in regions}
    for name in study.spec.resources.keys() - study.demand.keys():
        uses = (study.values[f"resources.{name}.{use}"] for use in USES)
        series[f"{name}.demand", None] = total.demand(*uses)
    return {
        key: pd.DataFrame(np.quantile(draws, [*_LEVELS.values()], 0).T, study.dates, [*_LEVELS])
        for key, draws in series.items()
    }
