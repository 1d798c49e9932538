"""A user's own forecast of demand."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxplan import limits
from jaxplan.errors import InputError
from jaxplan.keys import Key
from jaxplan.names import listing, quote, suggest
from jaxplan.study.demand import Demand
from jaxplan.study.readers.bounds import checked_grid
from jaxplan.study.readers.probabilities import read_probabilities
from jaxplan.study.readers.regions import check_found, check_total, no_rows, notice_left_out
from jaxplan.tables.cadence import every_day
from jaxplan.tables.dates import date_range
from jaxplan.tables.layout import Layout, lay_out
from jaxplan.tables.origin import Origin
from jaxplan.tables.read import read_table


@dataclass(frozen=True, eq=False)
class Forecast:
    """Demand over the file's own dates. NaN marks a gap, which matters only inside the horizon."""

    name: str
    dates: pd.DatetimeIndex
    regions: tuple[str, ...]
    central: Float[np.ndarray, "days regions"]
    regional: Float[np.ndarray, "draws days regions"] | None
    probability: Float[np.ndarray, " draws"] | None

    def over(self, horizon: pd.DatetimeIndex) -> Demand:
        days = self.dates.get_indexer(horizon)
        if (days < 0).any():
            cause = (
                f"the forecast runs from {self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}, "
                f"and the horizon includes {horizon[days.argmin()]:%Y-%m-%d}"
            )
            raise InputError(self.name, cause, "Extend the forecast, or shorten the horizon.")
        if (gaps := np.isnan(self.central[days])).any():
            day, region = np.argwhere(gaps)[0]
            cause = f"there is no demand for {self.regions[region]} on {horizon[day]:%Y-%m-%d}"
            cause += "" if self.regional is None else " in some draw"
            remedy = "Give every region a row for every day, with 0 where nothing is needed."
            raise InputError(self.name, cause, remedy)
        regional = None if self.regional is None else self.regional[:, days]
        return Demand(self.central[days], regional, self.probability)


def read_forecast(
    origin: Origin, resource: str, kind: str, regions: tuple[str, ...] | None, named: bool
) -> Forecast:
    """`named` says that the study chose the regions, and not an earlier forecast."""
    roles = ("date", "region", "demand", "draw", "probability", "resource")
    layout = lay_out(read_table(origin, roles))
    table, column = layout.table, layout.table.find("demand")
    if not layout.dated:
        raise table.lacks("date")
    if column is None and not layout.wide:
        raise table.lacks("demand")
    layout = _of_resource(layout, resource).by("region", regions, limits.REGIONS)
    found = check_found(layout) if regions is None else _matched(layout, named)
    layout = layout.by("draw", None, limits.DRAWS)
    probability = read_probabilities(layout)
    layout = replace(layout, known=(table.find("probability"),))
    grid = checked_grid(layout, [] if column is None else [column], Key("demand"), whole=False)
    grid, earlier = every_day(origin, grid, spread=kind == "single-use")
    central = grid.mean(axis=2) if probability is None else grid @ probability
    if regions is None:
        check_total(origin, found, np.nansum(central, axis=0))
    regional = None if table.find("draw") is None else np.moveaxis(grid, -1, 0)
    dates = date_range(layout.span()[0] - earlier, len(grid))
    return Forecast(origin.name, dates, found, central, regional, probability)


def _of_resource(layout: Layout, resource: str) -> Layout:
    """The rows for this resource, as in a plan's own allocation.csv, unless `where` chose some."""
    table, origin = layout.table, layout.table.origin
    column = table.find("resource")
    chosen = [table.named(origin.file.columns.get(name, name)) for name in origin.file.where]
    if column is None or column in chosen:
        return layout
    cells = table.distinct(column)
    names = cells.texts.to_pylist()
    rows = cells.codes == names.index(resource) if resource in names else cells.among([resource])
    if not rows.any():
        setting = origin.setting('where = { resource = "..." }')
        remedy = f"{suggest(resource, names)} Rename the resource, or set {setting}."
        raise InputError(origin.name, f"no row is for the resource {quote(resource)}", remedy)
    origin.notice(f"only the rows whose resource is {resource} are used for it.")
    return layout.keep(rows)


def _matched(layout: Layout, named: bool) -> tuple[str, ...]:
    axis, origin = layout.axes[0], layout.table.origin
    if (absent := np.bincount(axis.codes, minlength=len(axis.names)) == 0).any():
        raise no_rows(origin.name, np.array(axis.names)[absent], axis.others)
    if axis.others and not named:
        cause = f"the first resource's forecast lacks {listing(axis.others)}"
        raise InputError(origin.name, cause, "Give every forecast the same regions.")
    notice_left_out(origin, axis.others)
    return axis.names
