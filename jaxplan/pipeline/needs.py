"""From the patients to what a resource must cover, on the central forecast and in each future."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxplan.arrays import as_floats, in_lanes, positive_part, running_sum, total
from jaxplan.epidemic.patients import VENTILATED_SHARE, Patients
from jaxplan.pipeline.patients import by_future, in_variant, odds_of
from jaxplan.scenario import Resource, Scenario, Variants
from jaxplan.supply.own_stock import (
    Grid,
    OwnStock,
    covered,
    held_back,
    own_stock,
    use_lots,
    used_first,
)


class Need(NamedTuple):
    """One future's demand and production.

    Attributes:
        whole: the demand of all regions.
        pooled: what Pillar II covers. For a durable that adds the idle units that regions keep. For
            a single-use resource it leaves out what their kept stock meets.
        own: the units that a region has from its own stock, whatever the plan.
        inflow: production, with the units in transit and less the durables that leave service.
        expired: the stock on hand that expires unused.
        aside: the stock that `pooled` takes no account of, each morning. Durables that have left
            service are a negative amount of it.
    """

    demand: Grid
    whole: Float[Array, " days"]
    pooled: Float[Array, " days"]
    own: Grid | None
    production: Float[Array, " days"]
    inflow: Float[Array, " days"]
    expired: Float[Array, "days places"] | None = None
    aside: Float[Array, " days"] | None = None


class Needs(NamedTuple):
    """A resource's central need, and with futures each one's need and odds, along a first axis."""

    central: Need
    futures: Need | None = None
    odds: Float[Array, " futures"] | None = None


def needs_of(scenario: Scenario, name: str, use: Array | None = None) -> Needs:
    """From a scenario that has its patients. With variants, the central need is the mean one.

    Args:
        use: a factor on all demand.
    """
    resource, variants = scenario.resources[name], scenario.variants
    uses_patients = resource.demand is None
    central, drawn = (
        (scenario.epidemic, scenario.draws)
        if uses_patients
        else (resource.demand, resource.demand_draws)
    )
    alone = dataclasses.replace(scenario, resources={name: resource}, epidemic=None, draws=None)

    def need(source: Any, variant: Variants | None) -> Need:
        own = in_variant(alone, variant).resources[name]
        demand, whole = _demand(own, central if source is None else source, scenario)
        if use is not None:
            demand, whole = use * demand, use * whole
        return need_for(own, demand, whole, _production(own, scenario.days))

    if drawn is None and variants is None:
        return Needs(need(None, None))
    count = len(jax.tree.leaves(variants if drawn is None else drawn)[0])
    futures = jax.vmap(need)(drawn, by_future(variants, count))
    odds = odds_of(variants, scenario.odds if uses_patients else resource.odds, count)
    if variants is None:
        return Needs(need(None, None), futures, odds)
    daily = futures.demand, futures.whole, futures.production
    mean = need_for(resource, *(jnp.tensordot(odds / odds.sum(), each, 1) for each in daily))
    return Needs(mean) if scenario.central_only else Needs(mean, futures, odds)


def need_for(resource: Resource, demand: Grid, whole: Array, production: Array) -> Need:
    inflow = production
    if resource.roads is not None:
        inflow += resource.roads.arrivals.sum(axis=1)
    if (stock := stock_of(resource, demand.shape[1])) is None:
        return Need(demand, whole, whole, None, production, inflow)
    expired, aside = stock.expiring, None
    if resource.kind == "durable":
        own, pooled = held_back(stock, demand), covered(stock, demand).sum(axis=1)
        if expired is not None:
            retired = jnp.append(0, expired.sum(axis=1)[:-1])
            inflow, aside = inflow - retired, -running_sum(retired)
    else:
        if expired is None and not resource.perishes:
            own, pooled, gone, expired = used_first(stock, demand)
        else:
            lasts = _purchase_lasts(resource, len(demand))
            own, pooled, gone, expired = use_lots(stock, demand, lasts)
        aside = positive_part(apart_of(resource, stock) - (running_sum(gone) - gone))
    return Need(demand, whole, pooled, own, production, inflow, expired, aside)


def stock_of(resource: Resource, regions: int) -> OwnStock | None:
    if resource.on_hand is None:
        return None
    stock = own_stock(as_floats(resource.on_hand), regions, resource.owned, resource.lendable)
    if resource.expiring is not None:
        places = jnp.append(stock.regions, stock.centre)
        stock = stock._replace(
            expiring=resource.expiring * places[None], retiring=resource.retiring
        )
    if resource.perishes and resource.kind == "single-use" and regions == 1:
        return stock._replace(kept=0 * stock.kept)  # So that its own lots wait their turn too.
    return stock


def apart_of(resource: Resource, stock: OwnStock | None) -> Array:
    """The single-use stock that is not in the pool: what regions keep, and the lots that expire."""
    if stock is None or resource.kind == "durable":
        return jnp.zeros(())
    if stock.expiring is None or resource.perishes:
        return stock.kept.sum()
    return stock.kept.sum() + stock.expiring_in_pool.sum()


def left_aside(need: Need) -> Array:
    """`aside` of a single-use resource in the evening, before anything expires. Days come first."""
    if need.aside is None or need.own is None:
        return jnp.zeros_like(need.whole)
    return positive_part(need.aside - need.own.sum(axis=1))


def whole_days(days: Array | None) -> Array:
    """A part of a day counts as a day. Nothing in a horizon is a million days away."""
    days = lax.stop_gradient(as_floats(0 if days is None else days))
    return jnp.ceil(jnp.minimum(days, 1e6) * (1 - 1e-6)).astype(int)


def _purchase_lasts(resource: Resource, days: int) -> Array | None:
    """The days on which a lone purchase that expires is there, and so is used before kept stock."""
    if not resource.perishes:
        return None
    since = jnp.arange(days) - whole_days(resource.purchase_lead_days)
    return (since >= 0) & (since + 1 <= resource.shelf_life_days) & (resource.reorder is None)


def _demand(resource: Resource, source: Any, scenario: Scenario) -> tuple[Grid, Array]:
    """By region and in all. The source is the patients, the user's own forecast, or nothing."""
    if isinstance(source, Patients):
        uses = resource.per_exposure, resource.per_ward_patient, resource.per_icu_patient
        per_exposure, per_ward, per_icu = map(_table, uses)
        if resource.per_ventilated_patient is not None:
            share = scenario.ventilated_share
            share = _table(VENTILATED_SHARE if share is None else share)
            per_icu = per_icu + _table(resource.per_ventilated_patient) * share
        admitted = () if resource.per_admission is None else (_table(resource.per_admission),)
        demand, whole = _demand_and_total(source, per_exposure, per_ward, per_icu, *admitted)
    else:
        demand = jnp.zeros((scenario.days, len(scenario.regions))) if source is None else source
        whole = demand.sum(axis=1)
    if resource.baseline is None:
        return demand, whole
    baseline = jnp.broadcast_to(_table(resource.baseline), demand.shape)
    return demand + baseline, whole + baseline.sum(axis=1)


@in_lanes
def _demand_and_total(patients: Patients, *uses: Array) -> tuple[Grid, Array]:
    demand = patients.demand(*uses)
    return demand, lax.map(total, demand)


def _production(resource: Resource, days: int) -> Array:
    production = jnp.broadcast_to(as_floats(resource.production), (days,))
    if resource.production_lead_days is not None:
        production *= jnp.clip(jnp.arange(1, days + 1) - resource.production_lead_days, 0, 1)
    return production if resource.deliveries is None else production + resource.deliveries


def _table(values: ArrayLike) -> Array:
    """With an axis of days and one of regions, each of length 1 if nothing varies along it."""
    return jnp.atleast_2d(as_floats(values))
