"""Array idioms that the pillars share: safe division, running sums, and batching in lanes."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

#: NumPy's array or JAX's, for a function that works in whichever it is given.
Either = Any

_MOST_AT_ONCE, _FEW_ROWS, _SLABS = 32, 64, 8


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


@with_gradient_of.defjvp
def _formula_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # Reverse mode through a loop forgets this rule, so a second derivative must not depend on it.
    value, formula = primals
    return lax.stop_gradient(value) + (formula - lax.stop_gradient(formula)), tangents[1]


@partial(jax.jit, static_argnames="reverse")
def running_sum(values: Array, *, reverse: bool = False) -> Array:
    """The cumulative sum down the first axis. In a batch a scan beats XLA's own, on a CPU."""

    def add(total: Array, value: Array) -> tuple[Array, Array]:
        return total + value, total + value

    return lax.scan(add, jnp.zeros_like(values[0]), values, reverse=reverse)[1]


def total(values: Array) -> Array:
    """The sum down the first axis."""
    return total_of(lambda row: row, values)


def total_of(term: Callable[..., Any], *arrays: Array) -> Any:
    """The sum of `term(*arrays)` down the first axis, for a `term` that works element by element.

    With lanes it goes row by row. XLA's own reduction would store every term, and leave the lanes.
    """
    if arrays[0].ndim == 1:
        return jax.tree.map(jnp.sum, term(*arrays))

    if len(arrays[0]) <= _FEW_ROWS:
        return jax.tree.map(_add_rows, term(*arrays))

    def add(so_far: Any, rows: tuple) -> tuple[Any, None]:
        return jax.tree.map(jnp.add, so_far, term(*rows)), None

    zero = jax.tree.map(
        lambda terms: jnp.zeros(terms.shape[1:], terms.dtype), jax.eval_shape(term, *arrays)
    )
    return lax.scan(add, zero, arrays)[0]


def _add_rows(values: Array) -> Array:
    """Slabs of rows are added to one another, and then the rows of their sum."""
    if len(values) <= _SLABS:
        return reduce(jnp.add, values)
    rows = len(values) // _SLABS
    slabs = reduce(jnp.add, (values[at * rows : (at + 1) * rows] for at in range(_SLABS)))
    return reduce(jnp.add, [*slabs, *values[_SLABS * rows :]])


def largest(values: Array) -> Array:
    """The maximum down the first axis, row by row like `total`."""
    if values.ndim == 1:
        return values.max()
    return lax.scan(lambda top, row: (jnp.maximum(top, row), None), values[0], values)[0]


def in_batches(tree: Any, count: int, padding: str) -> Any:
    """The first axis cut into batches of one size, which divides it if one can: padding copies."""
    sizes = range(min(count, _MOST_AT_ONCE), min(count, _MOST_AT_ONCE // 2) - 1, -1)
    size = min(sizes, key=lambda size: -count % size)

    def batched(leaf: Array) -> Array:
        if extra := -count % size:
            leaf = jnp.pad(leaf, [(0, extra), *[(0, 0)] * (leaf.ndim - 1)], mode=padding)
        return leaf.reshape(-1, size, *leaf.shape[1:])

    return jax.tree.map(batched, tree)


def in_lanes(function: Callable[..., Any], thin: tuple[int, ...] = ()) -> Callable[..., Any]:
    """Have `vmap` batch a function along a new last axis, over which it must broadcast.

    Left alone, `vmap` puts the batch first in the state of every loop, where a CPU cannot fill its
    vector lanes from a handful of regions. Derivatives are those of the function as it is written.

    Args:
        thin: the positions of arguments that no loop's state starts from. What the whole batch
            shares of these gets one lane, and is not copied into all.
    """
    batchable = jax.custom_batching.custom_vmap(function)

    @batchable.def_vmap
    def _(size: int, batched: list, *args: Any) -> tuple[Any, Any]:
        def to_last(lanes: int, array: Array, is_batched: bool) -> Array:
            if is_batched:
                return jnp.moveaxis(array, 0, -1)
            return jnp.broadcast_to(jnp.expand_dims(array, -1), (*jnp.shape(array), lanes))

        def to_first(array: Array) -> Array:
            return jnp.moveaxis(jnp.broadcast_to(array, (*array.shape[:-1], size)), -1, 0)

        moved = [
            jax.tree.map(partial(to_last, 1 if position in thin else size), *pair)
            for position, pair in enumerate(zip(args, batched, strict=True))
        ]
        with jax.numpy_rank_promotion("allow"):
            found = in_lanes(function, thin)(*moved)
        return jax.tree.map(to_first, found), jax.tree.map(lambda _: True, found)

    differentiable = jax.custom_jvp(lambda *args: batchable(*args))

    @differentiable.defjvp
    def _jvp(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
        found, changes = jax.jvp(function, primals, tangents)
        # JAX takes it on trust that this rule's results are batched just as the function's are.
        return in_lanes(lambda found, _: found)(found, primals), changes

    return differentiable
