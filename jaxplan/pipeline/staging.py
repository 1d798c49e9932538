"""From a resource's problem to the arrays that the rehearsal takes.

The rehearsal's last axis holds the futures, and then the central forecast, which has no
probability. A course of demand that really came may follow it. The rules learn nothing from that
one.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxplan.arrays import as_floats, divide, positive_part, running_sum
from jaxplan.pipeline.needs import Need, stock_of, whole_days
from jaxplan.pipeline.problem import Problem
from jaxplan.rehearsal.loads import Journeys, cover_of
from jaxplan.rehearsal.projection import Experience, Projection, look_ahead
from jaxplan.rehearsal.reorder import ONE_ORDER, Buying, Orders, among, pasts_of
from jaxplan.rehearsal.simulator import Daily, Ordering, Regional, Stage
from jaxplan.rehearsal.sizing import Aim, Prices
from jaxplan.rules import Rule
from jaxplan.scenario import Resource
from jaxplan.supply.own_stock import covered

# A fit's futures are smoother than reports, and a rule would tell them apart at once. So the rule
# for orders sees each day's use with this error, in logs, which is about 8% over a week.
_DAILY_NOISE = 0.2
# The rule for loads does not tell apart random draws whose signs differ by much less than this.
_BLUR = 0.005
# From this many random draws on, a third tune the rule for orders, and the rest measure its risk.
_ENOUGH_TO_PART = {"fitted": 12, "sampled": 60, "stated": float("inf")}
_FEW = 256


class Staged(NamedTuple):
    """Attributes:
    need: of each future, with futures last.
    aside: the stock that `need.pooled` takes no account of, each morning.
    first: the first day on which an order can reach each region.
    buying: the problem of later orders, if there are any. Its aim leaves out `practice`.
    practice: the futures that their rule is tuned on, with stock that needs no sharing out.
    """

    need: Need
    aside: Daily
    stage: Stage
    aim: Aim
    prices: Prices
    first: Int[Array, " regions"]
    buying: Buying | None = None
    practice: Buying | None = None

    def measured(self, orders: Orders | None) -> Aim:
        """With the futures on which a plan's risk is measured: those that it was not tuned on."""
        if self.buying is None or orders is None:
            return self.aim
        odds = self.aim.probability, self.buying.aim.probability
        return self.aim._replace(probability=jnp.where(orders.kind == ONE_ORDER, *odds))


def staged(problem: Problem, money: Array | None = None, real: Need | None = None) -> Staged:
    """With `money`, the aim is to spend that much. `real` is the course that really came."""
    resource, (central, futures, _) = problem.resource, problem.needs
    alone = [central, central] if futures is None else [central]
    parts = [
        jax.tree.map(lambda leaf: leaf[None], each) for each in (*alone, *filter(None, [real]))
    ]
    need = jax.tree.map(
        lambda *leaves: jnp.moveaxis(jnp.concatenate(leaves), 0, -1),
        *filter(None, [futures]),
        *parts,
    )
    (days, regions, lanes), odds = need.demand.shape, problem.shortfalls.probability
    probability = jnp.pad(odds, (0, lanes - len(odds)))
    aside = jnp.zeros((days, lanes)) if need.aside is None else need.aside

    # Rules learn from the central forecast as from one more future, so that they serve it too.
    weights = probability.at[len(odds)].set(1 / len(odds))
    experience = Experience(need.demand, weights, _BLUR * resource.is_sampled)
    stage = _stage(problem, need, aside, experience)

    first = jnp.broadcast_to(_reaches(resource.roads, _soonest(resource)), (regions,))
    reached = jnp.arange(days)[:, None] >= first[None]
    wants_all = problem.rule is Rule.ALL_DEMAND or not resource.has_target
    aim = Aim(
        service_level=jnp.ones(()) if wants_all else resource.service_level,
        fill_rate=resource.fill_rate,
        reached=reached[:, : stage.demand.shape[1]],
        probability=probability,
        demand=jnp.where(reached[..., None], need.demand, 0).sum(axis=(0, 1)),
        size=lax.stop_gradient(
            (need.whole.max(0) if stage.durable else need.whole.sum(0)) @ probability
        ),
        money=as_floats(jnp.inf if money is None else money),
    )
    found = Staged(need, aside, stage, aim, _prices(resource, days), first)
    return found if resource.reorder is None else _with_orders(problem, found)


def _seen(resource: Resource, demand: Array) -> Array:
    """Everyday use tells nothing of how random draws differ."""
    if resource.baseline is None or not resource.is_sampled:
        return demand
    return positive_part(demand - jnp.atleast_2d(resource.baseline)[..., None])


def _stage(problem: Problem, need: Need, aside: Daily, experience: Experience) -> Stage:
    resource, (days, regions, _) = problem.resource, need.demand.shape
    own, roads, durable = stock_of(resource, regions), resource.roads, resource.kind == "durable"
    expiring = None if own is None else own.expiring
    given = 0 if resource.initial_stock is None else resource.initial_stock
    last_day = jnp.full(1, jnp.inf)
    if resource.perishes:
        last_day = jnp.append(jnp.arange(days), last_day)
    elif roads is not None and expiring is not None:
        ends = expiring.any(axis=1)
        if roads.dated is not None:
            ends = ends.at[roads.dated.last_day].set(True, mode="drop")
        (soon,) = jnp.nonzero(ends, size=roads.lot_days, fill_value=days)
        last_day = jnp.append(jnp.where(soon < days, soon, jnp.inf), last_day)

    def as_lots(total: Array, expiring: Array | None) -> Array:
        so_far = jnp.zeros((days, *total.shape)) if expiring is None else running_sum(expiring)
        return jnp.concatenate([so_far, total[None]])[jnp.minimum(last_day, days).astype(int)]

    if roads is None:
        # A durable that has left service is still counted here, as one more unit of demand.
        demand, network = (need.pooled - aside if durable else need.pooled)[:, None], None
        in_pool = own is not None and expiring is not None and resource.perishes and not durable
        pool = own.expiring_in_pool.sum(axis=1) if own is not None and in_pool else None
        opening = as_lots(problem.owned + given - problem.apart, pool)
    else:
        held = jnp.zeros(regions + 1) if own is None else jnp.append(own.regions, own.centre)
        places, demand = as_lots(held.at[-1].add(given), expiring), need.demand
        cover = cover_of(roads, demand, experience, durable=durable, perishes=len(last_day) > 1)
        kept = jnp.zeros(regions) if own is None else own.kept
        floors = None
        if durable and own is not None and expiring is not None:
            floors = covered(own, jnp.zeros((days, regions)))
        opening, network = places[:, -1], Regional(roads, cover, places[:, :-1], kept, floors)
    life = resource.shelf_life_days if resource.perishes else jnp.inf
    return Stage(
        demand=demand,
        opening=opening,
        last_day=last_day,
        inflow=need.production,
        life=jnp.maximum(jnp.floor(as_floats(life)), 1),
        purchase_day=whole_days(resource.purchase_lead_days),
        network=network,
        durable=durable,
    )


def _later_lead(resource: Resource) -> Array:
    assert resource.reorder is not None
    lead = resource.reorder.lead_days
    return whole_days(resource.purchase_lead_days if lead is None else lead)


def _soonest(resource: Resource) -> Array:
    """The day on which the first order of any kind can be at the centre."""
    today = whole_days(resource.purchase_lead_days)
    if resource.reorder is None:
        return today
    return jnp.minimum(today, whole_days(resource.reorder.every_days) + _later_lead(resource))


def _reaches(roads: Journeys | None, day: Array) -> Int[Array, "*days regions"]:
    """When stock that is at the centre on these days can first be in each region."""
    if roads is None:
        return day[..., None]
    leaves = roads.next_open(day)[..., None]
    return leaves + jnp.broadcast_to(roads.from_centre, (*day.shape, len(roads.covering)))


def _prices(resource: Resource, days: int) -> Prices:
    cost = None if resource.reorder is None else resource.reorder.cost
    later = resource.price if cost is None else cost / resource.cost_unit
    holding = resource.holding_cost / resource.cost_unit
    return Prices(resource.price, *(jnp.broadcast_to(each, (days,)) for each in (later, holding)))


def _with_orders(problem: Problem, found: Staged) -> Staged:
    resource, (need, aside, stage, aim, prices) = problem.resource, found[:5]
    assert resource.reorder is not None
    roads, (days, lanes), futures = resource.roads, need.whole.shape, len(problem.shortfalls.need)
    day, lane = jnp.arange(days), jnp.arange(lanes)

    def everywhere(day: Array) -> Array:
        """When stock from the centre can be in every region that a road leads to."""
        if roads is None:
            return jnp.minimum(day, days)
        longest = jnp.where(roads.from_centre < days, roads.from_centre, 0).max()
        return jnp.minimum(roads.next_open(day) + longest, days)

    arrives = day + _later_lead(resource)
    soonest, usable = _reaches(roads, arrives).min(axis=1), everywhere(arrives)
    on_days = (day > 0) & (day % whole_days(resource.reorder.every_days) == 0) & (soonest < days)
    delivered = (on_days[None] & (usable[None] <= day[:, None])).sum(axis=1)
    after = delivered[None] - delivered[jnp.minimum(usable, days - 1)][:, None]

    apart = futures >= _ENOUGH_TO_PART[resource.futures]
    few = not apart and futures <= _FEW
    tuned_on = (lane < futures) & ((lane % 3 == 0) | (not apart))
    weights = jnp.where(tuned_on, aim.probability, 0).at[futures].set(1e-3 / futures)
    seen = _seen(resource, need.demand).sum(axis=1, keepdims=True)
    if apart and resource.futures == "fitted":
        noise = _DAILY_NOISE * jax.random.normal(jax.random.key(0), (futures, days)).T
        seen = seen.at[:, 0, :futures].multiply(jnp.exp(noise - _DAILY_NOISE**2 / 2))

    pool = _as_pool(problem, found)
    made = jnp.zeros_like(pool.inflow).at[everywhere(day)].add(need.production, mode="drop")
    projection = _projection(
        pool,
        Experience(seen, weights, 0.0),
        on_days,
        late=running_sum(need.production - made),
        early=day < found.first.min(),
        ahead=(day[None] >= soonest[:, None], after),
        most=resource.reorder.largest,
    )
    most = as_floats(jnp.inf if resource.reorder.most is None else resource.reorder.largest)
    ordering = Ordering(jnp.zeros((days, lanes)), on_days, arrives, most)
    if resource.perishes:
        use = 0 * pool.inflow if stage.durable else pool.demand[:, 0]
        ordering = ordering._replace(
            end=(after <= 0).sum(axis=1),
            pace=divide(jnp.exp(projection.logs[:, 0, 0]), projection.usual[:, 0]),
            usual=jnp.append(0, running_sum(use @ weights) / weights.sum()),
        )

    pasts = pasts_of(projection, futures) if few else None
    measured = jnp.where(tuned_on & apart, 0, aim.probability)
    buying = Buying(
        aim._replace(probability=measured / measured.sum()),
        stage,
        prices,
        ordering if roads is None else ordering._replace(aside=aside),
        projection,
        pasts,
    )
    # The rule is tuned with one store for all regions, which an order reaches as late as the last.
    waits = dataclasses.replace(pool, purchase_day=everywhere(stage.purchase_day))
    reached = (day >= everywhere(_soonest(resource)))[:, None]
    in_pool = ordering._replace(arrives=usable, on_days=on_days & (usable < days))
    practice = Buying(aim._replace(reached=reached), waits, prices, in_pool, projection, pasts)
    practice = among(practice, lambda values: values[..., : futures : 3 if apart else 1])
    return found._replace(buying=buying, practice=practice)


def _as_pool(problem: Problem, found: Staged) -> Stage:
    """The stage as it would be if stock moved at once."""
    stage, need = found.stage, found.need
    if stage.network is None:
        return stage
    classes = slice(None) if problem.resource.perishes else slice(-1, None)
    held = stage.opening + stage.network.opening.sum(axis=1)
    pooled = held[-1] - problem.apart
    opening = jnp.minimum(0 * held if stage.durable else held, pooled).at[-1].set(pooled)
    return dataclasses.replace(
        stage,
        demand=(need.pooled - found.aside if stage.durable else need.pooled)[:, None],
        opening=opening[classes],
        last_day=stage.last_day[classes],
        inflow=need.production + stage.network.roads.arrivals.sum(axis=1, keepdims=True),
        network=None,
    )


def _projection(
    pool: Stage,
    experience: Experience,
    on_days: Array,
    *,
    late: Daily,
    early: Array,
    ahead: tuple[Array, Int[Array, "days days"]],
    most: Array | None,
) -> Projection:
    """The stock that each order day calls for: until the next order, and until the horizon ends.

    The third need is that of the days before the order can arrive.

    Args:
        late: what has been produced by each day, and cannot yet be in the regions.
        early: the days that no order reaches. What they lack is lost, and is not made up for.
        ahead: for each order day, the days that it can serve, and the later orders in by each.
        most: what each of those later orders can bring, if that is limited.
    """
    demand, come = pool.demand[:, 0], running_sum(pool.inflow)
    curve, base = demand - come + late, -come
    if not pool.durable:
        used = running_sum(demand)
        lost = lax.cummax(
            jnp.where(early[:, None], positive_part(used - come - pool.opening[-1]), 0)
        )
        curve = used - lost - come + late
        base = jnp.concatenate([0 * used[:1], (used - lost)[:-1]]) - come

    def needs(day: Array) -> Float[Array, "3 1 futures"]:
        serves, after = (each[day][:, None] for each in ahead)
        far = jnp.where(serves, curve - base[day][None], 0)
        near = jnp.where(after <= 0, far, 0 if most is None else far - most * after)
        waits = ~serves & (jnp.arange(len(curve)) >= day)[:, None]
        waiting = jnp.where(waits, curve - base[day][None], 0)
        return positive_part(jnp.stack([each.max(axis=0) for each in (near, far, waiting)]))[
            :, None
        ]

    return look_ahead(experience, needs, on_days)
