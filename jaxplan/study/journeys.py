"""A resource's roads as the rehearsal takes them: how long the quickest journey takes."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int
from numpy.typing import ArrayLike

from jaxplan.keys import CENTRE
from jaxplan.rehearsal.loads import Dated, Journeys
from jaxplan.study import roads
from jaxplan.study.sections.resource import WEEKDAYS, Transport
from jaxplan.study.study import Study
from jaxplan.transport.network import Routes

# The rule for loads takes each distinct lead in turn. Beyond this many, leads are rounded up.
_MOST_LEADS = 16


def journeys(
    given: roads.Roads,
    transport: Transport,
    dates: pd.DatetimeIndex,
    ends: ArrayLike,
    dated: Dated | None = None,
) -> Journeys:
    """`ends` are the days of the horizon on which some lot on hand expires."""
    (days, places), routes = given.arrivals.shape, given.routes
    weekdays = np.isin(WEEKDAYS, transport.days)
    lead, leads = None, np.array([min(transport.lead_days, days)])
    covering, longest = np.repeat(leads, places - 1), leads[0]
    if isinstance(routes, Routes):
        lead = np.minimum(_quickest(routes, places, weekdays), days).astype(int)
        np.fill_diagonal(lead, days)
        leads = _distinct(lead[:-1, :-1], days)
        lead[:-1, :-1] = np.append(leads, days)[np.searchsorted(leads, lead[:-1, :-1])]
        covering = np.array([_plans_on(into, days) for into in lead.T[:-1]])
        longest = max(
            lead[lead < days].max(initial=0), routes.lead[routes.lead < days].max(initial=0)
        )
    gap = np.diff(np.flatnonzero(np.tile(weekdays, 2))).max()
    arrays: dict = {"open_days": weekdays[dates.day_of_week], "arrivals": given.arrivals}
    arrays |= {"lead": lead, "leads": leads, "covering": covering}
    if dated is not None:
        ends, spare = np.append(ends, dated.last_day), _room(len(dated.day)) - len(dated.day)
        padded = (np.pad(each, (0, spare), "edge") for each in dated[:3])
        arrays["dated"] = Dated._make([*padded, np.pad(dated.share, (0, spare))])
    return Journeys(
        **arrays,
        longest=int(max(longest, 1)),
        window=int(min(covering.max() + gap, days)),
        lot_days=_room(len(np.unique(ends))),
    )


def _room(count: int) -> int:
    """Resources share a program if their sizes are the same, so this is a power of two."""
    return count and 1 << max(count - 1, 3).bit_length()


def dated_loads(study: Study, name: str) -> Dated | None:
    """The lots that earlier plans have put on the road, if any expires within the horizon."""
    if (loads := study.on_the_road.get(name)) is None:
        return None
    day, last_day = ((loads[key] - study.dates[0]).dt.days for key in ("arrives", "expires"))
    place = pd.Index([*study.regions, CENTRE]).get_indexer(loads["place"])
    soon = (day.between(0, len(study.dates) - 1) & (last_day < len(study.dates))).to_numpy()
    found = Dated._make(np.asarray(each)[soon] for each in (day, place, last_day, loads["share"]))
    return found if soon.any() else None


def _quickest(routes: Routes, places: int, weekdays: Bool[np.ndarray, " 7"]) -> np.ndarray:
    """By any chain of roads, with the waits for a shipping day, from the worst day to leave on."""
    from scipy.sparse import coo_array, csgraph  # SciPy is slow to import.

    weekdays = weekdays[:1] if weekdays.all() else weekdays
    week, leaves = len(weekdays), np.flatnonzero(weekdays)[:, None]
    nodes = np.arange(week * places)  # A place on a day of the week.
    start = np.append(nodes, leaves * places + routes.source)
    end = np.append(
        (nodes + places) % len(nodes), (leaves + routes.lead) % week * places + routes.destination
    )
    days = np.append(np.ones(len(nodes)), np.tile(routes.lead, len(leaves)))
    graph = coo_array(
        (days, (start.astype(np.int32), end.astype(np.int32))), shape=(len(nodes),) * 2
    )
    found = csgraph.dijkstra(graph.tocsr(), indices=(leaves * places + np.arange(places)).ravel())
    return found.reshape(len(leaves), places, week, places).min(axis=2).max(axis=0)


def _distinct(lead: Int[np.ndarray, "regions regions"], days: int) -> np.ndarray:
    leads = np.unique(lead[lead < days])
    if len(leads) > _MOST_LEADS:
        return leads[np.linspace(0, len(leads) - 1, _MOST_LEADS).round().astype(int)]
    return leads


def _plans_on(leads: Int[np.ndarray, " places"], days: int) -> int:
    """The centre's lead, or else that of a typical neighbour. With neither, the whole horizon."""
    if leads[-1] < days or not (leads < days).any():
        return int(leads[-1])
    return int(np.median(leads[leads < days]))
