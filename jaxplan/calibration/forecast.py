"""Carrying a fit beyond its data: the central forecast, and draws around it."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxplan.calibration.estimate import Estimate, Outlook
from jaxplan.calibration.observation import WEEK, Paths
from jaxplan.calibration.origin import Origin, generation_days
from jaxplan.calibration.shocks import Noise, Shocks, no_shocks, shocks_of, symmetric_root
from jaxplan.calibration.sketch import sketch
from jaxplan.calibration.start import start_of
from jaxplan.epidemic.model import Infected
from jaxplan.programs import stored


class Future(NamedTuple):
    """In logs: the jump that opens the forecast, and the knots from the last fitted one on.

    The jump is by region and the knots are by week and region, after any axis of draws.
    """

    jump: Infected
    knots: Paths


def weeks_beyond(estimate: Estimate, days: int) -> int:
    return max(math.ceil((days - estimate.days) / WEEK), 1)


@stored
def carry_forward(
    origin: Origin, outlook: Outlook, weeks: int, noise: Noise | None = None
) -> Future:
    """The central forecast, or with noise one future for each of its draws."""
    if noise is None:
        return _future(origin, outlook, no_shocks(len(origin.population), weeks))
    root = jax.vmap(symmetric_root)(origin.covariance)

    def draw(noise: Noise) -> Future:
        return _future(origin, outlook, shocks_of(noise, root, origin, outlook))

    return jax.vmap(draw)(noise)


def _future(origin: Origin, outlook: Outlook, shocks: Shocks) -> Future:
    disease, people = origin.disease, origin.people
    offset = jnp.log(disease.r0 * people.susceptible / origin.population)
    start = start_of(origin, outlook, origin.latest.transmission + offset)
    jump = jax.tree.map(jnp.add, start.jump, shocks.infected)

    first = jax.tree.map(jnp.add, origin.latest, shocks.latest)
    carry = outlook.carry + origin.youth * (outlook.early_carry - outlook.carry)
    first = first._replace(
        severity=first.severity + carry * origin.ward_anchor,
        criticality=first.criticality + carry * (origin.icu_anchor - origin.ward_anchor),
    )
    infected = people.exposed * jnp.exp(jump.exposed) + people.mild * jnp.exp(jump.mild)
    log_r, made_up = sketch(start, infected / origin.population, shocks, origin, outlook)

    knots = jax.tree.map(partial(_wander, outlook.step_damping), first, shocks.weekly)
    # Real patients reach intensive care sooner than through a stay on the ward, so more of them do
    # while the epidemic speeds up. Their deaths come no sooner, so that factor takes it back.
    lead = (outlook.lead * disease.icu_days / generation_days(disease))[None] * (log_r - log_r[:1])
    knots = knots._replace(
        transmission=log_r - offset[None] + made_up,
        criticality=knots.criticality + lead,
        deaths=knots.deaths.at[1:].add(-lead[:-1]),
    )
    return Future(jump, knots)


def _wander(damping: float, first: Array, steps: Array) -> Array:
    """The knots of a path whose weekly steps each fade by `damping` a week."""
    age = jnp.arange(len(steps) + 1)[:, None] - jnp.arange(1, len(steps) + 1)[None]
    return first[None] + jnp.where(age >= 0, damping ** jnp.maximum(age, 0), 0) @ steps
