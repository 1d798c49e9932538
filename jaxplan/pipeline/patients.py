"""Pillar I: from the epidemic to the patients, on the central forecast and in each future."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxplan.arrays import in_batches
from jaxplan.epidemic.census import GivenForecast
from jaxplan.epidemic.demand import Patients
from jaxplan.epidemic.integrate import Solver, Trajectory, integrate
from jaxplan.epidemic.model import Course, Epidemic
from jaxplan.pipeline.given import with_given_patients
from jaxplan.pipeline.variants import by_future, in_variant, odds_of
from jaxplan.scenario import Scenario, Variants


def with_patients(
    scenario: Scenario, solver: Solver = None
) -> tuple[Scenario, Trajectory | None, Array]:
    """Integrate the epidemic and its futures, once for all plans that differ only in resources."""
    if isinstance(scenario.epidemic, GivenForecast):
        scenario = with_given_patients(scenario)
    if not isinstance(scenario.epidemic, Epidemic):
        return scenario, None, jnp.array(True)
    draws = None
    if scenario.draws is not None or scenario.variants is not None:
        draws, mean = over_futures(scenario, patients_of, solver)
    if scenario.variants is not None:
        forecast, resolved = mean, mean.resolved
    else:
        forecast = forecast_of(scenario, None, solver)
        resolved = forecast.resolved if draws is None else forecast.resolved & mean.resolved
    scenario = dataclasses.replace(scenario, epidemic=patients_of(forecast), draws=draws)
    return scenario, forecast, resolved


def forecast_of(scenario: Scenario, course: Course | None, solver: Solver = None) -> Trajectory:
    """The epidemic over the horizon, on its own course or on this one.

    Before it begins, everyone is susceptible.
    """
    assert isinstance(scenario.epidemic, Epidemic) and scenario.population is not None
    epidemic = dataclasses.replace(scenario.epidemic, course=course or scenario.epidemic.course)
    run = integrate(epidemic, population := scenario.population, solver=solver)
    first, before = max(scenario.first_day, 0), max(-scenario.first_day, 0)

    def window(daily: Array) -> Array:
        before_start = population if daily is run.susceptible else 0.0
        padding = jnp.broadcast_to(before_start, (before, *daily.shape[1:]))
        return jnp.concatenate([padding, daily[first:]])[: scenario.days]

    return jax.tree.map(lambda leaf: window(leaf) if leaf.ndim else leaf, run)


def patients_of(forecast: Trajectory) -> Patients:
    return Patients(forecast.exposures, forecast.ward, forecast.icu)


def over_futures(
    scenario: Scenario, keep: Callable[[Trajectory], Any], solver: Solver = None
) -> tuple[Any, Trajectory]:
    """What `keep` takes from each future's epidemic, and the mean epidemic.

    Futures go a batch at a time, so that only what is kept takes memory.
    """
    count = len(jax.tree.leaves(scenario.draws or scenario.variants)[0])
    odds = odds_of(scenario.variants, scenario.odds, count)

    @jax.checkpoint
    def one(course: Course | None, variant: Variants | None, share: Array) -> tuple[Any, Any]:
        future = forecast_of(in_variant(scenario, variant), course, solver)
        failures = dataclasses.replace(future, resolved=1.0 - future.resolved)
        part = jax.tree.map(lambda daily: share * daily if daily.ndim else daily, failures)
        return keep(future), part

    def add(so_far: Any, batch: tuple) -> tuple[Any, Any]:
        kept, parts = jax.vmap(one)(*batch)
        return jax.tree.map(lambda total, part: total + part.sum(axis=0), so_far, parts), kept

    each = in_batches((scenario.draws, by_future(scenario.variants, count)), count, "edge")
    batches = (*each, in_batches(odds / odds.sum(), count, "constant"))
    zero = {name: jnp.zeros((scenario.days, len(scenario.regions))) for name in _daily_fields()}
    mean, kept = lax.scan(add, Trajectory(**zero, resolved=jnp.zeros(())), batches)
    kept = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], kept)
    return kept, dataclasses.replace(mean, resolved=mean.resolved == 0)


def _daily_fields() -> list[str]:
    return [field.name for field in dataclasses.fields(Trajectory) if field.name != "resolved"]
