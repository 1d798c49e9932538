"""From a validated study to the arrays that the pipeline takes."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxplan import limits
from jaxplan.allocation.rule import Allocation
from jaxplan.epidemic.model import Change, Course, Disease, Epidemic
from jaxplan.keys import keys_of
from jaxplan.names import locate
from jaxplan.scenario import Resource, Scenario
from jaxplan.study.study import Study

# A fit decides these. The study's values were only its starting point.
FITTED_KEYS = ("epidemic.r0", "epidemic.initial_exposed")


def build_scenario(study: Study) -> Scenario:
    """The study's arrays. If it has data, it must already have its fit."""
    scenario = Scenario(
        regions=study.regions,
        days=len(study.dates),
        resources={name: _resource(study, name) for name in study.spec.resources},
        population=study.population,  # type: ignore[arg-type]
        risk_level=study.values.get("uncertainty.risk_level", 0.0),
    )
    if study.spec.has_epidemic:
        scenario = dataclasses.replace(scenario, **_epidemic(study))
    # Equinox would take a Python number for structure, and recompile when it changed.
    return jax.tree.map(lambda leaf: jax.device_put(np.asarray(leaf)), scenario)


def _section(study: Study, prefix: str) -> dict[str, Any]:
    keys = {key: key.removeprefix(prefix) for key in study.values if key.startswith(prefix)}
    return {field: study.values[key] for key, field in keys.items() if "." not in field}


def _resource(study: Study, name: str) -> Resource:
    spec, own = study.spec.resources[name], study.demand.get(name)
    fields = _section(study, f"resources.{name}.")
    rule = _section(study, f"resources.{name}.allocation.")
    for values, weights in ((fields, spec.weights), (rule, spec.allocation.weights)):
        if isinstance(weights, str):
            values["weighting"] = weights
    if own is not None:
        fields["demand"] = own.central
        fields["demand_draws"] = None if study.spec.uncertainty is None else own.draws
    allocation = Allocation(**rule, keep_surplus=spec.allocation.surplus == "keep")
    return Resource(kind=spec.kind, allocation=allocation, **fields)


def _epidemic(study: Study) -> dict[str, Any]:
    fit, values = study.fit, _section(study, "epidemic.")
    start = study.dates[0] if fit is None else fit.start
    days = max((study.dates[-1] - start).days + 1, 1)
    disease = Disease(**{key: values[key] for key in keys_of(Disease) if key in values})
    if fit is None:
        course = Course(jnp.ones((days, len(study.regions))))
        epidemic = Epidemic(disease, course, initial_exposed=values["initial_exposed"])
    else:
        epidemic = fit.epidemic(days)
        disease = dataclasses.replace(disease, r0=epidemic.disease.r0)
    epidemic = dataclasses.replace(
        epidemic,
        disease=disease,
        changes=_changes(study, start),
        transmission_scale=values["transmission_scale"],
    )
    first_day = (study.dates[0] - start).days
    return {"epidemic": epidemic, "draws": _draws(study, days), "first_day": first_day}


def _changes(study: Study, start: pd.Timestamp) -> tuple[Change, ...]:
    changes = []
    for index, change in enumerate(study.spec.epidemic.changes):
        key = f"epidemic.changes.{index}"
        named = locate(f"{key}.regions", change.regions or study.regions, study.regions)
        regions: Any = np.isin(np.arange(len(study.regions)), named)
        day = (pd.Timestamp(change.date) - start).days
        changes.append(Change(day, regions, **_section(study, f"{key}.")))
    return tuple(changes)


def _draws(study: Study, days: int) -> Course | None:
    uncertainty = study.spec.uncertainty
    if uncertainty is None or study.fit is None:
        return None
    limits.DRAW_CELLS.check("uncertainty.draws", uncertainty.draws * days * len(study.regions))
    return study.fit.draws(days, uncertainty.draws, uncertainty.seed)
