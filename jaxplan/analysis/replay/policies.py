"""The policies that a replay compares, and what each knows between two origins.

Five share out one supply, which is what the plan buys. Where a resource can be ordered again, two
more share as the plan does, and buy in their own ways.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxplan.allocation.shipments import net_receipts
from jaxplan.analysis.plan.own_stock import holdings
from jaxplan.analysis.plan.roads import (
    ByDay,
    as_loads,
    moved_towards,
    network_of,
    scheduled,
    stock_on_hand,
    transport_of,
)
from jaxplan.analysis.plan.shipping import instant_moves
from jaxplan.analysis.replay.planning import (
    NO_ORDER,
    Stock,
    days_of_cover,
    last_weeks_use,
    moved_on,
    ordering,
)
from jaxplan.pipeline.needs import whole_days
from jaxplan.pipeline.products import PRODUCT
from jaxplan.pipeline.rehearsed import order_levels, relive
from jaxplan.scenario import Resource, Scenario, without_draws
from jaxplan.solution import Choice, ResourceSolution
from jaxplan.study.journeys import journeys
from jaxplan.study.roads import Roads
from jaxplan.study.study import Study
from jaxplan.supply import own_stock
from jaxplan.transport.network import WEEK, Demands, Everywhere, Flows, Grid, Network

POLICIES = ("plan", "equal-fill", "pro-rata", "population", "hindsight")
BUYING_RIVALS = ("one-order", "days-of-cover")


class Spell(NamedTuple):
    """One resource, from the day after an origin to the next origin.

    Attributes:
        first: its first day in the study's horizon.
        scenario: of this resource alone, from that day.
        demand, production: the central forecast from that day.
        futures: those that loads are scheduled for, from that day.
        latest: the need as it was last reported by the origin.
        need: what the reports then implied on the spell's days. NaN where there was none.
        used: what draws the stock down, which is the need with its gaps filled.
    """

    first: int
    scenario: Scenario
    demand: Grid
    production: ByDay
    futures: Demands | None
    population: Float[np.ndarray, " regions"]
    latest: Float[np.ndarray, " regions"]
    need: Grid
    used: Grid

    @property
    def resource(self) -> Resource:
        return self.scenario.resources[PRODUCT]

    @property
    def ahead(self) -> int:
        """The days that are left of the horizon."""
        return self.scenario.days - self.first

    def guides(self, days: slice) -> dict[str, Grid]:
        """What each rule of thumb takes the need to be in proportion to."""
        guides = np.broadcast_arrays(self.demand[days], self.latest, self.population)
        return dict(zip(POLICIES[1:4], guides, strict=True))


class Outcome(NamedTuple):
    """What one policy gave each region on each day, the units that it moved, and what it paid."""

    allocated: Grid
    units_moved: float
    spend: float


def in_proportion(guide: Grid, supply: Float[np.ndarray, " days"], floors: Grid) -> Grid:
    """Each day's supply as max(floor, λ × guide). Where the guide is all zero, shares are equal."""
    guide = np.where(guide.any(axis=1, keepdims=True), guide, 1.0)
    at_floor = np.zeros(guide.shape, dtype=bool)
    while True:  # λ only falls, so a region that has reached its floor stays there.
        weight = np.where(at_floor, 0, guide).sum(axis=1)
        level = (supply - (floors * at_floor).sum(axis=1)) / np.where(weight > 0, weight, np.inf)
        below = at_floor | (level[:, None] * guide < floors)
        if (below == at_floor).all():
            return np.where(at_floor, floors, level[:, None] * guide)
        at_floor = below


class InstantSharing:
    """A resource for which nothing takes time. Each policy splits what the plan gives a day.

    Attributes:
        left: the keys that tell the next origin's plan what is left.
    """

    def __init__(self, study: Study, name: str, first: ResourceSolution) -> None:
        self._study, self._name, self._own = study, name, holdings(study, name)
        self._kept, self._spend = self._own.regions - self._own.lendable, float(first.spend)
        # All that has been bought and produced by each day.
        self._added = float(first.purchase) + np.cumsum(first.production)
        self._spells: list[dict[str, Grid]] = []
        self.left: dict[str, Any] = {}

    def follow(self, spell: Spell, solution: ResourceSolution) -> None:
        split = self._hold if spell.resource.kind == "durable" else self._hand_out
        self.left = {"initial_stock": solution.stock[len(spell.need) - 1]}
        self._spells.append(split(spell, solution))

    def outcomes(self) -> dict[str, Outcome]:
        outcomes = {}
        for policy in POLICIES:
            allocated = np.concatenate([spell[policy] for spell in self._spells])
            added = self._added[: len(allocated)]
            moves = instant_moves(self._study, self._name, allocated, allocated, added)
            outcomes[policy] = Outcome(allocated, moves.units.sum(), self._spend)
        return outcomes

    def _hold(self, spell: Spell, solution: ResourceSolution) -> dict[str, Grid]:
        """A region keeps what it may not lend of a durable, and what it is expected to use."""
        own, days = self._own, slice(len(spell.need))
        supply, planned = np.asarray(solution.supply[days]), np.asarray(solution.allocated[days])

        def floors(demand: Any) -> Grid:
            return np.asarray(
                own_stock.held_back(stock_on_hand(spell.resource, len(self._kept)), demand)
            )

        if own.regions.any():  # Idle units stay at home until they are asked for.
            at_centre, wanted = supply - own.regions.sum(), planned - own.regions
            planned = own.regions + net_receipts(wanted, own.lendable, at_centre)
        expected, need = floors(solution.demand[days]), np.nan_to_num(spell.need)
        held = {p: in_proportion(g, supply, expected) for p, g in spell.guides(days).items()}
        return held | {"plan": planned, "hindsight": in_proportion(need, supply, floors(need))}

    def _hand_out(self, spell: Spell, solution: ResourceSolution) -> dict[str, Grid]:
        """A region draws on its own single-use stock as it really needs to. The rest is split."""
        days, kept = slice(len(spell.need)), self._kept
        expected = used_first(kept, np.asarray(solution.demand[days]))
        used = used_first(kept, spell.used)
        released = np.maximum(solution.supply[days] - expected.sum(axis=1), 0)

        guides = spell.guides(days) | {"hindsight": np.nan_to_num(spell.need)}
        for policy in ("equal-fill", "pro-rata", "hindsight") if kept.any() else ():
            own = used if policy == "hindsight" else used_first(kept, guides[policy])
            beyond = np.maximum(guides[policy] - own, 0)
            guides[policy] = np.where(beyond.any(axis=1, keepdims=True), beyond, guides[policy])
        shares = {p: in_proportion(g, released, np.zeros(g.shape)) for p, g in guides.items()}
        shares["plan"] = np.maximum(solution.allocated[days] - expected, 0)

        if self._own.regions.any():
            pooled = max(self.left["initial_stock"] - (kept - expected.sum(axis=0)).sum(), 0)
            self._kept = np.maximum(kept - used.sum(axis=0), 0)
            self.left = {"initial_stock": pooled + self._kept.sum(), "lendable": 0.0, "owned": None}
            self.left["on_hand"] = np.append(self._kept, pooled)
        return {policy: used + share for policy, share in shares.items()}


class Order(NamedTuple):
    """Today's order, and for each day's later one the fields of `Ordering` with these names."""

    units: float = 0.0
    level: ByDay | float = NO_ORDER
    meanwhile: ByDay | float = NO_ORDER


@dataclasses.dataclass
class _Run:
    """One policy so far."""

    stock: Stock
    held: list[Grid] = dataclasses.field(default_factory=list)
    moved: float = 0.0
    spend: float = 0.0


class LivedSharing:
    """A resource that takes time to come, to move or to expire, lived through in the rehearsal.

    Each policy has its own stock, on hand, on the road and on order. All obey the same leads,
    routes, days, packs and floors.
    """

    def __init__(self, study: Study, name: str, opening: Stock, days: int) -> None:
        """`days` are all that will be replayed."""
        self._study, self._name, self._opening, self._days = study, name, opening, days
        self._pack = study.spec.resources[name].pack
        self._reorders = study.spec.resources[name].reorder is not None
        policies = POLICIES[:-1] + BUYING_RIVALS * self._reorders
        self._runs = {policy: _Run(opening) for policy in policies}
        self._first: Spell | None = None
        self._need: list[Grid] = []
        self._used: list[Grid] = []
        self._bought, self._cover = np.zeros(len(study.dates)), 0.0

    @property
    def stock(self) -> Stock:
        return self._runs["plan"].stock

    @property
    def spend(self) -> float:
        return self._runs["plan"].spend

    def follow(self, spell: Spell, units: float, choice: Choice | None, money: float) -> None:
        """Each policy decides at the origin, and lives with that until the next.

        Args:
            units, choice: today's order, and the plan's rule if it orders again.
            money: what a budget allows the resource in all, if it binds.
        """
        first = self._first = self._first or spell
        self._need.append(np.nan_to_num(spell.need))
        self._used.append(spell.used)
        orders = {"plan": Order(units)}
        if choice is not None and self._reorders:
            orders = self._orders(spell, units, choice, money)
        bought = {policy: self._live(spell, policy, order) for policy, order in orders.items()}
        for policy in POLICIES[1:-1]:
            run = self._runs[policy]
            run.stock = run.stock._replace(on_order=run.stock.on_order + bought["plan"])
            self._live(spell, policy, Order())
            run.spend = self.spend
        since = spell.first - first.first
        self._bought[since:] += bought["plan"][: len(self._bought) - since]

    def outcomes(self) -> dict[str, Outcome]:
        found = {
            policy: Outcome(np.vstack(run.held), round(run.moved), run.spend)
            for policy, run in self._runs.items()
        }
        need, choices = np.vstack(self._need), [found[policy] for policy in POLICIES[:-1]]
        if self._name in self._study.roads:  # Or else the plan meets each need as it comes.
            choices.insert(0, self._hindsight(need, choices))
        # Single-use packs are rounded, which may lose to a policy. Hindsight could have copied it.
        best = min(choices, key=lambda each: np.maximum(need - each.allocated, 0).sum().round(6))
        return found | {"hindsight": best}

    def _orders(self, spell: Spell, units: float, choice: Choice, money: float) -> dict[str, Order]:
        is_first, stock = spell is self._first, self._runs["days-of-cover"].stock
        resource = ordering(spell.resource, self.stock, first=is_first)
        planned, alone = _with(spell.scenario, resource), 0.0
        levels = np.asarray(
            order_levels(planned, choice, jnp.asarray(_padded(spell.used, spell.scenario.days)))
        )

        use = np.concatenate([used.sum(axis=1) for used in self._used])
        recent = np.asarray(last_weeks_use(jnp.asarray(_padded(use, spell.scenario.days))))
        recent = moved_on(recent, len(use) - len(spell.used))
        if is_first:
            assert choice.orders is not None
            terms: Any = self._useful(spell), stock.awaited(), np.array(money)
            today, self._cover = map(float, days_of_cover(planned, choice, *terms))
            affordable = money / float(resource.price) if resource.price else np.inf
            sizes = self._study.spec.rule(self._name).sizes
            alone = self.in_packs(choice.orders.one_order, affordable) if sizes else units
            today = self.in_packs(today, affordable) if sizes else units
        else:
            kept = stock.owned.sum() * (resource.kind != "durable")
            position = stock.on_hand.sum() - kept + stock.on_order.sum() + stock.on_the_road.sum()
            lack = (self._cover * recent[0] - position) * self._useful(spell)[0]
            today = self.in_packs(lack, resource.reorder.most)  # type: ignore[union-attr]
        covered = Order(today, self._cover * recent - stock.awaited())
        return {"plan": Order(units, *levels), "one-order": Order(alone), "days-of-cover": covered}

    def in_packs(self, units: Any, most: Any = None) -> float:
        """Rounded up, unless that would pass the most."""
        packs = math.ceil(float(units) / self._pack - 1e-6)
        limit = np.inf if most is None else np.floor(most / self._pack + 1e-9)
        return float(max(min(packs, limit), 0) * self._pack)

    def _useful(self, spell: Spell) -> np.ndarray:
        """The days on which a later order can still reach a region within the horizon."""
        roads = spell.resource.roads
        lead = _later_lead(spell.resource) + (0 if roads is None else np.min(roads.from_centre))
        return np.arange(spell.scenario.days) + lead < spell.ahead

    def _standing(self, spell: Spell, stock: Stock) -> Resource:
        """With this stock, and with roads, which take no time if the study gives none."""
        resource, study = spell.resource, self._study
        if resource.roads is None:
            ends = np.flatnonzero(self._opening.expiring.any(axis=1))
            at_once = Roads(Everywhere(), stock.on_the_road)
            roads = journeys(at_once, transport_of(study, self._name), study.dates, ends)
            resource = dataclasses.replace(resource, roads=roads)
        if self._reorders:
            return ordering(resource, stock, first=spell is self._first)
        return stock.into(resource)

    def _network(self, resource: Resource, demand: Grid, coming: ByDay) -> Network:
        """What a region lent at an earlier origin is still its own, unless it may have expired."""
        owners = stock_on_hand(self._opening.into(resource), len(self._study.regions))
        lasts = not (resource.perishes or self._opening.expiring.any())
        return network_of(
            self._study, self._name, resource, demand, coming, None, owners if lasts else None
        )

    def _live(self, spell: Spell, policy: str, order: Order) -> ByDay:
        """What the policy bought, by the day that it arrives."""
        run, days, horizon = self._runs[policy], len(spell.used), spell.scenario.days
        resource, day = self._standing(spell, run.stock), np.arange(horizon)
        bought = order.units * (day == whole_days(resource.purchase_lead_days).item())
        coming = spell.production + run.stock.on_order + bought
        network = self._network(resource, spell.demand, coming)
        flows, settled = self._loads(spell, policy, network.over(slice(spell.ahead)))
        may_order = (day < days) & (self._reorders and self._useful(spell))
        order = order._replace(level=np.where(may_order, order.level, NO_ORDER))
        lived, left = self._relived(spell, resource, network, flows, settled, order, spell.used)

        run.held.append(self._shown(lived.held[:days], spell.used))
        run.moved += lived.sent[:days].sum()
        run.spend += order.units * float(resource.price)
        if resource.reorder is not None:
            cost = (
                resource.purchase_cost if resource.reorder.cost is None else resource.reorder.cost
            )
            run.spend += float(np.sum(lived.order * cost / resource.cost_unit))
            bought = (
                bought + np.bincount(day + _later_lead(resource), lived.order, horizon)[:horizon]
            )
        on_the_road = moved_on(run.stock.on_the_road, days) + _padded(left.road, horizon)
        run.stock = run.stock._replace(
            on_hand=left.held,
            expiring=moved_on(left.expiring, days),
            owned=run.stock.owned if network.durable else left.kept,
            on_the_road=on_the_road,
            on_order=moved_on(run.stock.on_order + bought, days),
        )
        return bought

    def _loads(self, spell: Spell, policy: str, network: Network) -> tuple[Flows, int]:
        """The loads that the policy settles at the origin, and for how many days."""
        if policy in POLICIES[1:-1]:
            return _to_its_shares(network, spell, policy), len(spell.used)
        if self._name not in self._study.roads:
            return Flows.joined(), 0
        days = transport_of(self._study, self._name).horizon_days
        flows = scheduled(network, days, spell.demand, spell.futures).flows
        if self._reorders:  # What later orders bring cannot be scheduled yet.
            days = np.flatnonzero(network.open_days).min(initial=days) + 1
        return flows, min(days, len(spell.used))

    def _relived(
        self,
        spell: Spell,
        resource: Resource,
        network: Network,
        flows: Flows,
        settled: int,
        order: Order,
        used: Grid,
    ) -> Any:
        loads = as_loads(flows.only(flows.day < settled), network, self._days, settled)
        loads = loads._replace(scheduled=loads.given)
        # Only the rule for loads that take time has a use for the futures.
        hedged = self._reorders and self._name in self._study.roads
        scenario = _with(spell.scenario if hedged else without_draws(spell.scenario), resource)
        units, pack, days = map(np.array, (float(order.units), float(self._pack), len(used)))
        choice, demand = Choice(units, loads=loads, pack=pack), _padded(used, scenario.days)  # type: ignore[arg-type]
        levels = np.stack([np.zeros(scenario.days) + each for each in order[1:]])
        came: Any = demand, np.maximum(levels, NO_ORDER), days
        return jax.device_get(relive(scenario, choice, *came))

    def _shown(self, held: Grid, used: Grid) -> Grid:
        """With no transport, a single-use resource is allocated as it is used."""
        stocks = self._name in self._study.roads
        durable = self._study.spec.resources[self._name].kind == "durable"
        return held if stocks or durable else np.minimum(held, used)

    def _hindsight(self, need: Grid, others: list[Outcome]) -> Outcome:
        """One flow over all the days. No floor binds it where a policy was caught below that."""
        from jaxplan.transport.schedule import schedule  # HiGHS and SciPy are slow to import.

        first = self._first
        assert first is not None
        stock = self._opening._replace(on_order=self._opening.on_order + self._bought)
        resource, used = self._standing(first, stock), np.vstack(self._used)
        coming, demand = first.production + stock.on_order, _padded(need, first.scenario.days)
        whole = self._network(resource, demand, coming)
        network = dataclasses.replace(whole.over(slice(len(need))), least_gain=0.0)
        if network.durable:
            floors = np.min([network.floors, *(each.allocated for each in others)], axis=0)
            network = dataclasses.replace(network, floors=floors)
        known = Demands.certain(need if network.durable else used)
        flows = schedule(network, known, fair=False).flows
        lived, _ = self._relived(first, resource, whole, flows, len(need), Order(), used)
        return Outcome(lived.held[: len(need)], round(lived.sent[: len(need)].sum()), self.spend)


def _to_its_shares(network: Network, spell: Spell, policy: str) -> Flows:
    """Move the stock to the rule's shares of it, as soon and with as few units as can be."""
    lead = int(np.max(network.routes.lead, initial=0))
    network = network.over(slice(len(spell.need) + lead + WEEK))
    days = len(network.receipts)
    guide = spell.guides(slice(days))[policy]
    if not network.durable:
        guide = np.broadcast_to(guide.sum(axis=0), guide.shape)
    stock = network.supplied().sum(axis=1)
    stock = np.maximum(stock, stock[min(lead, days - 1)])  # With the units that are on the road.
    return moved_towards(network, in_proportion(guide, stock, network.floors))


def _with(scenario: Scenario, resource: Resource) -> Scenario:
    return dataclasses.replace(scenario, resources={PRODUCT: resource})


def _later_lead(resource: Resource) -> int:
    lead = None if resource.reorder is None else resource.reorder.lead_days
    return whole_days(resource.purchase_lead_days if lead is None else lead).item()


def _padded(daily: np.ndarray, days: int) -> np.ndarray:
    """So many days of it, with nothing on those that it lacks."""
    return np.pad(daily[:days], [(0, max(days - len(daily), 0))] + [(0, 0)] * (daily.ndim - 1))


def used_first(kept: Float[np.ndarray, " regions"], need: Grid) -> Grid:
    stock = own_stock.OwnStock(kept, np.zeros(()), kept, kept, kept, 1)  # type: ignore[arg-type]
    return np.asarray(own_stock.used_first(stock, need).used)  # type: ignore[arg-type]
