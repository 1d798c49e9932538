"""The season that lies ahead: the usual one, or in a draw one that is earlier or harder."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax, vmap
from jaxtyping import Array, Float

from jaxplan.arrays import Either, divide
from jaxplan.calibration.estimate import (
    BURDEN_KEPT,
    PHASES,
    YEAR_WEEKS,
    Forcing,
    Outlook,
    Season,
)
from jaxplan.calibration.origin import Origin, growth_at, log_r_at
from jaxplan.calibration.shocks import Shocks

Timed = Float[Array, "times regions"]

_SHARP_WEEKS = 1.5  # A turn of the curve that is quicker than this belongs to its date.
_FELT = 0.25  # The share of a year's infections below which a burden hardly slows an epidemic.

_LATER = (np.arange(PHASES)[:, None] - np.arange(PHASES)) % PHASES
_BLUR = np.exp(-((np.minimum(_LATER, PHASES - _LATER) / _SHARP_WEEKS) ** 2) / 2)
_BLUR /= _BLUR.sum(axis=1, keepdims=True)


class Year(NamedTuple):
    """What the season leads one to expect at each knot.

    Attributes:
        burden: as in `Season`.
        felt: the burden below which its changes hardly matter.
    """

    log_r: Timed
    burden: Timed
    felt: Timed


def year_ahead(origin: Origin, outlook: Outlook, level: Array, shocks: Shocks) -> Year:
    """From today's `level` on. This year's own timing and size show as today's departure fades.

    Part of the departure stays, since it tells of this year's size. That part is larger where
    years differ more, and smaller where the curve is steep, so that timing can explain it.
    """
    season, weeks = origin.season, len(shocks.weekly.transmission)
    knots = jnp.arange(-1.0, weeks + 2)[:, None] + jnp.zeros_like(level)[None]
    if not isinstance(season, Season):
        nothing = jnp.zeros_like(knots[1:-1])
        log_r = nothing if season is None else _forced(season, knots[1:-1])
        return Year(log_r, nothing, nothing + 1)
    fresh = outlook.season_memory ** jnp.maximum(knots, 0)
    delay = (1 - fresh) * (season.timing * shocks.timing)[None]
    slow, sharp = _parts(season, outlook, knots, delay)
    departure = level - slow[1] - sharp[1]
    lasting = departure * divide(season.size**2, season.size**2 + jnp.var(season.curve, axis=1))
    size = lasting[None] + (1 - fresh) * (season.size * shocks.size)[None]
    usual, size = (slow + sharp + size)[1:-1], jnp.exp(size[1:-1])

    def add(burden: Array, infected: Array) -> tuple[Array, Array]:
        return BURDEN_KEPT * burden + infected, burden

    shares = jnp.exp(season.curve)
    so_far = size[0] * (shares @ BURDEN_KEPT ** _LATER[0])
    burden = lax.scan(add, so_far, jnp.exp(jnp.roll(usual, -1, axis=0)))[1]
    # In the next weeks today's growth tells more than the wave's usual course. Later it does not.
    weight = 1 + fresh[1:-1] * (outlook.season_weight - 1)
    growth = season.trust[None] * (weight * (slow[2:] - slow[:-2]) + sharp[2:] - sharp[:-2]) / 2
    return Year(
        log_r=vmap(log_r_at, (0, None))(growth, origin.disease),
        burden=burden,
        felt=_FELT * size * shares.sum(axis=1)[None],
    )


def usual_growth(origin: Origin, outlook: Outlook, week: Array) -> Array:
    """The season's growth over the week that is centred so many weeks after the data end."""
    season = origin.season
    if season is None:
        return jnp.zeros_like(week)
    if isinstance(season, Forcing):
        return growth_at(jnp.exp(_forced(season, week[None])[0]), origin.disease)
    slow, sharp = _parts(season, outlook, jnp.stack([week - 0.5, week + 0.5]), 0.0)
    before, after = outlook.season_weight * slow + sharp
    return season.trust * (after - before)


def _forced(forcing: Forcing, weeks: Timed) -> Timed:
    return jnp.log1p(forcing.amplitude * jnp.cos(2 * jnp.pi * (weeks - forcing.peak) / YEAR_WEEKS))


def _parts(
    season: Season, outlook: Outlook, weeks: Timed, delay: Timed | float
) -> tuple[Timed, Timed]:
    """The wave, which comes early in some years and late in others, and the turns at holidays."""
    slow = _BLUR @ season.curve.T
    return _at(slow, weeks - delay), outlook.season_sharpness * _at(season.curve.T - slow, weeks)


def _at(curve: Float[Either, "phases regions"], weeks: Timed) -> Timed:
    phase = weeks * PHASES / YEAR_WEEKS
    whole = jnp.floor(phase).astype(int)
    before, after = (jnp.take_along_axis(curve, (whole + n) % PHASES, axis=0) for n in (0, 1))
    return before + (phase - whole) * (after - before)
