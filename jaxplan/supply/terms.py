"""The demand, production and costs of one resource, checked and spread over its days."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxplan.arrays import as_floats, divide, in_lanes, total
from jaxplan.errors import InputError

ByDay = Float[ArrayLike, "#days"]
Scalar = Float[ArrayLike, ""]


class Terms(NamedTuple):
    """Pillar II's problem, with each day's weight ω folded into that day's costs."""

    demand: Float[Array, " days"]
    production: Float[Array, " days"]
    shortage: Float[Array, " days"]
    surplus: Float[Array, " days"]
    holding: Float[Array, " days"]
    purchase: Float[Array, ""]


@jax.jit
@in_lanes
def demand_weights(demand: Float[Array, " days"]) -> Float[Array, " days"]:
    """The paper's weights, each day's share of all demand."""
    return demand * divide(1, total(demand))


def equal_fill_weights(demand: Float[Array, " days"]) -> Float[Array, " days"]:
    """1/demand, under which scarce stock meets the same share of every day's. They sum to 1.

    A day with no demand has no weight, and one with next to none is kept from taking it all.
    """
    least = float(jnp.finfo(demand.dtype).eps) ** 0.6 * demand.max()
    weights = jnp.where(demand > 0, divide(least, jnp.maximum(demand, least)), 0)
    return divide(weights, weights.sum())


def make_terms(
    demand: Float[ArrayLike, " days"],
    *,
    production: ByDay,
    shortage_cost: ByDay,
    surplus_cost: ByDay = 0.0,
    holding_cost: ByDay,
    purchase_cost: Scalar,
    weights: ByDay | None,
) -> Terms:
    if np.ndim(demand := as_floats(demand)) != 1 or not len(demand):
        raise InputError("demand", f"has shape {demand.shape}", "Give one number a day.")
    days = demand.shape
    demand = spread("demand", demand, days)
    weights = demand_weights(demand) if weights is None else spread("weights", weights, days)
    return Terms(
        demand=demand,
        production=spread("production", production, days),
        shortage=weights * spread("shortage_cost", shortage_cost, days),
        surplus=weights * spread("surplus_cost", surplus_cost, days),
        holding=weights * spread("holding_cost", holding_cost, days),
        purchase=spread("purchase_cost", purchase_cost, ()),
    )


def spread(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Broadcast an argument. Its values are checked too, unless they are being traced."""
    array = as_floats(values)
    if not isinstance(array, jax.core.Tracer):
        known = np.asarray(array)
        if not np.all(np.isfinite(known) & (known >= 0)):
            cause = "holds a negative, infinite or missing value"
            raise InputError(name, cause, "Give numbers that are 0 or more.")
    try:
        return jnp.broadcast_to(array, shape)
    except ValueError:
        remedy = f"Give one number, or an array that broadcasts to {shape}."
        raise InputError(name, f"has shape {array.shape}", remedy) from None
