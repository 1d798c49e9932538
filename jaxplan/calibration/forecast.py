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


class Future(NamedTuple):
    """In logs: the jump that opens the forecast, and the knots from the last fitted one on."""

    jump: Float[np.ndarray, "*draws regions 4"]
    knots: Float[np.ndarray, "*draws regions knots paths"]


def weeks_beyond(estimate: Estimate, days: int) -> int:
    return max(math.ceil((days - estimate.days) / WEEK), 1)


def central_future(
    estimate: Estimate, outlook: Outlook, disease: Disease, population: np.ndarray, weeks: int
) -> Future:
    """Log R fades to zero, as people and governments respond. The other factors hold."""
    last = estimate.knots[:, -1]
    log_r = last[:, 0] + np.log(disease.r0 * estimate.present[:, 0] / population)
    knots = np.repeat(last[:, None], weeks + 1, axis=1)
    knots[..., 0] += log_r[:, None] * (outlook.damping ** np.arange(weeks + 1) - 1)
    return Future(np.pad(estimate.anchor, ((0, 0), (2, 0))), knots)


def drawn_futures(
    central: Future, estimate: Estimate, outlook: Outlook, disease: Disease, count: int, seed: int
) -> Future:
    """Draw the present from its posterior, and each later week's surprises."""
    regions, knots, paths = central.knots.shape
    random = np.random.default_rng(seed)

    def normal(size: int) -> np.ndarray:
        own, shared = (random.standard_normal((count, n, size)) for n in (regions, 1))
        return math.sqrt(1 - outlook.common) * own + math.sqrt(outlook.common) * shared

    present = np.einsum("rij,drj->dri", _root(estimate.covariance), normal(4 + paths))
    departures = np.empty((count, regions, knots, paths))
    departures[:, :, 0] = now = present[..., 4:]
    growth = WEEK / np.asarray(disease.latent_days + disease.mild_days)
    level = np.zeros((count, regions))
    for week in range(1, knots):
        level = level + growth * now[..., 0]
        surprise = normal(paths)
        log_r = outlook.persistence * now[..., 0] - outlook.restoring * level / growth
        now = now + outlook.severity_step * surprise
        now[..., 0] = log_r + estimate.volatility * surprise[..., 0]
        departures[:, :, week] = now
    return Future(central.jump + present[..., :4], central.knots + departures)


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
