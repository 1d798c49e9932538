"""The backtest's score as a differentiable function of the forecast's settings.

Each region at each origin is one case, and a batch of cases is forecast as if they were the regions
of one fit. It holds them in groups from one origin, which share noise as regions do, and whose
totals are scored too: a stockpile serves all regions together.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from benchmarks.forecast_studies import MOST_WEEKS, Kept, apply
from jaxplan.calibration.estimate import PAST_WEEKS
from jaxplan.calibration.fit.season import History, learn
from jaxplan.calibration.forecast.course import carry_forward, run_weeks
from jaxplan.calibration.forecast.origin import Origin, origin_of
from jaxplan.calibration.forecast.shocks import Noise, Normal, draw_noise
from jaxplan.calibration.signals import SERIES, WEEK
from jaxplan.epidemic.model import Disease
from jaxplan.fits.fit import Fit

NEAR, FAR = 4, 26  # Weeks.
GROUP = 4  # Regions.
_FAR_WEIGHT = 0.15
#: What the total of so many weeks counts for.
_TOTALS = {NEAR: 0.25, 8: 0.2, FAR: 0.4}
_PEAK_WEIGHT, _UPPER_WEIGHT, _FEW = 0.15, 4.0, 30.0
_FOR_EVER = 1e9


class Cases(NamedTuple):
    """Each leaf has a first axis of cases. Counts and weights are by case, series and week ahead.

    Attributes:
        seasonal: 0 where the fit is too short for a season, and its `history` a stand-in.
        first: 1 for the first region of an origin.
        weights: of the score of the counts themselves, in which the largest weigh most.
        root_weights: of the score of their square roots, which gives small regions a say.
        season_weights: of the scores of the logs of their sums and of their peak, by case alone.
    """

    origin: Origin
    history: History
    seasonal: Any
    trend: Any
    common: Any
    first: Any
    dispersion: Any
    observed: Any
    weights: Any
    root_weights: Any
    season_weights: Any


def cases_of(
    kept: Sequence[Kept],
    truths: Sequence[np.ndarray],
    importance: dict[str, float],
    season: float = 0.0,
) -> Cases:
    """Weighted so that a forecast of no change scores about each series' importance.

    Args:
        truths: for each fit, the reports by series, week and region, from its last day on.
        season: the importance of the sum and the peak of all the weeks ahead.
    """
    fits = [each.fit for each in kept]
    truth = np.concatenate(truths, axis=-1).transpose(2, 0, 1)
    observed, last = truth[..., 1 : FAR + 1], truth[..., :1]
    wanted = np.array([importance.get(series, 0.0) for series in SERIES])[None, :, None]

    def weights(change: np.ndarray) -> np.ndarray:
        near, far = np.split(np.abs(change), [NEAR], axis=-1)
        parts = [
            share * wanted * ~np.isnan(part) / (np.nansum(part, (0, 2), keepdims=True) + 1e-9)
            for share, part in ((1.0, near), (_FAR_WEIGHT, far))
        ]
        return np.concatenate(parts, axis=-1)

    whole = np.sum(wanted * ~np.isnan(observed), axis=(1, 2)) > 0
    return Cases(
        joined([_origin(fit) for fit in fits]),
        joined([_history(*each) for each in kept]),
        np.concatenate([np.full(len(fit.regions), 1.0 * bool(history)) for fit, history in kept]),
        np.concatenate([np.full(len(fit.regions), fit.outlook.trend) for fit in fits]),
        np.concatenate([np.full(len(fit.regions), fit.outlook.common) for fit in fits]),
        np.concatenate([np.arange(len(fit.regions)) == 0 for fit in fits]),
        np.concatenate([fit.estimate.dispersion for fit in fits]),
        np.nan_to_num(observed),
        weights(observed - last) / 2,
        weights(np.sqrt(observed) - np.sqrt(last)) / 2,
        season * whole / whole.sum(),
    )


def _origin(fit: Fit) -> Origin:
    """With every part that may be missing, at values that do nothing."""
    each = np.ones(len(fit.regions))
    disease = Disease(**{"immunity_days": _FOR_EVER * each} | fit.disease)
    origin = origin_of(fit.estimate, disease, fit.population)
    return origin._replace(days=origin.days * each, season=None)


def _history(fit: Fit, history: History | None) -> History:
    """At one length for all. Nothing is known of the weeks that are added."""
    ones = np.ones((len(fit.regions), MOST_WEEKS))
    level, known, own = history or (-10 * ones, ones, 0 * ones[:, : len(PAST_WEEKS)])
    spare = ((0, 0), (MOST_WEEKS - level.shape[1], 0))
    return History(np.pad(level, spare, "edge"), np.pad(known, spare), own)


def joined(parts: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


def noise_for(cases: int, weeks: int, draws: int, seed: int) -> tuple[Noise, np.ndarray]:
    """That of the epidemic, which is shared within each group, and that of reporting."""
    own, shared = (
        draw_noise(n, weeks, draws, 2 * seed + (n < cases)) for n in (cases, cases // GROUP)
    )
    pairs = zip(own, shared, strict=True)
    noise = Noise(*(Normal(each.own, group.own.repeat(GROUP, axis=-2)) for each, group in pairs))
    shape = (2, draws, cases, len(SERIES), weeks)
    return noise, np.random.default_rng([seed, 1]).standard_normal(shape)


def root_draws(settings: dict[str, Array], cases: Cases, noise: Noise, reporting: Array) -> Array:
    """Square roots of drawn reports, on which scale Poisson's noise is nearly normal."""
    outlook, learning = apply(settings, cases.trend, cases.common)
    with jax.numpy_rank_promotion("allow"):
        season = learn(cases.history, learning)
    origin = cases.origin._replace(season=season._replace(trust=cases.seasonal * season.trust))
    future = carry_forward(origin, outlook, reporting.shape[-1], noise)
    expected = run_weeks(future, origin.people, origin.disease, origin.population, 1)
    spread, chance = reporting
    expected = jnp.moveaxis(expected, -1, 1) * jnp.exp(cases.dispersion[None, ..., None] * spread)
    return jnp.maximum(jnp.sqrt(jnp.maximum(expected, 1 / WEEK)) + chance / 2, 0)


def loss(settings: dict[str, Array], cases: Cases, noise: Noise, reporting: Array) -> Array:
    roots = root_draws(settings, cases, noise, reporting)
    weekly = cases.weights * _score(roots**2, cases.observed)
    weekly += cases.root_weights * _score(roots, jnp.sqrt(cases.observed))

    def by_group(counts: Array) -> Array:
        counts = jnp.sum(
            jnp.where(jnp.broadcast_to(cases.weights > 0, counts.shape), counts, 0), axis=-2
        )
        return counts.reshape(*counts.shape[:-2], -1, GROUP, FAR).sum(axis=-2)

    def in_logs(measure: Callable, weeks: int) -> Array:
        logs = [jnp.log(measure(each[..., :weeks], axis=-1) + _FEW) for each in together]
        return _score(*logs) + _UPPER_WEIGHT * _upper_score(*logs)

    together = by_group(roots**2), by_group(cases.observed)
    totals = sum(weight * in_logs(jnp.sum, weeks) for weeks, weight in _TOTALS.items())
    totals += _PEAK_WEIGHT * in_logs(jnp.max, FAR)
    return weekly.sum() + cases.season_weights @ totals.repeat(GROUP)


def _score(draws: Array, observed: Array) -> Array:
    """The CRPS, which the WIS approximates. In this form a few draws estimate it without bias."""
    apart = sum(jnp.abs(draws - jnp.roll(draws, step, axis=0)) for step in (1, 2, 3)) / 3
    return jnp.mean(jnp.abs(draws - observed[None]) - apart / 2, axis=0)


def _upper_score(draws: Array, observed: Array) -> Array:
    """The CRPS of the upper quantiles, on which a purchase rests, also without bias.

    With n draws, the pinball loss at level p is weighted by the density of the largest of n − 1.
    """
    count, (*_, second, first) = len(draws), jnp.sort(draws - observed[None], axis=0)
    above = ((count - 1) * jnp.maximum(first, 0) + jnp.maximum(second, 0)) / count
    return 2 * (above - (count - 1) / count * first)
