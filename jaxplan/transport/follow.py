"""What becomes of a schedule when one course of demand comes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxplan.transport.network import Flows, Network


class Followed(NamedTuple):
    """The shipments that left, and what each place held for each day's demand."""

    flows: Flows
    held: Float[np.ndarray, "days places"]


def follow(network: Network, flows: Flows, demand: Float[np.ndarray, "days regions"]) -> Followed:
    """A region uses what it has. A load of single-use units that are used up by then is cut."""
    if network.durable:
        return Followed(flows, network.supplied(flows))
    units, held = flows.units.copy(), np.zeros(network.receipts.shape)
    used, received = np.zeros_like(held[0]), np.zeros_like(held[0])
    for day, need in enumerate(demand):
        leaves, lands = flows.day == day, flows.arrives == day
        kept = np.maximum(np.append(network.floors[day], 0), used)
        while True:
            today = received + network.receipts[day]
            np.add.at(today, flows.destination[lands], units[lands])
            np.subtract.at(today, flows.source[leaves], units[leaves])
            lack = -network.whole_packs(today - kept + 1e-13 * today) * network.pack
            uncovered = np.flatnonzero(leaves & (units > 0) & (lack[flows.source] > 0))
            if not len(uncovered):
                break
            load = uncovered[0]
            units[load] = max(units[load] - lack[flows.source[load]], 0)
        received, held[day] = today, np.maximum(today - used, 0)
        used[:-1] += np.minimum(held[day, :-1], need)
    return Followed(flows._replace(units=units).only(units > 0), held)


def instant_shortage(network: Network, demand: Float[np.ndarray, "days regions"]) -> float:
    """The least unmet demand if any unit that may be lent could be anywhere at once."""
    stock = network.supplied().sum(axis=1)
    if network.durable:
        lack = np.maximum(demand, network.floors).sum(axis=1) - stock
        return float(np.maximum(lack, 0).sum())
    lack = np.maximum(demand.cumsum(axis=0), network.floors).sum(axis=1) - stock
    return float(max(lack.max(), 0))
