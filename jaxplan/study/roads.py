"""The roads of each resource that has a `transport` table, and what a planner must know of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxplan.limits import Limit
from jaxplan.names import listing
from jaxplan.study.readers.roads import read_arrivals, read_routes
from jaxplan.study.schema import Spec
from jaxplan.study.sections.resource import Resource
from jaxplan.study.shelf import Shelf
from jaxplan.transport.network import Everywhere, Routes, unreached

MOST_REGION_DAYS, MOST_ROUTE_DAYS = 30_000, 8_000_000


@dataclass(frozen=True, eq=False)
class Roads:
    """A place is a region's position, and the centre comes last.

    Attributes:
        arrivals: units that are already on the way, by day of the horizon.
    """

    routes: Routes | Everywhere
    arrivals: Float[np.ndarray, "days places"]


def read_roads(
    spec: Spec, regions: tuple[str, ...], dates: pd.DatetimeIndex, shelf: Shelf
) -> dict[str, Roads]:
    roads = {}
    for name, resource in spec.resources.items():
        if (transport := resource.transport) is None:
            continue
        key, days = f"resources.{name}.transport", min(transport.horizon_days, len(dates))
        usual = Everywhere(transport.lead_days, transport.cost)
        routes: Routes | Everywhere = usual
        if transport.routes is not None:
            routes = shelf.read(read_routes, f"{key}.routes", transport.routes, regions, usual)
        check_size(key, routes, len(regions), days, "Lower horizon_days")
        arrivals = np.broadcast_to(0.0, (len(dates), len(regions) + 1))
        if (file := transport.in_transit) is not None:
            span = dates[0], dates[-1]
            arrivals = shelf.read(read_arrivals, f"{key}.in_transit", file, regions, span)
        roads[name] = Roads(routes, arrivals)
        shelf.notices += (f"{key}: {text}" for text in _notices(resource, roads[name], regions))
    return roads


def check_size(key: str, routes: Routes | Everywhere, regions: int, days: int, advice: str) -> None:
    """`advice` says how to schedule fewer days."""
    places = Limit(MOST_REGION_DAYS, "regions times scheduled days", f"{advice}, or merge regions.")
    places.check(key, regions * days)
    if isinstance(routes, Routes):
        legs = Limit(MOST_ROUTE_DAYS, "routes times scheduled days", f"{advice}, or drop routes.")
        legs.check(key, len(routes.source) * days)


def _notices(resource: Resource, roads: Roads, regions: tuple[str, ...]) -> Iterator[str]:
    assert resource.transport is not None
    if (cut_off := np.array(regions)[unreached(roads.routes, len(regions) + 1)[:-1]]).size:
        yield f"no route reaches {listing(cut_off, 60)}. A route runs one way."
    if on_the_way := roads.arrivals.sum():
        yield (
            f"the {on_the_way:,.0f} units in transit count in the shipments and holdings alone. "
            "The purchase and the other outputs are worked out without them."
        )
    if resource.kind == "single-use" and resource.transport.least_gain >= 1:
        yield "a single-use unit meets one unit of demand at most, so least_gain lets none move."
    unused = resource.allocation.given & {"weights", "shortage_cost", "surplus_cost", "min_share"}
    unused -= {"min_share"} if resource.kind == "durable" else set()
    unused -= {"weights"} if resource.allocation.weights == "equal-fill" else set()
    if unused:
        keys = listing(f"allocation.{key}" for key in sorted(unused))
        yield f"shipments count unmet demand alike in every region, and do not follow {keys}."
