"""The year that a forecast expects: a learned season's, a stated one's, or none."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax, vmap
from jaxtyping import Array, Float

from jaxplan.arrays import Either, divide
from jaxplan.calibration.estimate import (
    BURDEN_KEPT,
    PAST_WEEKS,
    PHASES,
    QUIET_WEEKS,
    YEAR_WEEKS,
    Forcing,
    MeanYear,
    Outlook,
    Season,
    blurring,
    burden_of,
)
from jaxplan.calibration.forecast.origin import Origin, growth_at, log_r_at
from jaxplan.calibration.forecast.shocks import Shocks

Timed = Float[Array, "times regions"]

_REACH = 2.5  # In logs. A level that is further from the season's is pulled no harder.
_FELT = 0.25  # The share of a year's infections below which a burden hardly slows an epidemic.


class Year(NamedTuple):
    """What one future's season leads one to expect at each knot.

    Attributes:
        level: the log of the share infected, with a `Season`.
        burden: the share infected, summed over the past weeks with fading weights.
        felt: the burden below which its changes hardly matter.
    """

    log_r: Timed
    level: Timed | None = None
    burden: Timed | None = None
    felt: Timed | None = None

    def astray(self, infected: Array, burden: Array, outlook: Outlook) -> Array | float:
        """At one knot: how much weekly growth is lost by having more infection than expected."""
        if self.burden is None or self.felt is None:
            return 0.0
        lost = outlook.season_burden * jnp.log((self.felt + burden) / (self.felt + self.burden))
        if self.level is None:
            return lost
        gap = jnp.log(infected) - self.level
        return lost + outlook.season_pull * gap / jnp.sqrt(1 + (gap / _REACH) ** 2)


def year_ahead(origin: Origin, outlook: Outlook, level: Array, shocks: Shocks) -> Year:
    """From today's `level` on."""
    season, weeks = origin.season, len(shocks.weekly.transmission)
    knots = jnp.arange(-1.0, weeks + 2)[:, None] + jnp.zeros_like(level)[None]
    if season is None or isinstance(season, Forcing):
        return Year(0 * knots[1:-1] if season is None else _forced(season, knots[1:-1]))
    fresh = outlook.season_memory ** jnp.maximum(knots, 0)
    if isinstance(season, Season):
        wave, turns, expected = _this_year(season, outlook, weeks, shocks)
    else:
        delay = (1 - fresh) * (season.timing * shocks.timing)[None]
        wave, turns = _mean_wave(season, outlook, knots, delay)
        expected = _burdens(season, wave, turns, level, fresh, shocks.size)
    # In the next weeks today's growth tells more than the wave's usual course. Later it does not.
    weight = 1 + fresh[1:-1] * (outlook.season_weight - 1)
    growth = season.trust[None] * (weight * (wave[2:] - wave[:-2]) + turns[2:] - turns[:-2]) / 2
    return Year(vmap(log_r_at, (0, None))(growth, origin.disease), **expected)


def usual_growth(origin: Origin, outlook: Outlook, week: Array) -> Array:
    """The season's growth over the week that is centred so many weeks after the data end."""
    season, ends = origin.season, jnp.stack([week - 0.5, week + 0.5])
    if season is None:
        return jnp.zeros_like(week)
    if isinstance(season, Forcing):
        return growth_at(jnp.exp(_forced(season, week[None])[0]), origin.disease)
    if isinstance(season, Season):
        wave, turns, _ = _wave(season, outlook, ends, 0 * week, 0 * week)
    else:
        wave, turns = _mean_wave(season, outlook, ends, 0.0)
    before, after = outlook.season_weight * wave + turns
    return season.trust * (after - before)


def _forced(forcing: Forcing, weeks: Timed) -> Timed:
    return jnp.log1p(forcing.amplitude * jnp.cos(2 * jnp.pi * (weeks - forcing.peak) / YEAR_WEEKS))


def _this_year(
    season: Season, outlook: Outlook, weeks: int, shocks: Shocks
) -> tuple[Timed, Timed, dict[str, Timed]]:
    """One future's wave and turns, from the week before today on, and what they lead to expect."""
    past = len(PAST_WEEKS)
    times = jnp.arange(1.0 - past, weeks + 2)[:, None] + jnp.zeros_like(season.ends)[None]
    wave, turns, size = _wave(season, outlook, times, shocks.timing, shocks.size)
    shares, knots = jnp.exp(wave), slice(past - 1, -1)
    expected = {
        "level": (wave + turns)[knots],
        "burden": _added_up(burden_of(shares[:past], season.ends), shares[past:]),
        "felt": _FELT * jnp.exp(size[knots]) * jnp.exp(season.curve).sum(axis=1)[None],
    }
    return wave[past - 2 :], turns[past - 2 :], expected


def _added_up(burden: Array, shares: Timed) -> Timed:
    """The burden before each of those weeks."""
    return lax.scan(lambda so_far, share: (BURDEN_KEPT * so_far + share, so_far), burden, shares)[1]


def _wave(
    season: Season, outlook: Outlook, weeks: Timed, timing: Array, size: Array
) -> tuple[Timed, Timed, Timed]:
    """From a future's standard normal timing and size: its wave, the turns, and its log size."""
    this = jnp.clip((season.ends[None] - weeks) / QUIET_WEEKS, 0, 1)

    def by_season(now: Array, later: Array) -> Timed:
        return this * now[None] + (1 - this) * later[None]

    delay = by_season(season.late + season.late_doubt * timing, season.timing * timing)
    larger = season.larger + season.larger_if_late * timing + season.larger_doubt * size
    larger = by_season(larger, season.drift + season.size * size)
    # A wave can all but fail, and yet it cannot grow without end: the susceptible run short.
    larger -= outlook.season_skew * (jnp.sqrt(larger**2 + 0.25) - 0.5)
    return _at(season.curve.T, weeks - delay) + larger, _at(season.turns.T, weeks), larger


def _at(curve: Float[Either, "phases regions"], weeks: Timed) -> Timed:
    phase = weeks * PHASES / YEAR_WEEKS
    whole = jnp.floor(phase).astype(int)
    before, after = (jnp.take_along_axis(curve, (whole + n) % PHASES, axis=0) for n in (0, 1))
    return before + (phase - whole) * (after - before)


# The season of a fit of format 2. Stored fits keep their forecasts, so this may not change.


def _mean_wave(
    season: MeanYear, outlook: Outlook, weeks: Timed, delay: Timed | float
) -> tuple[Timed, Timed]:
    slow = blurring(1.5) @ season.curve.T
    return _at(slow, weeks - delay), outlook.season_sharpness * _at(season.curve.T - slow, weeks)


def _burdens(
    season: MeanYear, wave: Timed, turns: Timed, level: Array, fresh: Timed, shock: Array
) -> dict[str, Timed]:
    """Part of today's departure from the curve stays, since it tells of this year's size."""
    departure = level - wave[1] - turns[1]
    lasting = departure * divide(season.size**2, season.size**2 + jnp.var(season.curve, axis=1))
    size = lasting[None] + (1 - fresh) * (season.size * shock)[None]
    usual, size = (wave + turns + size)[1:-1], jnp.exp(size[1:-1])

    shares = jnp.exp(season.curve)
    so_far = size[0] * (shares @ BURDEN_KEPT ** (-np.arange(PHASES) % PHASES))
    burden = _added_up(so_far, jnp.exp(jnp.roll(usual, -1, axis=0)))
    return {"burden": burden, "felt": _FELT * size * shares.sum(axis=1)[None]}
