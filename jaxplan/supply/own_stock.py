"""Stock that is already held. Region i owns sᵢ and may lend ℓᵢ of it, and the centre has its own.

A region lends a durable only while it is not using it. Of a single-use resource it keeps what it
may not lend, and uses that first. The lots that expire first are used first, and lent first.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxplan.arrays import Either, divide, in_lanes, positive_part, running_sum, total
from jaxplan.keys import ResourceKeys, keys_of

Grid = Float[Array, "days regions"]
ByPlace = Float[Array, "days places"]


class OwnStock(NamedTuple):
    """What each place holds when the horizon starts.

    Attributes:
        kept: a region's floor: the part of its stock that it may not lend.
        own: the part of its stock that it has not borrowed.
        owned, withheld: what each region owns, and the share of that which it may not lend.
        expiring: the units whose last day of use is each day. The centre comes last.
        retiring: the same by the region that owns them, if that may not be where they are.
    """

    regions: Float[Array, " regions"]
    centre: Float[Array, ""]
    kept: Float[Array, " regions"]
    own: Float[Array, " regions"]
    owned: Float[Array, " regions"]
    withheld: ArrayLike
    expiring: ByPlace | None = None
    retiring: Grid | None = None

    @property
    def total(self) -> Float[Array, ""]:
        return self.regions.sum() + self.centre

    @property
    def expiring_in_pool(self) -> ByPlace:
        """The part of `expiring` that any region may have."""
        assert self.expiring is not None
        lendable = jnp.append(self.regions - self.kept, self.centre)
        so_far = jnp.minimum(running_sum(self.expiring), lendable[None])
        return jnp.diff(so_far, axis=0, prepend=0)


def own_stock(
    on_hand: Either, regions: int, owned: Either | None, lendable: Either | None
) -> OwnStock:
    """From the keys of those names, in NumPy or JAX."""
    xp = on_hand.__array_namespace__()
    places = keys_of(ResourceKeys)["on_hand"].spread(on_hand, regions)
    held, share = places[:-1], 1 if lendable is None else 1 - lendable
    if owned is None:
        return OwnStock(held, places[-1], share * held, held, held, share)
    kept, own = xp.minimum(share * owned, held), xp.minimum(owned, held)
    return OwnStock(held, places[-1], kept, own, owned + 0 * held, share)


def held_back(own: OwnStock, demand: Grid) -> Grid:
    """A durable's floor: what a region may not lend, or what it is using of its own if more."""
    owned = own.own[None] if own.expiring is None else _in_service(own, 1)
    return jnp.where(demand >= owned, owned, covered(own, demand))


def covered(own: OwnStock, demand: Grid) -> Grid:
    """The units of a durable that a region ties up: its demand, or what it keeps if more."""
    kept = own.kept[None] if own.expiring is None else _in_service(own, own.withheld)
    return jnp.where(demand >= kept, demand, kept)


def _in_service(own: OwnStock, share: ArrayLike) -> Grid:
    """This share of what a region owns, as far as it holds it. It no longer owns what expired."""
    assert own.expiring is not None
    here = own.expiring[:, :-1]
    its_own = here if own.retiring is None else own.retiring
    owned = positive_part(own.owned[None] - (running_sum(its_own) - its_own))
    held = own.regions[None] - (running_sum(here) - here)
    return jnp.minimum(jnp.atleast_2d(share) * owned, held)


class Drawn(NamedTuple):
    """What comes of the single-use stock that is apart from the pool.

    Attributes:
        used: the demand that it meets.
        rest: the demand of all regions that it does not.
        gone: how much of it is used or expires.
        expired: what of it expires unused, if any has a date.
    """

    used: Grid
    rest: Float[Array, " days"]
    gone: Float[Array, " days"]
    expired: ByPlace | None = None


def used_first(own: OwnStock, demand: Grid) -> Drawn:
    """Each region's kept stock meets its demand for as long as it lasts."""
    left = positive_part(own.kept[None] - (running_sum(demand) - demand))
    used = jnp.where(left > demand, demand, left)
    return Drawn(used, positive_part(demand - used).sum(axis=1), used.sum(axis=1))


def use_lots(own: OwnStock, demand: Grid, spared: Bool[Array, " days"] | None = None) -> Drawn:
    """As `used_first`, for lots that expire. The pool's expiring lots count as stock apart too.

    They go first to the demand that a region's kept stock could not meet even if it were saved for
    as long as it keeps, and then to any that would not leave the region's own lots to expire. That
    leaves least to be bought.

    Args:
        spared: the days on which the pool has stock of its own that expires. Its lots are then no
            part of the answer, and on those days it is left to meet what kept stock could not.
    """
    dated = jnp.zeros((len(demand), len(own.kept) + 1)) if own.expiring is None else own.expiring
    pool = own._replace(expiring=dated).expiring_in_pool
    kept = positive_part(dated - pool)[:, :-1]
    pool = pool if spared is None else 0 * pool
    lots = _Lots(kept, own.kept, pool.sum(axis=1), spared)
    drawn, unlent = in_lanes(_draw, thin=(0,))(lots, demand)
    expired = jnp.pad(drawn.expired, [(0, 0), (0, 1)])
    return drawn._replace(expired=expired + pool * divide(unlent, lots.pool)[:, None])


class _Lots(NamedTuple):
    """The kept units whose last day is each day, all kept units, and the pool's by last day."""

    dated: Grid
    kept: Float[Array, " regions"]
    pool: Float[Array, " days"]
    spared: Bool[Array, " days"] | None


def _draw(lots: _Lots, demand: Grid) -> tuple[Drawn, Float[Array, " days"]]:
    """With only the regions' own lots in `expired`, and beside it the pool's that expire."""
    zero = jnp.zeros_like(demand[0])

    def as_late_as_can_be(stocks: tuple, today: tuple) -> tuple[tuple, tuple]:
        """The demand that is left by all kept stock, and what more by its dated lots alone."""
        left = [stock + today[0] - today[1] for stock in stocks]
        beyond, undated = (positive_part(-each) for each in left)
        asked = beyond, positive_part(undated - beyond)
        return tuple(map(positive_part, left)), (asked, tuple(map(total, asked)))

    start = zero + positive_part(lots.kept - total(lots.dated)), zero
    asked, in_all = lax.scan(as_late_as_can_be, start, (lots.dated, demand), reverse=True)[1]
    shares, unlent = [], lots.pool + 0 * in_all[0]
    for wanted in in_all:
        turn = partial(_in_order, total(unlent))
        given, unlent = lax.scan(turn, zero[0], (running_sum(unlent), wanted))[1]
        shares.append(divide(given, wanted))

    def day(gone: Array, today: tuple) -> tuple[Array, Drawn]:
        expired_by, demand, asked, shares, spared = today
        lent = asked[0] * shares[0][None] + asked[1] * shares[1][None]
        others = lent if spared is None else asked[0] * spared[None]
        gone, (used, expired) = _in_order(
            lots.kept, gone, (expired_by, positive_part(demand - others))
        )
        used += lent
        return gone, Drawn(
            used, total(positive_part(demand - used)), total(used + expired), expired
        )

    drawn = lax.scan(day, zero, (running_sum(lots.dated), demand, asked, shares, lots.spared))[1]
    return drawn._replace(gone=drawn.gone + unlent), unlent


def _in_order(stock: Array, gone: Array, today: tuple) -> tuple[Array, tuple]:
    """What is used and what expires on one day, when the lot that expires first is used first."""
    expired_by, demand = today
    left = positive_part(stock - gone)
    used = jnp.where(left > demand, demand, left)
    expired = positive_part(expired_by - gone - used)
    return gone + used + expired, (used, expired)
