"""The reproduction number of the weeks ahead, from a sketch of the epidemic by the week.

Log R fades to the season's, or without one to zero, as people and governments respond. How far they
respond depends on how much infection there will be, which is what the sketch is for.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxplan.calibration.estimate import BURDEN_KEPT, MeanYear, Outlook, Recent, Season
from jaxplan.calibration.forecast.origin import (
    Origin,
    generation_days,
    growth_at,
    log_inflow,
    log_r_at,
)
from jaxplan.calibration.forecast.shocks import Shocks
from jaxplan.calibration.forecast.year import Year, usual_growth, year_ahead
from jaxplan.calibration.observation import PROGRESS, course_of
from jaxplan.calibration.signals import WEEK
from jaxplan.epidemic.integrate import integrate
from jaxplan.epidemic.model import (
    Compartments,
    Course,
    Epidemic,
    Infected,
    Jump,
    apply_jump,
    daily_rates,
)

_MILD, _WARD = map(Infected._fields.index, ("mild", "ward"))


class Start(NamedTuple):
    """The jump in logs, each region's log R, and the log R that the regions have in common."""

    jump: Infected
    log_r: Array
    trend: Array


def start_of(origin: Origin, outlook: Outlook, log_r: Array) -> Start:
    """The fit's last state, corrected by the last reports and their trend.

    A stage grows by what enters it from the stage before. So the stages that no report has seen yet
    decide the next weeks of those that it has. They are moved towards the values at which the
    reported count would follow a damped trend, pooled over the regions, or else stay level.
    """
    excess = outlook.early_excess * origin.youth * jnp.maximum(log_r, 0) ** 2
    jump = Infected(-excess, -excess, origin.ward_anchor, origin.icu_anchor)
    start = Start(jump, log_r, outlook.trend + jnp.zeros_like(log_r))
    if origin.recent is not None:
        start = _blended(start, origin.recent, origin, outlook)
    if origin.chance is None:
        return start
    level = Start(Infected(*origin.chance.jump.T), 0 * log_r, 0 * log_r)
    return jax.tree.map(lambda own, steady: own + origin.steady * (steady - own), start, level)


def _blended(start: Start, recent: Recent, origin: Origin, outlook: Outlook) -> Start:
    disease, people = origin.disease, origin.people
    weight = outlook.led_blend + recent.alone * (outlook.blend - outlook.led_blend)
    weight *= recent.stage > 0
    clear = outlook.regions_differ**2 / (outlook.regions_differ**2 + recent.noise)
    growth = recent.pooled + clear * (recent.growth - recent.pooled)
    # The days by which the reported stage follows the infected.
    lag = disease.mild_days * disease.latent_days / generation_days(disease)
    lag += (recent.stage > _MILD) * disease.ward_days + (recent.stage > _WARD) * disease.icu_days
    usual = usual_growth(origin, outlook, -(recent.age + lag) / WEEK)

    def later(growth: Array, days: Array) -> Array:
        """What the trend makes of that growth, so many days after the data."""
        kept = outlook.growth_damping ** ((recent.age + days) / WEEK)
        return usual_growth(origin, outlook, (days - lag) / WEEK) + kept * (growth - usual)

    rates = daily_rates(disease, course_of(origin.latest), origin.population)
    steps = {  # The stage before each stage, what comes from it a day, and the stay.
        "icu": ("ward", rates.worsening * people.ward, disease.icu_days),
        "ward": ("mild", rates.admission * people.mild, disease.ward_days),
        "mild": ("exposed", rates.onset * people.exposed, disease.mild_days),
    }
    jump, (moved, ahead) = start.jump._asdict(), jnp.zeros((2, len(weight)))
    for stage, (earlier, inflow, stay) in steps.items():
        unseen = recent.stage >= Infected._fields.index(stage)
        fitted = jnp.log(inflow * stay / getattr(people, stage))
        moved += unseen * weight * (log_inflow(later(growth, ahead), stay) - fitted)
        jump[earlier] += moved
        ahead += unseen * stay

    # A census has its anchor. A week's cases or admissions tell the rate at the week's middle.
    since = recent.age - WEEK / 2
    level = recent.level + later(growth, -since / 2) * since / WEEK
    level *= weight * recent.whole
    jump |= {stage: jump[stage] + level for stage in ("exposed", "mild")}
    own, shared = (log_r_at(later(each, lag), disease) for each in (growth, recent.pooled))
    return Start(
        Infected(**jump),
        start.log_r + weight * (own - start.log_r),
        start.trend + weight * (shared - start.trend),
    )


Knots = Float[Array, "knots regions"]

_MOST_LOG_R = 2.0
_MOST_MADE_UP = 1.5  # In logs: how far transmission may rise to keep a season on its curve.
_MOST_EXPOSING, _LEAST_INFECTED = 50.0, 1e-30


class _Week(NamedTuple):
    """The sketch at a knot.

    Attributes:
        trend: what remains of the regions' common departure from the season's log R.
        infected: the exposed and the mildly ill, as a share of the population.
        left: the share of today's susceptible that remains.
        made_up: the log of the factor on transmission that makes up for their fall.
        burden: the share infected, summed over the past weeks with fading weights.
        people: with a `Season`, the model's own.
    """

    log_r: Array
    trend: Array
    infected: Array
    left: Array
    made_up: Array
    burden: Array
    people: Compartments | None


def sketch(
    start: Start, jump: Infected, shocks: Shocks, origin: Origin, outlook: Outlook
) -> tuple[Knots, Knots]:
    """Log R as it would be if today's susceptible remained, and what makes up for their fall.

    A learned season's curve already holds that fall, which must not count twice. So do level
    counts.
    """
    people, season, trust = origin.people, origin.season, origin.trust
    infected = people.exposed * jnp.exp(jump.exposed) + people.mild * jnp.exp(jump.mild)
    infected /= origin.population
    year = year_ahead(origin, outlook, jnp.log(infected), shocks)
    now = _Week(
        log_r=start.log_r + shocks.latest.transmission,
        trend=start.trend - year.log_r[0],
        infected=infected,
        left=jnp.ones_like(infected),
        made_up=jnp.zeros_like(infected),
        burden=season.burden if isinstance(season, Season | MeanYear) else infected,
        people=None,
    )
    advance, damping, lasting = _advance, outlook.damping, outlook.trend_damping
    if isinstance(season, Season):
        everyone = origin.compartments
        now = now._replace(
            people=apply_jump(Jump(0, jnp.exp(jnp.stack(jump))), jnp.array(0), everyone)
        )
        advance, lasting = _run_week, lasting + trust * (outlook.season_trend - lasting)
        damping += trust * (outlook.season_damping - damping)
    braking, held = outlook.early_braking * origin.youth, trust + origin.steady

    def week(before: _Week, inputs: tuple[Array, Year, Array]) -> tuple[_Week, _Week]:
        shock, expected, seasonal = inputs
        astray = expected.astray(before.infected, before.burden, outlook)
        kept = damping * (before.log_r - expected.log_r)
        kept += (lasting - damping) * before.trend
        kept -= (1 - held) * _alarm(before, origin, outlook)
        kept -= trust * astray * generation_days(origin.disease) / WEEK
        log_r = seasonal + shock + kept / (1 + braking * jnp.maximum(kept, 0))
        log_r = jnp.minimum(log_r, jnp.maximum(now.log_r, _MOST_LOG_R))
        after = advance(before, log_r, held, origin)._replace(trend=lasting * before.trend)
        return after, after._replace(people=None)

    inputs = shocks.weekly.transmission, jax.tree.map(lambda x: x[:-1], year), year.log_r[1:]
    weeks = lax.scan(week, now, inputs)[1]
    log_r = jnp.concatenate([now.log_r[None], weeks.log_r])
    return log_r, jnp.concatenate([now.made_up[None], weeks.made_up])


def _alarm(week: _Week, origin: Origin, outlook: Outlook) -> Array:
    """How far log R falls because more people are infected than has been usual in the region."""
    immunity = origin.disease.immunity_days
    # The days whose infections are still to be seen among the immune.
    memory = origin.days if immunity is None else -immunity * jnp.expm1(-origin.days / immunity)
    immune = 1 - origin.people.susceptible / origin.population
    usual = immune * generation_days(origin.disease) / memory
    excess = jnp.log((outlook.noticed + week.infected) / (outlook.noticed + usual))
    return (outlook.restraint + outlook.panic * jnp.maximum(excess, 0)) * excess


def _advance(before: _Week, log_r: Array, held: Array, origin: Origin) -> _Week:
    """A week in one rough step. `held` is the share of the susceptible's fall that is made up."""
    disease, susceptible = origin.disease, origin.people.susceptible / origin.population
    nominal = jnp.exp((before.log_r + log_r) / 2)
    exposing = nominal * before.left**-held * before.infected
    exposing *= WEEK / generation_days(disease) / susceptible
    left = before.left * jnp.exp(-jnp.minimum(exposing, _MOST_EXPOSING))
    if disease.immunity_days is not None:
        left += (1 / susceptible - left) * -jnp.expm1(-WEEK / disease.immunity_days)
    growth = growth_at(nominal * left ** (1 - held), disease)
    infected = jnp.clip(before.infected * jnp.exp(growth), _LEAST_INFECTED, 1.0)
    return before._replace(
        log_r=log_r,
        infected=infected,
        left=left,
        made_up=held * jnp.minimum(-jnp.log(left), _MOST_MADE_UP),
        burden=BURDEN_KEPT * before.burden + infected,
    )


_STEPS, _LEAST_STAY = 2, 0.75  # Steps a day, and the shortest stay in days that they resolve.


def _run_week(before: _Week, log_r: Array, held: Array, origin: Origin) -> _Week:
    """A week of the model itself. A rough step's errors would add up to much of a season's size."""
    disease, population = origin.disease, origin.population
    stays = ("latent_days", "mild_days", "ward_days", "icu_days")
    disease = dataclasses.replace(
        disease, **{stay: jnp.maximum(getattr(disease, stay), _LEAST_STAY) for stay in stays}
    )
    made_up = _advance(before, log_r, held, origin).made_up
    first, last = before.log_r + before.made_up, log_r + made_up
    r = jnp.exp(first[None] + PROGRESS[:, None] * (last - first)[None])
    latest = jax.tree.map(lambda factor: factor[None] + 0 * r, course_of(origin.latest))
    transmission = r * (population / origin.people.susceptible / disease.r0)[None]
    course = Course(transmission, latest.severity, latest.criticality)
    days = integrate(Epidemic(disease, course), population, substeps=_STEPS, start=before.people)
    people = Compartments(*(getattr(days, name)[-1] for name in Compartments._fields))
    infected = jnp.maximum((people.exposed + people.mild) / population, _LEAST_INFECTED)
    return before._replace(
        log_r=log_r,
        infected=infected,
        left=jnp.maximum(people.susceptible / origin.people.susceptible, _LEAST_INFECTED),
        made_up=made_up,
        burden=BURDEN_KEPT * before.burden + infected,
        people=people,
    )
