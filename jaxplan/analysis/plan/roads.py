"""The loads of a resource that takes time on the road: from the programme, and into the rehearsal.

The programme gives whole packs on real routes. The rehearsal then lives through them: all of them
on the central forecast, and in each future those of the first shipping day, after which its own
rule stands for the plans to come. Every figure of the plan comes from that run.
"""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxplan.analysis.plan.evidence import with_range_draws
from jaxplan.analysis.ranges import future_demand
from jaxplan.arrays import Either
from jaxplan.epidemic.integrate import Solver
from jaxplan.errors import InputError
from jaxplan.pipeline.needs import whole_days
from jaxplan.rehearsal.loads import Loads
from jaxplan.rehearsal.simulator import Day
from jaxplan.scenario import Resource, Scenario
from jaxplan.solution import ResourceSolution
from jaxplan.study.sections.resource import Transport
from jaxplan.study.study import Study
from jaxplan.supply.own_stock import OwnStock, held_back, own_stock
from jaxplan.transport.fairness import serve_in_order
from jaxplan.transport.network import Demands, Everywhere, Flows, Grid, Network

if TYPE_CHECKING:
    from jaxplan.transport.schedule import Timetable

ByDay = Float[np.ndarray, " days"]
ByPlace = Float[np.ndarray, "days places"]

# By this much the programme's loads may fare worse than the rule's, in the chance of a shortage and
# as a share of the demand that the rule leaves unmet.
_CHANCE_ALLOWED, _UNMET_ALLOWED = 0.0025, 0.01


def transport_of(study: Study, name: str) -> Transport:
    """With no table, every road is open on every day, and takes no time."""
    return study.spec.resources[name].transport or Transport()


def stock_on_hand(resource: Resource, regions: int) -> OwnStock:
    """A given `initial_stock` is at the centre."""
    keys = jax.device_get((resource.on_hand, resource.owned, resource.lendable))
    own = own_stock(np.asarray(0.0 if keys[0] is None else keys[0]), regions, *keys[1:])
    if resource.expiring is not None:
        lots = resource.expiring * np.append(own.regions, own.centre)[None]
        own = own._replace(expiring=lots, retiring=resource.retiring)
    given = resource.initial_stock
    return own if given is None else own._replace(centre=own.centre + np.asarray(given))


def to_centre(resource: Resource, plan: ResourceSolution, units: float) -> ByDay:
    """What reaches the centre each day of the central forecast, if today's order is so many."""
    days = len(plan.production)
    coming = plan.production + units * (np.arange(days) == whole_days(resource.purchase_lead_days))
    if plan.rehearsal is not None and (later := plan.rehearsal.later) is not None:
        coming += np.bincount(later.arrives, plan.rehearsal.central.order, days)[:days]
    return np.asarray(coming)


def network_of(
    study: Study,
    name: str,
    resource: Resource,
    demand: Grid,
    coming: ByDay,
    expired: ByPlace | None = None,
    owners: OwnStock | None = None,
) -> Network:
    """The problem of shipping a resource as it stands.

    Args:
        coming: what reaches the centre on each day.
        expired: what is expected to expire unused, which is then no stock to count on.
        owners: the stock before any durables were lent. They go home when their owner needs them.
    """
    assert resource.roads is not None
    own, durable = stock_on_hand(resource, len(study.regions)), resource.kind == "durable"
    receipts = np.array(resource.roads.arrivals, dtype=float)
    receipts[0] += np.append(own.regions, own.centre)
    receipts[:, -1] += coming
    if expired is not None:
        gone = np.minimum(expired.cumsum(axis=0), receipts.cumsum(axis=0))
        receipts[1:] -= np.diff(gone, axis=0, prepend=0)[:-1]
    idle = receipts.cumsum(axis=0)
    floors = np.array(held_back(owners or own, jnp.asarray(demand)) if durable else own.kept)
    floors = floors if durable and owners else np.minimum(floors, idle[:, :-1])
    if durable:  # Guarantees that the stock cannot cover all shrink alike.
        owed = np.maximum(float(resource.allocation.min_share) * demand - floors, 0)
        asked, free = owed.sum(axis=1), np.maximum(idle.sum(axis=1) - floors.sum(axis=1), 0)
        floors += owed * np.minimum(free / np.where(asked > 0, asked, 1), 1)[:, None]
    pack = study.spec.resources[name].pack
    # The solver's tolerance is absolute, so it cannot tell whole packs among any more.
    if not idle.sum(axis=1).max() / pack <= 1e10:
        cause = "there are over 10,000,000,000 packs, which is too many to schedule one by one"
        raise InputError(f"resources.{name}", cause, "Set pack to a box or a pallet.")
    return Network(
        durable=durable,
        receipts=receipts,
        floors=floors,
        routes=study.roads[name].routes if name in study.roads else Everywhere(),
        open_days=np.asarray(resource.roads.open_days),
        pack=pack,
        least_gain=transport_of(study, name).least_gain,
    )


def futures_to_ship_for(
    study: Study, scenario: Scenario, integrated: Scenario, solver: Solver = None
) -> Callable[[str], Demands | None]:
    """By resource: the study's futures, or else the fit's own ranges, or else none.

    The scenario is given before and after Pillar I.
    """
    names = [n for n in study.roads if study.spec.resources[n].uses_patients]
    fit, drawn = study.fit, integrated
    if names and study.spec.uncertainty is None and fit and fit.last_date < study.dates[-1]:
        drawn = with_range_draws(study, scenario, solver)

    def futures(name: str) -> Demands | None:
        found = future_demand(drawn if name in names else integrated, name)
        return None if found is None else Demands(*found)

    return futures


def scheduled(network: Network, days: int, demand: Grid, futures: Demands | None) -> "Timetable":
    """The programme's loads for so many days."""
    from jaxplan.transport.schedule import schedule  # HiGHS and SciPy are slow to import.

    ahead = network.scheduling(days)
    seen = slice(len(ahead.receipts))
    return schedule(ahead, (futures or Demands.certain(demand)).over(seen), demand[seen])


def no_loads(study: Study, name: str) -> Loads:
    """They leave every day to the rule, in the program that also follows the programme's loads."""
    horizon, places = len(study.dates), len(study.regions) + 1
    empty = np.zeros((min(transport_of(study, name).horizon_days, horizon), places, places))
    never = np.zeros(horizon, dtype=bool)
    return Loads(empty, empty[0].astype(int), never, never)  # type: ignore[arg-type]


def as_loads(flows: Flows, network: Network, days: int, settled: int) -> Loads:
    """For the rehearsal. They leave on the first `days`, and in every future on the `settled`."""
    places, routes = network.receipts.shape[1], network.routes
    units, lead = np.zeros((days, places, places)), np.full((places, places), len(network.receipts))
    np.add.at(units, (flows.day, flows.source, flows.destination), flows.units)
    ends = ... if isinstance(routes, Everywhere) else (routes.source, routes.destination)
    lead[ends] = routes.lead
    day = np.arange(len(network.receipts))
    return Loads(units, lead, day < settled, day < days)  # type: ignore[arg-type]


def moved_towards(network: Network, target: Grid) -> Flows:
    """The fewest whole packs that bring what each region has had to date up to a target."""
    from jaxplan.transport.schedule import schedule

    stock = dataclasses.replace(network, durable=True, least_gain=Network.least_gain)
    return schedule(stock, Demands.certain(target)).flows


class Shipped(NamedTuple):
    """The loads that leave, and the plan as it is lived with them."""

    flows: Flows
    placed: ResourceSolution


def lived_with_loads(
    study: Study,
    name: str,
    resource: Resource,
    futures: Demands | None,
    follow: Callable[..., ResourceSolution],
) -> tuple[Shipped, Network, "Timetable"]:
    """The programme's loads, unless the rule's would keep the plan's promise better.

    Args:
        follow: gives the plan for the order as placed, with these loads.
    """
    transport, ruled = transport_of(study, name), follow(loads=no_loads(study, name))
    days = min(transport.horizon_days, len(study.dates))
    demand, coming = np.asarray(ruled.demand), to_centre(resource, ruled, float(ruled.purchase))
    network = network_of(study, name, resource, demand, coming, ruled.expiry)  # type: ignore[arg-type]
    first = np.flatnonzero(network.open_days).min(initial=days)
    settled = days if ruled.futures is None else min(first + 1, days)

    def lived(flows: Flows) -> Shipped:
        while True:  # Each round takes packs away, so it ends.
            placed = follow(loads=as_loads(flows, network, days, settled))
            assert placed.rehearsal is not None
            left = _that_left(flows, placed.rehearsal.central, network.pack)
            if left.units.sum() == flows.units.sum():
                return Shipped(flows, placed)
            flows = left

    found = scheduled(network, days, demand, futures)
    shipped = lived(found.flows)
    promised = study.spec.rule(name).sizes or resource.reorder is not None
    # With no futures to tell its worth, the programme's margin would look like a loss.
    comparable = ruled.futures is not None and "least_gain" not in transport.given
    if (promised or comparable or ruled.expiry is not None) and max(
        _harm(shipped.placed, ruled)
    ) > 1:
        other = lived(_like_the_rule(network.scheduling(days), ruled))
        shipped = min(shipped, other, key=lambda each: _harm(each.placed, ruled))
    return shipped, network, found


def _that_left(flows: Flows, central: Day, pack: float) -> Flows:
    """The loads, less the whole packs that the rehearsal found their source could not spare."""
    at_once, asked = flows.arrives == flows.day, np.zeros((2, *central.sent.shape))
    np.add.at(asked, (at_once.astype(int), flows.day, flows.source), flows.units)
    np.subtract.at(asked[1], (flows.day[at_once], flows.destination[at_once]), flows.units[at_once])
    lack = asked[0] + np.maximum(asked[1], 0) - central.sent
    lack = np.ceil(lack / pack - 1e-6 - 1e-12 * central.sent / pack) * pack
    units = flows.units.copy()
    for load in np.argsort(units, kind="stable"):
        cell = flows.day[load], flows.source[load]
        cut = np.clip(lack[cell], 0, units[load])
        units[load], lack[cell] = units[load] - cut, lack[cell] - cut
    return Flows.joined(flows._replace(units=units))


def _harm(placed: ResourceSolution, ruled: ResourceSolution) -> tuple[float, float]:
    """How much worse a plan fares than with the rule's loads, in the futures and then centrally.

    Each is a multiple of what is allowed, and 1 if it is within that.
    """
    assert placed.rehearsal is not None and ruled.rehearsal is not None
    whole = float(ruled.demand.sum()) or 1.0
    ours, rules = np.array([(each.unmet_share, each.shortage / whole) for each in (placed, ruled)])
    in_futures, centrally = (ours - rules) / (_UNMET_ALLOWED * rules + 1e-6)
    chance = (placed.rehearsal.reached_chance - ruled.rehearsal.reached_chance) / _CHANCE_ALLOWED
    return max(in_futures, float(chance), 1), max(centrally, 1)


def _like_the_rule(network: Network, ruled: ResourceSolution) -> Flows:
    """The rule's loads on the central forecast, in whole packs and on real routes."""
    assert ruled.rehearsal is not None
    days, central = slice(len(network.receipts)), ruled.rehearsal.central
    demand = np.asarray(ruled.demand)[days]
    gone = central.expired[days, :-1] + (demand - central.unmet[days]) * (not network.durable)
    # What expires of a region's own stock is already taken off the network's receipts.
    counted = np.minimum(network.receipts[:, :-1], 0).cumsum(axis=0)
    target = central.held[days] + gone.cumsum(axis=0) - gone + counted
    moving = dataclasses.replace(network, gather_days=1)
    if ruled.expiry is not None:
        moving, target = _from_the_same_sources(moving, target, central)
    flows = moved_towards(moving, np.maximum(target, 0))
    # Serving in order would hold back, for another's later need, stock that will not keep.
    as_they_are = network.durable or ruled.expiry is not None
    return flows if as_they_are else serve_in_order(network, flows, demand)


def _from_the_same_sources(network: Network, target: Grid, central: Day) -> tuple[Network, Grid]:
    """The target in whole packs, and a centre that has no more than those call for.

    The programme knows no dates. It would send the centre's stock first, and leave a region to live
    on a lot that the rule passed on because it would expire there.
    """

    def net(received: Either, sent: Either) -> Grid:
        come, gone = (np.cumsum(each, axis=0) / network.pack for each in (received, sent))
        return network.pack * (np.ceil(come - 1e-6) - np.floor(gone + 1e-6))

    receipts, days = network.receipts.copy(), slice(len(target))
    own = receipts[:, :-1].cumsum(axis=0)
    change = np.diff(target - own, axis=0, prepend=0)
    called_for = net(central.received[days, :-1], central.sent[days, :-1]).sum(axis=1)
    most = np.maximum.accumulate(np.maximum(called_for, 0))
    receipts[:, -1] = np.diff(np.minimum(receipts[:, -1].cumsum(), most), prepend=0)
    target = own + net(np.maximum(change, 0), np.maximum(-change, 0))
    return dataclasses.replace(network, receipts=receipts), target
