"""The named weightings of regions and days."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxplan.arrays import running_sum
from jaxplan.errors import InputError

Grid = Float[Array, "days regions *lanes"]


def named(name: str, demand: Grid, population: Float[Array, "regions *lanes"] | None) -> Grid:
    """Weights up to a factor, which does not change the split."""
    if name == "remaining-demand":
        return remaining_demand(demand)
    if name == "equal-fill":
        return equal_fill(demand)
    if name == "equal":
        return jnp.ones_like(demand)
    if name == "population" and population is not None:
        return jnp.broadcast_to(population, demand.shape)
    remedy = "Use remaining-demand, equal, equal-fill, or population with populations given."
    raise InputError("allocation.weights", f"{name!r} is not a weighting here", remedy)


def remaining_demand(demand: Grid) -> Grid:
    """The paper's weights: a region's demand from each day to the end."""
    return running_sum(demand, reverse=True)


def equal_fill(demand: Grid) -> Grid:
    """1/demand, which meets the same share of every region's. With none, it is merely huge."""
    return 1 / jnp.maximum(demand, _negligible(demand))


def priced(name: str, weights: Grid, demand: Grid) -> Grid:
    """The weights that count in the cost. Those that stand in for infinity would swamp the rest."""
    return jnp.where(demand > _negligible(demand), weights, 0) if name == "equal-fill" else weights


def _negligible(demand: Grid) -> Array:
    peak = lax.stop_gradient(demand.max(axis=(0, 1)))
    return jnp.where(peak > 0, peak, 1) * float(jnp.finfo(demand.dtype).eps) ** 0.75
