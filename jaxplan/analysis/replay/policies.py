"""The ways of sharing that a replay compares, and what each knows between two origins."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxplan.analysis.own_stock import Grid
from jaxplan.solution import ResourceSolution
from jaxplan.transport.outlook import Outlook

POLICIES = ("plan", "equal-fill", "pro-rata", "population", "hindsight")


class Spell(NamedTuple):
    """One resource, from the day after an origin to the next origin.

    Attributes:
        days: its place in the horizon, which `solution` and `outlook` cover whole.
        latest: the need as it was last reported by the origin.
        need: what the reports then implied on those days. NaN where there was none.
    """

    days: slice
    solution: ResourceSolution
    outlook: Outlook | None
    population: Float[np.ndarray, " regions"]
    latest: Float[np.ndarray, " regions"]
    need: Grid

    @property
    def used(self) -> Grid:
        """What draws a single-use stock down. The forecast stands in for a missing report."""
        return np.where(np.isnan(self.need), self.solution.demand[self.days], self.need)

    def guides(self, days: slice) -> dict[str, Grid]:
        """What each rule of thumb takes the need to be in proportion to."""
        forecast = np.asarray(self.solution.demand)[days]
        guides = np.broadcast_arrays(forecast, self.latest, self.population)
        return dict(zip(("equal-fill", "pro-rata", "population"), guides, strict=True))


class Outcome(NamedTuple):
    """What one policy gave each region on each day, and the units that it moved to do so."""

    allocated: Grid
    units_moved: float


def in_proportion(guide: Grid, supply: Float[np.ndarray, " days"], floors: Grid) -> Grid:
    """Each day's supply as max(floor, λ × guide). Where the guide is all zero, shares are equal."""
    guide = np.where(guide.any(axis=1, keepdims=True), guide, 1.0)
    at_floor = np.zeros(guide.shape, dtype=bool)
    while True:  # λ only falls, so a region that has reached its floor stays there.
        weight = np.where(at_floor, 0, guide).sum(axis=1)
        level = (supply - (floors * at_floor).sum(axis=1)) / np.where(weight > 0, weight, np.inf)
        below = at_floor | (level[:, None] * guide < floors)
        if (below == at_floor).all():
            return np.where(at_floor, floors, level[:, None] * guide)
        at_floor = below


def used_first(stock: Float[np.ndarray, " regions"], need: Grid) -> Grid:
    """The part of each day's need that a single-use stock meets, for as long as it lasts."""
    return np.clip(stock - (need.cumsum(axis=0) - need), 0, need)
