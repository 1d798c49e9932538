"""Pillar I from a forecast that came with the study, in place of the epidemic."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from jaxplan.epidemic.census import GivenForecast, patients_from
from jaxplan.epidemic.demand import Patients
from jaxplan.pipeline.variants import by_future, in_variant, odds_of
from jaxplan.scenario import Scenario, Variants


def with_given_patients(scenario: Scenario) -> Scenario:
    """The scenario with patients in place of its forecast. With variants, they are the mean."""
    alone = dataclasses.replace(scenario, resources={}, draws=None)

    def patients(signals: Any, variant: Variants | None) -> Patients:
        forecast = in_variant(alone, variant).epidemic
        assert isinstance(forecast, GivenForecast)
        whole = patients_from(forecast, signals or forecast.signals)
        return jax.tree.map(lambda daily: daily[scenario.first_day :], whole)

    drawn, variants = scenario.draws, scenario.variants
    if drawn is None and variants is None:
        return dataclasses.replace(scenario, epidemic=patients(None, None))
    count = len(jax.tree.leaves(drawn or variants)[0])
    futures = jax.vmap(patients)(drawn, by_future(variants, count))
    if variants is None:
        return dataclasses.replace(scenario, epidemic=patients(None, None), draws=futures)
    odds = odds_of(variants, scenario.odds, count)
    mean = jax.tree.map(lambda each: jnp.tensordot(odds / odds.sum(), each, 1), futures)
    return dataclasses.replace(scenario, epidemic=mean, draws=futures)
