"""The reproduction number of the weeks ahead, from a sketch of the epidemic by the week.

Log R fades to the season's, or without one to zero, as people and governments respond. How far they
respond depends on how much infection there will be, which is what the sketch is for.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxplan.calibration.estimate import BURDEN_KEPT, Outlook, Season
from jaxplan.calibration.observation import WEEK
from jaxplan.calibration.origin import Origin, generation_days, growth_at
from jaxplan.calibration.shocks import Shocks
from jaxplan.calibration.start import Start
from jaxplan.calibration.year import Year, year_ahead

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
        burden: as in `Season`.
    """

    log_r: Array
    trend: Array
    infected: Array
    left: Array
    burden: Array


def sketch(
    start: Start, infected: Array, shocks: Shocks, origin: Origin, outlook: Outlook
) -> tuple[Knots, Knots]:
    """Log R as it would be if today's susceptible remained, and what makes up for their fall.

    A learned season's curve already holds that fall, which must not count twice.
    """
    year = year_ahead(origin, outlook, jnp.log(infected), shocks)
    now = _Week(
        log_r=start.log_r + shocks.latest.transmission,
        trend=start.trend - year.log_r[0],
        infected=infected,
        left=jnp.ones_like(infected),
        burden=origin.season.burden if isinstance(origin.season, Season) else infected,
    )
    braking = outlook.early_braking * origin.youth

    def week(before: _Week, inputs: tuple[Array, Year, Array]) -> tuple[_Week, _Week]:
        shock, season, seasonal = inputs
        kept = outlook.damping * (before.log_r - season.log_r)
        kept += (outlook.trend_damping - outlook.damping) * before.trend
        kept -= (1 - origin.trust) * _alarm(before, origin, outlook)
        kept -= origin.trust * _astray(before, season, origin, outlook)
        log_r = seasonal + shock + kept / (1 + braking * jnp.maximum(kept, 0))
        log_r = jnp.minimum(log_r, jnp.maximum(now.log_r, _MOST_LOG_R))
        after = _advance(before, log_r, origin, outlook)
        return after, after

    inputs = shocks.weekly.transmission, jax.tree.map(lambda x: x[:-1], year), year.log_r[1:]
    weeks = lax.scan(week, now, inputs)[1]
    weeks = jax.tree.map(lambda first, rest: jnp.concatenate([first[None], rest]), now, weeks)
    return weeks.log_r, origin.trust[None] * jnp.minimum(-jnp.log(weeks.left), _MOST_MADE_UP)


def _alarm(week: _Week, origin: Origin, outlook: Outlook) -> Array:
    """How far log R falls because more people are infected than has been usual in the region."""
    immunity = origin.disease.immunity_days
    # The days whose infections are still to be seen among the immune.
    memory = origin.days if immunity is None else -immunity * jnp.expm1(-origin.days / immunity)
    immune = 1 - origin.people.susceptible / origin.population
    usual = immune * generation_days(origin.disease) / memory
    excess = jnp.log((outlook.noticed + week.infected) / (outlook.noticed + usual))
    return (outlook.restraint + outlook.panic * jnp.maximum(excess, 0)) * excess


def _astray(week: _Week, season: Year, origin: Origin, outlook: Outlook) -> Array:
    """How far log R falls because the region has had more of its season than is usual by now."""
    spent = jnp.log((season.felt + week.burden) / (season.felt + season.burden))
    return outlook.season_burden * spent * generation_days(origin.disease) / WEEK


def _advance(before: _Week, log_r: Array, origin: Origin, outlook: Outlook) -> _Week:
    disease, susceptible = origin.disease, origin.people.susceptible / origin.population
    nominal = jnp.exp((before.log_r + log_r) / 2)
    exposing = nominal * before.left**-origin.trust * before.infected
    exposing *= WEEK / generation_days(disease) / susceptible
    left = before.left * jnp.exp(-jnp.minimum(exposing, _MOST_EXPOSING))
    if disease.immunity_days is not None:
        left += (1 / susceptible - left) * -jnp.expm1(-WEEK / disease.immunity_days)
    growth = growth_at(nominal * left ** (1 - origin.trust), disease)
    infected = jnp.clip(before.infected * jnp.exp(growth), _LEAST_INFECTED, 1.0)
    trend, burden = outlook.trend_damping * before.trend, BURDEN_KEPT * before.burden + infected
    return _Week(log_r, trend, infected, left, burden)
