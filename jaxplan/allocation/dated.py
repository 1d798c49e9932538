"""The loads that a lot with a date calls for, where single-use stock moves at once.

Idle stock usually stays at home until others run out. But a plan may count on a lot being used
before it expires, in place of another region's stock that keeps. That lot must leave in time.
"""

import numpy as np
from jaxtyping import Float

Grid = Float[np.ndarray, "days regions"]
ByPlace = Float[np.ndarray, "days places"]


def passed_on(use: Grid, dated: ByPlace, lacking: Float[np.ndarray, " regions"]) -> Grid:
    """What each region has had of other places' lots to date, less what it has sent of its own.

    Args:
        dated: the units that the plan uses, by their last day and their place. The centre is last.
        lacking: what each region will need from others in all. Those regions are served first.
    """
    beyond_own_use = np.cumsum(dated - np.pad(use, [(0, 0), (0, 1)]), axis=0)
    spare = np.diff(np.maximum.accumulate(np.maximum(beyond_own_use, 0)), axis=0, prepend=0)
    room, change = _not_met_at_home(use, (dated - spare)[:, :-1]), np.zeros_like(use)
    for last in np.flatnonzero(spare.any(axis=1)):
        days, left = slice(last + 1), spare[last].sum()
        for wanted in (np.maximum(lacking - change.sum(axis=0), 0), np.inf):
            slots = np.diff(np.minimum(room[days].cumsum(axis=0), wanted), axis=0, prepend=0)
            daily = slots.sum(axis=1)
            sent = np.diff(np.minimum(daily.cumsum(), left), prepend=0)
            taken = slots * (sent / np.where(daily > 0, daily, 1))[:, None]
            change[days] += taken - np.outer(sent, spare[last, :-1] / spare[last].sum())
            room[days], left = room[days] - taken, left - sent.sum()
    return change.cumsum(axis=0)


def _not_met_at_home(use: Grid, dated: Grid) -> Grid:
    """The use that is left when each region's own lots serve as late as they can."""
    beyond_lots = np.cumsum((use - dated)[::-1], axis=0)
    return np.diff(np.maximum.accumulate(np.maximum(beyond_lots, 0)), axis=0, prepend=0)[::-1]
