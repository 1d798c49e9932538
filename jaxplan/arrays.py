"""Array idioms that the pillars share: safe division, running sums, and batching in lanes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike


def as_floats(values: Any) -> Array:
    return jnp.asarray(values, dtype=float)


def divide(numerator: ArrayLike, denominator: ArrayLike) -> Array:
    """A ratio that is zero, with a finite gradient, where the denominator is not positive."""
    positive = jnp.greater(denominator, 0)
    return jnp.where(positive, numerator / jnp.where(positive, denominator, 1), 0)


def positive_part(values: Array) -> Array:
    """`max(values, 0)`, with no gradient at a tie, where `jnp.maximum` would give half."""
    return jnp.where(values <= 0, 0, values)


@jax.custom_jvp
def with_gradient_of(value: Array, formula: Array) -> Array:
    """`value` itself, differentiated as if it were `formula`."""
    return value


with_gradient_of.defjvp(lambda primals, tangents: (with_gradient_of(*primals), tangents[1]))


def running_sum(values: Array, *, reverse: bool = False) -> Array:
    """The cumulative sum down the first axis. In a batch a scan beats XLA's own, on a CPU."""

    def add(total: Array, value: Array) -> tuple[Array, Array]:
        return total + value, total + value

    return lax.scan(add, jnp.zeros_like(values[0]), values, reverse=reverse)[1]


def in_lanes(search: Callable[..., Any]) -> Callable[..., Any]:
    """Have `vmap` batch a search along a new last axis, over which it must already broadcast.

    Left alone, `vmap` puts the batch first in a loop's state, transposes it for each scan inside,
    and masks every array in every round. The search gets no gradient: callers recompute their
    answer from what it found.
    """
    batchable = jax.custom_batching.custom_vmap(search)

    @batchable.def_vmap
    def _(size: int, batched: list, *args: Any) -> tuple[Any, Any]:
        def to_last(array: Array, is_batched: bool) -> Array:
            if is_batched:
                return jnp.moveaxis(array, 0, -1)
            return jnp.broadcast_to(array[..., None], (*array.shape, size))

        found = batchable(*jax.tree.map(to_last, list(args), batched))
        return (
            jax.tree.map(lambda array: jnp.moveaxis(array, -1, 0), found),
            jax.tree.map(lambda _: True, found),
        )

    return lambda *args: batchable(*lax.stop_gradient(args))
