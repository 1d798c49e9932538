"""From weekly knots to the daily course that the model runs on."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxplan.arrays import Either
from jaxplan.calibration.estimate import Estimate
from jaxplan.calibration.forecast import Future
from jaxplan.calibration.observation import PROGRESS, Paths
from jaxplan.epidemic.model import Course, Jump


def by_day(knots: Float[Either, "... knots regions"]) -> Float[Array, "... days regions"]:
    """Each day's value on the straight lines between the knots."""
    before, after = knots[..., :-1, None, :], knots[..., 1:, None, :]
    days: Any = before + (after - before) * PROGRESS.reshape(*[1] * (knots.ndim - 1), -1, 1)
    return days.reshape(*days.shape[:-3], -1, days.shape[-1])


def fitted_paths(estimate: Estimate) -> Paths:
    """Each path by day and region, up to the end of the data."""
    return Paths(*map(by_day, estimate.knots.T))


def whole_course(estimate: Estimate, future: Future, days: int) -> Course:
    """The fitted past and then this future, from the model's first day."""
    # Each length of data and horizon would compile afresh, so plain numbers stay with NumPy.
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((estimate, future)))
    xp: Any = jnp if traced else np
    batch = future.jump.exposed.shape[:-1]

    def factor(name: str) -> Array:
        past = xp.exp(getattr(fitted, name))[:days]
        ahead = xp.exp(by_day(xp.asarray(getattr(future.knots, name))))
        ahead = ahead[..., : max(days - estimate.days, 0), :]
        past = xp.broadcast_to(past, (*batch, *past.shape))
        return jax.device_put(xp.concatenate([past, ahead], axis=-2))

    fitted = fitted_paths(estimate)
    factors = xp.exp(xp.stack(future.jump, axis=-2))
    jump = Jump(*jax.device_put((np.full(batch, estimate.days), factors)))
    return Course(factor("transmission"), factor("severity"), factor("criticality"), jump=jump)
