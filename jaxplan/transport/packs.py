"""From the best flow of a single-use resource to whole packs.

Demand draws such stock down by any amount, so its programme's corners are not whole, as a
durable's are. The flow is rounded as a network, which keeps every balance and floor.
"""

import numpy as np
from jaxtyping import Float

from jaxplan.transport.holdings import Ledger, Store
from jaxplan.transport.legs import Legs
from jaxplan.transport.network import Network
from jaxplan.transport.outlook import Outlook
from jaxplan.transport.programme import Programme


def round_to_packs(
    programme: Programme,
    legs: Legs,
    ledger: Ledger,
    store: Store,
    network: Network,
    outlook: Outlook,
) -> None:
    """Each leg and each holding goes to the whole number below or above, whichever saves more."""
    draft, values = programme.draft, programme.values
    rows, columns = draft.row_bounds.copy(), draft.column_bounds.copy()
    rows.low[store.scoring], rows.high[store.scoring] = -np.inf, np.inf
    rounded = np.append(legs.columns, store.held)
    columns.low[rounded] = np.floor(values[rounded] + 1e-6)
    columns.high[rounded] = np.ceil(values[rounded] - 1e-6)

    upper = network.supplied() + network.pack * (ledger.least + columns.high[store.held])
    behind = outlook.demand.cumsum(axis=1) - upper[:, :-1]
    unmet = np.maximum(behind.max(axis=1, keepdims=True), 0)
    lost_below = np.maximum(behind + network.pack - unmet, 0) / network.pack
    cost = np.zeros(len(values))
    cost[legs.columns] = draft.cost("shortage")[legs.columns]
    cost[store.held[:, :-1]] = -np.tensordot(outlook.probability, lost_below, 1)
    programme.rows, programme.columns = rows, columns
    programme.minimise(cost)


def search_cost(programme: Programme, least_gain: float) -> Float[np.ndarray, " columns"]:
    """The aims in one sum, for a search in whole numbers. The lesser ones only break ties."""
    cost = programme.draft.cost
    ties = cost("evenness") + 1e-2 * cost("money") + 1e-3 * cost("timing")
    return cost("shortage") + 1e-2 * min(max(least_gain, 1e-5), 0.05) * ties
