"""Carrying a fit beyond its data: the central forecast, and draws around it."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxplan.calibration.estimate import Estimate, Outlook
from jaxplan.calibration.observation import PROGRESS, WEEK, Paths
from jaxplan.epidemic.model import Course, Disease, Jump

_SEVERITY, _CRITICALITY, _DEATHS = map(Paths._fields.index, ("severity", "criticality", "deaths"))
_MOST_LOG_R = 2.0


class Future(NamedTuple):
    """In logs: the jump that opens the forecast, and the knots from the last fitted one on."""

    jump: Float[np.ndarray, "*draws regions 4"]
    knots: Float[np.ndarray, "*draws regions knots paths"]


class Shocks(NamedTuple):
    """What a draw adds to the present state, as in `Estimate.covariance`, and to each week."""

    present: Float[np.ndarray, "*draws regions 11"]
    weekly: Float[np.ndarray, "weeks *draws regions paths"]


def weeks_beyond(estimate: Estimate, days: int) -> int:
    return max(math.ceil((days - estimate.days) / WEEK), 1)


def carry_forward(
    estimate: Estimate, outlook: Outlook, disease: Disease, population: np.ndarray, shocks: Shocks
) -> Future:
    """The future that follows from these shocks. With none, it is the central forecast."""
    susceptible = estimate.present[:, 0] / population
    offset = np.log(disease.r0 * susceptible)
    growth = np.maximum(estimate.knots[:, -1, 0] + offset, 0)
    excess = outlook.early_excess * estimate.youth * growth**2
    jump = shocks.present[..., :4] + np.column_stack([-excess, -excess, estimate.anchor])

    first = estimate.knots[:, -1] + shocks.present[..., 4:]
    ward, icu = estimate.anchor.T
    carry = outlook.carry + estimate.youth * (outlook.early_carry - outlook.carry)
    first[..., _SEVERITY] += carry * ward
    first[..., _CRITICALITY] += carry * (icu - ward)

    infected = np.sum(estimate.present[:, 1:3] * np.exp(jump[..., :2]), axis=-1) / population
    now = _Now(first[..., 0] + offset, infected, susceptible)
    log_r = _log_r(now, shocks.weekly[..., 0], estimate, outlook, disease)

    knots = np.zeros((*log_r.shape, first.shape[-1]))
    for week, shock in enumerate(shocks.weekly):
        knots[week + 1] = outlook.step_damping * knots[week] + shock
    knots += first
    knots[..., 0] = log_r - offset
    # Real patients reach intensive care sooner than through a stay on the ward, so more of them do
    # while the epidemic speeds up. Their deaths come no sooner, which the second line sees to.
    lead = outlook.lead * disease.icu_days / _generation(disease) * (log_r - log_r[0])
    knots[..., _CRITICALITY] += lead
    knots[1:, ..., _DEATHS] -= lead[:-1]
    return Future(jump, np.moveaxis(knots, 0, -2))


def no_shocks(estimate: Estimate, weeks: int) -> Shocks:
    regions, _, paths = estimate.knots.shape
    return Shocks(np.zeros((regions, 4 + paths)), np.zeros((weeks, regions, paths)))


def draw_shocks(estimate: Estimate, outlook: Outlook, weeks: int, count: int, seed: int) -> Shocks:
    """Weeks are drawn in turn, so that a longer horizon leaves the earlier weeks as they were."""
    regions, _, paths = estimate.knots.shape
    random = np.random.default_rng(seed)

    def normal(size: int) -> np.ndarray:
        own, shared = (random.standard_normal((count, n, size)) for n in (regions, 1))
        return math.sqrt(1 - outlook.common) * own + math.sqrt(outlook.common) * shared

    present = np.einsum(
        "rij,drj->dri", _root(estimate.covariance), normal(4 + paths), optimize=True
    )
    sizes = np.full((regions, paths), outlook.reporting_step)
    sizes[:, 0] = outlook.spread * estimate.volatility
    sizes[:, [_SEVERITY, _CRITICALITY]] = outlook.severity_step
    sizes = sizes * np.exp(outlook.tails * normal(1))
    weekly, pull = np.empty((weeks, count, regions, paths)), np.zeros((count, regions))
    for shock in weekly:
        shock[:] = sizes * normal(paths)
        shock[..., 0] += pull
        pull = outlook.drift_damping * pull + outlook.drift * normal(1)[..., 0]
    return Shocks(present, weekly)


class _Now(NamedTuple):
    """The log of R, and the infected (E and I₁) and the susceptible as shares of the population."""

    log_r: np.ndarray
    infected: np.ndarray
    susceptible: np.ndarray


def _log_r(
    now: _Now, shocks: np.ndarray, estimate: Estimate, outlook: Outlook, disease: Disease
) -> np.ndarray:
    """Log R at each knot, as it would be if today's susceptible remained.

    It fades to zero as people and governments respond, and they respond more to more infection.
    A weekly sketch of the epidemic tells how much there will be.
    """
    generation = _generation(disease)
    usual = (1 - now.susceptible) * generation / estimate.days
    path, trend = [now.log_r], outlook.trend
    infected, left = now.infected, np.ones_like(now.infected)
    braking = outlook.early_braking * estimate.youth
    for shock in shocks:
        alarm = np.log((outlook.noticed + infected) / (outlook.noticed + usual))
        shared = (outlook.trend_damping - outlook.damping) * trend
        log_r = outlook.damping * path[-1] + shared - outlook.restraint * alarm
        log_r = shock + log_r / (1 + braking * np.maximum(log_r, 0))
        path.append(np.minimum(log_r, np.maximum(now.log_r, _MOST_LOG_R)))
        nominal = np.exp((path[-2] + path[-1]) / 2)
        left = left * np.exp(-nominal * infected * WEEK / generation / now.susceptible)
        infected = np.minimum(infected * np.exp(WEEK * _growth(nominal * left, disease)), 1.0)
        trend *= outlook.trend_damping
    return np.stack(path)


def _generation(disease: Disease) -> np.ndarray:
    return np.add(disease.latent_days, disease.mild_days)


def _growth(r: np.ndarray, disease: Disease) -> np.ndarray:
    """The daily rate at which E and I₁ grow under that reproduction number."""
    onset, leaving = np.reciprocal(disease.latent_days), np.reciprocal(disease.mild_days)
    return np.sqrt((onset - leaving) ** 2 / 4 + onset * leaving * r) - (onset + leaving) / 2


def _root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric root: it allows zero variances, and lines up the regions' shared noise."""
    values, vectors = np.linalg.eigh(covariance)
    return np.einsum("rij,rj,rkj->rik", vectors, np.sqrt(np.maximum(values, 0)), vectors)


def by_day(knots: Float[np.ndarray, "... regions knots"]) -> Float[np.ndarray, "... days regions"]:
    knots = np.swapaxes(knots, -1, -2)[..., None, :]
    days = knots[..., :-1, :, :] + np.diff(knots, axis=-3) * PROGRESS[:, None]
    return days.reshape(*days.shape[:-3], -1, days.shape[-1])


def fitted_paths(estimate: Estimate) -> Paths:
    return Paths(*by_day(np.moveaxis(estimate.knots, -1, 0)))


def whole_course(estimate: Estimate, future: Future, days: int) -> Course:
    """The fitted past and then this future, from the model's first day."""
    batch = future.jump.shape[:-2]

    def factor(path: int) -> jax.Array:
        past, ahead = (np.exp(by_day(k[..., path])) for k in (estimate.knots, future.knots))
        past = np.broadcast_to(past[:days], (*batch, *past[:days].shape))
        ahead = ahead[..., : max(days - estimate.days, 0), :]
        return jax.device_put(np.concatenate([past, ahead], axis=-2))

    factors = np.exp(np.swapaxes(future.jump, -1, -2))
    jump = Jump(jnp.asarray(np.full(batch, estimate.days)), jnp.asarray(factors))
    return Course(factor(0), factor(1), factor(2), jump=jump)
