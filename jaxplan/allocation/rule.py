"""A study's rule for splitting a resource, applied to every day."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxplan.allocation.split import ByDayAndRegion, by_newton, by_sorting, split
from jaxplan.allocation.weights import Regions, named, negligible_demand
from jaxplan.arrays import as_floats, divide, in_lanes, running_sum, total, total_of
from jaxplan.keys import AllocationKeys

Grid = Float[Array, "days regions *lanes"]


class Allocation(AllocationKeys, eqx.Module):
    """How a resource is split among regions. `weighting` names the weights if they are `None`."""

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
    negligible = negligible_demand(demand)

    def one_day(day: Array, demand: Regions, supply: Array, remaining: Regions) -> tuple:
        if rule.weights is None:
            deciding, pricing = named(rule.weighting, demand, remaining, population, negligible)
        else:
            deciding = pricing = jnp.broadcast_to(_on(day, rule.weights), demand.shape)
        needed = total(demand)
        if rule.keep_surplus:
            supply = jnp.where(supply < needed, supply, needed)
        # Floors are one share of demand, so scaling them down evenly caps that share.
        share = jnp.where(rule.min_share * needed > supply, divide(supply, needed), rule.min_share)
        cost = jnp.where(supply < needed, _on(day, rule.shortage_cost), _on(day, rule.surplus_cost))
        room, search = demand * (1 - share), by_sorting if sort else by_newton
        extra = split(room, supply - share * needed, deciding * cost, search)
        priced = total_of(lambda w, c: (w * c / 2, w), pricing, cost * (room - extra) ** 2)
        return demand * share + extra, *priced

    def backwards(later: Regions, today: tuple) -> tuple[Regions, tuple]:
        day, demand, supply = today
        return later + demand, one_day(day, demand, supply, later + demand)

    days = jnp.arange(len(demand)), demand, supply
    if sort:
        allocated, costs, weight = jax.vmap(one_day)(*days, running_sum(demand, reverse=True))
    else:
        # A day at a time, a batch stays in the cache, and only days of shortage pay for a search.
        allocated, costs, weight = lax.scan(backwards, 0 * demand[0], days, reverse=True)[1]
    # A named weighting is scaled to sum to 1. Weights given as numbers are used as they are.
    return allocated, divide(total(costs), total(weight)) if rule.weights is None else total(costs)


def _on(day: Array, table: ByDayAndRegion) -> Array:
    table = jnp.asarray(table)
    return table[0] if len(table) == 1 else table[day]
