"""Running under a mesh with explicit axes, which is what `jax.make_mesh` gives.

There each array's type says how it is sharded, which a loop's state cannot foresee when it starts
as zeros. So within the pipeline the axes are automatic, and XLA shards what depends on the batch.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax

Result = TypeVar("Result")


def with_automatic_axes(function: Callable[[Any], Result], argument: Any) -> Result:
    """`function(argument)`. The result is sharded only along the axes that `vmap` adds."""
    arrays, rest = eqx.partition(argument, eqx.is_array)
    meshes = [jax.sharding.get_abstract_mesh()]
    meshes += [jax.typeof(array).sharding.mesh for array in jax.tree.leaves(arrays)]
    if (mesh := next((each for each in meshes if each.explicit_axes), None)) is None:
        return function(argument)
    automatic = jax.sharding.auto_axes(
        lambda arrays: function(eqx.combine(arrays, rest)),
        axes=mesh.explicit_axes,
        out_sharding=jax.P(),
    )
    with jax.sharding.use_abstract_mesh(mesh):
        return automatic(arrays)
