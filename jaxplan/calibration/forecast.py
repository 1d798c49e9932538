"""Carrying a fit beyond its data: the central forecast, and draws around it."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxplan.calibration.estimate import Estimate, Outlook, People, Values
from jaxplan.calibration.observation import WEEK, Paths
from jaxplan.calibration.shocks import Noise, Shocks, no_shocks, shocks_of, symmetric_root
from jaxplan.epidemic.model import Disease, Infected

_MOST_LOG_R = 2.0


class Origin(NamedTuple):
    """All that a forecast sets out from. No shape depends on the length of the data."""

    disease: Disease
    population: Values
    days: int
    people: People
    latest: Paths
    ward_anchor: Values
    icu_anchor: Values
    covariance: Values
    volatility: Values
    youth: Values


class Future(NamedTuple):
    """In logs: the jump that opens the forecast, and the knots from the last fitted one on.

    The jump is by region and the knots are by week and region, after any axis of draws.
    """

    jump: Infected
    knots: Paths


def weeks_beyond(estimate: Estimate, days: int) -> int:
    return max(math.ceil((days - estimate.days) / WEEK), 1)


def origin_of(estimate: Estimate, disease: Disease, population: Values) -> Origin:
    ward_anchor, icu_anchor = estimate.anchor.T
    return Origin(
        disease=disease,
        population=population,
        days=estimate.days,
        people=estimate.people,
        latest=estimate.latest,
        ward_anchor=ward_anchor,
        icu_anchor=icu_anchor,
        covariance=estimate.covariance,
        volatility=estimate.volatility,
        youth=estimate.youth,
    )


@partial(jax.jit, static_argnames="weeks")
def carry_forward(
    origin: Origin, outlook: Outlook, weeks: int, noise: Noise | None = None
) -> Future:
    """The central forecast, or with noise one future for each of its draws."""
    if noise is None:
        return _future(origin, outlook, no_shocks(len(origin.population), weeks))
    root = jax.vmap(symmetric_root)(origin.covariance)

    def draw(noise: Noise) -> Future:
        return _future(origin, outlook, shocks_of(noise, root, origin.volatility, outlook))

    return jax.vmap(draw)(noise)


def _future(origin: Origin, outlook: Outlook, shocks: Shocks) -> Future:
    disease, people = origin.disease, origin.people
    offset = jnp.log(disease.r0 * people.susceptible / origin.population)
    growth = jnp.maximum(origin.latest.transmission + offset, 0)
    excess = outlook.early_excess * origin.youth * growth**2
    jump = Infected(-excess, -excess, origin.ward_anchor, origin.icu_anchor)
    jump = jax.tree.map(jnp.add, jump, shocks.infected)

    first = jax.tree.map(jnp.add, origin.latest, shocks.latest)
    carry = outlook.carry + origin.youth * (outlook.early_carry - outlook.carry)
    first = first._replace(
        severity=first.severity + carry * origin.ward_anchor,
        criticality=first.criticality + carry * (origin.icu_anchor - origin.ward_anchor),
    )
    infected = people.exposed * jnp.exp(jump.exposed) + people.mild * jnp.exp(jump.mild)
    now = _Sketch(
        log_r=first.transmission + offset,
        trend=jnp.asarray(outlook.trend, float),
        infected=infected / origin.population,
        left=jnp.ones_like(infected),
    )
    log_r = _log_r(now, shocks.weekly.transmission, origin, outlook)

    knots = jax.tree.map(partial(_wander, outlook.step_damping), first, shocks.weekly)
    # Real patients reach intensive care sooner than through a stay on the ward, so more of them do
    # while the epidemic speeds up. Their deaths come no sooner, so that factor takes it back.
    lead = (outlook.lead * disease.icu_days / _generation(disease))[None] * (log_r - log_r[:1])
    knots = knots._replace(
        transmission=log_r - offset[None],
        criticality=knots.criticality + lead,
        deaths=knots.deaths.at[1:].add(-lead[:-1]),
    )
    return Future(jump, knots)


def _wander(damping: float, first: Array, steps: Array) -> Array:
    """The knots of a path whose weekly steps each fade by `damping` a week."""
    age = jnp.arange(len(steps) + 1)[:, None] - jnp.arange(1, len(steps) + 1)[None]
    return first[None] + jnp.where(age >= 0, damping ** jnp.maximum(age, 0), 0) @ steps


class _Sketch(NamedTuple):
    """An epidemic by the week.

    Attributes:
        infected: the exposed and the mildly ill, as a share of the population.
        left: the share of today's susceptible that remains.
    """

    log_r: Array
    trend: Array
    infected: Array
    left: Array


def _log_r(now: _Sketch, shocks: Array, origin: Origin, outlook: Outlook) -> Array:
    """Log R at each knot, as it would be if today's susceptible remained.

    It fades to zero as people and governments respond, and they respond more to more infection.
    A weekly sketch of the epidemic tells how much there will be.
    """
    generation = _generation(origin.disease)
    susceptible = origin.people.susceptible / origin.population
    immunity = origin.disease.immunity_days
    # The days whose infections are still to be seen among the immune.
    memory = origin.days if immunity is None else -immunity * jnp.expm1(-origin.days / immunity)
    usual = (1 - susceptible) * generation / memory
    braking = outlook.early_braking * origin.youth

    def week(before: _Sketch, shock: Array) -> tuple[_Sketch, Array]:
        alarm = jnp.log((outlook.noticed + before.infected) / (outlook.noticed + usual))
        shared = (outlook.trend_damping - outlook.damping) * before.trend
        log_r = outlook.damping * before.log_r + shared - outlook.restraint * alarm
        log_r = shock + log_r / (1 + braking * jnp.maximum(log_r, 0))
        log_r = jnp.minimum(log_r, jnp.maximum(now.log_r, _MOST_LOG_R))
        nominal = jnp.exp((before.log_r + log_r) / 2)
        left = before.left * jnp.exp(-nominal * before.infected * WEEK / generation / susceptible)
        if immunity is not None:
            left += (1 / susceptible - left) * -jnp.expm1(-WEEK / immunity)
        infected = before.infected * jnp.exp(WEEK * _growth(nominal * left, origin.disease))
        trend = outlook.trend_damping * before.trend
        return _Sketch(log_r, trend, jnp.minimum(infected, 1.0), left), log_r

    return jnp.concatenate([now.log_r[None], lax.scan(week, now, shocks)[1]])


def _generation(disease: Disease) -> Array:
    return disease.latent_days + disease.mild_days


def _growth(r: Array, disease: Disease) -> Array:
    """The daily rate at which E and I₁ grow under that reproduction number."""
    onset, leaving = 1 / disease.latent_days, 1 / disease.mild_days
    return jnp.sqrt((onset - leaving) ** 2 / 4 + onset * leaving * r) - (onset + leaving) / 2
