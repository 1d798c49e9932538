"""The policies where transport takes time. Each has its own holdings and its own units on the road.

All are flows on one network, so all obey its leads, routes, days, packs and floors.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxplan.analysis.own_stock import Grid
from jaxplan.analysis.replay.policies import POLICIES, Outcome, Spell, in_proportion
from jaxplan.analysis.roads import durable_floors, network_of, transport_of
from jaxplan.analysis.transport import require_countable
from jaxplan.study.study import Study
from jaxplan.transport.follow import follow
from jaxplan.transport.legs import WEEK
from jaxplan.transport.network import Flows, Network
from jaxplan.transport.outlook import Outlook
from jaxplan.transport.schedule import schedule


class RoadSharing:
    """One resource through a replay.

    Attributes:
        left: the keys for the next origin's plan, of which only the forecast is used.
    """

    def __init__(self, study: Study, name: str, first: Spell, ordered: float) -> None:
        self._study, self._name = study, name
        self._whole = network_of(study, name, first.solution, ordered, first.days.start)
        require_countable(name, self._whole)
        self._ahead = dict.fromkeys(POLICIES[:-1], self._whole)
        self._held: dict[str, list[Grid]] = {policy: [] for policy in self._ahead}
        self._moved = dict.fromkeys(self._ahead, 0.0)
        self._need: list[Grid] = []
        self._used: list[Grid] = []
        self.left: dict[str, Any] = {"initial_stock": first.solution.initial_stock}

    def follow(self, spell: Spell) -> None:
        """Each policy decides at the origin, and the loads that leave before the next one go."""
        days, floors = len(spell.need), self._floors(spell)
        for policy, network in self._ahead.items():
            network = replace(network, floors=floors)
            flows = (
                self._plan(network, spell) if policy == "plan" else _rule(network, spell, policy)
            )
            flows, held = follow(
                network.over(slice(days)), flows.only(flows.day < days), spell.used
            )
            self._held[policy].append(held[:, :-1])
            self._moved[policy] += flows.units.sum()
            self._ahead[policy] = _after(network, flows, held[-1], spell.used)
        self._need.append(np.nan_to_num(spell.need))
        self._used.append(spell.used)

    def outcomes(self) -> dict[str, Outcome]:
        found = {
            p: Outcome(np.vstack(held), round(self._moved[p])) for p, held in self._held.items()
        }
        need = np.vstack(self._need)
        # Single-use packs are rounded, which may lose to a policy. Hindsight could have copied it.
        choices = self._hindsight(need, found), *found.values()
        best = min(choices, key=lambda each: np.maximum(need - each.allocated, 0).sum().round(6))
        return found | {"hindsight": best}

    def _floors(self, spell: Spell) -> Grid:
        """From the origin to the horizon's end, and the same for every policy."""
        start, whole = spell.days.start, self._whole
        if not whole.durable:
            kept = whole.floors[0] - sum(used.sum(axis=0) for used in self._used)
            return np.tile(np.maximum(kept, 0), (len(self._study.dates) - start, 1))
        demand = np.asarray(spell.solution.demand)[start:]
        stock = whole.supplied().sum(axis=1)[-len(demand) :]
        return durable_floors(self._study, self._name, demand, stock)

    def _plan(self, network: Network, spell: Spell) -> Flows:
        start, days = spell.days.start, transport_of(self._study, self._name).horizon_days
        central = np.asarray(spell.solution.demand)
        outlook, window = spell.outlook or Outlook.certain(central), slice(start, start + days)
        return schedule(network.over(slice(days)), outlook.over(window), central[window]).flows

    def _hindsight(self, need: Grid, others: dict[str, Outcome]) -> Outcome:
        """One flow over all the days. No floor binds it where a policy was caught below that."""
        network = replace(self._whole.over(slice(len(need))), least_gain=0.0)
        if network.durable:
            floors = durable_floors(self._study, self._name, need, network.supplied().sum(axis=1))
            floors = np.min([floors, *(each.allocated for each in others.values())], axis=0)
            network = replace(network, floors=floors)
        found = schedule(
            network, Outlook.certain(need if network.durable else np.vstack(self._used))
        )
        return Outcome(found.held[:, :-1], round(found.flows.units.sum()))


def _rule(network: Network, spell: Spell, policy: str) -> Flows:
    """Move the stock to the rule's shares of it, as soon and with as few units as can be."""
    lead = int(np.max(network.routes.lead, initial=0))
    network = network.over(slice(len(spell.need) + lead + WEEK))
    days = len(network.receipts)
    guide = spell.guides(slice(spell.days.start, spell.days.start + days))[policy]
    if not network.durable:
        guide = np.broadcast_to(guide.sum(axis=0), guide.shape)
    stock = network.supplied().sum(axis=1)
    stock = np.maximum(stock, stock[min(lead, days - 1)])  # With the units that are on the road.
    target = Outlook.certain(in_proportion(guide, stock, network.floors))
    return schedule(replace(network, durable=True, least_gain=Network.least_gain), target).flows


def _after(network: Network, flows: Flows, held: np.ndarray, used: Grid) -> Network:
    """The network from the next origin: what each place has left, and what is on its way."""
    days = len(used)
    receipts, on_the_road = network.receipts[days:].copy(), flows.only(flows.arrives >= days)
    receipts[:1] += held if network.durable else np.maximum(held - np.append(used[-1], 0), 0)
    np.add.at(receipts, (on_the_road.arrives - days, on_the_road.destination), on_the_road.units)
    return replace(network.over(slice(days, None)), receipts=receipts)
