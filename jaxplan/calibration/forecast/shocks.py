"""What sets a draw apart from the central forecast.

The random numbers are NumPy's, and know nothing of the fit. They are an input, so a draw is a
smooth function of the fit, and a seed gives the same draw in every release.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int8

from jaxplan.arrays import Either, divide
from jaxplan.calibration.estimate import Outlook, Season
from jaxplan.calibration.forecast.origin import Origin
from jaxplan.calibration.observation import Paths
from jaxplan.epidemic.model import Infected, Luck

_INFECTED, _PATHS = len(Infected._fields), len(Paths._fields)


class Normal(NamedTuple):
    """Standard normal numbers: those of each region, and those that all regions share."""

    own: Float[Either, "*axes regions size"]
    shared: Float[Either, "*axes 1 size"]

    def mixed(self, common: float | Array) -> Float[Array, "*axes regions size"]:
        """Standard normal again, with that share of the variance in common, in all or by region."""
        common = jnp.broadcast_to(jnp.expand_dims(common, -1), self.own.shape)
        return _sqrt(1 - common) * self.own + _sqrt(common) * self.shared


class Noise(NamedTuple):
    """The random numbers behind `Shocks`. `weekly` and `drift` have an axis of weeks."""

    present: Normal
    volatility: Normal
    weekly: Normal
    drift: Normal
    season: Normal
    level: Normal


class Shocks(NamedTuple):
    """What one draw adds, in logs: to the infected, to the last knot, and to each later week.

    `timing` and `size` are those of the season, in units of their spread.
    """

    infected: Infected
    latest: Paths
    weekly: Paths
    timing: Array
    size: Array


def draw_noise(regions: int, weeks: int, count: int, seed: int) -> Noise:
    """Weeks are drawn in turn, so that a longer horizon leaves the earlier weeks as they were."""
    random = np.random.default_rng(seed)

    def normal(size: int, random: np.random.Generator = random) -> Normal:
        return Normal(*(random.standard_normal((count, n, size)) for n in (regions, 1)))

    present, volatility = normal(_INFECTED + _PATHS), normal(1)
    by_week = [(normal(_PATHS), normal(1)) for _ in range(weeks)]
    weekly, drift = jax.tree.map(lambda *weeks: np.stack(weeks, axis=1), *by_week)
    season, level = (normal(n, np.random.default_rng([seed, key])) for n, key in ((2, 2), (1, 4)))
    return Noise(present, volatility, weekly, drift, season, level)


def draw_luck(
    regions: int, days: int, count: int, seed: int
) -> Int8[np.ndarray, "draws days 2 regions"]:
    """`Luck.normal` for the days after the data, which are drawn in turn like the weeks."""
    random, luck = np.random.default_rng([seed, 5]), np.empty((count, days, 2, regions), np.int8)
    for day in range(days):
        normal = random.standard_normal((count, 2, regions), np.float32)
        luck[:, day] = np.rint(normal * Luck.STEPS).clip(-127, 127)
    return luck


def no_shocks(regions: int, weeks: int) -> Shocks:
    return Shocks(
        Infected(*jnp.zeros((_INFECTED, regions))),
        Paths(*jnp.zeros((_PATHS, regions))),
        Paths(*jnp.zeros((_PATHS, weeks, regions))),
        *jnp.zeros((2, regions)),
    )


def shocks_of(noise: Noise, root: Array, origin: Origin, outlook: Outlook) -> Shocks:
    """One draw's noise, at the sizes that the fit measured and the outlook sets."""
    zero = jnp.zeros_like(origin.volatility)
    alone = zero if origin.recent is None else origin.recent.alone
    trust, moving = origin.trust, 1 - origin.steady
    # One signal's quirks are already in the volatility, and so are the swings of a season.
    doubt = moving * (1 + alone * (outlook.alone_doubt - 1))
    volatility = outlook.spread * origin.volatility * (1 + trust * (outlook.season_calm - 1))
    present = doubt[None] * jnp.einsum("rij,rj->ir", root, noise.present.mixed(outlook.common))
    if origin.chance is not None:
        uncounted = jnp.concatenate([jnp.ones((2, len(zero))), 1 - origin.chance.counted.T])
        level = origin.chance.doubt * noise.level.own[:, 0]
        present = present.at[:_INFECTED].add(uncounted * level[None])
    tails, common = outlook.tails + zero, outlook.common + zero
    if isinstance(origin.season, Season):
        tails += trust * (outlook.season_tails - tails)
        common += trust * (outlook.season_common - common)
    wildness = moving[:, None] * jnp.exp(tails[:, None] * noise.volatility.mixed(outlook.common))
    steps = Paths(*jnp.moveaxis(wildness[None] * noise.weekly.mixed(common), -1, 0))

    def drift(pull: Array, step: Array) -> tuple[Array, Array]:
        return outlook.drift_damping * pull + outlook.drift * (1 - trust) * moving * step, pull

    drifts = noise.drift.mixed(outlook.common).squeeze(-1)
    _, pull = lax.scan(drift, zero, drifts)
    weekly = Paths(*(outlook.reporting_step * step for step in steps))._replace(
        transmission=volatility[None] * steps.transmission + pull,
        severity=outlook.severity_step * steps.severity,
        criticality=outlook.severity_step * steps.criticality,
        ascertainment=outlook.case_step * steps.ascertainment,
    )
    if origin.chance is not None:
        # A backtest must see no doubt about admissions that a plan does not buy for.
        weekly = weekly._replace(admissions=0 * steps.admissions)
    season = noise.season.mixed(outlook.season_alike).T
    return Shocks(Infected(*present[:_INFECTED]), Paths(*present[_INFECTED:]), weekly, *season)


@jax.custom_jvp
def symmetric_root(covariance: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Unlike Cholesky's, it allows zero variances, and lines up the regions' shared noise."""
    values, vectors = jnp.linalg.eigh(covariance)
    return vectors * _sqrt(values)[None] @ vectors.T


@symmetric_root.defjvp
def _root_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Solve R dR + dR R = dC. The derivative of `eigh` itself is infinite at equal eigenvalues."""
    values, vectors = jnp.linalg.eigh(*primals)
    roots = _sqrt(jnp.where(values > 1e-14 * values.max(), values, 0))
    change = divide(vectors.T @ tangents[0] @ vectors, roots[:, None] + roots[None])
    return symmetric_root(*primals), vectors @ change @ vectors.T


def _sqrt(value: Array | float) -> Array:
    """Zero, with a finite gradient, where the value is not positive."""
    return jnp.where(value > 0, jnp.sqrt(jnp.where(value > 0, value, 1)), 0)
