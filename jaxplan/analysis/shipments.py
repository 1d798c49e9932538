"""The shipments that carry out an allocation if transport takes no time, and the list of all."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxplan.allocation.shipments import Shipments, net_receipts, ship
from jaxplan.analysis.frames import by_resource, labels_at
from jaxplan.analysis.own_stock import Grid, holdings
from jaxplan.errors import InputError
from jaxplan.keys import CENTRE
from jaxplan.solution import ResourceSolution
from jaxplan.study.study import Study


def all_shipments(shipments: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """By date. Beside a resource that takes time on the road, the others arrive as they leave."""
    table = by_resource(shipments).sort_values("date", kind="stable", ignore_index=True)
    if "arrives" in table:
        table["arrives"] = table.pop("arrives").fillna(table["date"])
    return table


def instant_shipments(study: Study, name: str, solution: ResourceSolution) -> pd.DataFrame:
    """Date, source, destination and units, in whole packs."""
    added = float(solution.purchase) + np.cumsum(solution.production)
    moves = instant_moves(study, name, np.asarray(solution.allocated), added)
    places = [*study.regions, CENTRE]  # The centre's index is -1.
    return pd.DataFrame(
        {
            "date": study.dates[moves.day],
            "source": labels_at(places, moves.source),
            "destination": labels_at(places, moves.destination),
            "units": moves.units,
        }
    )


def instant_moves(
    study: Study, name: str, allocated: Grid, added: Float[np.ndarray, " days"]
) -> Shipments:
    """`added` is all that has been bought and produced to date."""
    spec, own = study.spec.resources[name], holdings(study, name)
    durable = spec.kind == "durable"
    if not allocated.sum() < 2**53:
        remedy = "Count it in boxes or pallets."
        raise InputError(f"resources.{name}", "there is too much to count in whole units", remedy)
    if own.regions.any():
        wanted = (allocated if durable else np.cumsum(allocated, axis=0)) - own.regions
        lendable = np.floor(own.lendable / spec.pack + 1e-9) * spec.pack
        # Net receipts rise and fall as a durable's holdings do, whatever the kind.
        moves = ship(net_receipts(wanted, lendable, own.centre + added) / spec.pack, durable=True)
    else:
        moves = ship(allocated / spec.pack, durable=durable)
    return moves._replace(units=moves.units * spec.pack)
