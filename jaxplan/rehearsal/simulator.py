"""The rehearsal: one scan over the days, for all futures at once.

Each day, what is due arrives, orders and loads leave, patients use what is there, and what has had
its last day expires. A place uses what it needs while it has any. Unmet demand is lost. Futures lie
along the last axis of every array, and the one that the tables show comes last of all.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxplan.arrays import positive_part
from jaxplan.rehearsal import lots
from jaxplan.rehearsal.loads import Cover, Journeys, Loads, Moves, Places, as_given, by_rule
from jaxplan.rehearsal.lots import LastDay, Lots

Daily = Float[Array, "days futures"]
Record = TypeVar("Record")


class Regional(NamedTuple):
    """The regions, where stock takes time to reach them.

    Attributes:
        floors: by day, what each may not send of a durable whose lots expire. Otherwise `kept` is.
    """

    roads: Journeys
    cover: Cover
    opening: Float[Array, "classes regions"]
    kept: Float[Array, " regions"]
    floors: Float[Array, "days regions"] | None = None


class Stage(eqx.Module):
    """All that happens whatever is bought.

    With no network, stock moves at once. There is then one place, the centre, which serves the
    demand that the regions' own stock does not.

    Attributes:
        opening: the centre's stock, as lots.
        inflow: what reaches the centre each day, apart from orders.
        life: the days for which new stock is good, counting the day that it arrives.
        purchase_day: when today's order arrives.
    """

    demand: Float[Array, "days regions futures"]
    opening: Float[Array, " classes"]
    last_day: LastDay
    inflow: Daily
    life: Float[Array, ""]
    purchase_day: Int[Array, ""]
    network: Regional | None
    durable: bool = eqx.field(static=True)


class Ordering(NamedTuple):
    """Later orders: on each day that allows one, up to a level of all stock held and coming.

    Attributes:
        arrives: the day on which each day's order would reach the centre.
        pack: orders are in whole packs of this many units, unless it is 0.
        aside: stock that is held and does not count, such as what regions keep for themselves.
        meanwhile: the part of the level that is for the days before the order arrives. What they
            lack is lost, so no order makes up for stock below this.
        end, pace, usual: the day that an order must last until, and the rest of what `lots.doomed`
            takes. They matter only for stock that expires within the horizon.
    """

    level: Daily
    on_days: Bool[Array, " days"]
    arrives: Int[Array, " days"]
    most: Float[Array, ""]
    pack: Float[Array, ""] | None = None
    aside: Daily | None = None
    meanwhile: Daily | None = None
    end: Int[Array, " days"] | None = None
    pace: Daily | None = None
    usual: Float[Array, " days"] | None = None


class Day(NamedTuple):
    """What one day brought in each future.

    Attributes:
        held: what each region had for the day's demand.
        stock: all that is held or on the road in the evening, before anything expires.
        level: an order is placed if all stock held and on order is below this in the morning.
        sent, received: loads by place, on the day that they leave.
    """

    day: Int[Array, ""]
    held: Float[Array, "regions futures"]
    unmet: Float[Array, "regions futures"]
    stock: Float[Array, " futures"]
    expired: Float[Array, "places futures"]
    order: Float[Array, " futures"]
    level: Float[Array, " futures"]
    sent: Float[Array, "places futures"]
    received: Float[Array, "places futures"]


class _Book(NamedTuple):
    """Later orders by the day that they arrive, and those of them that have not, as lots."""

    due: Daily
    open: Lots


def rehearse(
    stage: Stage,
    purchase: Array,
    record: Callable[[Day], Record],
    ordering: Ordering | None = None,
    loads: Loads | None = None,
) -> Record:
    """What `record` keeps of each day, along a first axis."""
    step, start = _steps(stage, purchase, record, ordering, loads)
    return lax.scan(step, start, jnp.arange(len(stage.demand)))[1]


def stock_after(
    days: Array, stage: Stage, purchase: Array, ordering: Ordering | None, loads: Loads | None
) -> Places:
    """Where all stock stands when so many days have been lived."""
    step, start = _steps(stage, purchase, lambda _: None, ordering, loads)
    return lax.fori_loop(0, days, lambda day, state: step(state, day)[0], start)[0]


def _steps(
    stage: Stage,
    purchase: Array,
    record: Callable[[Day], Record],
    ordering: Ordering | None,
    loads: Loads | None,
) -> tuple[Callable, tuple]:
    """One day's step, and the state that the first takes."""
    (days, _, futures), last_day = stage.demand.shape, stage.last_day
    zero = jnp.zeros(futures)

    def new(units: Array, arrives: Array) -> Lots:
        return lots.lot(units, arrives + stage.life - 1, last_day)

    def live(state: tuple[Places, _Book | None], day: Array) -> tuple[tuple, Record]:
        places, book = state
        bought = new(purchase + zero, stage.purchase_day)
        centre = places.centre + new(stage.inflow[day], day) + (day == stage.purchase_day) * bought
        places, stale = _arrive(stage, places._replace(centre=centre), day)

        order = level = zero
        if ordering is not None and book is not None:
            arrives = ordering.arrives[day]
            awaited = (day < stage.purchase_day) * bought
            stock = _everywhere(places) + book.open
            counted = stock + (stage.purchase_day <= arrives) * awaited
            order, lack = _order(ordering, counted, day, last_day)
            level = stock[-1] + awaited[-1] + lack
            due = book.due.at[jnp.minimum(arrives, days - 1)].add(order)
            delivered = new(due[day], day)
            book = _Book(due, book.open + new(order, arrives) - delivered)
            places = places._replace(centre=places.centre + delivered)

        places, sent, received = _ship(stage, places, day, loads)
        places, held, unmet = _use(stage, places, day)
        stock = _everywhere(places)[-1]
        places, expired = _expire(places, day, last_day)
        today = Day(day, held, unmet, stock, expired + stale, order, level, sent, received)
        return (places, book), record(today)

    book = _Book(jnp.zeros((days, futures)), jnp.zeros((len(last_day), futures)))
    start = _opening(stage), None if ordering is None else book
    # A derivative would otherwise keep every step of every day's sharing among the regions.
    return live if stage.network is None else jax.checkpoint(live), start


def _opening(stage: Stage) -> Places:
    classes, futures = len(stage.last_day), stage.demand.shape[-1]

    def in_each(values: Array) -> Array:
        return jnp.broadcast_to(values[..., None], (*values.shape, futures))

    if (network := stage.network) is None:
        none = jnp.zeros((classes, 0, futures))
        return Places(in_each(stage.opening), none, jnp.zeros((0, classes, 1, futures)), none[0])
    road = jnp.zeros((network.roads.longest, classes, len(network.kept) + 1, futures))
    return Places(in_each(stage.opening), in_each(network.opening), road, in_each(network.kept))


def _everywhere(places: Places) -> Lots:
    if not len(places.kept):
        return places.centre
    return places.centre + places.regions.sum(axis=1) + places.road.sum(axis=(0, 2))


def _receive(places: Places, by_place: Lots) -> Places:
    centre, regions = places.centre + by_place[:, -1], places.regions + by_place[:, :-1]
    return places._replace(centre=centre, regions=regions)


def _arrive(stage: Stage, places: Places, day: Array) -> tuple[Places, Array]:
    """The morning's loads, and the units of them that expired on the road."""
    if stage.network is None:
        return places, jnp.zeros_like(places.centre[:1])
    known = stage.network.roads.arriving(day, day + stage.life - 1, stage.last_day)
    landed = places.road[0] + known[..., None]
    stale = lots.expiring(landed, day - 1, stage.last_day)
    road = jnp.concatenate([places.road[1:], jnp.zeros_like(places.road[:1])])
    return _receive(places._replace(road=road), lots.lasting(landed, day, stage.last_day)), stale


def _order(ordering: Ordering, stock: Lots, day: Array, last_day: LastDay) -> tuple[Array, Array]:
    """The day's order, and how far the stock is below its level."""
    position, most = stock[-1], ordering.most
    if ordering.aside is not None:
        position -= ordering.aside[day]
    if ordering.pace is not None and ordering.usual is not None and ordering.end is not None:
        pace, end = ordering.pace[day], ordering.end[day]
        position -= lots.doomed(stock, ordering.usual, pace, day, end, last_day)
    if ordering.meanwhile is not None:
        position = jnp.maximum(position, ordering.meanwhile[day])
    lack = ordering.level[day] - position
    order = positive_part(lack)
    if ordering.pack is not None:
        whole, pack = ordering.pack > 0, jnp.maximum(ordering.pack, 1)
        order = jnp.where(whole, pack * jnp.ceil(order / pack - 1e-6), order)
        most = jnp.where(whole, pack * jnp.floor(most / pack), most)
    return jnp.where(ordering.on_days[day], jnp.where(order <= most, order, most), 0), lack


def _ship(
    stage: Stage, places: Places, day: Array, loads: Loads | None
) -> tuple[Places, Array, Array]:
    nothing = jnp.zeros((len(places.kept) + 1, places.centre.shape[-1]))
    if stage.network is None:
        return places, nothing, nothing
    roads, cover = stage.network[:2]
    if (floors := stage.network.floors) is not None:
        places = places._replace(kept=jnp.broadcast_to(floors[day][:, None], places.kept.shape))

    def moves(places: Places) -> Moves:
        ruled = by_rule(roads, cover, places, day, stage.last_day, durable=stage.durable)
        if loads is None:
            return ruled
        shown = jnp.arange(nothing.shape[-1]) == nothing.shape[-1] - 1
        given = jnp.where(shown, loads.scheduled[day], loads.given[day])

        def mixed() -> Moves:
            settled = as_given(roads, cover, loads, places, day, stage.last_day)
            return jax.tree.map(
                lambda one, other: jnp.where(jnp.broadcast_to(given, one.shape), one, other),
                settled,
                ruled,
            )

        return lax.cond(given.any(), mixed, lambda: ruled)

    def ship(places: Places) -> tuple[Places, Array, Array]:
        sent, lands = moves(places)
        places = _receive(places._replace(road=places.road + lands[1:]), lands[0] - sent)
        return places, sent[-1], lands[:, -1].sum(axis=0)

    return lax.cond(roads.open_days[day], ship, lambda places: (places, nothing, nothing), places)


def _use(stage: Stage, places: Places, day: Array) -> tuple[Places, Array, Array]:
    demand = stage.demand[day]
    stock = places.centre[:, None] if stage.network is None else places.regions
    held, unmet = stock[-1], positive_part(demand - stock[-1])
    if stage.durable:
        return places, held, unmet
    left = lots.take(stock, demand)
    if stage.network is None:
        return places._replace(centre=left[:, 0]), held, unmet
    return places._replace(regions=left, kept=positive_part(places.kept - demand)), held, unmet


def _expire(places: Places, day: Array, last_day: LastDay) -> tuple[Places, Array]:
    expired = [lots.expiring(each, day, last_day) for each in (places.regions, places.centre)]
    centre, regions = (lots.lasting(each, day + 1, last_day) for each in places[:2])
    by_place = jnp.concatenate([expired[0], expired[1][None]])
    return places._replace(centre=centre, regions=regions), by_place
