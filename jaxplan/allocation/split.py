"""The daily split of a supply among regions.

With demand X and a supply K, minimise

    Σ ω [ θ⁺/2 (X − Kᵢ)₊² + θ⁻/2 (Kᵢ − X)₊² ]    over Kᵢ ≥ floor, with ΣKᵢ = K.

The KKT conditions give Kᵢ = max(floor, X − λ/(ωθ)) for one threshold λ, with θ⁺ on a day of
shortage and θ⁻ on a day of surplus. A region is served above its floor while λ is under
ωθ(X − floor). That is the rank: the paper's rank, by X alone, is right only for equal weights.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxplan.allocation.weights import remaining_demand
from jaxplan.arrays import as_floats, divide, with_gradient_of
from jaxplan.errors import InputError
from jaxplan.supply.terms import spread

Regions = Float[Array, " regions"]
ByDayAndRegion = Float[ArrayLike, "#days #regions"]
Search = Callable[[Regions, Regions, Float[Array, ""]], Float[Array, ""]]


def allocate(
    demand: Float[ArrayLike, "days regions"],
    supply: Float[ArrayLike, "#days"],
    *,
    weights: ByDayAndRegion | None = None,
    shortage_cost: ByDayAndRegion = 1.0,
    surplus_cost: ByDayAndRegion = 1.0,
    floor: ByDayAndRegion = 0.0,
) -> Float[Array, "days regions"]:
    """Split each day's supply among regions, exactly.

    Args:
        demand: units needed on each day in each region (X).
        supply: units to hand out on each day (K).
        weights: the importance of each region on each day (ω). By default, its demand from that
            day to the end. Zero is taken as the limit of a small weight.
        shortage_cost: per squared unit short (θ⁺).
        surplus_cost: per squared unit idle (θ⁻).
        floor: the least that a region gets. On a day when the supply cannot cover the floors, they
            are all scaled down by one factor.

    >>> print(allocate([[100, 60, 20]], [201], weights=[1, 1, 10]).round(3))
    [[110.  70.  21.]]
    """
    if (demand := as_floats(demand)).ndim != 2 or not demand.size:
        remedy = "Give a row for each day and a column for each region."
        raise InputError("demand", f"has shape {demand.shape}", remedy)
    demand = spread("demand", demand, shape := demand.shape)
    weights = remaining_demand(demand.T).T if weights is None else spread("weights", weights, shape)
    return split_days(
        demand.T,
        spread("supply", supply, shape[:1]),
        (weights * spread("shortage_cost", shortage_cost, shape)).T,
        (weights * spread("surplus_cost", surplus_cost, shape)).T,
        spread("floor", floor, shape).T,
        by_sorting,
    ).T


@partial(jax.jit, static_argnames="search")
def split_days(
    demand: Float[Array, "regions days"],
    supply: Float[Array, " days"],
    shortage: Float[Array, "regions days"],
    surplus: Float[Array, "regions days"],
    floor: Float[Array, "regions days"],
    search: Search,
) -> Float[Array, "regions days"]:
    """`_split` for every day. Days run along the last axis, to fill a CPU's vector lanes."""
    split = jax.vmap(partial(_split, search), in_axes=(1, 0, 1, 1, 1), out_axes=1)
    return split(demand, supply, shortage, surplus, floor)


def _split(
    search: Search,
    demand: Regions,
    supply: Array,
    shortage: Regions,
    surplus: Regions,
    floor: Regions,
) -> Regions:
    floor = floor * jnp.where(floor.sum() > supply, divide(supply, floor.sum()), 1)
    short = supply < jnp.maximum(demand, floor).sum()
    give = _give(jnp.where(short, shortage, surplus))
    room, spare = demand - floor, supply - floor.sum()
    served = search(*lax.stop_gradient((room, give, spare)))
    # With the served regions known, they share what is missing in proportion to their give.
    give, room = jnp.where(served, give, 0), jnp.where(served, room, 0)
    extra = room - give / give.sum() * (room.sum() - spare)
    return floor + with_gradient_of(jnp.maximum(extra, 0), extra)


def _give(penalty: Regions) -> Regions:
    """1/(ωθ), up to a factor: how readily a region takes a shortage or a surplus."""
    top = lax.stop_gradient(penalty.max())
    least = float(jnp.finfo(penalty.dtype).eps) ** 2
    return 1 / jnp.maximum(penalty / jnp.where(top > 0, top, 1), least)


def by_sorting(room: Regions, give: Regions, spare: Array) -> Bool[Array, " regions"]:
    """The regions served above their floors: the most, in rank order, that all stay above them."""
    rank = room / give
    order, rooms, gives = lax.sort((-rank, room, give), num_keys=1, is_stable=False)
    # What it takes to lift all the regions ahead to the point where this one starts to be served.
    ahead = partial(jnp.insert, obj=0, values=0)
    needed = ahead(jnp.cumsum(rooms)[:-1]) + order * ahead(jnp.cumsum(gives)[:-1])
    return rank >= -jnp.max(jnp.where(needed < spare, order, order[0]))


def by_newton(room: Regions, give: Regions, spare: Array) -> Bool[Array, " regions"]:
    """The same regions without a sort, which is slow in XLA on a CPU.

    Serve everyone, drop those whom that would push under their floors, and repeat (Michelot, 1986).
    """
    rank = room / give
    top = rank.max()

    def raise_threshold(state: tuple) -> tuple:
        threshold = state[1]
        served = rank >= threshold
        missing = jnp.where(served, room, 0).sum() - spare
        return threshold, jnp.clip(missing / jnp.where(served, give, 0).sum(), threshold, top)

    start = raise_threshold((None, jnp.full_like(spare, -jnp.inf)))
    return rank >= lax.while_loop(lambda s: s[0] < s[1], raise_threshold, start)[1]
