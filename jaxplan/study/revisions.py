"""How the counts of one file were revised, from one vintage to the next."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxplan.tables.dates import NO_DATE


class Changes(NamedTuple):
    """The cells of a signal that took a new value, in order of vintage. NaN withdraws a value."""

    vintage: Int[np.ndarray, " changes"]
    day: Int[np.ndarray, " changes"]
    region: Int[np.ndarray, " changes"]
    value: Float[np.ndarray, " changes"]

    def keep(self, chosen: np.ndarray | slice) -> "Changes":
        return Changes(*(column[chosen] for column in self))

    def of_vintage(self, index: int) -> "Changes":
        return self.keep(slice(*np.searchsorted(self.vintage, [index, index + 1])))

    def write(self, grid: Float[np.ndarray, "days regions"], first: int) -> None:
        """Apply them to a grid that starts on day `first`. A cell's last change is what stays."""
        inside = self.keep((first <= self.day) & (self.day < first + len(grid)))
        cells = (inside.day - first) * grid.shape[1] + inside.region
        last = inside.keep(len(cells) - 1 - np.unique(cells[::-1], return_index=True)[1])
        grid[last.day - first, last.region] = last.value


@dataclass(frozen=True, eq=False)
class Revisions:
    """The vintages of a file, oldest first. Days count from 1970.

    Attributes:
        published: each vintage's `as_of`.
        reach: the last day for which a value was known by then.
    """

    published: Int[np.ndarray, " vintages"]
    reach: Int[np.ndarray, " vintages"]
    changes: dict[str, Changes]

    def serving(self, origin: int) -> "Revisions":
        """Up to the first vintage that gives the last report on or before that day."""
        known = [c.keep((c.day <= origin) & ~np.isnan(c.value)) for c in self.changes.values()]
        days = np.concatenate([changes.day for changes in known])
        vintages = np.concatenate([changes.vintage for changes in known])
        count = vintages[days == days.max()].min() + 1 if days.size else 0
        changes = {signal: c.keep(c.vintage < count) for signal, c in self.changes.items()}
        return Revisions(self.published[:count], self.reach[:count], changes)


def record(
    published: np.ndarray, first: int, vintages: Iterable[Mapping[str, np.ndarray]]
) -> tuple[Revisions, Mapping[str, np.ndarray]]:
    """The differences between grids that start on day `first`, and the last of those grids."""
    log: dict[str, list[Changes]] = {}
    before: Mapping[str, np.ndarray] = {}
    reach = np.full(len(published), NO_DATE)
    for index, grids in enumerate(vintages):
        for signal, grid in grids.items():
            old, blank = before.get(signal, np.nan), np.isnan(grid)
            day, region = np.nonzero((grid != old) & ~(blank & np.isnan(old)))
            changes = Changes(np.full(len(day), index), first + day, region, grid[day, region])
            log.setdefault(signal, []).append(changes)
            reported = first + np.flatnonzero(~blank.all(axis=1))
            reach[index] = reported.max(initial=reach[index])
        before = grids
    joined = {s: Changes(*map(np.concatenate, zip(*c, strict=True))) for s, c in log.items()}
    return Revisions(published, reach, joined), before
