"""What each place holds on each day, and what lacking costs, as columns and rows of a programme.

The unknown is the net number of packs that a place has received by each day. It is cut into steps,
each a column that carries packs from one day's balance to the next day's.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxplan.transport.network import Network
from jaxplan.transport.outlook import Outlook
from jaxplan.transport.programme import Draft, Indices

Cells = Float[np.ndarray, "days places"]


class Ledger(NamedTuple):
    """`balances` are the rows that shipments enter: +1 where they leave, and -1 where they arrive.

    Attributes:
        least: the fewest net packs that each place may have received. It is never above 0.
    """

    balances: Int[np.ndarray, "days places"]
    least: Cells


def open_ledger(draft: Draft, network: Network) -> Ledger:
    least = np.minimum(_packs_to_floor(network), 0)
    change = -np.diff(least, axis=0, prepend=0)
    return Ledger(draft.rows(change, change), least)


def _packs_to_floor(network: Network) -> Cells:
    return -network.whole_packs(network.supplied() - _with_centre(network.floors))


def _with_centre(by_region: np.ndarray) -> np.ndarray:
    return np.concatenate([by_region, np.zeros((*by_region.shape[:-1], 1))], axis=-1)


def _carry(draft: Draft, ledger: Ledger, steps: Indices, day: Indices, place: Indices) -> None:
    """Enter columns that are held at the end of these days in these places."""
    draft.enter(ledger.balances[day, place], steps, 1)
    later = day + 1 < len(ledger.balances)
    draft.enter(ledger.balances[day[later] + 1, place[later]], steps[later], -1)


def hold_durable(
    draft: Draft, ledger: Ledger, network: Network, outlook: Outlook, *, exact: bool
) -> None:
    """Expected shortage is convex in the holding, so each step saves less than the one before.

    Every step is a whole number of packs wide. The programme is then a network with whole bounds,
    whose corners are whole: the linear programme's answer is the best one in whole packs.
    """
    idle, floor = network.supplied(), _packs_to_floor(network)
    demand = _with_centre(outlook.demand)
    met = (demand - idle) / network.pack
    shares = np.linspace(0, 1, max(20 // len(demand), 4), endpoint=False)[1:, None, None]
    partly = np.round((shares * _with_centre(outlook.mean()) - idle) / network.pack)
    corners = [np.floor(met), np.ceil(met)] if exact else [np.round(met[:-1]), np.ceil(met[-1:])]
    knots = np.concatenate([[ledger.least, floor], partly, *corners])
    knots = np.sort(np.maximum(knots, ledger.least), axis=0)

    lack, uneven = np.zeros((2, *knots.shape))
    for need, probability in zip(demand, outlook.probability, strict=True):
        unmet = np.maximum(need - idle - network.pack * knots, 0)
        lack += probability * unmet
        uneven += probability * unmet**2 / np.maximum(need, 1e-9)
    widths = np.diff(knots, axis=0)
    used = widths > 0
    units = network.pack * widths[used]
    steps = draft.columns(
        widths[used],
        floors=-1.0 * (knots[:-1] < floor)[used],
        shortage=np.diff(lack, axis=0)[used] / units,
        evenness=np.diff(uneven, axis=0)[used] / units,
    )
    _carry(draft, ledger, steps, *np.nonzero(used)[1:])
    _hold_freely(draft, ledger)


def _hold_freely(draft: Draft, ledger: Ledger) -> Int[np.ndarray, "days places"]:
    steps = draft.columns(np.full(ledger.least.shape, np.inf))
    _carry(draft, ledger, steps, *np.indices(steps.shape))
    return steps


class Store(NamedTuple):
    """The columns of packs held above the least, and the rows that turn them into shortage."""

    held: Int[np.ndarray, "days places"]
    scoring: Indices


def hold_single_use(draft: Draft, ledger: Ledger, network: Network, outlook: Outlook) -> Store:
    """In each future, a region lacks the most by which its demand so far ever passes its supply."""
    held = _hold_freely(draft, ledger)
    at_least = (network.supplied() / network.pack + ledger.least)[:, :-1]
    behind = outlook.demand.cumsum(axis=1) / network.pack - at_least
    futures, _, regions = behind.shape
    unmet = draft.columns(
        np.full((futures, regions), np.inf), shortage=outlook.probability[:, None]
    )
    future, day, region = np.nonzero(behind > 0)
    rows = draft.rows(behind[future, day, region], np.inf)
    draft.enter(rows, unmet[future, region], 1)
    draft.enter(rows, held[day, region], 1)

    # Each further twentieth of a region's demand that goes unmet is more uneven than the last.
    parts = np.arange(20)[:, None]
    widths = outlook.mean().sum(axis=0) / network.pack / len(parts)
    shares = draft.columns(np.where(parts < parts[-1], widths, np.inf), evenness=parts / len(parts))
    totals = draft.rows(np.zeros(regions), 0)
    draft.enter(totals, unmet, outlook.probability[:, None])
    draft.enter(totals, shares, -1)
    return Store(held, np.append(rows, totals))
