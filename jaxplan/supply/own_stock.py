"""Stock that is already owned. Region i owns sᵢ and may lend ℓᵢ of it, and the centre has its own.

A region lends a durable only while it is not using it. Of a single-use resource it keeps what it
may not lend, and uses that first.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxplan.arrays import positive_part, running_sum

Grid = Float[Array, "days regions"]


class OwnStock(NamedTuple):
    """Attributes:
    kept: the part of each region's stock that it may not lend.
    """

    regions: Float[Array, " regions"]
    centre: Float[Array, ""]
    kept: Float[Array, " regions"]

    @property
    def total(self) -> Float[Array, ""]:
        return self.regions.sum() + self.centre


def held_back(own: OwnStock, demand: Grid) -> Grid:
    """A durable's floor: what a region may not lend, or what it is using of its own if more."""
    return jnp.where(demand >= own.regions[None], own.regions[None], covered(own, demand))


def covered(own: OwnStock, demand: Grid) -> Grid:
    """The units of a durable that a region ties up: its demand, or what it keeps if more."""
    return jnp.where(demand >= own.kept[None], demand, own.kept[None])


def used_first(own: OwnStock, demand: Grid) -> Grid:
    """The part of each day's demand for a single-use resource that a region's kept stock meets."""
    left = positive_part(own.kept[None] - (running_sum(demand) - demand))
    return jnp.where(left > demand, demand, left)
