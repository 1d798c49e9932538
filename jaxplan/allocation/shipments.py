"""From an allocation in fractions to shipments in whole units.

Each day a region holds its allocation rounded down or up, and together they hold the total rounded
down. A holding changes only when it must. Where there is a choice, a unit goes to the region that
will need it first, so rounding does not send it back and forth.

This is bookkeeping on the host, with no gradient.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

CENTRE = -1


class Shipments(NamedTuple):
    """A source or destination is a region's index, or `CENTRE`."""

    day: Int[np.ndarray, " shipments"]
    source: Int[np.ndarray, " shipments"]
    destination: Int[np.ndarray, " shipments"]
    units: Int[np.ndarray, " shipments"]


def ship(allocated: Float[np.ndarray, "days regions"], *, durable: bool) -> Shipments:
    """Durables move among the regions and the centre. Single-use items only leave the centre."""
    held = whole_units(allocated if durable else np.cumsum(allocated, axis=0))
    if not durable:
        held = np.maximum.accumulate(held, axis=0)
    return _route(np.diff(held, axis=0, prepend=0))


def net_receipts(
    wanted: Float[np.ndarray, "days regions"],
    lendable: Float[np.ndarray, " regions"],
    at_centre: Float[np.ndarray, " days"],
) -> Float[np.ndarray, "days regions"]:
    """What each region has received to date, less what it has lent.

    Idle stock stays at home until the centre has run out. Then all lend the same share of theirs.

    Args:
        wanted: what a region is allocated beyond its own stock, or below it.
        at_centre: all that the centre has had to date.
    """
    receipts, idle = np.maximum(wanted, 0), np.clip(-wanted, 0, lendable)
    asked, spare = receipts.sum(axis=1), idle.sum(axis=1)
    lent = np.clip(asked - at_centre, 0, spare)
    met = np.minimum((at_centre + lent) / np.where(asked > 0, asked, 1), 1)
    return receipts * met[:, None] - idle * (lent / np.where(spare > 0, spare, 1))[:, None]


def rounded_up(
    wanted: Float[np.ndarray, "days regions"],
    in_use: Float[np.ndarray, "days regions"],
    at_centre: Float[np.ndarray, " days"],
    *,
    durable: bool,
) -> Float[np.ndarray, "days regions"]:
    """Net receipts in packs, raised to hold all that is in use, where the stock allows that.

    Spare packs make way. A used pack cannot be taken back, so a single-use resource is raised on
    all days or on none.
    """
    whole = np.ceil(_snap(in_use))
    left, spare = _snap(at_centre) - whole.sum(axis=1), np.maximum(wanted - whole, 0)
    share = np.clip(left / np.maximum(spare.sum(axis=1), 1e-9), 0, 1)
    affordable = left >= 0 if durable else np.full(len(left), (left >= 0).all())
    return np.where(affordable[:, None], whole + share[:, None] * spare, wanted)


def whole_units(target: Float[np.ndarray, "days regions"]) -> Int[np.ndarray, "days regions"]:
    target = _snap(target)
    low, high = np.floor(target).astype(np.int64), np.ceil(target).astype(np.int64)
    total = np.floor(_snap(target.sum(axis=1))).astype(np.int64)
    urgency = _urgency(low, high)
    held, today = np.empty_like(low), np.zeros_like(low[0])
    for day in range(len(target)):
        today = np.clip(today, low[day], high[day])
        if spare := total[day] - today.sum():
            able = np.flatnonzero(today < high[day] if spare > 0 else today > low[day])
            ranked = able[np.lexsort((target[day, able] % 1, urgency[day, able]))]
            today[ranked[-spare:] if spare > 0 else ranked[:-spare]] += np.sign(spare)
        held[day] = today
    return held


def _snap(values: np.ndarray) -> np.ndarray:
    """Take a value that is whole but for rounding error as whole."""
    nearest = np.round(values)
    return np.where(np.abs(values - nearest) < 1e-7, nearest, values)


def _urgency(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Positive if a holding must next move up, negative if down, and the larger the sooner."""
    urgency = np.zeros_like(low)
    for day in range(len(low) - 2, -1, -1):
        up, down, soon = low[day + 1] >= high[day], high[day + 1] <= low[day], len(low) - day
        urgency[day] = np.where(up, soon, np.where(down, -soon, urgency[day + 1]))
    return urgency


def _route(change: Int[np.ndarray, "days regions"]) -> Shipments:
    """Match those who send to those who receive, largest first, which keeps the loads few.

    Each day sends what it receives, so running sums over all days are level at each day's end.
    """
    places = np.append(np.arange(change.shape[1]), CENTRE)
    change = np.column_stack([change, -change.sum(axis=1)])
    order = np.argsort(-np.abs(change), axis=1, kind="stable")
    change, place = np.take_along_axis(change, order, axis=1), places[order]
    sends, receives = change < 0, change > 0
    sent, received = np.cumsum(-change[sends]), np.cumsum(change[receives])
    cuts = np.union1d(sent, received)
    sender = np.searchsorted(sent, cuts)
    return Shipments(
        np.nonzero(sends)[0][sender],
        place[sends][sender],
        place[receives][np.searchsorted(received, cuts)],
        np.diff(cuts, prepend=0),
    )
