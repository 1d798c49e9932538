"""The named weightings of regions and days, up to a factor, which does not change the split."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxplan.arrays import largest
from jaxplan.errors import InputError

Regions = Float[Array, "regions *lanes"]


def named(
    name: str, demand: Regions, remaining: Regions, population: Regions | None, negligible: Array
) -> tuple[Regions, Regions]:
    """One day's weights that decide the split, and those that price it.

    Args:
        remaining: each region's demand from this day to the end, which is the paper's weight.
    """
    if name == "equal-fill":
        # Weights that stand in for infinity would swamp all others in the cost.
        weights = equal_fill(demand, negligible)
        return weights, jnp.where(demand > negligible, weights, 0)
    same = {"remaining-demand": remaining, "equal": jnp.ones_like(demand), "population": population}
    if (found := same.get(name)) is None:
        remedy = "Use remaining-demand, equal, equal-fill, or population with populations given."
        raise InputError("allocation.weights", f"{name!r} is not a weighting here", remedy)
    return found, found


def equal_fill(demand: Array, negligible: Array) -> Array:
    """1/demand, which meets the same share of every region's. With none, it is merely huge."""
    return 1 / jnp.maximum(demand, negligible)


def negligible_demand(demand: Float[Array, "days regions *lanes"]) -> Float[Array, "*lanes"]:
    peak = largest(largest(lax.stop_gradient(demand)))
    return jnp.where(peak > 0, peak, 1) * float(jnp.finfo(demand.dtype).eps) ** 0.75
