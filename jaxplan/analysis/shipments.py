"""The shipments that carry out an allocation, if transport takes no time."""

import numpy as np
import pandas as pd

from jaxplan.allocation.shipments import net_receipts, ship
from jaxplan.analysis.frames import labels_at
from jaxplan.analysis.own_stock import holdings
from jaxplan.errors import InputError
from jaxplan.keys import CENTRE
from jaxplan.solution import ResourceSolution
from jaxplan.study.study import Study


def instant_shipments(study: Study, name: str, solution: ResourceSolution) -> pd.DataFrame:
    """Date, source, destination and units, in whole packs."""
    spec, own = study.spec.resources[name], holdings(study, name)
    allocated, durable = np.asarray(solution.allocated), spec.kind == "durable"
    if not allocated.sum() < 2**53:
        remedy = "Count it in boxes or pallets."
        raise InputError(f"resources.{name}", "there is too much to count in whole units", remedy)
    if own.regions.any():
        wanted = (allocated if durable else np.cumsum(allocated, axis=0)) - own.regions
        at_centre = own.centre + float(solution.purchase) + np.cumsum(solution.production)
        lendable = np.floor(own.lendable / spec.pack + 1e-9) * spec.pack
        # Net receipts rise and fall as a durable's holdings do, whatever the kind.
        moves = ship(net_receipts(wanted, lendable, at_centre) / spec.pack, durable=True)
    else:
        moves = ship(allocated / spec.pack, durable=durable)
    places = [*study.regions, CENTRE]  # The centre's index is -1.
    return pd.DataFrame(
        {
            "date": study.dates[moves.day],
            "source": labels_at(places, moves.source),
            "destination": labels_at(places, moves.destination),
            "units": moves.units * spec.pack,
        }
    )
