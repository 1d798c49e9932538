"""`since` and `until`: the days of a file of counts that are used."""

import datetime
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxplan.errors import InputError
from jaxplan.names import locate
from jaxplan.study.sections.data import Data
from jaxplan.tables.dates import day_number, iso
from jaxplan.tables.layout import Layout
from jaxplan.tables.origin import Origin


class Period(NamedTuple):
    """Each region's first and last day, which are infinite where the study sets none."""

    since: Float[np.ndarray, " regions"]
    until: Float[np.ndarray, " regions"]

    def cut(self, layout: Layout) -> Layout:
        """Without the days that no region uses, so that their cells need not be readable."""
        origin, since, until = layout.table.origin, self.since.min(), self.until.max()
        if not len((layout := layout.between(-np.inf, until)).table):
            cause = f"{origin.name} has no rows up to {iso(until)}"
            raise InputError(f"{origin.key}.until", cause, "Set a later date.")
        if not len((layout := layout.between(since, np.inf)).table):
            end = "on" if np.isinf(until) else f"to {iso(until)}"
            cause = f"{origin.name} has no rows from {iso(since)} {end}"
            raise InputError(f"{origin.key}.since", cause, "Set an earlier date.")
        return layout

    def blank(self, grid: Float[np.ndarray, "days regions"], first: int) -> np.ndarray:
        if np.isinf(self).all():
            return grid
        days = first + np.arange(len(grid))[:, None]
        return np.where((self.since <= days) & (days <= self.until), grid, np.nan)


def period_of(origin: Origin, data: Data, regions: tuple[str, ...]) -> Period:
    return Period(
        _by_region(f"{origin.key}.since", data.since, regions, -np.inf),
        _by_region(f"{origin.key}.until", data.until, regions, np.inf),
    )


def _by_region(
    where: str,
    written: datetime.date | Mapping[str, datetime.date] | None,
    regions: tuple[str, ...],
    otherwise: float,
) -> np.ndarray:
    days = np.full(len(regions), otherwise)
    if isinstance(written, Mapping):
        days[locate(where, written, regions)] = list(map(day_number, written.values()))
    elif written is not None:
        days[:] = day_number(written)
    return days
