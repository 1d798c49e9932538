"""The named weightings of regions and days. Each sums to 1."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxplan.arrays import divide, running_sum
from jaxplan.errors import InputError

Grid = Float[Array, "regions days"]


def named(
    name: str, demand: Grid, population: Float[Array, " regions"] | None
) -> tuple[Grid, Grid]:
    """The weights that decide the split, and those that price it: the same but for `equal_fill`."""
    if name == "equal-fill":
        return equal_fill(demand)
    if name == "remaining-demand":
        weights = remaining_demand(demand)
    elif name == "equal":
        weights = jnp.full_like(demand, 1 / demand.size)
    elif name == "population" and population is not None:
        share = population / population.sum() / demand.shape[1]
        weights = jnp.broadcast_to(share[:, None], demand.shape)
    else:
        remedy = "Use remaining-demand, equal, equal-fill, or population with populations given."
        raise InputError("allocation.weights", f"{name!r} is not a weighting here", remedy)
    return weights, weights


def remaining_demand(demand: Grid) -> Grid:
    """The paper's weights: a region's demand from each day to the end."""
    remaining = running_sum(demand.T, reverse=True).T
    return remaining * divide(1, remaining.sum())


def equal_fill(demand: Grid) -> tuple[Grid, Grid]:
    """1/demand, which meets the same share of every region's demand.

    Where there is no demand the weight is infinite. So there are two: one that is merely huge
    there, which decides the split, and one that is zero there, which prices it.
    """
    peak = lax.stop_gradient(demand.max())
    least = jnp.where(peak > 0, peak, 1) * float(jnp.finfo(demand.dtype).eps) ** 0.75
    deciding = 1 / jnp.maximum(demand, least)
    pricing = jnp.where(demand > least, deciding, 0)
    return deciding, pricing * divide(1, pricing.sum())
