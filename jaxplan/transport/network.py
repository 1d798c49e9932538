"""The problem: places, the roads between them, and what each place has if nothing moves.

A place is a region's index, and the centre comes last. On each day units first arrive, then leave,
and what remains serves that day's demand.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int


class Routes(NamedTuple):
    """One-way roads. `lead` is in days, and `cost` is the money for a unit moved."""

    source: Int[np.ndarray, " routes"]
    destination: Int[np.ndarray, " routes"]
    lead: Int[np.ndarray, " routes"]
    cost: Float[np.ndarray, " routes"]


class Everywhere(NamedTuple):
    """A road from every place to every other, all alike."""

    lead: int = 0
    cost: float = 0.0


class Flows(NamedTuple):
    """Shipments. Each is lost to its source on `day`, and of use from the day that it `arrives`."""

    day: Int[np.ndarray, " shipments"]
    arrives: Int[np.ndarray, " shipments"]
    source: Int[np.ndarray, " shipments"]
    destination: Int[np.ndarray, " shipments"]
    units: Float[np.ndarray, " shipments"]
    unit_cost: Float[np.ndarray, " shipments"]

    def only(self, which: np.ndarray) -> "Flows":
        return Flows._make(column[which] for column in self)


@dataclass(frozen=True, eq=False)
class Network:
    """All that a schedule depends on, but the demand.

    Attributes:
        receipts: what comes to each place from outside. The first day's holds the opening stock,
            and later days' the production and the units that were already on the way.
        floors: what a region must hold of a durable, or keep for itself of a single-use resource.
            It never sends itself below its floor, and is brought up to it as soon as can be.
        open_days: whether shipments may leave on each day.
        pack: every shipment is a whole number of these.
        least_gain: the expected unmet unit-days that moving a unit must prevent.
    """

    durable: bool
    receipts: Float[np.ndarray, "days places"]
    floors: Float[np.ndarray, "days regions"]
    routes: Routes | Everywhere
    open_days: Bool[np.ndarray, " days"]
    pack: float = 1.0
    least_gain: float = 0.05

    def over(self, days: slice) -> "Network":
        """The same network on these days. What came before them is forgotten."""
        daily = {name: getattr(self, name)[days] for name in ("receipts", "floors", "open_days")}
        return replace(self, **daily)

    def supplied(self, flows: Flows | None = None) -> Float[np.ndarray, "days places"]:
        """All that has come to each place, less all that has left. Nothing used is taken off."""
        change = self.receipts.astype(float)
        if flows is not None:
            np.subtract.at(change, (flows.day, flows.source), flows.units)
            landed = flows.only(flows.arrives < len(change))
            np.add.at(change, (landed.arrives, landed.destination), landed.units)
        return change.cumsum(axis=0)

    def whole_packs(self, units: np.ndarray) -> np.ndarray:
        """The packs that these units fill. Rounding error does not cost a pack."""
        return np.floor(units / self.pack * (1 + 1e-14 * np.sign(units)) + 1e-9)


def unreached(routes: Routes | Everywhere, places: int) -> Bool[np.ndarray, " places"]:
    """The places at which no route ends."""
    if isinstance(routes, Everywhere):
        return np.zeros(places, dtype=bool)
    return ~np.isin(np.arange(places), routes.destination)
