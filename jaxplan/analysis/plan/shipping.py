"""A plan's shipments as labelled tables, with time on the road or without."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from jaxplan.allocation.dated import passed_on
from jaxplan.allocation.shipments import Shipments, net_receipts, rounded_up, ship, whole_units
from jaxplan.analysis.labelled import by_resource, daily_frame, labels_at
from jaxplan.analysis.plan.own_stock import holdings, unmet_of
from jaxplan.analysis.plan.roads import (
    ByDay,
    ByPlace,
    Shipped,
    futures_to_ship_for,
    lived_with_loads,
    to_centre,
    transport_of,
)
from jaxplan.epidemic.integrate import Solver
from jaxplan.errors import InputError
from jaxplan.keys import CENTRE
from jaxplan.notices import Notice, caveat
from jaxplan.rules import Rule
from jaxplan.scenario import Resource, Scenario
from jaxplan.solution import ResourceSolution
from jaxplan.study.buying import price_of
from jaxplan.study.study import Study
from jaxplan.transport.fairness import earliest_deadline_first
from jaxplan.transport.network import Demands, Flows, Grid, Network, Routes, instant_shortage

if TYPE_CHECKING:
    from jaxplan.transport.schedule import Timetable


@dataclass(frozen=True, eq=False)
class Carried:
    """The tables that have no comment here are those of `Plan`, with the same names.

    Attributes:
        placed: by resource, the plan for the order as placed, as it is lived with its loads.
        shipments: by resource.
    """

    placed: dict[str, ResourceSolution]
    shipments: dict[str, pd.DataFrame]
    transport: pd.DataFrame | None = None
    holdings: pd.DataFrame | None = None
    worth: pd.DataFrame | None = None
    notices: tuple[Notice, ...] = ()


def carry(
    study: Study,
    scenarios: tuple[Scenario, Scenario],
    place: Callable[..., ResourceSolution],
    solver: Solver = None,
    money: float = math.inf,
) -> Carried:
    """Schedule each resource that has a `transport` table.

    Args:
        scenarios: the study's, before and after Pillar I.
        place: of a resource's name, its `loads` and any `extra` units, gives the plan as placed.
        money: what a budget has left for the packs that rounding the loads may call for.
    """
    if not study.roads:
        return Carried({}, {})

    futures_of, places = futures_to_ship_for(study, *scenarios, solver), [*study.regions, CENTRE]
    placed, shipments, rows, held, worth, notices = {}, {}, {}, {}, {}, list[Notice]()
    for name in study.roads:
        futures = futures_of(name)

        def lived(name: str = name, futures: Demands | None = futures, **more: int) -> tuple:
            place_it, resource = partial(place, name, **more), scenarios[1].resources[name]
            shipped, *rest = lived_with_loads(study, name, resource, futures, place_it)
            return shipped.placed, shipped, *rest

        (_, shipped, network, found), money = meeting_the_target(study, name, lived, lived(), money)
        plan, days = shipped.placed, slice(transport_of(study, name).horizon_days)
        assert plan.rehearsal is not None
        placed[name], dates = plan, study.dates[days]
        whole = {"demand": plan.demand, "held": plan.rehearsal.central.held}
        daily = {key: np.asarray(each)[days] for key, each in whole.items()}
        shipments[name] = _shipments(study.dates, places, shipped.flows)
        held[name] = daily_frame(dates, study.regions, daily | {"shortage": unmet_of(plan)[days]})
        worth[name] = daily_frame(dates, places, {"worth": found.worth[days]})
        worth[name] = worth[name].rename(columns={"region": "place"})
        rows[name] = _figures(network, len(dates), shipped, found, futures)
        notices += (each.about(name) for each in _notices(study, network, len(dates)))
    summary = pd.DataFrame(rows.values(), index=pd.Index(rows, name="resource"))
    return Carried(placed, shipments, summary, by_resource(held), by_resource(worth), (*notices,))


def meeting_the_target(
    study: Study, name: str, lived: Callable[..., tuple], best: tuple, money: float
) -> tuple[Any, float]:
    """A plan with any packs that its loads call for, and the money that is then left.

    The packs are added to the levels of later orders if that helps, and else to today's order.

    Args:
        lived: of those `spare` and `extra` units, gives the plan as placed and then all else.
        best: what it gives with none.
    """
    added = dict.fromkeys(["spare", "extra"] if best[0].later_spend else ["extra"], 0)
    most = 2 * len(study.regions) * study.spec.resources[name].pack  # Rounding explains no more.
    while more := min(
        _packs_for_the_target(study, name, best[0], money), most - max(added.values())
    ):
        for key in added:
            tried = lived(**added | {key: added[key] + more})
            cost = float(
                tried[0].spend
                - best[0].spend
                + (tried[0].later_spend or 0)
                - (best[0].later_spend or 0)
            )
            if tried[0].shortage < best[0].shortage * (1 - 1e-9) and cost <= money:
                best, added[key], money = tried, added[key] + more, money - cost
                break
        else:
            break
    return best, money


def _packs_for_the_target(study: Study, name: str, placed: ResourceSolution, money: float) -> int:
    """The units to add, where loads in whole packs miss a target on the central forecast.

    Among futures, that counts only for a target that the rehearsal met in all of them.
    """
    spec, keys, lived = study.spec.resources[name], f"resources.{name}", placed.rehearsal
    assert lived is not None
    risks_some = placed.futures is not None and lived.reached_chance > 0
    if risks_some or study.spec.rule(name) not in (Rule.TARGET, Rule.ALL_DEMAND):
        return 0
    reached = np.arange(len(study.dates))[:, None] >= np.asarray(lived.first)
    lack, fill_rate = unmet_of(placed) * reached, study.values.get(f"{keys}.fill_rate")
    packs = np.ceil((lack.max(0) if spec.kind == "durable" else lack.sum(0)) / spec.pack).sum()
    if not study.values.get(f"{keys}.service_level", fill_rate is None):
        demand = (np.asarray(placed.demand) * reached).sum()
        beyond = lack.sum() - (1 - (fill_rate or 0) + 1e-9) * demand
        served = lack.any(axis=1).sum() if spec.kind == "durable" else 1
        packs = min(packs, np.ceil(beyond / max(served, 1) / spec.pack))
    cap, price = study.values.get(f"{keys}.max_initial_stock", np.inf), price_of(study.values, name)
    room = min(cap - float(placed.initial_stock), money / price if price else np.inf)
    return int(max(min(packs, np.floor(room / spec.pack)), 0)) * spec.pack


def _shipments(dates: pd.DatetimeIndex, places: list[str], flows: Flows) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "date": dates[flows.day],
            "source": labels_at(places, flows.source),
            "destination": labels_at(places, flows.destination),
            "units": flows.units.round().astype(np.int64),
            "arrives": dates[flows.arrives],
        }
    )


def _figures(
    network: Network, days: int, shipped: Shipped, found: "Timetable", futures: Demands | None
) -> dict[str, Any]:
    flows, plan = shipped
    assert plan.rehearsal is not None

    def unmet(flows: Flows, days: int) -> float:
        outlook = (futures or Demands.certain(np.asarray(plan.demand))).over(slice(days))
        return outlook.unmet(network.supplied(flows)[:days, :-1], durable=network.durable)

    expected = np.nan if futures is None else unmet(flows, days)
    if plan.futures is not None:
        expected = float(plan.futures.probability @ plan.rehearsal.unmet[:, :days].sum(axis=1))
    ours, best = (
        unmet(each, len(found.worth)) + network.least_gain * each.units.sum()
        for each in (flows, found.flows)
    )
    return {
        "shortage": unmet_of(plan)[:days].sum(),
        "instant_shortage": instant_shortage(
            network.over(slice(days)), np.asarray(plan.demand)[:days]
        ),
        "units_moved": round(flows.units.sum()),
        "spend": float(flows.units @ flows.unit_cost),
        "gap": 1 - (1 - found.gap) * best / ours if ours > best else found.gap,
        "days": days,
        "expected_shortage": expected,
    }


def _notices(study: Study, network: Network, days: int) -> Iterator[Notice]:
    routes, (horizon, places) = network.routes, network.receipts.shape
    at_centre = network.receipts[:days, -1].sum()
    if isinstance(routes, Routes) and at_centre >= network.pack and places - 1 not in routes.source:
        yield caveat(
            "centre-has-no-route",
            f"no route leaves the centre, so its {at_centre:,.0f} units reach no region. Add "
            f'routes whose source is "{CENTRE}".',
        )
    leaves = np.flatnonzero(network.open_days).min(initial=horizon)
    if leaves + np.min(routes.lead, initial=horizon) >= horizon:
        yield caveat("no-load-arrives", f"no shipment could arrive within the {horizon} days.")
    elif leaves >= days:
        yield caveat("no-load-leaves", f"none of the {days} days scheduled is a shipping day.")
    if study.fit is not None and study.dates[0] < study.fit.last_date:
        yield caveat(
            "loads-in-the-past",
            f"shipments are scheduled from {study.dates[0]:%Y-%m-%d}, which the reports have "
            f"passed. To see what to ship next, set horizon.start after "
            f"{study.fit.last_date:%Y-%m-%d}, and give the stock as it then stands.",
        )


def all_shipments(shipments: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """By date. Beside a resource that takes time on the road, the others arrive as they leave."""
    table = by_resource(shipments).sort_values("date", kind="stable", ignore_index=True)
    if "arrives" in table:
        table["arrives"] = table.pop("arrives").fillna(table["date"])
    return table


def instant_shipments(
    study: Study, name: str, resource: Resource, solution: ResourceSolution, ordered: int
) -> pd.DataFrame:
    """Date, source, destination and units, in whole packs."""
    allocated, demand, expired = jax.device_get(
        (solution.allocated, solution.demand, solution.expiry)
    )
    added = np.cumsum(to_centre(resource, solution, ordered))
    dated = None
    if resource.expiring is not None and resource.kind != "durable":
        own = holdings(study, name)
        lots = np.asarray(resource.expiring) * np.append(own.regions, own.centre)
        dated = np.maximum(lots - expired, 0)
    moves = instant_moves(study, name, allocated, demand, added, expired, dated)
    places = [*study.regions, CENTRE]  # The centre's index is -1.
    return pd.DataFrame(
        {
            "date": study.dates[moves.day],
            "source": labels_at(places, moves.source),
            "destination": labels_at(places, moves.destination),
            "units": moves.units,
        }
    )


def in_whole_packs(
    study: Study, name: str, placed: ResourceSolution, shipments: pd.DataFrame
) -> ResourceSolution:
    """The plan with what its packs meet, where they leave more unmet than single units would."""
    spec, regions = study.spec.resources[name], pd.Index([*study.regions, CENTRE])
    if spec.pack == 1 or len(study.regions) == 1 or placed.expiry is not None:
        return placed
    demand, change = np.asarray(placed.demand), np.zeros((len(study.dates), len(regions)))
    day, units = study.dates.get_indexer(shipments["date"]), shipments["units"].to_numpy()
    np.add.at(change, (day, regions.get_indexer(shipments["destination"])), units)
    np.subtract.at(change, (day, regions.get_indexer(shipments["source"])), units)
    met = holdings(study, name).regions + change.cumsum(axis=0)[:, :-1]
    if spec.kind != "durable":
        lost = np.maximum.accumulate(np.maximum(demand.cumsum(axis=0) - met, 0))
        met = demand - np.diff(lost, axis=0, prepend=0)
    unmet = np.maximum(demand - met, 0)
    if (more := unmet.sum() - unmet_of(placed).sum()) <= 1e-9 * demand.sum():
        return placed
    share = placed.unmet_share + more / demand.sum()
    figures = {"shortage": unmet.sum(), "peak_shortage": unmet.sum(axis=1).max()}
    if spec.kind != "durable":
        figures["supply"] = np.minimum(met, demand).sum(axis=1)
    return dataclasses.replace(placed, allocated=met, unmet_share=share, **figures)


def sharing_last_packs(
    name: str, unopened: ResourceSolution, shared: ResourceSolution
) -> tuple[ResourceSolution, list[Notice]]:
    """The plan to show, of the one in whole packs and the one in single units.

    What is left of a region's last pack can be passed on at once. But where the packs are so few
    that a region is sent nothing, it is shown to go without.
    """
    more = float(unmet_of(unopened).sum() - unmet_of(shared).sum())
    served = [np.asarray(each.allocated).sum(axis=0) > 0 for each in (unopened, shared)]
    if more < 0.5 or (served[1] & ~served[0]).any():
        return (shared if more < 0.5 else unopened), []
    text = (
        "these figures count on regions passing on what is left of an opened pack. With the whole "
        f"packs of the shipments alone, {more:,.0f} more would go unmet."
    )
    return shared, [caveat("packs-are-shared", text).about(name)]


def instant_moves(
    study: Study,
    name: str,
    allocated: Grid,
    demand: Grid,
    added: ByDay,
    expired: ByPlace | None = None,
    dated: ByPlace | None = None,
) -> Shipments:
    """`added` is all that has been bought and produced to date, and `dated` as for `passed_on`."""
    spec, own = study.spec.resources[name], holdings(study, name)
    durable = spec.kind == "durable"
    if not allocated.sum() < 2**53:
        remedy = "Count it in boxes or pallets."
        raise InputError(f"resources.{name}", "there is too much to count in whole units", remedy)
    so_far = allocated if durable else np.cumsum(allocated, axis=0)
    wanted, lendable = (so_far - own.regions) / spec.pack, np.floor(own.lendable / spec.pack + 1e-9)
    given = study.values.get(f"resources.{name}.initial_stock", 0)
    at_centre = (own.centre + given + added) / spec.pack
    more, early = np.zeros_like(wanted), np.zeros_like(wanted)
    if expired is not None:  # What a region's own lots no longer meet must be sent.
        gone = (expired.cumsum(axis=0) - expired) / spec.pack
        more, at_centre = gone[:, :-1], np.maximum(at_centre - gone[:, -1], 0)
    if dated is not None:
        early = whole_units(
            passed_on(allocated / spec.pack, dated / spec.pack, (wanted + more)[-1])
        )
        more, at_centre = more - early, np.maximum(at_centre - early.sum(axis=1), 0)
        lendable = np.maximum(lendable + np.minimum(early[-1], 0), 0)
    wanted += more
    if spec.pack > 1 and not (durable or lendable.any()):
        stock, at_once = np.floor(at_centre + 1e-9), np.zeros(len(study.regions), dtype=int)
        wanted = earliest_deadline_first(wanted, stock, at_once, np.ones(len(stock), dtype=bool))
    elif spec.pack > 1:
        in_use = _packs_in_use(study, name, allocated, demand) + more
        wanted = rounded_up(wanted, np.maximum(in_use, -lendable), at_centre, durable=durable)
    if own.regions.any() or early.any():
        # Net receipts rise and fall as a durable's holdings do, whatever the kind.
        moves = ship(early + net_receipts(wanted, lendable, at_centre), durable=True)
    else:
        moves = ship(wanted if durable else np.diff(wanted, axis=0, prepend=0), durable=durable)
    return moves._replace(units=moves.units * spec.pack)


def order_for_whole_packs(study: Study, name: str, solution: ResourceSolution) -> int:
    """The least order with which whole packs give each region what the plan has it use.

    What is left of a pack in one place is of no use in another, so many small places need more
    packs than their total would fill.
    """
    pack, own = study.spec.resources[name].pack, holdings(study, name)
    if pack == 1:
        return 0
    in_use = _packs_in_use(study, name, np.asarray(solution.allocated), np.asarray(solution.demand))
    packs = np.ceil(np.maximum(in_use, -own.lendable / pack) - 1e-9).sum(axis=1)
    others = float(solution.initial_stock - solution.purchase) - own.regions.sum()
    coming = np.cumsum(solution.production)
    if name in study.roads:
        coming = coming + study.roads[name].arrivals.sum(axis=1).cumsum()
    lacking = packs - (others + coming) / pack
    return pack * max(math.ceil(lacking.max() - 1e-9), 0)


def _packs_in_use(study: Study, name: str, allocated: Grid, demand: Grid) -> Grid:
    """Beyond a region's own stock: on the day for a durable, and to date for a single-use one."""
    spec, used = study.spec.resources[name], np.minimum(allocated, demand)
    used = used if spec.kind == "durable" else used.cumsum(axis=0)
    return (used - holdings(study, name).regions) / spec.pack
