"""The one trick for XLA on a CPU: several arrays out of a single loop.

XLA gives each result a loop of its own, and repeats in each the work that they share: for a step of
the epidemic, all four Runge–Kutta stages. Only a reduction may have several results, so the arrays
go through one that changes nothing. That halves the time of a step.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

# XLA would drop a reduction over one copy, and only an odd number can be divided out exactly.
_COPIES = 3


@jax.custom_jvp
def in_one_loop(arrays: PyTree[Array]) -> PyTree[Array]:
    """The same arrays, bit for bit. They have one shape and type.

    The loop is vectorised only if they are flat, and if none reads a slice at a moving index.
    """
    return lax.platform_dependent(arrays, cpu=_sum_of_thirds, default=lambda arrays: arrays)


@in_one_loop.defjvp
def _unchanged(primals: tuple, tangents: tuple) -> tuple[PyTree[Array], PyTree[Array]]:
    return primals[0], tangents[0]


def _sum_of_thirds(arrays: PyTree[Array]) -> PyTree[Array]:
    """In whole numbers that wrap around, the sum is exact, so LLVM can take it out again."""
    floats = jnp.result_type(*jax.tree.leaves(arrays))
    whole = np.dtype(f"uint{8 * floats.itemsize}").type
    third = whole(pow(_COPIES, -1, 256**floats.itemsize))
    sums = lax.reduce(
        jax.tree.map(lambda array: lax.broadcast(array.view(whole) * third, [_COPIES]), arrays),
        jax.tree.map(lambda _: whole(0), arrays),
        lambda some, others: jax.tree.map(jnp.add, some, others),
        [0],
    )
    return jax.tree.map(lambda bits: bits.view(floats), sums)
