"""Where the slope of a convex, piecewise quadratic cost turns positive."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

_MAX_ROUNDS = 200


def least_minimiser(derivatives: Callable[[Array], tuple[Array, Array]], most: Array) -> Array:
    """Minimise over [0, `most`], given the cost's slope and curvature at a point.

    A Newton step from the right piece lands on the answer. One that leaves the bracket gives way to
    bisection. There is no gradient: pass `derivatives` that close over stopped values.
    """
    tolerance = 16 * jnp.finfo(most.dtype).eps * most

    def narrow(state: tuple) -> tuple:
        low, high, point, was_done, rounds = state
        slope, curvature = derivatives(point)
        low, high = jnp.where(slope < 0, point, low), jnp.where(slope < 0, high, point)
        newton = point - slope / curvature
        done = was_done | (jnp.abs(newton - point) <= tolerance) | ~(high - low > tolerance)
        trial = jnp.where((low < newton) & (newton < high), newton, (low + high) / 2)
        return low, high, jnp.where(done, point, trial), done, rounds + 1

    zero = jnp.zeros_like(most)
    start = (zero, most + 4 * tolerance, zero, jnp.isnan(most), 0)
    return lax.while_loop(lambda s: ~s[3].all() & (s[4] < _MAX_ROUNDS), narrow, start)[2]
