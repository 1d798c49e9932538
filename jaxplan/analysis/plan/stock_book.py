"""One resource's stock, lot by lot, through days that have passed.

The orders and loads are those that a plan gave, so nothing is decided here. A day runs as it does
in the rehearsal: what is due arrives, loads leave, patients use what is there, and what has had its
last day expires. Days count from that plan's first. A place is a region's position, and the centre
comes last.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Shelf = dict[float, float]  # Units by their last day of use, which is infinite for never.


class Source(IntEnum):
    """What a delivery is: a row of the study's `in_transit`, a plan's order or a plan's load."""

    LISTED, ORDER, LOAD = range(3)


class Delivery(NamedTuple):
    day: int
    place: int
    units: float
    expires: float
    source: Source


class Load(NamedTuple):
    """It `serves` through that day, after which the next shipping day's load could be there."""

    source: int
    destination: int
    units: float
    arrives: int
    serves: int = 0


@dataclass
class StockBook:
    """Attributes:
    owned: what each region owns, wherever it is.
    owners: of a durable, the dated lots that each place owns, wherever they are.
    totals: the units that have `arrived` from outside, been `used`, `expired` or been `found` by
        a count, and the demand that was `unmet`.
    """

    shelves: list[Shelf]
    owned: Float[np.ndarray, " regions"]
    coming: list[Delivery]
    durable: bool
    owners: list[Shelf] = field(default_factory=list)
    totals: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    @property
    def held(self) -> Float[np.ndarray, " places"]:
        return np.array([sum(shelf.values()) for shelf in self.shelves], float)

    def awaited(self, *sources: Source) -> float:
        return sum(each.units for each in self.coming if each.source in sources)

    def receive(self, day: int) -> None:
        for each in (each for each in self.coming if each.day <= day):
            self.totals["arrived"] += each.units * (each.source != Source.LOAD)
            if each.expires < day:
                self.totals["expired"] += each.units
            else:
                shelf = self.shelves[each.place]
                shelf[each.expires] = shelf.get(each.expires, 0) + each.units
        self.coming = [each for each in self.coming if each.day > day]

    def send(self, day: int, loads: Iterable[Load]) -> None:
        """A load is cut to what its source has, once the day's other loads have reached it."""
        waiting = list(loads)
        while waiting:
            before, waiting = waiting, [self._send(load) for load in waiting]
            self.receive(day)
            waiting = [] if waiting == before else [load for load in waiting if load.units > 0]

    def _send(self, load: Load) -> Load:
        """Gives the part that could not leave. Lots that outlast its days go, if there are any."""
        lasting = any(last >= load.serves for last in self.shelves[load.source])
        good_on = max(load.arrives, load.serves if lasting else 0)
        taken, lack = self._take(load.source, load.units, good_on)
        for expires, units in taken.items():
            self.coming.append(
                Delivery(load.arrives, load.destination, units, expires, Source.LOAD)
            )
        return load._replace(units=lack)

    def use(self, demand: Float[np.ndarray, " regions"], *, at_once: bool) -> None:
        """Of a single-use resource. Where stock moves `at_once`, the centre makes up a lack."""
        for region, units in enumerate(demand):
            _, lack = self._take(region, units)
            self._lose(region, units - lack)
            lack = self._take(-1, lack)[1] if at_once else lack
            self.totals["used"] += units - lack
            self.totals["unmet"] += lack

    def expire(self, day: int) -> None:
        for place, shelf in enumerate(self.shelves):
            units = sum(shelf.pop(last) for last in list(shelf) if last <= day)
            self.totals["expired"] += units
            self._lose(place, 0 if self.durable else units)
        for place, lots in enumerate(self.owners):
            self._lose(place, sum(lots.pop(last) for last in list(lots) if last <= day))

    def count(self, place: int, shelf: Shelf) -> None:
        """A durable that is not where the book has it is elsewhere, and has the same owner."""
        found = sum(shelf.values()) - sum(self.shelves[place].values())
        self.shelves[place] = dict(shelf)
        if self.owners:  # A lot that the book has never seen belongs where it is found.
            known = {np.inf}.union(*self.owners)
            self.owners[place] |= {last: n for last, n in shelf.items() if last not in known}
        self.totals["found"] += found
        self._lose(place, 0 if self.durable else -found)

    def _take(self, place: int, units: float, good_on: int = -1) -> tuple[Shelf, float]:
        """The lots that expire first of those good on that day, and what they fall short by."""
        shelf, taken = self.shelves[place], {}
        for expires in sorted(last for last in shelf if last >= good_on):
            if units <= 0:
                break
            taken[expires] = part = min(shelf[expires], units)
            shelf[expires], units = shelf[expires] - part, units - part
            if not shelf[expires]:
                del shelf[expires]
        return taken, units

    def _lose(self, place: int, units: float) -> None:
        """A region's own units go before those that it has borrowed."""
        if place < len(self.owned):
            self.owned[place] = max(self.owned[place] - units, 0)
