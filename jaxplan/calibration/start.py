"""The state that a forecast starts from: the fit's, corrected by the last reports and their trend.

A stage grows by what enters it from the stage before. So the stages that no report has seen yet
decide the next weeks of those that it has. They are moved towards the values at which the reported
count would follow a damped trend, pooled over the regions. The future is still the model's own.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxplan.calibration.estimate import Outlook, Recent
from jaxplan.calibration.observation import WEEK, course_of
from jaxplan.calibration.origin import Origin, generation_days, log_inflow, log_r_at
from jaxplan.calibration.year import usual_growth
from jaxplan.epidemic.model import Infected, daily_rates

_MILD, _WARD = map(Infected._fields.index, ("mild", "ward"))


class Start(NamedTuple):
    """The jump in logs, each region's log R, and the log R that the regions have in common."""

    jump: Infected
    log_r: Array
    trend: Array


def start_of(origin: Origin, outlook: Outlook, log_r: Array) -> Start:
    excess = outlook.early_excess * origin.youth * jnp.maximum(log_r, 0) ** 2
    jump = Infected(-excess, -excess, origin.ward_anchor, origin.icu_anchor)
    start = Start(jump, log_r, outlook.trend + jnp.zeros_like(log_r))
    return start if origin.recent is None else _blended(start, origin.recent, origin, outlook)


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
