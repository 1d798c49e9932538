"""One week of one region: the step that the fit repeats.

Transmission is not itself the unknown, because a change to it would move every later week
exponentially. The unknown is a level of infection, and transmission steers towards that level. A
change then fades within weeks, so that Gauss–Newton converges from one start for every region.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxplan.calibration.observation import (
    PROGRESS,
    WEEK,
    Paths,
    course_of,
    expected_reports,
    stabilise,
)
from jaxplan.calibration.reports import READ_SERIES
from jaxplan.epidemic.integrate import integrate
from jaxplan.epidemic.model import Compartments, Disease, Epidemic

#: A state holds the logs of S, E, I₁, I₂ and I₃ as shares of the population, then the `Paths`: log
#: transmission, and each factor's departure from its centre. A control holds the level to steer
#: to, then the departures at the week's end.
PEOPLE = 5
CONTROLS = len(Paths._fields)
STATE = PEOPLE + CONTROLS

# Level 0 is this share infected. It errs high, since residuals are flat where the model is near 0.
_LOG_LEVEL = np.log(1e-3)
_LOG_EMPTY = -60.0
_MOST_LOG_R = 4.0
_CREDIBLE_R, _EXCESS_SCALE = 5.0, 0.04


class Week(NamedTuple):
    """A week's readings and priors.

    Attributes:
        opening: the epidemic is seeded at the end of this week, whatever came before.
        centre: where each factor is expected, at the start of the week and at its end.
        free: 1 for a factor that the region's signals identify. The others stay at their centre.
        keep: the share of log R, and of each departure, that is expected to outlast the week.
        scale: the size of a usual surprise in each of them.
    """

    values: Float[Array, " readings"]
    weights: Float[Array, "readings 7"]
    dispersion: Float[Array, " readings"]
    opening: Bool[Array, ""]
    centre: Float[Array, "2 factors"]
    free: Float[Array, " factors"]
    keep: Float[Array, " controls"]
    scale: Float[Array, " controls"]


def step(
    disease: Disease, population: Array, substeps: int, state: Array, control: Array, week: Week
) -> tuple[Array, Array]:
    """The state a week later, and the residuals of the week's readings and priors."""
    people, before = state[:PEOPLE], state[PEOPLE:]
    critical = -jnp.log(disease.r0) - people[0]  # The log transmission at which R is 1.
    log_r = _log_r(disease, people, control[0])
    after = control.at[0].set(critical + log_r)
    people, expected = _advance(disease, population, substeps, people, _days(before, after, week))

    fitted = jnp.stack([week.weights[i] @ expected[s][:, 0] for i, s in enumerate(READ_SERIES)])
    misfit = stabilise(fitted, week.dispersion) - stabilise(week.values, week.dispersion)
    resting = jnp.zeros(CONTROLS).at[0].set(critical)
    surprise = after - resting - week.keep * (before - resting)

    state = jnp.where(week.opening, _seeded(control), jnp.concatenate([people, after]))
    surprise = jnp.where(week.opening, control, surprise)
    excess = jnp.where(week.opening, 0.0, _excess(disease, log_r))
    return state, jnp.concatenate([misfit, surprise / week.scale, excess[None]])


def _log_r(disease: Disease, people: Array, level: Array) -> Array:
    """The reproduction number that would close half the gap to that level in a week."""
    gap = level + _LOG_LEVEL - jnp.logaddexp(people[1], people[2])
    generation = disease.latent_days + disease.mild_days
    return _MOST_LOG_R * jnp.tanh(gap / 2 * generation / WEEK / _MOST_LOG_R)


def _excess(disease: Disease, log_r: Array) -> Array:
    """Counts that outrun any credible R are reporting that catches up, not infection."""
    credible = jnp.maximum(_CREDIBLE_R, 1.5 * disease.r0)
    return jnp.maximum(log_r - jnp.log(credible), 0) / _EXCESS_SCALE


def _days(before: Array, after: Array, week: Week) -> Paths:
    knots = jnp.stack([before, after])
    knots = knots.at[:, 1:].set(week.centre + week.free[None] * knots[:, 1:])
    daily = knots[0, :, None] + (knots[1] - knots[0])[:, None] * PROGRESS[None]
    return Paths(*daily[..., None])


def _advance(
    disease: Disease, population: Array, substeps: int, people: Array, paths: Paths
) -> tuple[Array, list[Array]]:
    nobody = jnp.zeros(1)
    start = Compartments._make([*population * jnp.exp(people)[:, None], nobody, nobody])
    epidemic = Epidemic(disease, course_of(paths))
    days = integrate(epidemic, population[None], substeps=substeps, start=start)
    end = jnp.stack([days.susceptible, days.exposed, days.mild, days.ward, days.icu])[:, -1, 0]
    return jnp.log(end / population), expected_reports(days, paths, disease)


def _seeded(control: Array) -> Array:
    odds = control[0] + _LOG_LEVEL
    exposed = jnp.stack([-jnp.logaddexp(0, odds), -jnp.logaddexp(0, -odds)])
    return jnp.concatenate([exposed, jnp.full(3, _LOG_EMPTY), control.at[0].set(0.0)])
