"""A user's own forecast of demand."""

import numpy as np

from jaxplan.errors import InputError
from jaxplan.names import quote, suggest
from jaxplan.study.readers.futures import Forecast, forecast_of, lay_out_forecast, spread_of
from jaxplan.study.readers.regions import by_region, check_total
from jaxplan.tables.layout import Layout
from jaxplan.tables.origin import Origin

__all__ = ["Forecast", "read_forecast"]


def read_forecast(
    origin: Origin, resource: str, kind: str, regions: tuple[str, ...] | None, named: bool
) -> Forecast:
    """`named` says that the study chose the regions, and not an earlier forecast."""
    layout, _ = lay_out_forecast(origin, ("demand",), ("resource",), regions)
    table = layout.table
    columns = [c for role in ("demand", "value") if (c := table.find(role)) is not None][:1]
    if not (columns or layout.wide):
        raise table.lacks("demand")
    spread = spread_of(by_region(_of_resource(layout, resource), regions, named))
    forecast = forecast_of(spread, columns, "demand", flow=kind == "single-use")
    if regions is None:
        check_total(origin, forecast.regions, np.nan_to_num(forecast.central))
    return forecast


def _of_resource(layout: Layout, resource: str) -> Layout:
    """The rows for this resource, as in a plan's own allocation.csv, unless `where` chose some."""
    table, origin = layout.table, layout.table.origin
    column = table.find("resource")
    chosen = [table.filtered(name) for name in origin.file.where]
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
