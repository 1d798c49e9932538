"""A study's rule for splitting a resource, applied to every day."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxplan.allocation.split import ByDayAndRegion, Regions, by_newton, by_sorting, split
from jaxplan.allocation.weights import Grid, named, priced
from jaxplan.arrays import as_floats, divide, in_lanes, total
from jaxplan.supply.terms import Scalar


class Allocation(eqx.Module):
    """How a resource is split among regions. `weighting` names the weights if they are `None`."""

    weights: ByDayAndRegion | None = None
    shortage_cost: ByDayAndRegion = 1.0
    surplus_cost: ByDayAndRegion = 1.0
    min_share: Scalar = 0.0
    weighting: str = eqx.field(static=True, default="remaining-demand")
    keep_surplus: bool = eqx.field(static=True, default=False)


def follow_rule(
    rule: Allocation,
    demand: Grid,
    supply: Float[Array, " days"],
    population: Float[Array, " regions"] | None,
    *,
    sort: bool,
) -> tuple[Grid, Float[Array, ""]]:
    """Each region's units, and the cost of what the regions lack or leave idle."""

    def table(values: ArrayLike) -> Array:
        return jnp.atleast_2d(as_floats(values))

    rule = eqx.tree_at(lambda r: r.min_share, jax.tree.map(table, rule), as_floats(rule.min_share))
    every_day = partial(_every_day, sort)
    return (every_day if sort else in_lanes(every_day))(rule, demand, supply, population)


def _every_day(
    sort: bool, rule: Allocation, demand: Grid, supply: Array, population: Array | None
) -> tuple[Grid, Array]:
    if rule.weights is None:
        deciding = named(rule.weighting, demand, population)
        pricing = priced(rule.weighting, deciding, demand)
    else:
        deciding = pricing = jnp.broadcast_to(rule.weights, demand.shape)

    def one_day(inputs: tuple) -> tuple[Regions, Array, Array]:
        day, demand, supply, deciding, pricing = inputs
        needed = total(demand)
        if rule.keep_surplus:
            supply = jnp.where(supply < needed, supply, needed)
        # Floors are one share of demand, so scaling them down evenly caps that share.
        share = jnp.where(rule.min_share * needed > supply, divide(supply, needed), rule.min_share)
        cost = jnp.where(supply < needed, _on(day, rule.shortage_cost), _on(day, rule.surplus_cost))
        room, search = demand * (1 - share), by_sorting if sort else by_newton
        extra = split(room, supply - share * needed, deciding * cost, search)
        return (
            demand * share + extra,
            total(pricing * cost * (room - extra) ** 2) / 2,
            total(pricing),
        )

    # A day at a time, a batch stays in the cache, and only days of shortage pay for a search.
    over_days = jax.vmap(one_day) if sort else partial(lax.map, one_day)
    allocated, costs, weight = over_days(
        (jnp.arange(len(demand)), demand, supply, deciding, pricing)
    )
    # A named weighting is scaled to sum to 1. Weights given as numbers are used as they are.
    return allocated, divide(total(costs), total(weight)) if rule.weights is None else total(costs)


def _on(day: Array, table: ByDayAndRegion) -> Array:
    table = jnp.asarray(table)
    return table[0] if len(table) == 1 else table[day]
