"""The rule for loads, which stands for the plans of the weeks to come.

On each shipping day a region must be covered until the next day's load could reach it. If the stock
affords that, every region gets the same margin, in units of how wrong its projection can be. If
not, those that lack get the same share of their need, and no region gives up what it expects to
use. The centre sends before the regions that have units to spare, unless theirs would spoil.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxplan.arrays import divide, positive_part, running_sum
from jaxplan.rehearsal import lots
from jaxplan.rehearsal.lots import LastDay, Lots
from jaxplan.rehearsal.projection import Experience, Lanes, look_ahead

Regions = Float[Array, "regions futures"]

# The largest margin, in units of doubt. It covers this multiple of the projection's worst error.
_MOST_MARGIN, _BEYOND_WORST = 6.0, 1.5
# With four steps, one future in a hundred has not converged, and rounding decides its loads.
_NEWTON_STEPS = 6


class Dated(NamedTuple):
    """The lots among the loads already on the way: the share of a day's arrivals at a place."""

    day: Int[Array, " lots"]
    place: Int[Array, " lots"]
    last_day: Int[Array, " lots"]
    share: Float[Array, " lots"]


class Journeys(eqx.Module):
    """When loads may leave and how long they take. A place is a region, and the centre comes last.

    Attributes:
        arrivals: units that are already on the way. They count as new stock, unless `dated`.
        lead: of the quickest journey between two places, or the horizon's length if there is none.
            None where all journeys are alike.
        leads: the distinct leads, from the shortest.
        covering: the lead that each region plans on.
        longest: no load is on the road for more days.
        window: no more days lie between a shipping day and the arrival of the next day's load.
        lot_days: lots on hand or on the way expire on no more days of the horizon than this.
    """

    open_days: Bool[Array, " days"]
    arrivals: Float[Array, "days places"]
    lead: Int[Array, "places places"] | None
    leads: Int[Array, " leads"]
    covering: Int[Array, " regions"]
    longest: int = eqx.field(static=True)
    window: int = eqx.field(static=True)
    lot_days: int = eqx.field(static=True, default=0)
    dated: Dated | None = None

    @property
    def from_centre(self) -> Int[Array, " regions"]:
        return self.covering if self.lead is None else self.lead[-1, :-1]

    def arriving(self, day: Array, new_until: Array, last_day: LastDay) -> Lots:
        """That day's `arrivals` by place, where new stock is good through `new_until`."""
        units = self.arrivals[day]
        new = lots.lot(units, new_until, last_day)
        if (dated := self.dated) is None:
            return new
        here = (dated.day == day)[:, None] & (dated.place[:, None] == jnp.arange(len(units))[None])
        by_lot = jnp.where(here, dated.share[:, None] * units[None], 0)
        sooner = (last_day[:, None] >= dated.last_day[None]) & (last_day < new_until)[:, None]
        return new + sooner.astype(units.dtype) @ by_lot

    def next_open(self, day: Array) -> Array:
        """The first shipping day that is no earlier, or the horizon's length if there is none."""
        days = len(self.open_days)
        soonest = lax.cummin(jnp.where(self.open_days, jnp.arange(days), days), reverse=True)
        return jnp.append(soonest, days)[jnp.minimum(day, days)]


class Cover(NamedTuple):
    """What each region expects to need, from the morning of each day.

    Attributes:
        before: until that day's load arrives.
        after: from then until `end`, when the next one does. Single-use need counts from the
            morning.
        doubt: the unit of margin on `after`.
        pace, usual: how fast it expects to use its stock, as `lots.doomed` takes them.
    """

    before: Lanes
    after: Lanes
    doubt: Lanes
    end: Int[Array, "days regions"]
    pace: Lanes | None
    usual: Float[Array, "days regions"]

    @property
    def most(self) -> Lanes:
        """What a region is brought up to where stock is plentiful."""
        return self.after + _MOST_MARGIN * self.doubt


def cover_of(
    roads: Journeys, demand: Lanes, experience: Experience, *, durable: bool, perishes: bool
) -> Cover:
    days, day = len(demand), jnp.arange(len(demand))
    start = day[:, None] + roads.covering[None]
    end = jnp.minimum(roads.next_open(day + 1)[:, None] + roads.covering[None], days)
    used = jnp.zeros_like(demand) if durable else running_sum(demand)
    landed = running_sum(roads.arrivals[:, :-1])[..., None]
    curve = (demand if durable else used) - landed

    def needs(day: Array) -> Array:
        first = jnp.minimum(day, days - roads.window)
        window = (first + jnp.arange(roads.window))[:, None]
        base = -landed[day] if durable else used[day] - demand[day] - landed[day]
        ahead = lax.dynamic_slice_in_dim(curve, first, roads.window) - base[None]
        spans = (start[day], end[day]), (day + 0 * start[day], start[day])
        within = [(window >= low[None]) & (window < high[None]) for low, high in spans]
        return jnp.stack(
            [positive_part(jnp.where(at[..., None], ahead, 0).max(0)) for at in within]
        )

    projection = look_ahead(experience, needs, roads.open_days)
    offset, scale = projection.offset[..., None], jnp.exp(projection.logs)
    error = jnp.maximum(
        projection.spread[:, 0],
        _BEYOND_WORST / _MOST_MARGIN * jnp.expm1(projection.errors[:, 0].max(axis=-1)),
    )
    # Where a load arrives at once and the next leaves tomorrow, a region is sent what it asks for.
    on_demand = ((end == day[:, None] + 1) & (start == day[:, None]))[..., None]
    waits, served = (start > day[:, None])[..., None], (start < days)[..., None]
    usual = (used @ experience.weights) / experience.weights.sum()
    return Cover(
        before=jnp.where(waits, positive_part(scale[:, 1] - offset), 0),
        after=jnp.where(
            on_demand, demand, jnp.where(served, positive_part(scale[:, 0] - offset), 0)
        ),
        doubt=jnp.where(on_demand | ~served, 0, scale[:, 0] * error[..., None]),
        end=end,
        pace=divide(scale[:, 0], projection.usual[:, 0, :, None]) if perishes else None,
        usual=jnp.concatenate([jnp.zeros_like(usual[:1]), usual]),
    )


class Places(NamedTuple):
    """All stock, as lots.

    Attributes:
        road: what reaches each region tomorrow, the day after, and so on. The centre's comes last.
        kept: the units that each region may not send.
    """

    centre: Float[Array, "classes futures"]
    regions: Float[Array, "classes regions futures"]
    road: Float[Array, "longest classes places futures"]
    kept: Regions


class Moves(NamedTuple):
    """What leaves each place, and what then reaches each today, tomorrow and so on."""

    sent: Float[Array, "classes places futures"]
    lands: Float[Array, "days classes places futures"]


def by_rule(
    roads: Journeys, cover: Cover, places: Places, day: Array, last_day: LastDay, *, durable: bool
) -> Moves:
    """The day's loads in each future."""
    before, after, doubt, end = (each[day] for each in cover[:4])
    coming = places.regions + places.road[:, :, :-1].sum(axis=0)
    position = coming[-1]
    if cover.pace is not None:
        position -= lots.doomed(coming, cover.usual, cover.pace[day], day, end, last_day)
    arrives = day + jnp.where(roads.covering < len(roads.open_days), roads.covering, 0).max()
    centre, regions = (
        _fit_to_send(each, arrives, _last_covered(roads, cover, day), last_day)
        for each in places[:2]
    )
    free = jnp.clip(places.regions[-1] - places.kept, 0, regions[-1])

    # What a region lacks before the load comes is lost, and need not be made up for.
    lack = after - (position if durable else jnp.maximum(position, before))
    need = after if durable else positive_part(after - before)
    excess = position - jnp.maximum(before, after)
    asks, spare = _balance(lack, need, excess, doubt, free, centre[-1])
    spare, spoiling = jnp.minimum(regions, spare[None]), None
    if cover.pace is not None:
        last = jnp.full_like(end, len(roads.open_days))
        spoiling = lots.doomed(coming, cover.usual, cover.pace[day], day, last, last_day)
    if cover.pace is not None and not durable:
        asks += _in_place_of_lasting(cover, coming, asks, centre, day, last_day)
    return _route(roads, asks, spare, spoiling, centre, day)


def _in_place_of_lasting(
    cover: Cover, coming: Lots, asks: Regions, centre: Lots, day: Array, last_day: LastDay
) -> Regions:
    """What would spoil at the centre goes to regions that will later need the stock it spares."""
    assert cover.pace is not None
    days, pace = len(cover.end), cover.pace[day]
    through = jnp.minimum(last_day + 1, days).astype(int)
    used = (cover.usual[through] - cover.usual[day][None])[..., None] * pace[None]
    pulled = positive_part(used - coming[-1][None])
    spoils = jnp.where((last_day < days)[:, None], centre - pulled.sum(axis=1), 0).max(axis=0)
    dated = jnp.maximum(lots.expiring(coming, jnp.array(days - 1), last_day), cover.before[day])
    room = jnp.minimum(
        positive_part(cover.after[day] - dated - asks), positive_part(pulled[-1] - asks)
    )
    return room * jnp.minimum(divide(spoils, room.sum(axis=0)), 1)[None]


def _last_covered(roads: Journeys, cover: Cover, day: Array) -> Array:
    """The end of the days that today's loads are for, among the regions that a road leads to."""
    return jnp.where(roads.covering < len(roads.open_days), cover.end[day], day + 1).max()


def _fit_to_send(stock: Lots, arrives: Array, end: Array, last_day: LastDay) -> Lots:
    """What outlasts the days that a load is sent for. Failing any, what is good when it arrives."""
    if len(last_day) == 1:
        return stock
    lasts, good = (lots.lasting(stock, day, last_day) for day in (end - 1, arrives))
    return jnp.where((lasts[-1] > 1e-9 * good[-1])[None], lasts, good)


def _balance(
    lack: Regions, need: Regions, excess: Regions, doubt: Regions, free: Regions, centre: Array
) -> tuple[Regions, Regions]:
    """What each region asks for and can spare, at the one margin that the stock affords.

    A margin below zero is the share of its need that a region goes without.
    """

    def at(margin: Array, slope: Regions) -> tuple[Regions, Regions]:
        spare = excess - positive_part(margin)[None] * doubt
        return positive_part(lack + margin[None] * slope), jnp.minimum(positive_part(spare), free)

    def overdraft(asks: Regions, spare: Regions) -> Array:
        return (asks - spare).sum(axis=0) - centre

    scarce = overdraft(*at(jnp.zeros_like(centre), doubt)) > 0
    slope = jnp.where(scarce[None], need, doubt)
    low, high = jnp.where(scarce, -1.0, 0.0), jnp.where(scarce, 0.0, _MOST_MARGIN)

    # The overdraft is convex and piecewise linear in the margin, so steps from above close on it.
    def step(margin: Array, _: None) -> tuple[Array, None]:
        asks, spare = at(margin, slope)
        moves = (asks > 0) | (~scarce[None] & (spare > 0) & (spare < free))
        change = divide(overdraft(asks, spare), jnp.where(moves, slope, 0).sum(axis=0))
        return jnp.clip(margin - change, low, high), None

    return at(lax.scan(step, high.astype(centre.dtype), length=_NEWTON_STEPS)[0], slope)


def _route(
    roads: Journeys, asks: Regions, spare: Lots, spoiling: Regions | None, centre: Lots, day: Array
) -> Moves:
    """What would spoil where it is goes first, then the centre's stock, and then the rest."""
    days, ahead = len(roads.open_days), jnp.arange(roads.longest + 1)
    nothing = jnp.zeros((len(ahead), *spare.shape))

    def among_regions(asks: Regions, spare: Lots, longest: Array) -> tuple[Regions, Lots, Array]:
        """What is still asked for, what is sent and what lands, up to each one's longest lead."""

        def by_lead(so_far: tuple, lead: Array) -> tuple[tuple, None]:
            """Each region asks those at this distance, in proportion to what they spare."""
            asks, left, lands = so_far
            near = None if roads.lead is None else 1.0 * (roads.lead[:-1, :-1] == lead)
            offered = _over_roads(near, left[-1], "ji,...jf->...if")
            in_time = ((day + lead < days) & (lead <= longest))[:, None]
            share = jnp.where(in_time, jnp.minimum(divide(asks, offered), 1), 0)
            asked = _over_roads(near, share, "ji,...if->...jf")
            sent = jnp.minimum(left, (left[-1] * jnp.minimum(asked, 1))[None])
            got = share[None] * _over_roads(near, divide(sent, asked[None]), "ji,...jf->...if")
            lands += jnp.where((ahead == lead)[:, None, None, None], got[None], 0)
            return (positive_part(asks - got[-1]), left - sent, lands), None

        start = asks, spare, nothing
        (asks, left, lands), _ = lax.scan(by_lead, start, roads.leads, unroll=roads.lead is None)
        return asks, spare - left, lands

    first, lands = jnp.zeros_like(spare), nothing
    if spoiling is not None:
        asks, first, lands = among_regions(asks, jnp.minimum(spare, spoiling[None]), roads.covering)
    reached = jnp.where((day + roads.from_centre < days)[:, None], asks, 0)
    from_centre = jnp.minimum(centre, reached.sum(axis=0)[None])
    got = reached[None] * divide(from_centre, reached.sum(axis=0)[None])[:, None]
    lands += jnp.where((ahead[:, None] == roads.from_centre[None])[:, None, :, None], got[None], 0)
    _, rest, more = among_regions(
        positive_part(asks - got[-1]), spare - first, jnp.full_like(roads.covering, days)
    )
    sent = jnp.concatenate([first + rest, from_centre[:, None]], axis=1)
    return Moves(sent, jnp.pad(lands + more, [(0, 0), (0, 0), (0, 1), (0, 0)]))


def _over_roads(near: Array | None, values: Array, direction: str) -> Array:
    """For each region, the sum over its neighbours. With no roads named, all are."""
    return (
        values.sum(axis=-2, keepdims=True) if near is None else jnp.einsum(direction, near, values)
    )


class Loads(NamedTuple):
    """Loads that are settled in advance, such as the linear programme's, in place of the rule's.

    Attributes:
        units: by the day that they leave, their source and their destination.
        lead: of the road from each place to each other.
        given: the days on which they stand in place of the rule, in every future.
        scheduled: the days on which they do so on the central forecast.
    """

    units: Float[Array, "days places places"]
    lead: Int[Array, "places places"]
    given: Bool[Array, " days"]
    scheduled: Bool[Array, " days"]


def as_given(
    roads: Journeys, cover: Cover, loads: Loads, places: Places, day: Array, last_day: LastDay
) -> Moves:
    """A place that cannot spare all its loads cuts them alike.

    What reaches a place on the same day may go on from it, so such loads count net.
    """
    units, at_once = loads.units[day], jnp.where(loads.lead == 0, loads.units[day], 0)
    stock = jnp.concatenate([places.regions, places.centre[:, None]], axis=1)
    kept = jnp.pad(places.kept, [(0, 1), (0, 0)])
    arrives = day + jnp.where(units > 0, loads.lead, 0).max()
    end = jnp.maximum(_last_covered(roads, cover, day), arrives + 1)

    def sent_from(stock: Lots, asked: Array) -> Lots:
        most = jnp.minimum(asked[:, None], positive_part(stock[-1] - kept))
        return jnp.minimum(_fit_to_send(stock, arrives, end, last_day), most[None])

    net = at_once.sum(axis=0) - at_once.sum(axis=1)
    first = sent_from(stock, positive_part(-net))
    landed = (
        divide(positive_part(net), positive_part(net).sum())[None, :, None] * first.sum(1)[:, None]
    )
    asked = (units - at_once).sum(axis=1)
    second = sent_from(stock - first + landed, asked)
    by_lead = jnp.where(
        loads.lead[None] == 1 + jnp.arange(roads.longest)[:, None, None], units[None], 0
    )
    later = jnp.einsum("dji,kjf->dkif", by_lead, divide(second, asked[None, :, None]))
    return Moves(first + second, jnp.concatenate([landed[None], later]))
